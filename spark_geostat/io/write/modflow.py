"""Realizations as the arrays of MODFLOW 6: layer 0 on top, and row 0 in the north."""

import io
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Field, Grid, Space, Targets
from spark_geostat.data.columns import fold_name, without_unit
from spark_geostat.data.values import normalize_label
from spark_geostat.io.sources import open_table
from spark_geostat.io.tables.table import Hints
from spark_geostat.storage.copies import temporary_copies
from spark_geostat.storage.places import Place

_ALIASES = {
    **dict.fromkeys(("kh", "kx", "hk", "k11", "conductivity"), "k"),
    "ky": "k22",
    **dict.fromkeys(("kv", "kz", "vk"), "k33"),
}


def read_properties(given: Any, categories: Sequence[str]) -> dict[str, Array]:
    """Read hydraulic properties, and return an array of each, indexed by category code.

    `given` is the path of a table whose first column names the categories, or a mapping from
    category to properties. k33 defaults to k.
    """
    if not isinstance(given, Mapping):
        with temporary_copies():
            table = open_table(os.fspath(given), Hints())
            first, *others = filter(None, table.columns)
            data = table.read(others, [first])
        if len(set(map(fold_name, data[first]))) < len(data[first]):
            raise InputError(f"{table.source} names a category twice. Keep one row of each.")
        given = {name: {key: data[key][i] for key in others} for i, name in enumerate(data[first])}
    rows = {normalize_label(fold_name(name)): row for name, row in given.items()} | dict(given)
    found: dict[str, Array] = {}
    for code, name in enumerate(categories):
        if (row := rows.get(name, rows.get(normalize_label(fold_name(name))))) is None:
            raise InputError(
                f"The properties lack {name!r}; they have {', '.join(map(str, given))}."
            )
        for key, value in row.items():
            key = re.sub(r"[^a-z0-9]+", "_", without_unit(key))
            key = _ALIASES.get(key.replace("_", ""), key)
            found.setdefault(key, np.full(len(categories), np.nan))[code] = value
    if "k" not in found or "idomain" in found:
        raise InputError(
            "The properties need a column k, the conductivity, and none called idomain."
        )
    found.setdefault("k33", found["k"])
    for key, values in found.items():
        usable = np.isfinite(values) & ((values > 0) | (key not in ("k", "k22", "k33")))
        if not usable.all():
            raise InputError(
                f"{key} of {categories[int(usable.argmin())]} must be a number above 0."
            )
    return found


def cells_per_layer(targets: Targets, space: Space, thickness: float | None) -> int:
    """The number of grid levels in a MODFLOW layer of this `thickness`. Refuse unsuitable grids."""
    if not isinstance(targets, Grid) or space.dims != 3 or space.geographic:
        raise InputError(
            "MODFLOW needs a 3D grid in metres or feet. Use --cell, and --to-crs for degrees."
        )
    count = 1 if thickness is None else thickness / targets.cell[2]
    if not (count > 0.5 and abs(count - round(count)) < 1e-6):
        raise InputError(
            f"--layer-thickness must be a whole number of cells of {targets.cell[2]:g}."
        )
    return round(count)


def write_modflow(
    field: Field, properties: Mapping[str, Array], thickness: float | None, folder: Place
) -> None:
    """Write a subfolder of MODFLOW input for each realization, upscaled to layers of `thickness`.

    Layers count from the top, so the lowest may be thinner. k33 is a harmonic mean and the other
    properties are arithmetic means, over the cells that are not masked.
    """
    count, grid = cells_per_layer(field.targets, field.space, thickness), field.targets
    assert isinstance(grid, Grid)
    starts = np.arange(0, grid.counts[2], count)
    for name, layer in field.layers.items():
        codes = layer.reshape(grid.shape)[::-1, ::-1]
        active = np.add.reduceat(codes >= 0, starts, dtype=np.int32)
        _write_array(folder / name / "idomain.txt", active > 0, "%d")
        for key, values in properties.items():
            # Flow across layers meets their resistances in series.
            in_series = key == "k33"
            terms = np.append(1 / values if in_series else values, 0.0)[codes]
            mean = np.where(active, np.add.reduceat(terms, starts) / np.maximum(active, 1), 1.0)
            _write_array(folder / name / f"{key}.txt", 1 / mean if in_series else mean, "%.9g")
        (folder / name / "model.dis").write_bytes(_discretization(grid, starts).encode())
        arrays = [f"  {k}\n    OPEN/CLOSE {k}.txt" for k in ("k", "k22", "k33") if k in properties]
        flow = _block("OPTIONS") + _block("GRIDDATA", "  icelltype\n    CONSTANT 0", *arrays)
        (folder / name / "model.npf").write_bytes(flow.encode())


def _discretization(grid: Grid, starts: Array) -> str:
    """The text of the DIS file. `starts` has each layer's first level, counted from the top."""
    (west, south, _, _, _, top) = grid.bounds
    (dx, dy, dz) = grid.cell
    (columns, rows, levels) = grid.counts
    bottoms = (top - dz * np.append(starts[1:], levels)).tolist()
    constants = {"delr": dx, "delc": dy, "top": top}
    return (
        _block("OPTIONS", f"  XORIGIN {west!r}", f"  YORIGIN {south!r}")
        + _block("DIMENSIONS", f"  NLAY {len(starts)}", f"  NROW {rows}", f"  NCOL {columns}")
        + _block(
            "GRIDDATA",
            *(f"  {name}\n    CONSTANT {value!r}" for name, value in constants.items()),
            "  botm LAYERED",
            *(f"    CONSTANT {bottom!r}" for bottom in bottoms),
            "  idomain\n    OPEN/CLOSE idomain.txt",
        )
    )


def _block(name: str, *lines: str) -> str:
    return "\n".join([f"BEGIN {name}", *lines, f"END {name}", "", ""])


def _write_array(file: Place, values: Array, style: str) -> None:
    text = io.BytesIO()
    np.savetxt(text, values.reshape(-1, values.shape[-1]), style)
    file.write_bytes(text.getbuffer())
