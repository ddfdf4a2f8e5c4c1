"""Checks on the secondary variables of cokriging and cosimulation."""

from collections.abc import Sequence
from typing import Any

from spark_geostat.base import Array, InputError, limits
from spark_geostat.data.columns import find_column, fold_name
from spark_geostat.data.space import Space, reproject


def named_secondaries(
    given: Any, columns: Sequence[str], source: object, value: str
) -> dict[str, Any]:
    """Map each secondary's name to its samples, or to None if it is one of the `columns`.

    `source` names the table in messages, and `value` is the name of the primary variable.
    """
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(each, str) or hasattr(each, "secondaries") for each in listed):
        raise InputError("A secondary is the name of a column, or Samples.")
    names = [find_column(e, columns, source) if isinstance(e, str) else e.name for e in listed]
    check_secondaries(value, names)
    return {n: None if isinstance(e, str) else e for n, e in zip(names, listed, strict=True)}


def check_secondaries(value: str, names: Sequence[str], categorical: bool = False) -> None:
    """Refuse secondaries that are too many, share a name, or go with a categorical `value`."""
    if names and categorical:
        raise InputError(f"{value} holds categories, and secondaries are for measured values.")
    limits.check(len(names) + 1, limits.VARIABLES, "variables", "Keep the most telling ones.")
    seen = [fold_name(value)]
    for name in names:
        if fold_name(name) in seen:
            raise InputError(f"Two variables are named {name}. Leave one out, or rename it.")
        seen.append(fold_name(name))


def secondary_coords(space: Space, own: Space, coords: Array) -> Array:
    """Convert a secondary's coordinates from its `own` space to the `space` of the primary."""
    if own.dims != space.dims:
        raise InputError(f"The values are {space.dims}D, and a secondary is {own.dims}D.")
    if own.crs and space.crs:
        return reproject(coords, own.crs, space.crs)
    if own.geographic != space.geographic:
        raise InputError(
            "Of the values and a secondary, one is in degrees and one has no CRS. Give --crs."
        )
    return coords
