"""Choosing a model by likelihood: the vertical range, the family, anisotropy, further structures.

Each addition must lower the deviance by ln n per parameter (Schwarz's criterion). Smoothness counts
as a parameter even where it is not fitted, since a smooth model that is wrong overshoots.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from spark_geostat.engines import Engine
from spark_geostat.engines.local import quiet_driver_engine
from spark_geostat.fitting.candidates import Candidate, Parameters
from spark_geostat.fitting.likelihood import EXACT_UP_TO, Likelihood, Observations
from spark_geostat.process import Ellipsoid

AUTOMATIC = (("exponential",), ("spherical",), ("gaussian",), ("matern",))
ROUGH = AUTOMATIC[:2]
TERMS = 4_000
"""Candidates are compared on this many terms of the likelihood."""
_FOR_DIRECTION = 40
"""The fewest distinct values that can show a horizontal anisotropy."""
_THIN = 0.2
_DIRECTION_DOUBT = 4.0
"""The further deviance that it must gain: chance then shows one in under 1 of 400 surveys."""


class Selection:
    """Holds the best candidate so far. Each round's candidates are fitted as parallel tasks.

    `simple` is the first that was fitted, before any addition but a vertical range.
    """

    def __init__(self, data: Observations, engine: Engine) -> None:
        self._data, self._engine = data, engine
        extents = np.ptp(data.points.coords, axis=0)
        self._width, self._depth = float(np.hypot(*extents[:2])), float(extents[2])
        self._solid = data.space.dims == 3 and min(self._width, self._depth) > 1e-7
        # Until a fit says better, neighbours are measured as if the survey were a cube.
        cube = Ellipsoid(vertical_ratio=self._depth / self._width if self._solid else 1.0)
        self._likelihood = Likelihood(data, cube, TERMS, layered=self._solid)
        self.best = self.simple = Candidate.of(()).fitted(self._likelihood)
        self.evidence = 0.0
        """How far the best model's deviance is below that of a pure nugget."""

    def choose(self, choices: Sequence[tuple[str, ...]], *, nested: bool) -> None:
        """Fit each choice of families, and elaborate the best."""
        noise, like = self.best, None
        if self._solid and choices[0]:
            like = self._with_vertical_range()
            self._measure_in(like.ellipsoid)
        fits = self._fits([Candidate.of(families, like) for families in choices], scan=True)
        self.simple, self.best = fits[0], min(fits, key=self._merit)
        _, ties = np.unique(self._data.columns[:, -1], return_counts=True)
        if (
            self.best.families
            and not self._data.space.geographic
            and ties.sum() - ties.max() >= _FOR_DIRECTION
            and self._try([self.best.freeing({("stretch", 0): 0.1, ("stretch", 1): 0.1})])
        ):
            self._measure_in(self.best.ellipsoid)
            again = [
                Candidate.of(each, self.best) for each in choices if each != self.best.families
            ]
            self.best = min(self._fits([self.best]) + self._fits(again, scan=True), key=self._merit)
        if nested:
            if self._solid:
                self._try_zonal()
            first = self.best.values["range", 0]
            starts = [
                {("range", 1): min(first + step, 1.0), ("sill", 1): -1.0} for step in (-2.5, 1.5)
            ]
            self._try([self.best.freeing(each, "spherical") for each in starts])
        self.evidence = (noise.deviance - self.best.deviance) * self._likelihood.share

    def polish(self) -> None:
        """Refit the best candidate on every term, summed over the engine's workers."""
        if self._likelihood.size > EXACT_UP_TO:
            whole = Likelihood(self._data, self.best.ellipsoid, layered=self._solid)
            self.best = self.best.fitted(whole, self._engine)

    def likelihood_of(self, data: Observations) -> Likelihood:
        """That of other columns at the same points, with the neighbours that suit the best."""
        return Likelihood(data, self.best.ellipsoid, TERMS, layered=self._solid)

    def _measure_in(self, ellipsoid: Ellipsoid) -> None:
        self._likelihood = Likelihood(self._data, ellipsoid, TERMS, layered=self._solid)

    def _with_vertical_range(self) -> Candidate:
        """A fit from the best pair of ranges, each scanned over the survey's own extent that way.

        A range below the spacing of boreholes is a plateau, which no optimiser would leave. Only
        in a survey that is about as deep as it is wide is one range for all axes the simpler guess.
        """
        across, down = np.log([self._width, self._depth])[:, None] - np.linspace(0, 4.5, 6)
        trials: list[Parameters] = [
            {("range", 0): a, ("vertical", 0): float(np.clip(d - a, -13, 6))}
            for a, d in itertools.product(across[:5].tolist(), down.tolist())
        ]
        plain = Candidate.of(("exponential",))
        (layered,) = self._fits([plain.best_of(trials, self._likelihood)])
        if not _THIN < self._depth / self._width < 1 / _THIN:
            return layered
        return min(layered, *self._fits([plain], scan=True), key=self._merit)

    def _try_zonal(self) -> None:
        """Layers may be a detail, or most of the variation; so may the offsets between holes."""
        best = self.best.values
        down = best["range", 0] + best.get(("vertical", 0), 0.0)
        shape = best.get(
            ("shape", 0), math.log(2.5 if self.best.families == ("gaussian",) else 0.5)
        )
        layers = {("layer_range", 0): down, ("layer_shape", 0): max(shape, math.log(0.5))}
        rest = Candidate.of(("exponential",)).freeing(
            {
                ("range", 0): math.log(0.4 * self._width),
                ("vertical", 0): math.log(self._depth / self._width),
            }
        )
        # A range below the spacing of the levels is a plateau too, so it is scanned.
        trials: list[Parameters] = [
            {("layer_range", 0): reach, ("layer_shape", 0): shape, ("layer_sill", 0): sill}
            for reach in (math.log(self._depth) - np.linspace(0, 3, 4)).tolist()
            for shape in (math.log(0.5), math.log(2.0))
            for sill in (2.5, 6.0)
        ]
        self._try(
            [
                self.best.freeing({**layers, ("layer_sill", 0): -1.0}),
                rest.best_of([{**layers, ("layer_sill", 0): 2.5}, *trials], self._likelihood),
            ]
        )
        columns = {("column_sill", 0): -1.0, ("column_range", 0): math.log(0.2 * self._width)}
        self._try([self.best.freeing(columns)])

    def _merit(self, candidate: Candidate) -> float:
        share = self._likelihood.share
        penalty = max(math.log(self._likelihood.size * share), 4.0)
        parameters = len(candidate.values) + 0.8 * candidate.families.count("gaussian")
        direction = _DIRECTION_DOUBT * (("stretch", 0) in candidate.values)
        return candidate.deviance * share + penalty * parameters + direction

    def _fits(self, starts: list[Candidate], scan: bool = False) -> list[Candidate]:
        if len(starts) == 1 and not scan:
            return [starts[0].fitted(self._likelihood, quiet_driver_engine(self._engine))]
        return list(self._engine.map(_fit, (self._likelihood, scan), starts, "Fitting"))

    def _try(self, starts: list[Candidate]) -> bool:
        rival = min(self._fits(starts), key=self._merit)
        better = self._merit(rival) < self._merit(self.best)
        if better:
            self.best = rival
        return better


def _fit(shared: tuple[Likelihood, bool], start: Candidate) -> Candidate:
    likelihood, scan = shared
    return start.searched(likelihood) if scan else start.fitted(likelihood)
