"""All that is assumed of the values, as one immutable value.

    transform(measurement) = mean + trend + drift terms + stationary field + error

Methods take a `Process` whole, so that no part of it can be lost on the way to a solver.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from spark_geostat.errors import InputError
from spark_geostat.process.local_scale import LocalScale

if TYPE_CHECKING:
    from spark_geostat.process.model import Model

_TRANSFORMS = (None, "none", "log", "normal-score")
_TRENDS = (None, "none", "linear", "quadratic")


class Secondary(NamedTuple):
    """A further variable, with a mean and a trend of its own, but no drift and no error.

    It is `collocated` if the targets have its values too.
    """

    name: str
    transform: str = "none"
    mean: float | None = None
    collocated: bool = False


@dataclass(frozen=True)
class Process:
    """variogram: that of the stationary field, or None until it is fitted.
    mean: its value if it is known. Otherwise it is estimated, with the `trend`'s and the `drift`
        columns' coefficients.
    error: the variance of measurement error, or the column that holds it.
    trend_once: whether the trend is estimated from all samples even if the search is local, as one
        that was chosen automatically is.
    scale: the factor on the kriging variance that an automatic fit found.
    reasons: why an automatic fit chose what it did, in plain sentences.
    secondaries: the variogram's other variables, in its order.
    """

    variogram: "Model | None" = None
    transform: str = "none"
    mean: float | None = None
    trend: str | None = None
    drift: tuple[str, ...] = ()
    error: str | float | None = None
    trend_once: bool = False
    scale: LocalScale | None = None
    reasons: tuple[str, ...] = ()
    secondaries: tuple[Secondary, ...] = ()

    @property
    def model(self) -> "Model":
        """The variogram of a process that has one."""
        assert self.variogram is not None, "the process has not been fitted"
        return self.variogram

    def fitted_as(self, variogram: "Model") -> "Process":
        """This process with a variogram that was made for it, and remembers what for."""
        others = tuple(Secondary(each.name, each.transform) for each in self.secondaries)
        assumed = replace(self, variogram=None, mean=None, secondaries=others)
        return replace(
            self, variogram=replace(variogram, transform=self.transform, _made_for=assumed)
        )


def process_content(process: Process) -> dict[str, Any]:
    """What a stored model or inverse was made for. It is a list, with an entry per variable."""
    entry = {
        "transform": process.transform,
        "trend": process.trend,
        "trend_once": process.trend_once,
        "drift": list(process.drift),
        "error": process.error,
        "local_variance": process.scale and process.scale.content,
    }
    others = [{"name": each.name, "transform": each.transform} for each in process.secondaries]
    return {"variables": [entry, *others], "reasons": list(process.reasons)}


def stored_process(content: Mapping[str, Any]) -> Process | None:
    """The inverse of `process_content`; None for a file that does not say."""
    if "variables" not in content:
        return None
    entry, *others = content["variables"]
    if any(each["transform"] not in _TRANSFORMS[1:] for each in others):
        raise InputError(f"A secondary's transform is one of {_TRANSFORMS[1:]}.")
    error = entry["error"]
    if entry["transform"] not in _TRANSFORMS or entry["trend"] not in _TRENDS:
        raise InputError(f"There is no transform {entry['transform']} with trend {entry['trend']}.")
    if not (error is None or isinstance(error, str) or 0 <= error < float("inf")):
        raise InputError("The error is a variance, or the name of a column of them.")
    return Process(
        transform=entry["transform"] or "none",
        trend=entry["trend"],
        drift=tuple(map(str, entry["drift"])),
        error=error,
        trend_once=bool(entry["trend_once"]),
        scale=LocalScale.from_content(scale) if (scale := entry["local_variance"]) else None,
        reasons=tuple(map(str, content["reasons"])),
        secondaries=tuple(Secondary(str(each["name"]), each["transform"]) for each in others),
    )
