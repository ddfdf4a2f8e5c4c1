"""The numbers of a variogram structure that the page offers, and what changing one does."""

import math
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from spark_geostat.apps.workbench.survey import Survey
from spark_geostat.base import InputError
from spark_geostat.data import space_of
from spark_geostat.process import Ellipsoid, Structure

FAMILIES = ("spherical", "exponential", "gaussian", "matern", "hole")
_MATERN_NU = 1.5


class Parameter(NamedTuple):
    """A number of a structure, and the ends of its slider."""

    value: float
    low: float
    high: float


def has_controls(structure: Structure) -> bool:
    """Whether boxes can describe it. Any other is edited as text."""
    return structure.family in ("nugget", *FAMILIES) and not (structure.has_time or structure.sills)


def zonal_meaning(structure: Structure) -> str:
    if not structure.is_zonal:
        return ""
    return "It varies with depth alone." if _is_layered(structure) else "It is constant with depth."


def _is_layered(structure: Structure) -> bool:
    return structure.is_zonal and structure.ellipsoid.vertical_ratio < 1


def _extent(survey: Survey) -> float:
    """The survey's longest side, in the unit of ranges."""
    space, coords = space_of(survey.samples), survey.some.coords
    points = space.embed(coords) if space.geographic else coords
    return float(np.ptp(points, axis=0).max()) or 1.0


def parameters(structure: Structure, survey: Survey, total: float) -> dict[str, Parameter]:
    """The numbers that apply to this structure and survey. `total` is the scale of the sills."""
    ends: dict[str, tuple[float, float]] = {"sill": (0, 2 * total)}
    values = asdict(structure.ellipsoid) | {"sill": structure.sill, "range": structure.range}
    if _is_layered(structure):
        values["vertical_range"] = _rounded(structure.range * values["vertical_ratio"], 10)
        height = float(np.ptp(survey.some.coords[:, -1])) or 1.0
        ends["vertical_range"] = (height / 500, height)
    elif not structure.is_noise:
        ends["range"] = (_extent(survey) / 500, _extent(survey))
        if not survey.is_geographic:
            ends |= {"azimuth": (0, 180), "ratio": (0.01, 1)}
        if survey.is_solid and not structure.is_zonal:
            ends |= {} if survey.is_geographic else {"dip": (-90, 90), "roll": (-90, 90)}
            ends["vertical_ratio"] = (0.001, 1)
    if structure.family == "matern":
        values["nu"], ends["nu"] = structure.shape, (0.1, 4)
    return {
        name: Parameter(values[name], min(low, values[name]), max(high, values[name]))
        for name, (low, high) in ends.items()
    }


def with_parameter(structure: Structure, name: str, value: float) -> Structure:
    if name == "vertical_range":
        return replace(structure, range=value / structure.ellipsoid.vertical_ratio)
    return Structure.from_parameters(structure.family, structure.parameters | {name: value})


def with_family(structure: Structure, family: str) -> Structure:
    if family not in FAMILIES:
        raise InputError(f"The page has no family {family}.")
    return replace(structure, family=family, shape=_MATERN_NU * (family == "matern"))


def new_structure(present: list[Structure], survey: Survey) -> Structure:
    """One with a fifth of the present sill, and a range of a fifth of the survey."""
    sill = _rounded(sum(each.sill for each in present) / 5, 2) or 1.0
    sides = np.ptp(survey.some.coords, axis=0)
    flat = np.clip(sides[2] / _extent(survey), 1e-3, 1) if survey.is_solid else 1
    shape = Ellipsoid(vertical_ratio=_rounded(flat, 1))
    return Structure("spherical", sill, _rounded(_extent(survey) / 5, 2), ellipsoid=shape)


def slider_step(parameter: Parameter) -> float:
    """A power of ten that divides a slider into some hundreds of steps."""
    return float(10.0 ** math.floor(math.log10((parameter.high - parameter.low) / 150)))


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
