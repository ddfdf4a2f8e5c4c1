"""Reading drillhole collar and survey tables, which accompany a table of intervals."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, notice, warn
from spark_geostat.data.boreholes.desurvey import Stations
from spark_geostat.data.boreholes.intervals import warn_of_rows
from spark_geostat.data.columns import find_column, folded, without_unit
from spark_geostat.data.coordinates import USUAL
from spark_geostat.data.values import code_of, known
from spark_geostat.io.sources import open_table
from spark_geostat.io.tables.table import Hints, Table
from spark_geostat.options.files import ReadOptions

_HOLES = ("hole", "bh", "dh", "borehole", "drillhole", "well", "bore", "boring", "loca")
_ALIASES = {
    "hole": [
        *(h + end for h in _HOLES for end in ("id", "", "name", "no", "number")),
        "id",
        "name",
    ],
    "top": [
        "from",
        "depthfrom",
        "fromdepth",
        "top",
        "topdepth",
        "depthtop",
        "geolfrom",
        "sampfrom",
    ],
    "bottom": [
        "to",
        "depthto",
        "todepth",
        "bottom",
        "bot",
        "base",
        "bottomdepth",
        "depthbottom",
        "depthbase",
        "geolto",
        "sampto",
    ],
    "collar": ["z", "elevation", "elev", "rl", "zcoord", "altitude", "groundlevel", "height"],
    "depth": ["at", "depth", "md", "measureddepth", "distance", "dist", "from", "depthfrom"],
    "azimuth": ["azimuth", "az", "azi", "azm", "azim", "bearing", "brg", "trend"],
    "dip": ["dip", "plunge", "inclination", "incl", "inc"],
    **{axis: [re.sub("_", "", name) for name in names] for axis, names in USUAL.items()},
}
"""Common column names for each role, in order of preference."""
_AFFIXES = r"^(collar|bh|hole|dh)?(.*?)(collar|m|ft|deg|true|grid|utm|nat)?$"


class Collars(NamedTuple):
    """The collars, in the order of the holes of the interval table.

    plan: (holes, 2) x and y, NaN for a hole without a collar.
    level: the elevations, if given.
    names: the columns of x and y.
    stations: the holes' directions at depth 0, if the table has azimuths and dips.
    """

    plan: Array
    level: Array | None
    names: tuple[str, str]
    crs: str | None
    stations: Stations | None


def column_for(role: str, table: Table, given: str | None = None) -> str | None:
    """Find the column for a role, such as "hole" or "top", or return None.

    It is the one `given`, or else one with a usual name, such as HOLE_ID, XCOLLAR or From (m).
    """
    if given:
        return find_column(given, table.columns, table.source)
    plain = {re.sub(r"[\W_]", "", without_unit(name)): name for name in reversed(table.columns)}
    bare = {re.sub(_AFFIXES, r"\2", key): name for key, name in plain.items()}
    return next((names[n] for names in (plain, bare) for n in _ALIASES[role] if n in names), None)


def needed_column(role: str, table: Table, given: str | None = None) -> str:
    """As `column_for`, but raise InputError if there is no such column."""
    if found := column_for(role, table, given):
        return found
    remedy = (
        f"Name it with --{role}" if role in ("hole", "top", "bottom", "x", "y") else "Rename one"
    )
    raise InputError(
        f"{table.source} has no column that looks like {role}. {remedy}. "
        f"Columns: {', '.join(table.columns[:40])}."
    )


def read_collars(source: str, options: ReadOptions, holes: Sequence[str], hints: Hints) -> Collars:
    """Read the collars of the named `holes` from a table.

    A hole with conflicting collars gets none. An azimuth and a dip in this table count as a survey
    reading at depth 0.
    """
    import pandas as pd

    table = open_table(source, hints)
    names = needed_column("x", table, options.x), needed_column("y", table, options.y)
    level = column_for("collar", table, options.collar)
    direction = [column_for(role, table) for role in ("azimuth", "dip")]
    numeric = [*names, *filter(None, [level, *direction])]
    hole, data = _read_by_hole(table, options, holes, numeric)
    rows = pd.DataFrame({"": hole, **data}).drop_duplicates(["", *numeric[: 2 + bool(level)]])
    clash = rows.duplicated("", keep=False)
    warn_of_rows(
        rows[""][clash].to_numpy(), holes, "dropped: the hole has others that differ", "collar"
    )
    own = rows[~clash].set_index("").reindex(range(len(holes)))
    stations = None
    if direction[0] and direction[1]:
        readings = np.arange(len(holes)), np.zeros(len(holes)), own[direction[0]].to_numpy()
        stations = _stations(Stations(*readings, own[direction[1]].to_numpy()), direction[1], holes)
    elif direction[1] and not options.survey_table and (abs(own[direction[1]]) < 90).any():
        warn(f"{source} has {direction[1]} but no column named azimuth, so holes are vertical.")
    if not level:
        notice(f"{source} has no elevations, so depths count from 0. Name them with --collar.")
    levels = own[level].to_numpy() if level else None
    return Collars(own[list(names)].to_numpy(), levels, names, table.crs, stations)


def read_surveys(
    source: str,
    options: ReadOptions,
    holes: Sequence[str],
    hints: Hints,
    at_collars: Stations | None,
) -> Stations:
    """Read the survey of the named `holes`. `at_collars` supplies missing readings at depth 0."""
    table = open_table(source, hints)
    numeric = [needed_column(role, table) for role in ("depth", "azimuth", "dip")]
    hole, data = _read_by_hole(table, options, holes, numeric)
    depth, azimuth, dip = (data[name] for name in numeric)
    stations = _stations(Stations(hole, np.abs(depth), azimuth, dip), numeric[2], holes)
    if at_collars is not None:
        rest = ~np.isin(at_collars.hole, stations.hole[stations.depth == 0])
        stations = Stations(*(np.r_[a, b[rest]] for a, b in zip(stations, at_collars, strict=True)))
    lacking = np.setdiff1d(np.arange(len(holes)), stations.hole)
    warn_of_rows(lacking, holes, "taken as vertical, for lack of a survey", "log")
    return stations


def _read_by_hole(
    table: Table, options: ReadOptions, holes: Sequence[str], numeric: list[str]
) -> tuple[Array, Mapping[str, Array]]:
    """Read the rows of the named `holes`, ignoring case. Return their hole numbers and columns."""
    present = options.hole and folded(options.hole) in map(folded, table.columns)
    column = needed_column("hole", table, options.hole if present else None)
    data = table.read(numeric, [column])
    numbers = {code_of(folded(name)): i for i, name in enumerate(holes)}
    numbers |= {name: i for i, name in enumerate(holes)}
    hole = np.array(
        [numbers.get(n, numbers.get(code_of(folded(n)), -1)) for n in data[column]], int
    )
    if not (used := hole >= 0).any():
        raise InputError(
            f"{table.source} has none of the holes, such as {holes[0]!r}, in {column}."
        )
    return hole[used], {name: known(data[name], name, options.nodata)[used] for name in numeric}


def _stations(given: Stations, dips: str, holes: Sequence[str]) -> Stations:
    """Make dips positive downward, and drop incomplete or repeated survey readings.

    The commoner sign is taken to mean down. `dips` is the name of the dip column: if it is an
    inclination, it may be measured from the vertical.
    """
    dip, order = given.dip, np.lexsort((given.depth, given.hole))
    order = order[np.isfinite(dip[order])]
    starts = dip[order[np.unique(given.hole[order], return_index=True)[1]]]
    if folded(dips).startswith("inc") and len(starts) and not (dip < 0).any():
        upright = np.median(starts) < 45
        notice(f"{dips} is taken as the angle from the {'vertical' if upright else 'horizontal'}.")
        dip = 90 - dip if upright else dip
    elif (dip < 0).sum() > (dip > 0).sum():
        dip = -dip
    azimuth = np.where(np.abs(dip) == 90, 0.0, given.azimuth)
    usable = np.isfinite(given.depth + azimuth) & (np.abs(dip) <= 90)
    faulty = ~usable & np.isfinite([given.azimuth, dip]).any(axis=0)
    warn_of_rows(
        given.hole[faulty],
        holes,
        "dropped: it lacks a depth, an azimuth or a dip",
        "survey reading",
    )
    rows = np.flatnonzero(usable)
    rows = rows[np.lexsort((azimuth[rows], dip[rows]))]
    first = rows[np.unique((given.hole + 1j * given.depth)[rows], return_index=True)[1]]
    warn_of_rows(
        given.hole[np.setdiff1d(rows, first)], holes, "dropped: its depth repeats", "survey reading"
    )
    rising = np.unique(given.hole[first[dip[first] < 0]])
    warn_of_rows(rising, holes, "taken to run upward, as the dip's sign differs from most", "log")
    return Stations(given.hole[first], given.depth[first], azimuth[first], dip[first])
