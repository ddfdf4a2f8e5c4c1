"""A candidate variogram model with free parameters, and its maximum-likelihood fit.

Distances are in units of the data's extent, and variances in units of the data's variance.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from spark_geostat.base import Array
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.fitting.likelihood import Likelihood, Whitened
from spark_geostat.fitting.scoring import minimize
from spark_geostat.process import Ellipsoid, Structure, VariogramModel
from spark_geostat.process.coregionalization import total_sills
from spark_geostat.process.families import FAMILIES
from spark_geostat.process.variogram import rescale_model

_USUAL_RANGE, _LONGEST_RANGE = 0.25, 10.0
_LEAST_NUGGET = 1e-6
_DIFFERENCE_STEP, _DEVIANCE_TOLERANCE = 1e-5, 0.1
_MOST_SCORE_SILL, _CEILING_PENALTY = 1.5, 200.0
_USUAL_NUGGET, _ZONAL_RATIO = 0.1, 1e8

# Every parameter is a logarithm, or linear in one, so that steps of equal size matter alike.
_BOUNDS = {
    "nugget": (math.log(_LEAST_NUGGET), math.log(1e3)),
    "scale": (-15.0, 10.0),
    "sill": (-8.0, 8.0),
    "range": (math.log(1e-6), math.log(_LONGEST_RANGE)),
    "stretch": (-3.0, 3.0),
    "ratio": (-4.0, 4.0),
    "tilt": (-1.6, 1.6),
    "vertical": (math.log(1e-6), math.log(1e3)),
    "layer_sill": (-8.0, 12.0),
    "layer_range": (math.log(1e-7), math.log(10.0)),
    "layer_shape": (math.log(0.3), math.log(3.0)),
    "column_sill": (-8.0, 12.0),
    "column_range": (math.log(1e-4), math.log(_LONGEST_RANGE)),
    "loading": (-30.0, 30.0),
}


Parameters = Mapping[tuple[str, int], float]
C = TypeVar("C", bound="Candidate")


@dataclass(frozen=True)
class Candidate:
    """A variogram model to be fitted: a nugget plus structures that share their axes.

    families: the family of each structure.
    values: the free parameters, by kind and number. Sills are relative to the first family's.
    deviance: -2 times the log-likelihood, plus the prior penalty. It is set by `fit`.
    scale: a factor on all sills, also set by `fit`.
    ceiling: `fit` holds each variable's total sill under about this.
    axes: the angles of the ellipsoid, if they were stated. Its "ratio" is then a parameter.

    Horizontal anisotropy ("stretch") is the vector -ln(ratio)·(cos 2·azimuth, sin 2·azimuth), which
    is smooth through isotropy. A "tilt" turns the ellipsoid's third axis from the vertical, by the
    vector dip·(sin direction, cos direction) in radians. In 3D a later structure may have its own
    "vertical" ratio, and there may be two zonal structures: layers, a Matérn structure of depth
    alone, and columns, an exponential one of all but depth.
    """

    families: tuple[str, ...]
    values: Parameters = field(default_factory=dict)
    deviance: float = math.inf
    scale: float = 1.0
    ceiling: float = math.inf
    axes: Ellipsoid | None = None

    @classmethod
    def of(cls, families: tuple[str, ...], like: "Candidate | None" = None) -> "Candidate":
        """Default starting values for some families, with the anisotropy of `like`."""
        values = {("nugget", 0): math.log(0.1)} if families else {}
        for i, name in enumerate(families):
            values["range", i] = math.log(0.3 / 8**i)
            if i:
                values["sill", i] = 0.0
            if FAMILIES[name].shape:
                values["shape", i] = 0.0
        inherited = like.values if like else {}
        values |= {
            key: v
            for key, v in inherited.items()
            if key[0] in ("stretch", "ratio", "vertical", "tilt")
        }
        return cls(families, values, axes=like.axes if like else None)

    def with_parameters(self: C, added: Parameters, *families: str) -> C:
        """An unfitted copy, with parameters added or replaced, and any further families."""
        values = {**self.values, **added}
        families = self.families + families
        return replace(self, families=families, values=values, deviance=math.inf, scale=1.0)

    @property
    def ellipsoid(self) -> Ellipsoid:
        """The ellipsoid of the first structure."""
        return self._ellipsoid(0)

    def _ellipsoid(self, structure: int) -> Ellipsoid:
        a, b = (self.values.get(("stretch", i), 0.0) for i in range(2))
        ratio = math.exp(self.values.get(("ratio", 0), -math.hypot(a, b)))
        vertical = self.values.get(("vertical", structure), self.values.get(("vertical", 0)))
        vertical_ratio = 1.0 if vertical is None else math.exp(vertical) * ratio**0.5
        if self.axes:
            return replace(self.axes, ratio=ratio, vertical_ratio=vertical_ratio)
        level = Ellipsoid(math.degrees(math.atan2(b, a)) / 2 % 180, ratio, vertical_ratio)
        if ("tilt", 0) in self.values:
            return level.tilted(self.values["tilt", 0], self.values["tilt", 1])
        return level

    @property
    def model(self) -> VariogramModel:
        def value(kind: str, i: int = 0) -> float:
            return math.exp(self.values.get((kind, i), 0.0))

        structures = [Structure("nugget", value("nugget"))]
        for i, name in enumerate(self.families):
            ellipsoid = self._ellipsoid(i)
            reach = value("range", i) / ellipsoid.ratio**0.5
            shape = value("shape", i) if FAMILIES[name].shape else 0.0
            structures.append(Structure(name, value("sill", i), reach, shape, ellipsoid))
        if ("layer_sill", 0) in self.values:
            flat = Ellipsoid(vertical_ratio=1 / _ZONAL_RATIO)
            reach, shape = value("layer_range") * _ZONAL_RATIO, value("layer_shape")
            structures.append(Structure("matern", value("layer_sill"), reach, shape, flat))
        if ("column_sill", 0) in self.values:
            tall, reach = Ellipsoid(vertical_ratio=_ZONAL_RATIO), value("column_range")
            structures.append(Structure("exponential", value("column_sill"), reach, 0.0, tall))
        return rescale_model(VariogramModel(tuple(structures)), self.scale * value("scale"))

    def best_of(self, trials: Sequence[Parameters], likelihood: Likelihood) -> "Candidate":
        """Try each set of parameter values, without fitting, and return the likeliest."""
        evaluated = _evaluate(list(map(self.with_parameters, trials)), likelihood, SERIAL)
        return min(evaluated, key=lambda trial: trial.deviance)

    def evaluate(self: C, likelihood: Likelihood, engine: Engine = SERIAL) -> C:
        """A copy with its deviance and its scale, and with the parameters as they are."""
        return _evaluate([self], likelihood, engine)[0]

    def scan_and_fit(self, likelihood: Likelihood) -> "Candidate":
        """Fit from the best of a scan of the first range.

        The spherical family's likelihood has several peaks along the ridge of equal slope and
        nugget at the origin, so that ridge is scanned too.
        """
        if not self.families:
            return self.fit(likelihood)

        ranges = np.linspace(math.log(0.5 / math.sqrt(likelihood.size)), 0, 6).tolist()
        peak = self.best_of([{("range", 0): each} for each in ranges], likelihood).fit(likelihood)
        if self.families[0] != "spherical":
            return peak
        reach, nugget = peak.values["range", 0], peak.values["nugget", 0]
        steps = np.linspace(-2, 1, 24).tolist()
        ridge = [{**peak.values, ("range", 0): reach + s, ("nugget", 0): nugget - s} for s in steps]
        other = self.best_of(ridge, likelihood).fit(likelihood)
        return min(peak, other, key=lambda trial: trial.deviance)

    @property
    def penalty(self) -> float:
        """A weak prior against ranges near the data's extent and beyond, in units of deviance.

        There the likelihood is nearly flat, and sill and range would grow together without end.
        A weaker one holds the nugget near a tenth of the sill, where few samples cannot tell.
        """
        ranges = (v for (kind, _), v in self.values.items() if kind in ("range", "column_range"))
        beyond = sum(2 * max(each - math.log(_USUAL_RANGE), 0.0) ** 2 for each in ranges)
        nugget = self.values.get(("nugget", 0), math.log(_USUAL_NUGGET)) - math.log(_USUAL_NUGGET)
        if self.ceiling < math.inf:
            excess = np.log(np.maximum(total_sills(self.model).diagonal() / self.ceiling, 1))
            beyond += _CEILING_PENALTY * float(excess @ excess)
        return beyond + 1.5 * math.log1p((nugget / 2) ** 2)

    def cap_score_sill(self: C, likelihood: Callable[[], Likelihood]) -> C:
        """Refit a model of normal scores under a ceiling, if its sill is far above 1.

        A trend invites such a sill, and beyond the samples it would pile values at their limits.
        """
        if (excess := total_sills(self.model).diagonal().max() / _MOST_SCORE_SILL) <= 1:
            return self
        level = math.log(self.scale / excess) + self.values.get(("scale", 0), 0.0)
        start = self.with_parameters({("scale", 0): level})
        return replace(start, ceiling=_MOST_SCORE_SILL).fit(likelihood())

    def fit(
        self: C,
        likelihood: Likelihood,
        engine: Engine = SERIAL,
        least_gain: float = _DEVIANCE_TOLERANCE,
    ) -> C:
        """Fit the parameters by climbing to the nearest peak of the likelihood.

        The overall scale has a closed form, unless it is a parameter, as it is if errors are given.
        """
        values = {("scale", 0): 0.0, **self.values} if likelihood.has_errors else self.values
        keys = list(values)

        def at(vector: Array) -> C:
            return self.with_parameters(dict(zip(keys, vector.tolist(), strict=True)))

        @lru_cache(maxsize=4)
        def evaluate(*vector: float) -> C:
            return at(np.array(vector)).evaluate(likelihood, engine)

        def derivatives(vector: Array) -> tuple[float, Array, Array]:
            steps = _DIFFERENCE_STEP * np.eye(len(keys))
            trials = [at(vector), *map(at, vector + steps)]
            found, changes = likelihood.whiten_and_compare([each.model for each in trials], engine)
            deviances = np.array([c.deviance for c in _with_deviances(trials, found, likelihood)])
            centre = trials[0].penalty
            prior = [at(vector + s).penalty + at(vector - s).penalty - 2 * centre for s in steps]
            curvature = changes.information(found[0], ("scale", 0) not in keys)
            curvature += np.diag(np.maximum(prior, 0)) / likelihood.share
            gradient = (deviances[1:] - deviances[0]) / _DIFFERENCE_STEP
            return deviances[0], gradient, curvature / _DIFFERENCE_STEP**2

        best = np.array(list(values.values()))
        if keys:
            bounds = np.array([self._bounds(*key) for key in keys]).T
            tolerance = least_gain / likelihood.share
            best = minimize(lambda v: evaluate(*v).deviance, derivatives, best, bounds, tolerance)
        return evaluate(*best)

    def _bounds(self, kind: str, i: int) -> tuple[float, float]:
        if kind == "shape" and (shape := FAMILIES[self.families[i]].shape):
            return math.log(shape.fitted[0]), math.log(shape.fitted[1])
        return _BOUNDS[kind]


def _evaluate(trials: list[C], likelihood: Likelihood, engine: Engine) -> list[C]:
    found = likelihood.whiten([replace(trial, scale=1.0).model for trial in trials], engine)
    return _with_deviances(trials, found, likelihood)


def _with_deviances(trials: list[C], found: list[Whitened], likelihood: Likelihood) -> list[C]:
    """The trials with their scale and penalised deviance set, from their whitened data."""
    stated = likelihood.has_errors or ("scale", 0) in trials[0].values
    scored = []
    for trial, whitened in zip(trials, found, strict=True):
        scale = 1.0 if stated else whitened.best_scale
        deviance = whitened.deviance(scale) + trial.penalty / likelihood.share
        scored.append(replace(trial, deviance=deviance, scale=scale))
    return scored
