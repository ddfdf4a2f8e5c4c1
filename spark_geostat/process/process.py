"""All that is assumed of the values, as one immutable value.

    value = back_transform(mean(x) + scale(x) · field(x))        measurement = value + error

Every method and every route takes a `Process` whole, so that no part of it is lost on the way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from spark_geostat.base import InputError
from spark_geostat.data.space import crs_text
from spark_geostat.process.ellipsoid import Ellipsoid
from spark_geostat.process.local_scale import LocalScale
from spark_geostat.process.reasons import Reason, Why
from spark_geostat.process.steps import Steps
from spark_geostat.process.transforms import IDENTITY, Transform, transform_named
from spark_geostat.process.variogram import VariogramModel

_TRENDS = (None, "none", "linear", "quadratic")


class Variable(NamedTuple):
    """One of several variables that are kriged or simulated together.

    mean: that of its transformed values, if it is known.
    collocated: whether it is a secondary that is known at the targets too.
    """

    name: str
    transform: Transform = IDENTITY
    mean: float | None = None
    collocated: bool = False


class Declustering(NamedTuple):
    """Weights that undo clustered sampling.

    cell: the samples in a cell of this size share one weight. It is 0 for equal weights, and None
        until it is chosen.
    column: the first variable's column of weights, which then serves instead.
    """

    cell: float | None
    column: str | None = None


@dataclass(frozen=True)
class Process:
    """The random process that the samples are taken to come from.

    variogram: that of the stationary field, or None until it is fitted.
    mean: its value if it is known. Otherwise it is estimated, together with the coefficients of
        the polynomial `trend` and of the `drift` columns.
    error: the variance of measurement error, or the name of the column that holds it.
    trend_once: whether the trend is by default estimated from all samples, even if the search is
        local. That is so for a trend that was chosen automatically.
    scale: the factor on the field's variance, which may vary from place to place.
    reasons: why an automatic fit chose what it did.
    secondaries: the variogram's other variables, in its order. They have a mean and a trend of
        their own, but no drift and no error.
    crs: the CRS whose units and directions the ranges and the local scale are in, if it is known.
    declustering: how the samples weigh in their distribution.
    tails: the least and the greatest value that normal scores go back to, if not the samples'.
    steps: what an automatic model in space and time lets vary from step to step.
    dated: whether a fitted model's time ranges are days, or in the unit of a column of numbers.
    axes: the angles of anisotropy that a fit is to keep, if they were stated.
    merge: the size of the cells that samples are averaged in, once the variogram is known.
    """

    variogram: VariogramModel | None = None
    transform: Transform = IDENTITY
    mean: float | None = None
    trend: str | None = None
    drift: tuple[str, ...] = ()
    error: str | float | None = None
    trend_once: bool = False
    scale: LocalScale | None = None
    reasons: tuple[Reason, ...] = ()
    secondaries: tuple[Variable, ...] = ()
    crs: str | None = None
    declustering: Declustering | None = None
    tails: tuple[float, ...] | None = None
    steps: Steps | None = None
    dated: bool | None = None
    axes: Ellipsoid | None = None
    merge: tuple[float, ...] | None = None

    @property
    def model(self) -> VariogramModel:
        """The variogram of a process that has one."""
        assert self.variogram is not None, "the process has not been fitted"
        return self.variogram

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The first variable, which has no name here, and then the secondaries."""
        return Variable("", self.transform, self.mean), *self.secondaries

    def with_variables(self, variables: Sequence[Variable]) -> "Process":
        """This process with the transforms and means of `variables`, the first one first."""
        first, *others = variables
        return replace(self, transform=first.transform, mean=first.mean, secondaries=tuple(others))

    def with_fitted(self, variogram: VariogramModel) -> "Process":
        """This process with a variogram that was fitted for it."""
        return replace(self, variogram=replace(variogram, fitted=True))


def process_content(process: Process) -> dict[str, Any]:
    """What model files and saved inverses store of a process, beside its variogram."""
    entry = {
        "transform": process.transform.name,
        "trend": process.trend,
        "trend_once": process.trend_once,
        "drift": list(process.drift),
        "error": process.error,
        "local_variance": process.scale and process.scale.content | {"crs": process.crs},
        "decluster": (process.declustering and process.declustering.cell) or None,
    }
    entry |= {"steps": process.steps.content} if process.steps else {}
    entry |= {} if process.dated is None else {"dated": process.dated}
    others = [{"name": each.name, "transform": each.transform.name} for each in process.secondaries]
    return {"variables": [entry, *others], "reasons": list(map(str, process.reasons))}


def read_process(content: Mapping[str, Any]) -> Process | None:
    """The inverse of `process_content`; None for a file that holds only a variogram."""
    if "variables" not in content:
        return None
    entry, *others = content["variables"]
    error, scale = entry["error"], entry["local_variance"]
    if entry["trend"] not in _TRENDS:
        raise InputError(f"There is no trend {entry['trend']}.")
    if not (error is None or isinstance(error, str) or 0 <= error < float("inf")):
        raise InputError("The error is a variance, or the name of a column of them.")
    if not 0 <= (cell := float(entry.get("decluster") or 0)) < float("inf"):
        raise InputError("The cells of declustering have a size above 0.")
    if "auto" in (each["transform"] for each in content["variables"]):
        raise InputError("A model has the transform that was chosen, and never auto.")
    return Process(
        declustering=Declustering(cell) if cell else None,
        transform=transform_named(entry["transform"] or "none"),
        trend=entry["trend"],
        drift=tuple(map(str, entry["drift"])),
        error=error,
        dated=None if entry.get("dated") is None else bool(entry["dated"]),
        steps=Steps.from_content(entry["steps"]) if entry.get("steps") else None,
        trend_once=bool(entry["trend_once"]),
        scale=LocalScale.from_content(scale) if scale else None,
        reasons=tuple(Why.STORED(text=str(text)) for text in content["reasons"]),
        secondaries=tuple(
            Variable(str(o["name"]), transform_named(o["transform"])) for o in others
        ),
        crs=crs_text(content.get("crs") or (scale or {}).get("crs")),
    )
