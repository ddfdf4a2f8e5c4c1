"""Which columns are the coordinates, and what their names and numbers say of their CRS."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, notice, warn
from spark_geostat.data.columns import describe_columns, find_column, fold_name, without_unit
from spark_geostat.data.space import parse_crs, reproject

_FAMILIES = (
    (("x",), ("y",)),
    (("easting", "east"), ("northing", "north")),
    (("xcoord", "x_coord"), ("ycoord", "y_coord")),
    (("utm_x", "utmx"), ("utm_y", "utmy")),
    (("loca_nate",), ("loca_natn",)),
    (("lon", "long", "longitude", "lng"), ("lat", "latitude")),
)
USUAL_AXIS_NAMES = {axis: sum((each[i] for each in _FAMILIES), ()) for i, axis in enumerate("xy")}
_AFFIXES = r"(?:x|dec|decimal|geo|gps|site|stn|intpt)?(?:{})(?:dd|deg|dec|wgs)?"
_PLANAR = r"(?:utm|point|coord)?(?:{})(?:loc|location|pos|coord|coordinate|utm|km|m)?"
_WORDS = {
    "lon": re.compile(_AFFIXES.format("lon|long|lng") + r"|.*longitud(?!inal).*|l(ä|ae)ngengrad"),
    "lat": re.compile(_AFFIXES.format("lat") + r"|.*latitud(?!inal).*|breitengrad"),
    "x": re.compile(_PLANAR.format("x|easting") + "|east|utme|rechtswert"),
    "y": re.compile(_PLANAR.format("y|northing") + "|north|utmn|hochwert"),
}
_DEGREES = re.compile(r"°|(?<![a-z])(deg(rees?)?|dd|wgs ?84)(?![a-z])")
_NO_PLACES = re.compile(r"err|acc|unc|sd|std|min|max|bnds|bounds|res|vel|speed|wind|dms|size|step")


def axis_of(name: object) -> tuple[str, str] | None:
    """Whether a name has lon, lat, x or y among its words, and its other words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    text = re.sub(r"utm[ _]([en])\b", r"utm\1", without_unit(spaced))
    text = re.sub(r"geo\w*\W*breite", "lat", re.sub(r"geo\w*\W*l(ä|ae)nge", "lon", text))
    words = re.findall(r"[^\W\d_]+|\d+", text)
    for axis, pattern in _WORDS.items():
        if found := [word for word in words if pattern.fullmatch(word)]:
            return axis, " ".join(word for word in words if word not in found)
    return None


def coordinate_columns(
    columns: Sequence[str], x: str | None, y: str | None, z: str | None, source: object
) -> tuple[str, ...]:
    """The coordinate columns. x and y default to the usual names; z is never guessed."""
    given = [name and find_column(name, columns, source) for name in (x, y)]
    names = _pair(columns, given, source)
    if z:
        names.append(find_column(z, columns, source))
    if len(set(names)) < len(names):
        raise InputError(f"The coordinates {', '.join(names)} must be different columns.")
    first, second = (axis_of(name) or ("", "") for name in names[:2])
    if (
        first[0] == "lat"
        or second[0] == "lon"
        or ("north" in fold_name(names[0]) and second[0] == "x")
    ):
        warn(f"x is {names[0]} and y is {names[1]}, which look swapped: x runs east.")
    return tuple(names)


def _pair(columns: Sequence[str], given: Sequence[str | None], source: object) -> list[str]:
    """Two names that belong together, since a lone X may be R's index, and a lone Y yttrium."""
    if given[0] and given[1]:
        return [given[0], given[1]]

    def fits(pair: Sequence[str | None]) -> bool:
        return all(name and own in (None, "", name) for own, name in zip(given, pair, strict=True))

    for family in _FAMILIES:
        if fits(pair := [_usual(names, columns, source) for names in family]):
            return list(map(str, pair))
    pairs = list(filter(fits, _alike(columns)))
    decimal = [pair for pair in pairs if re.search("dec|dd", fold_name(pair[0]))]
    if len(pairs) == 1 or len(decimal) == 1:
        return (decimal or pairs)[0]
    if pairs:
        choices = " or ".join(" and ".join(pair) for pair in pairs)
        raise InputError(f"The coordinates of {source} may be {choices}. Give --x and --y.")
    mixed = [
        own or _usual(USUAL_AXIS_NAMES[a], columns, source)
        for own, a in zip(given, "xy", strict=True)
    ]
    if None not in mixed:
        return list(map(str, mixed))
    axis = "xy"[mixed.index(None)]
    raise InputError(
        f"{source} has no column that looks like {axis}. Name it with --{axis}. "
        f"{describe_columns(columns)}"
    )


def _usual(names: Sequence[str], columns: Sequence[str], source: object) -> str | None:
    """The column with the first of some usual names; one with a unit only if there is no other."""
    for spelt in (fold_name, without_unit):
        present = set(map(spelt, columns))
        if name := next((name for name in names if name in present), None):
            return find_column(name, columns, source)
    return None


def _alike(columns: Sequence[str]) -> list[list[str]]:
    """The pairs of names that differ only in their axis, such as dec_long_va and dec_lat_va."""
    named = {found: name for name in columns if (found := axis_of(name))}
    return [
        [named[axis, rest], named[other, rest]]
        for axis, other in (("x", "y"), ("lon", "lat"))
        for own, rest in named
        if own == axis and (other, rest) in named
        if not any(map(_NO_PLACES.fullmatch, rest.split()))
    ]


def is_in_degrees(names: Sequence[str]) -> bool:
    """By the names alone."""
    axes = [(axis_of(name) or ("",))[0] for name in names[:2]]
    marked = all(
        _DEGREES.search(fold_name(name)) and "utm" not in fold_name(name) for name in names[:2]
    )
    return axes == ["lon", "lat"] or (marked and axes == ["x", "y"])


def could_be_degrees(coords: Array | None) -> bool:
    x, y = np.abs(_some(coords)).T
    return not len(x) or bool(np.mean((x > 360) | (y > 360)) + np.mean((x > 90) & (y > 90)) <= 0.5)


def implied_crs(names: Sequence[str], coords: Array | None = None) -> str | None:
    """WGS 84, if the columns are named like longitude and latitude, and could hold them."""
    if not is_in_degrees(names):
        return None
    if not could_be_degrees(coords):
        x, y = np.abs(_some(coords)).T
        warn(
            f"{names[0]} and {names[1]} reach {x.max():,.6g} and {y.max():,.6g}, so they are not "
            "degrees, and are taken as plain x and y. Give --crs to say what they are."
        )
        return None
    notice(
        f"{names[0]} and {names[1]} are taken as degrees (EPSG:4326), so distances are in metres. "
        "Give --crs to say otherwise, or --crs none for plain x and y."
    )
    _warn_if_mirrored(names, _some(coords))
    return "EPSG:4326"


def _warn_if_mirrored(names: Sequence[str], coords: Array) -> None:
    for name, side, column in zip(names, ("west", "south"), coords.T, strict=False):
        said = re.search(rf"(?<![a-z]){side[0]}({side[1:]})?\W*$", fold_name(name))
        if said and (column >= 0).all():
            warn(f"{name} counts to the {side}, so the map is mirrored. Make its numbers negative.")


def declared_crs(crs: Any, names: Sequence[str], coords: Array | None = None) -> Any:
    """The CRS given, else the one that the names imply. "none" means plain x and y."""
    if isinstance(crs, str) and crs.casefold() == "none":
        return None
    if crs is None:
        return implied_crs(names, coords)
    _warn_if_swapped(parse_crs(crs), names, _some(coords))
    if coords is not None and parse_crs(crs).is_geographic:
        _warn_if_mirrored(names, _some(coords))
    return crs


def _warn_if_swapped(crs: Any, names: Sequence[str], coords: Array) -> None:
    """Warn if the samples are where a projection is used only once they are swapped."""
    if (
        not (len(coords) and crs.is_projected and (area := crs.area_of_use))
        or area.west > area.east
    ):
        return
    middle = np.median(coords, axis=0)

    def is_inside(point: Array) -> bool:
        try:
            ((lon, lat),) = reproject(point[None], crs.to_wkt(), crs.geodetic_crs.to_wkt())
        except InputError:
            return False
        return bool(
            area.west - 1 <= lon <= area.east + 1 and area.south - 1 <= lat <= area.north + 1
        )

    if not is_inside(middle) and is_inside(middle[::-1]):
        warn(
            f"{names[0]} and {names[1]} lie outside the area of {crs.name}, and would lie inside "
            "it the other way round. They look swapped: x runs east."
        )


def _some(coords: Array | None) -> Array:
    some = np.empty((0, 2)) if coords is None else coords[:: len(coords) // 10_000 + 1, :2]
    return some[np.isfinite(some).all(axis=1)]
