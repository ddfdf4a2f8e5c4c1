"""Finding the column that plays a role in a borehole table, such as the hole's name or its dip."""

import re
from collections.abc import Callable, Sequence

from spark_geostat.base import InputError
from spark_geostat.data.columns import find_column, fold_name, name_with_unit, without_unit
from spark_geostat.data.coordinates import USUAL_AXIS_NAMES
from spark_geostat.io.tables.table import Table
from spark_geostat.options.base import flag

_HOLES = ("hole", "bh", "dh", "borehole", "drillhole", "well", "bore", "boring", "loca")
_ALIASES = {
    "hole": [
        *(h + end for h in _HOLES for end in ("id", "", "name", "no", "number")),
        *(
            h + end
            for h in ("station", "site", "stn", "location")
            for end in ("id", "", "name", "no", "code")
        ),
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
    "collar": [
        "z",
        "elevation",
        "elev",
        "rl",
        "zcoord",
        "altitude",
        "groundlevel",
        "height",
        "locagl",
    ],
    "depth": [
        "at",
        "depth",
        "md",
        "measureddepth",
        "distance",
        "dist",
        "from",
        "depthfrom",
        "horntop",
    ],
    "azimuth": ["azimuth", "az", "azi", "azm", "azim", "bearing", "brg", "trend", "hornornt"],
    "dip": ["dip", "plunge", "inclination", "incl", "inc", "hornincl"],
    **{axis: [re.sub("_", "", name) for name in names] for axis, names in USUAL_AXIS_NAMES.items()},
}
"""Common column names for each role, in order of preference."""
_AFFIXES = r"^(collar|bh|hole|dh)?(.*?)(collar|m|ft|deg|true|grid|utm|nat)?$"
_LOOSE = ("x", "y", "at", "to", "id", "name", "trend", "dist", "distance", "height", "inc", "from")
"""Names that are too common to mean a role when they are only one word of a column's name."""
_OTHER_THINGS = re.compile(r"max|min|total|final|end|eoh|err|error|dir|direction|water|type|method")
_OPTIONS = {"depth": "survey_depth_column", "azimuth": "azimuth_column", "dip": "dip_column"}


def columns_like(role: str, columns: Sequence[str]) -> list[str]:
    """The column with a usual name for a role, such as HOLE_ID, XCOLLAR or From (m); or else all
    that have such a name among their words, such as UTM_RL or Dip_Angle.
    """
    plain = {re.sub(r"[\W_]", "", without_unit(name)): name for name in reversed(columns)}
    bare = {re.sub(_AFFIXES, r"\2", key): name for key, name in plain.items()}
    if exact := [names[n] for names in (plain, bare) for n in _ALIASES[role] if n in names]:
        return exact[:1]
    wanted = set(_ALIASES[role]) - set(_LOOSE) if role != "hole" else set()
    spaced = {n: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", n) for n in columns}
    words = {name: re.findall(r"[^\W\d_]+", fold_name(text)) for name, text in spaced.items()}
    return [
        n
        for n, own in words.items()
        if wanted & set(own) and not any(map(_OTHER_THINGS.fullmatch, own))
    ]


def column_for(role: str, table: Table, given: str | None = None) -> str | None:
    """The column for a role: the one `given`, or the only one that looks like it, or None."""
    if given:
        return find_column(given, table.columns, table.source)
    if len(found := columns_like(role, table.columns)) > 1:
        raise InputError(
            f"In {table.source}, {' and '.join(found)} all look like {role}. Name one with "
            f"{flag(_OPTIONS.get(role, role))}."
        )
    return next(iter(found), None)


def needed_column(role: str, table: Table, given: str | None = None) -> str:
    """As `column_for`, but raise InputError if there is no such column."""
    if found := column_for(role, table, given):
        return found
    raise InputError(
        f"{table.source} has no column that looks like {role}. Name it with "
        f"{flag(_OPTIONS.get(role, role))}. Columns: {', '.join(table.columns[:40])}."
    )


def sheet_with(roles: Sequence[str], title: str) -> Callable[[str, Sequence[str]], int]:
    """A score for `Hints.suits`: a sheet needs all the roles, and such a `title` helps."""
    return lambda name, columns: (
        all(columns_like(role, columns) for role in roles)
        * (1 + bool(re.search(title, fold_name(name))))
    )


def metres_in(table: Table, name: str) -> float | None:
    """The length of a column's unit, if its name or its file states one, as in "top (ft bgs)"."""
    words = fold_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name_with_unit(name, table.units)))
    found = re.search(
        r"(?<![a-z])(ft|feet|foot|[cm]m|m|metres?|meters?)\W*(bgs|bgl|btoc|a?m?sl|aod|ahd)?\W*$",
        words,
    )
    if not found:
        return None
    return 0.3048 if found[1].startswith("f") else {"cm": 0.01, "mm": 0.001}.get(found[1], 1.0)
