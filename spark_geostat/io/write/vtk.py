"""Writers of VTK's formats, for ParaView."""

import shutil
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from spark_geostat.base import Array
from spark_geostat.base.arrays import release
from spark_geostat.data import Field
from spark_geostat.data.field import is_categorical
from spark_geostat.io.extras import require


def _box(field: Field) -> tuple[list[float], list[float], list[int]]:
    """A grid's origin, cell and counts in 3D; a 2D grid is one cell thick about z = 0."""
    grid = field.grid
    assert grid
    thickness = min(grid.cell)
    return [*grid.origin, -thickness / 2][:3], [*grid.cell, thickness][:3], [*grid.counts, 1][:3]


def _points(field: Field) -> Array:
    coords = field.targets.coords()
    return np.pad(coords, ((0, 0), (0, 3 - coords.shape[1])))


def write_vtk_xml(field: Field, path: Path) -> None:
    """Write a grid as .vti with cell data, or points as .vtu.

    VTK's field data give the categories' codes.
    """
    evtk = require("pyevtk.hl", "Writing VTK")

    def quoted(name: str) -> str:  # pyevtk writes attributes as they are
        return escape(name).encode("ascii", "xmlcharrefreplace").decode()

    stem = str(path.with_suffix(""))
    data = {quoted(name): np.ascontiguousarray(layer) for name, layer in field.layers.items()}
    if path.suffix.lower() == ".vti":
        origin, cell, counts = _box(field)
        data = {name: layer.reshape(counts[::-1]).T for name, layer in data.items()}
        written = evtk.imageToVTK(stem, origin=origin, spacing=cell, cellData=data)
    else:
        written = evtk.pointsToVTK(stem, *_points(field).T.copy(), data=data)
    Path(written).rename(path)
    if field.categories:
        _add_legend(path, [quoted(name) for name in field.categories])


def _add_legend(path: Path, names: list[str]) -> None:
    """Insert an array per category, which holds its code.

    VTK reads field data only before the piece, and pyevtk would put them inside it.
    """
    arrays = "".join(
        f'<DataArray type="Int32" Name="{name}" NumberOfTuples="1" format="ascii">{code}'
        "</DataArray>\n"
        for code, name in enumerate(names)
    )
    longer = path.with_name(f"{path.name}.legend")
    with path.open("rb") as source, longer.open("wb") as file:
        legend = f"<FieldData>\n{arrays}</FieldData>\n<Piece".encode()
        file.write(source.read(4_096).replace(b"<Piece", legend, 1))
        shutil.copyfileobj(source, file)
    longer.replace(path)


def write_vtk_legacy(field: Field, path: Path) -> None:
    """Write the legacy binary .vtk format, which pyevtk does not support."""
    size = field.targets.size
    legend = ", ".join(f"{code}={name}" for code, name in enumerate(field.categories))
    with path.open("wb") as file:
        title = " ".join(f"{field.name} {legend}".split()).encode()[:250]
        file.write(b"# vtk DataFile Version 3.0\n" + title + b"\nBINARY\n")
        if field.grid:
            origin, cell, counts = _box(field)
            lines: dict[str, Any] = {
                "DIMENSIONS": [n + 1 for n in counts],
                "ORIGIN": origin,
                "SPACING": cell,
                "CELL_DATA": [size],
            }
            file.write(b"DATASET STRUCTURED_POINTS\n")
            file.write(
                "".join(
                    f"{key} {' '.join(map(str, values))}\n" for key, values in lines.items()
                ).encode()
            )
        else:
            file.write(
                f"DATASET POLYDATA\nPOINTS {size} double\n".encode()
                + _points(field).astype(">f8").tobytes()
            )
            vertices = np.column_stack([np.ones(size), np.arange(size)]).astype(">i4")
            file.write(
                f"\nVERTICES {size} {2 * size}\n".encode()
                + vertices.tobytes()
                + f"\nPOINT_DATA {size}\n".encode()
            )
        file.write(f"FIELD layers {len(field.layers)}\n".encode())
        for name, layer in field.layers.items():
            kind, dtype = ("int", ">i4") if is_categorical(layer) else ("double", ">f8")
            file.write(f"{quote(name, safe='')} 1 {size} {kind}\n".encode())
            for start in range(0, size, 2**22):
                file.write(layer[start : start + 2**22].astype(dtype).tobytes())
                release(layer)
            file.write(b"\n")
