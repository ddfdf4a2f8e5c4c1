"""A form of model with free parameters, and its maximum-likelihood fit.

Distances are in units of the data's extent, and variances in units of the data's variance.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import SERIAL
from spark_geostat.models.ellipsoid import Ellipsoid
from spark_geostat.models.families import FAMILIES
from spark_geostat.models.model import Model, rescaled
from spark_geostat.models.structure import Structure
from spark_geostat.variography.likelihood import Likelihood

LONGEST_RANGE = 10.0
_LEAST_NUGGET = 1e-6
_STEP = 1e-4

# Every parameter is a logarithm, or linear in one, so that steps of equal size matter alike.
_BOUNDS = {
    "nugget": (math.log(_LEAST_NUGGET), math.log(1e3)),
    "scale": (-15.0, 10.0),
    "sill": (-8.0, 8.0),
    "range": (math.log(1e-6), math.log(LONGEST_RANGE)),
    "stretch": (-3.0, 3.0),
    "vertical": (math.log(1e-4), math.log(10.0)),
}


@dataclass(frozen=True)
class Candidate:
    """A nugget plus `families`, which share one ellipsoid.

    `values` holds the free parameters, by kind and number. Sills are relative to the first family's.
    Horizontal anisotropy is the vector -ln(ratio)·(cos 2·azimuth, sin 2·azimuth), which is smooth
    through isotropy. `deviance` and `scale` are set by `fitted`.
    """

    families: tuple[str, ...]
    values: Mapping[tuple[str, int], float] = field(default_factory=dict)
    deviance: float = math.inf
    scale: float = 1.0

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

    def freeing(self, added: Mapping[tuple[str, int], float], *families: str) -> "Candidate":
        return Candidate(self.families + families, {**self.values, **added})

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
    def model(self) -> Model:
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
        return rescaled(
            Model((Structure("nugget", value("nugget")), *structures)), self.scale * value("scale")
        )

    def scanned(self, likelihood: Likelihood) -> "Candidate":
        """The best of a coarse scan of the first range, since the likelihood may have several peaks."""
        if not self.families:
            return self
        shortest = 0.5 / math.sqrt(likelihood.size)
        ranges = np.linspace(
            math.log(shortest), math.log(2), 14 if "spherical" in self.families else 6
        )
        trials = [self.freeing({("range", 0): float(each)}) for each in ranges]
        return min(_evaluated(trials, likelihood, SERIAL), key=lambda trial: trial.deviance)

    def fitted(self, likelihood: Likelihood, engine: Engine = SERIAL) -> "Candidate":
        """Climb to the nearest peak. The overall scale has a closed form, unless errors are given."""
        from scipy.optimize import minimize

        values = {("scale", 0): 0.0, **self.values} if likelihood.has_errors else self.values
        keys = list(values)
        # Per term the deviance is nearly flat; this factor makes the first step about one unit.
        weight = 10 / likelihood.size

        def at(vector: Array) -> "Candidate":
            return Candidate(self.families, dict(zip(keys, vector.tolist(), strict=True)))

        def slope(vector: Array) -> tuple[float, Array]:
            trials = [at(vector), *map(at, vector + _STEP * np.eye(len(keys)))]
            deviances = weight * np.array(
                [each.deviance for each in _evaluated(trials, likelihood, engine)]
            )
            return deviances[0] - offset, (deviances[1:] - deviances[0]) / _STEP

        best = np.array(list(values.values()))
        if keys:
            offset = weight * _evaluated([at(best)], likelihood, engine)[0].deviance
            close = 0.01 * weight / likelihood.share
            options = {"ftol": close / 10, "gtol": close, "maxfun": 60}
            best = minimize(
                slope,
                best,
                jac=True,
                method="L-BFGS-B",
                bounds=[self._bounds(*key) for key in keys],
                options=options,
            ).x
        return _evaluated([at(best)], likelihood, engine)[0]

    def _bounds(self, kind: str, i: int) -> tuple[float, float]:
        if kind == "shape" and (shape := FAMILIES[self.families[i]].shape):
            return math.log(shape.fitted[0]), math.log(shape.fitted[1])
        return _BOUNDS[kind]


def _evaluated(trials: list[Candidate], likelihood: Likelihood, engine: Engine) -> list[Candidate]:
    found = likelihood.whiten([replace(trial, scale=1.0).model for trial in trials], engine)
    scales = [1.0 if likelihood.has_errors else each.best_scale for each in found]
    return [
        replace(trial, deviance=each.deviance(scale), scale=scale)
        for trial, each, scale in zip(trials, found, scales, strict=True)
    ]
