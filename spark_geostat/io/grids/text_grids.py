"""Reading text grids that list values without coordinates: GSLIB grids and bare matrices."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from spark_geostat.base import Array, InputError, limits, notice, suggestion
from spark_geostat.data import Grid
from spark_geostat.io.grids.values import Raster
from spark_geostat.io.tables.table import Hints
from spark_geostat.io.text.delimited import Head, open_text
from spark_geostat.process.text import parse_arguments

_COUNTS, _CENTRES, _SIZES = (
    [f"{a}{axis}{b}" for axis in "xyz"] for a, b in (("n", ""), ("", "mn"), ("", "siz"))
)
"""GSLIB's names for the cell counts (nx), first cell centre (xmn) and cell sizes (xsiz)."""
_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"


def text_grid(path: Path, hints: Hints, head: Head) -> Raster:
    """Read a GSLIB grid or a bare matrix as a raster."""
    assert head.dialect
    if head.dialect.cells == "gslib":
        return _read_gslib(path, hints, head)
    width = len(next(head.dialect.rows(head.lines[head.dialect.skip :]))[1])
    names = list(map(str, range(width)))
    dialect = replace(head.dialect, columns=names, marks=(head.dialect.decimal,) * width)
    found = open_text(path, hints, head._replace(dialect=dialect)).read(names, [])
    values = np.column_stack([found[name] for name in names])
    values, labelled = _without_labels(values)
    given = _geometry(hints.geometry) or labelled
    if not given:
        raise InputError(
            f"{path} is a matrix of numbers, with nothing that says where they are. Give its "
            "geometry: the centre of the south-west cell and the cells' size, as --geometry "
            "'xmn=5, ymn=5, xsiz=10'. If it is a table that begins with x and y, give --x x --y y."
        )
    if labelled:
        notice(f"The first row of {path} is taken as x, and its first column as y.")
    elif not given.get("flip"):
        notice(f"The first row of {path} is taken as the north. If it is the south, add flip=1.")
        values = values[::-1]
    rows, columns = values.shape
    grid = _grid({"nx": columns, "ny": rows / given.get("nz", 1)} | given, values.size, path)
    name = hints.names[0] if hints.names else "value"
    return Raster.of_grid(str(path), grid, {name: partial(np.asarray, values)})


def _without_labels(values: Array) -> tuple[Array, dict[str, float]]:
    """Strip a matrix's row and column labels. Return the values, and any geometry that they imply.

    pandas' 0, 1, 2... imply none. A pivot table's x and y do, and the values are sorted by them.
    """
    if not np.isnan(values[0, 0]) or min(values.shape) < 3:
        return values[int(np.array_equal(values[0], range(values.shape[1]))) :], {}
    x, y, inner = values[0, 1:], values[1:, 0], values[1:, 1:]
    if np.array_equal(x, range(len(x))):
        return inner, {}
    dx, dy = (np.diff(np.sort(each)) for each in (x, y))
    if not all(d.min() > 0 and np.ptp(d) < 0.01 * d.min() for d in (dx, dy)):
        return values, {}
    geometry = {"xmn": x.min(), "ymn": y.min(), "xsiz": dx.mean(), "ysiz": dy.mean()}
    return inner[np.argsort(y)][:, np.argsort(x)], geometry


def is_text_grid(head: Head, hints: Hints) -> bool:
    """Whether a text file lists a grid's values without coordinates.

    A GSLIB file with three or more columns and no geometry is taken as a table, since it may have
    coordinates under unusual names.
    """
    dialect = head.dialect
    if dialect and dialect.cells == "gslib":
        return bool(hints.geometry or _in_header(head.lines) or len(dialect.columns) < 3)
    return bool(dialect and dialect.cells)


def _read_gslib(path: Path, hints: Hints, head: Head) -> Raster:
    """Read a GSLIB grid. Further realizations become bands named value_2 and so on."""
    table, given = open_text(path, hints, head), _in_header(head.lines) | _geometry(hints.geometry)
    if not {"nx", "ny"} <= set(given):
        raise InputError(
            f"{path} has no coordinates, and does not say what grid it is. Give its geometry, as "
            "--geometry 'nx=50, ny=40, xmn=0.5, ymn=0.5, xsiz=1', or name --x and --y. Its title "
            f"is {head.lines[0].strip()[:100]!r}, and its columns are {', '.join(table.columns)}."
        )
    columns = table.read(table.columns, [])
    count = len(columns[table.columns[0]])
    cells = math.prod(given.get(key, 1) for key in _COUNTS)
    copies = count // cells if cells >= 1 and count % cells == 0 and count <= 1_000 * cells else 1
    grid = _grid(given, count // max(copies, 1), path)
    if not hints.geometry:
        sizes, corner = (", ".join(f"{each:g}" for each in row) for row in (grid.cell, grid.origin))
        notice(f"{path} is read as cells of {sizes} from the corner {corner}; or give --geometry.")
    bands = {
        name + f"_{number + 1}" * (number > 0): partial(np.asarray, own)
        for name, column in columns.items()
        for number, own in enumerate(np.split(column, int(copies)))
    }
    return Raster.of_grid(str(path), grid, bands)


def _in_header(lines: list[str]) -> dict[str, float]:
    """The grid geometry in a GSLIB file's header, by GSLIB's names; empty if there is none.

    GSLIB writes it after the number of columns; DeeSse and SGeMS write it in the title.
    """
    second = list(map(float, re.findall(_NUMBER, lines[1])))[1:]
    if len(second) in (3, 9, 10):
        return dict(zip([*_COUNTS, *_CENTRES, *_SIZES], second, strict=False))
    if re.fullmatch(
        rf"\s*(?:{_NUMBER}\s+){{2}}(?:(?:{_NUMBER}\s+){{3}}){{0,2}}{_NUMBER}\s*", lines[0][:400]
    ):
        found = dict(
            zip([*_COUNTS, *_SIZES, *_CENTRES], map(float, lines[0].split()), strict=False)
        )
        return found | {
            c: found[c] + found[s] / 2 for c, s in zip(_CENTRES, _SIZES, strict=True) if c in found
        }
    counts = re.search(r"\((\d{1,9}) ?x ?(\d{1,9}) ?x ?(\d{1,9})\)", lines[0])
    return dict(zip(_COUNTS, map(float, counts.groups()), strict=True)) if counts else {}


def _geometry(text: str | None) -> dict[str, float]:
    """Parse the text of --geometry, such as "nx=50, xsiz=10"."""
    known = [*_COUNTS, *_CENTRES, *_SIZES, "flip"]
    given = parse_arguments(text or "", ())
    for name in given:
        if name not in known:
            raise InputError(
                f"--geometry takes {', '.join(known)}; not {name!r}.{suggestion(name, known)}"
            )
    return given


def _grid(given: Mapping[str, float], count: float, path: Path) -> Grid:
    """Build the grid of a GSLIB geometry, and check that it has `count` cells."""
    counts = [given.get(key, 1) for key in _COUNTS]
    if (
        not all(1 <= each <= limits.CELLS and each % 1 == 0 for each in counts)
        or math.prod(counts) != count
    ):
        raise InputError(
            f"{path} has {count:,.0f} cells, which are no grid of "
            f"{' x '.join(f'{each:g}' for each in counts)}. Check --geometry."
        )
    sizes = [given.get(key, given.get("xsiz", 1.0)) for key in _SIZES]
    origin = [
        given.get(key, size / 2) - size / 2 for key, size in zip(_CENTRES, sizes, strict=True)
    ]
    if not np.isfinite(origin).all():
        raise InputError(f"The geometry of {path} must be finite numbers.")
    dims = 3 if counts[2] > 1 else 2
    return Grid(tuple(origin[:dims]), tuple(sizes[:dims]), tuple(map(int, counts[:dims])))
