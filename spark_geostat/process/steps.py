"""What an automatic model in space and time knows beside its variogram.

    value(x, t) = mean + level(t) + Σ slopeⱼ(t)·driftⱼ(x, t) + scale(t)·anomaly(x, t)

The level is the variogram's structures of time alone, and the anomaly its others. Each slope is a
random series too. So one kriging system estimates them all, between steps and beyond the last, with
their errors. Only the scale is estimated beforehand, from the samples of each job.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data.columns import fold_name
from spark_geostat.process.structure import Structure
from spark_geostat.process.variogram import VariogramModel
from spark_geostat.process.wet_and_dry import WetAndDry

SCALE_LOAD = 1
"""The column of `Locations.timing` with the step's load. Each later one is a drift times that."""
_LEAST_LOAD = 0.05
_CONSTANT_SLOPE, _FOREVER = 10.0, 1e18
"""The sill of a slope's constant part over its own, and a time range that never fades."""


class Slope(NamedTuple):
    """How the coefficient of a drift varies in time.

    centre: the drift's value at which the coefficient has no effect.
    sill, time_range: of the coefficient's exponential covariance.
    """

    drift: str
    centre: float
    sill: float
    time_range: float


@dataclass(frozen=True)
class Steps:
    """What varies from step to step.

    power: the power of each step's scale that kriging weighs by, from 0 to 1. The rest of the scale
        multiplies the variance alone. A town's excess of dust grows on a dusty day, but a cold
        hollow's deficit does not.
    wet: the distribution of values that are often exactly 0, such as rain.
    """

    slopes: tuple[Slope, ...] = ()
    power: float = 0.0
    wet: WetAndDry | None = None

    def for_drifts(self, names: tuple[str, ...]) -> "Steps":
        """Only with the slopes of these drifts, under these names."""
        own = {fold_name(name): name for name in names}
        kept = (each for each in self.slopes if fold_name(each.drift) in own)
        return replace(self, slopes=tuple(s._replace(drift=own[fold_name(s.drift)]) for s in kept))

    def loaded(self, model: VariogramModel) -> VariogramModel:
        """The model of all that is kriged, whose structures take their loads from `timing`.

        Values that vary more are often higher too. So with a `power`, the level and each slope get
        a constant part that grows with the load. Without it, that growth would pass for offsets of
        the single stations, and every other place would be too low.
        """
        own = [replace(each, load=SCALE_LOAD * each.varies_in_space) for each in model.structures]
        series = [(model.sill, _FOREVER, SCALE_LOAD)] * bool(self.power)
        for column, each in enumerate(self.slopes, SCALE_LOAD + 1):
            series += [(each.sill, each.time_range, column)]
            series += [(_CONSTANT_SLOPE * each.sill, _FOREVER, column)] * bool(self.power)
        own += [
            Structure("exponential", sill, time_range=time_range, over="time", load=column)
            for sill, time_range, column in series
        ]
        return replace(model, structures=tuple(own))

    def load(self, scales: Array) -> Array:
        """The part of the steps' scales that kriging weighs by."""
        return np.maximum(scales, _LEAST_LOAD) ** self.power

    def timing(self, times: Array, scales: Array, columns: Mapping[str, Array]) -> Array:
        """The `Locations.timing` of points with these times, scales and drifts."""
        load = self.load(scales)
        drifts = (load * np.nan_to_num(columns[each.drift] - each.centre) for each in self.slopes)
        return np.column_stack([times, load, *drifts])

    @property
    def content(self) -> dict[str, Any]:
        """As a model file holds it."""
        return {
            "slopes": [each._asdict() for each in self.slopes],
            "power": self.power,
            "wet": self.wet and list(self.wet.coefficients),
        }

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> "Steps":
        slopes = tuple(
            Slope(str(each["drift"]), *(float(each[key]) for key in Slope._fields[1:]))
            for each in content["slopes"]
        )
        if not all(
            np.isfinite(each[1:]).all() and each.sill >= 0 < each.time_range for each in slopes
        ):
            raise InputError("A drift's slope needs a finite centre, sill and time_range.")
        if not 0 <= float(content["power"]) <= 1:
            raise InputError("The power of the steps' scales is from 0 to 1.")
        wet = content["wet"] and WetAndDry(tuple(map(float, content["wet"])))
        return cls(slopes, float(content["power"]), wet or None)
