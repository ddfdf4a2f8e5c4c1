"""A form of model with free parameters, and its maximum-likelihood fit.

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
from spark_geostat.fitting.scoring import minimized
from spark_geostat.process import Ellipsoid, Structure, VariogramModel
from spark_geostat.process.coregionalization import total_sills
from spark_geostat.process.families import FAMILIES
from spark_geostat.process.variogram import rescaled

_USUAL_RANGE, _LONGEST_RANGE = 0.25, 10.0
_LEAST_NUGGET = 1e-6
_STEP, _CLOSE = 1e-5, 0.1
_SILL_OF_SCORES, _FIRM = 1.5, 200.0
_USUAL_NUGGET, _ENDLESS = 0.1, 1e8

# Every parameter is a logarithm, or linear in one, so that steps of equal size matter alike.
_BOUNDS = {
    "nugget": (math.log(_LEAST_NUGGET), math.log(1e3)),
    "scale": (-15.0, 10.0),
    "sill": (-8.0, 8.0),
    "range": (math.log(1e-6), math.log(_LONGEST_RANGE)),
    "stretch": (-3.0, 3.0),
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
    """A nugget plus `families`, which share one ellipsoid.

    `values` holds the free parameters, by kind and number. Sills are relative to the first
    family's. Horizontal anisotropy is the vector -ln(ratio)·(cos 2·azimuth, sin 2·azimuth), which
    is smooth through isotropy. In 3D there may also be layers, a Matérn structure of depth alone,
    and columns, an exponential one of all but depth. `deviance` and `scale` are set by `fitted`,
    which holds each variable's total sill under about the `ceiling`.
    """

    families: tuple[str, ...]
    values: Parameters = field(default_factory=dict)
    deviance: float = math.inf
    scale: float = 1.0
    ceiling: float = math.inf

    @classmethod
    def of(cls, families: tuple[str, ...], like: "Candidate | None" = None) -> "Candidate":
        """A starting point, with the anisotropy of another candidate."""
        values = {("nugget", 0): math.log(0.1)} if families else {}
        for i, name in enumerate(families):
            values["range", i] = math.log(0.3 / 8**i)
            if i:
                values["sill", i] = 0.0
            if FAMILIES[name].shape:
                values["shape", i] = 0.0
        kept = {
            key: v
            for key, v in (like.values if like else {}).items()
            if key[0] in ("stretch", "vertical")
        }
        return cls(families, values | kept)

    def freeing(self: C, added: Parameters, *families: str) -> C:
        values = {**self.values, **added}
        return replace(
            self, families=self.families + families, values=values, deviance=math.inf, scale=1.0
        )

    @property
    def ellipsoid(self) -> Ellipsoid:
        a, b = (self.values.get(("stretch", i), 0.0) for i in range(2))
        ratio = math.exp(-math.hypot(a, b))
        vertical = self.values.get(("vertical", 0))
        azimuth = math.degrees(math.atan2(b, a)) / 2 % 180
        return Ellipsoid(
            azimuth, ratio, 1.0 if vertical is None else math.exp(vertical) * ratio**0.5
        )

    @property
    def model(self) -> VariogramModel:
        def value(kind: str, i: int = 0) -> float:
            return math.exp(self.values.get((kind, i), 0.0))

        shape = self.ellipsoid
        structures = [
            Structure(
                name,
                value("sill", i),
                value("range", i) / shape.ratio**0.5,
                value("shape", i) if FAMILIES[name].shape else 0.0,
                shape,
            )
            for i, name in enumerate(self.families)
        ]
        if ("layer_sill", 0) in self.values:
            flat = Ellipsoid(vertical_ratio=1 / _ENDLESS)
            reach = value("layer_range") * _ENDLESS
            structures.append(
                Structure("matern", value("layer_sill"), reach, value("layer_shape"), flat)
            )
        if ("column_sill", 0) in self.values:
            tall = Ellipsoid(vertical_ratio=_ENDLESS)
            structures.append(
                Structure("exponential", value("column_sill"), value("column_range"), 0.0, tall)
            )
        return rescaled(
            VariogramModel((Structure("nugget", value("nugget")), *structures)),
            self.scale * value("scale"),
        )

    def best_of(self, trials: Sequence[Parameters], likelihood: Likelihood) -> "Candidate":
        """The likeliest of this candidate with each of some changes, none of them fitted."""
        evaluated = _evaluated(list(map(self.freeing, trials)), likelihood, SERIAL)
        return min(evaluated, key=lambda trial: trial.deviance)

    def searched(self, likelihood: Likelihood) -> "Candidate":
        """Fit from the best of a scan of the first range.

        The spherical family's likelihood has several peaks along the ridge of equal slope and
        nugget at the origin, so that ridge is scanned too.
        """
        if not self.families:
            return self.fitted(likelihood)

        def best_of(trials: list[Parameters]) -> "Candidate":
            return self.best_of(trials, likelihood)

        ranges = np.linspace(math.log(0.5 / math.sqrt(likelihood.size)), 0, 6).tolist()
        peak = best_of([{("range", 0): each} for each in ranges]).fitted(likelihood)
        if self.families[0] != "spherical":
            return peak
        reach, nugget = peak.values["range", 0], peak.values["nugget", 0]
        steps = np.linspace(-2, 1, 24).tolist()
        other = best_of(
            [{**peak.values, ("range", 0): reach + s, ("nugget", 0): nugget - s} for s in steps]
        )
        return min(peak, other.fitted(likelihood), key=lambda trial: trial.deviance)

    @property
    def doubt(self) -> float:
        """A weak prior against ranges near the data's extent and beyond, in units of deviance.

        There the likelihood is nearly flat, and sill and range would grow together without end.
        A weaker one holds the nugget near a tenth of the sill, where few samples cannot tell.
        """
        ranges = (v for (kind, _), v in self.values.items() if kind in ("range", "column_range"))
        beyond = sum(2 * max(each - math.log(_USUAL_RANGE), 0.0) ** 2 for each in ranges)
        nugget = self.values.get(("nugget", 0), math.log(_USUAL_NUGGET)) - math.log(_USUAL_NUGGET)
        if self.ceiling < math.inf:
            excess = np.log(np.maximum(total_sills(self.model).diagonal() / self.ceiling, 1))
            beyond += _FIRM * float(excess @ excess)
        return beyond + 1.5 * math.log1p((nugget / 2) ** 2)

    def of_scores(self: C, likelihood: Callable[[], Likelihood]) -> C:
        """Refitted, if it says that normal scores vary far more than they do.

        A trend invites such a sill, and beyond the samples it would pile values at their limits.
        """
        if (excess := total_sills(self.model).diagonal().max() / _SILL_OF_SCORES) <= 1:
            return self
        level = math.log(self.scale / excess) + self.values.get(("scale", 0), 0.0)
        start = self.freeing({("scale", 0): level})
        return replace(start, ceiling=_SILL_OF_SCORES).fitted(likelihood())

    def fitted(self: C, likelihood: Likelihood, engine: Engine = SERIAL) -> C:
        """Climb to the nearest peak.

        The overall scale has a closed form, unless it is a parameter, as it is if errors are given.
        """
        values = {("scale", 0): 0.0, **self.values} if likelihood.has_errors else self.values
        keys = list(values)

        def at(vector: Array) -> C:
            return self.freeing(dict(zip(keys, vector.tolist(), strict=True)))

        @lru_cache(maxsize=4)
        def evaluated(*vector: float) -> C:
            return _evaluated([at(np.array(vector))], likelihood, engine)[0]

        def shape_at(vector: Array) -> tuple[float, Array, Array]:
            steps = _STEP * np.eye(len(keys))
            trials = [at(vector), *map(at, vector + steps)]
            found, changes = likelihood.compared([each.model for each in trials], engine)
            deviances = np.array([each.deviance for each in _scored(trials, found, likelihood)])
            prior = [
                at(vector + s).doubt + at(vector - s).doubt - 2 * trials[0].doubt for s in steps
            ]
            curvature = changes.information(found[0], ("scale", 0) not in keys)
            curvature += np.diag(np.maximum(prior, 0)) / likelihood.share
            return deviances[0], (deviances[1:] - deviances[0]) / _STEP, curvature / _STEP**2

        best = np.array(list(values.values()))
        if keys:
            bounds = np.array([self._bounds(*key) for key in keys]).T
            close = _CLOSE / likelihood.share
            best = minimized(lambda v: evaluated(*v).deviance, shape_at, best, bounds, close)
        return evaluated(*best)

    def _bounds(self, kind: str, i: int) -> tuple[float, float]:
        if kind == "shape" and (shape := FAMILIES[self.families[i]].shape):
            return math.log(shape.fitted[0]), math.log(shape.fitted[1])
        return _BOUNDS[kind]


def _evaluated(trials: list[C], likelihood: Likelihood, engine: Engine) -> list[C]:
    found = likelihood.whiten([replace(trial, scale=1.0).model for trial in trials], engine)
    return _scored(trials, found, likelihood)


def _scored(trials: list[C], found: list[Whitened], likelihood: Likelihood) -> list[C]:
    stated = likelihood.has_errors or ("scale", 0) in trials[0].values
    scales = [1.0 if stated else each.best_scale for each in found]
    return [
        replace(trial, deviance=each.deviance(scale) + trial.doubt / likelihood.share, scale=scale)
        for trial, each, scale in zip(trials, found, scales, strict=True)
    ]
