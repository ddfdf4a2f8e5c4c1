"""The forms of a model in space and time whose parameters the likelihood fits.

Every parameter is a logarithm. Sills are relative to that of the main anomaly, ranges to the
samples' extent, and time ranges to their usual step.
"""

import math
from dataclasses import dataclass, replace

from spark_geostat.fitting.candidates import Candidate
from spark_geostat.process import Ellipsoid, Structure, VariogramModel
from spark_geostat.process.steps import Slope, Steps
from spark_geostat.process.variogram import rescale_model

MAIN, BRIEF, PERSISTENT, LOCAL, LEVEL, SLOPE = range(6)
"""The numbers of the terms' parameters: two anomalies that have a range and fade, the pattern that
stays, what lasts at one place alone, the level of all places, and then each drift's slope. An
anomaly may have a "lasting" part with its range, which is quicker to krige than a pattern's own."""
FORMS = ("metric", "separable", "product-sum", "sum-metric")
_BOUNDS = {
    "nugget": (1e-6, 1e3),
    "site": (1e-5, 1e3),
    "jump": (1e-5, 1e4),
    "sill": (1e-5, 1e5),
    "lasting": (1e-5, 1e4),
    "scale": (1e-7, 1e5),
    "range": (1e-4, 10.0),
    "duration": (0.05, 1e5),
    "shape": (0.25, 2.5),
    "vertical": (1e-5, 10.0),
}


@dataclass(frozen=True)
class TimeCandidate(Candidate):
    """A term is in the model if it has a parameter. `families` has that of space.

    extent, step, span: the units of ranges and of time ranges, and the samples' duration.
    metric: whether the main anomaly has one distance in space and time, and is not a product.
    steps: the drifts' names and centres, and what is scaled; or None, if no step has a scale.
    """

    extent: float = 1.0
    step: float = 1.0
    span: float = 1.0
    metric: bool = False
    steps: Steps | None = None

    def value(self, kind: str, term: int = 0) -> float:
        return math.exp(self.values.get((kind, term), 0.0))

    def in_space(self, term: int, sill: float) -> Structure:
        """A term's structure of place alone."""
        shape = self.value("shape") if ("shape", 0) in self.values else 0.0
        flat = Ellipsoid(vertical_ratio=self.value("vertical"))
        return Structure(
            self.families[0], sill, self.extent * self.value("range", term), shape, flat
        )

    @property
    def variogram(self) -> VariogramModel:
        """The model of the anomalies and the level."""
        has = self.values.__contains__

        def in_space(term: int, sill: str = "sill") -> Structure:
            return self.in_space(term, self.value(sill, term))

        def in_time(term: int, sill: float = 1.0) -> Structure:
            return Structure("exponential", sill, time_range=self._duration(term), over="time")

        main = in_space(MAIN)
        main = (
            replace(main, time_range=self._duration(MAIN))
            if self.metric
            else main.times(in_time(MAIN))
        )
        local = Structure("nugget", self.value("sill", LOCAL), over="space")
        terms = {
            ("nugget", 0): Structure("nugget", self.value("nugget")),
            ("site", 0): Structure("nugget", self.value("site"), over="space"),
            ("sill", LOCAL): local.times(in_time(LOCAL if has(("duration", LOCAL)) else MAIN)),
            ("range", PERSISTENT): in_space(PERSISTENT),
            ("lasting", BRIEF): in_space(BRIEF, "lasting"),
            ("lasting", MAIN): in_space(MAIN, "lasting"),
            ("range", BRIEF): in_space(BRIEF).times(in_time(BRIEF)),
            ("range", MAIN): main,
            ("sill", LEVEL): in_time(LEVEL, self.value("sill", LEVEL)),
            ("jump", 0): Structure("nugget", self.value("jump"), over="time"),
        }
        model = VariogramModel(tuple(each for key, each in terms.items() if has(key)))
        return rescale_model(model, self.factor)

    @property
    def fitted_steps(self) -> Steps | None:
        """`steps`, with the sill and the time range of each slope."""
        if not self.steps:
            return None
        slopes = [
            Slope(name, centre, unit * self.factor * self.value("sill", term), self._duration(term))
            for term, (name, centre, unit, _) in enumerate(self.steps.slopes, SLOPE)
        ]
        return replace(self.steps, slopes=tuple(slopes))

    @property
    def model(self) -> VariogramModel:
        steps = self.fitted_steps
        return steps.loaded(self.variogram) if steps else self.variogram

    @property
    def penalty(self) -> float:
        """A weak prior against ranges beyond the samples' span, where the likelihood is flat."""
        most = {"range": 0.0, "duration": math.log(max(self.span / self.step, 3))}
        beyond = (max(v - most[kind], 0.0) for (kind, _), v in self.values.items() if kind in most)
        return sum(2 * each**2 for each in beyond)

    @property
    def factor(self) -> float:
        """The sill of the main anomaly."""
        return self.scale * self.value("scale")

    def _duration(self, term: int) -> float:
        return self.step * self.value("duration", term)

    def _bounds(self, kind: str, i: int) -> tuple[float, float]:
        return math.log(_BOUNDS[kind][0]), math.log(_BOUNDS[kind][1])
