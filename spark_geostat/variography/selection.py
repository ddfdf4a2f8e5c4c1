"""Choosing a model by likelihood: the family, then anisotropy, then a second structure.

Each addition must lower the deviance by ln n per parameter (Schwarz's criterion).
"""

import math
from collections.abc import Sequence

from spark_geostat.engines.engine import Engine
from spark_geostat.models.ellipsoid import Ellipsoid
from spark_geostat.variography.candidates import Candidate
from spark_geostat.variography.likelihood import EXACT_UP_TO, Likelihood, Observations

AUTOMATIC = (("exponential",), ("spherical",), ("gaussian",), ("matern",))
TERMS = 4_000
"""Candidates are compared on this many terms of the likelihood."""


class Selection:
    """Holds the best candidate so far. Each round's candidates are fitted as parallel tasks."""

    def __init__(self, data: Observations, engine: Engine) -> None:
        self._data, self._engine = data, engine
        self._likelihood = Likelihood(data, Ellipsoid(), TERMS)
        self.best = Candidate.of(()).fitted(self._likelihood)
        self.evidence = 0.0
        """How far the best model's deviance is below that of a pure nugget."""

    def choose(self, choices: Sequence[tuple[str, ...]], *, nested: bool) -> None:
        """Fit each choice of families, and elaborate the best."""
        noise, space = self.best, self._data.space
        self.best = self._best_of([Candidate.of(families) for families in choices], scan=True)
        if not space.geographic and self.best.families:
            layered = space.dims == 3 and self._try([{("vertical", 0): v} for v in (-0.5, -3.0)])
            stretched = self._try([{("stretch", 0): 0.1, ("stretch", 1): 0.1}])
            if layered or stretched:
                self._likelihood = Likelihood(self._data, self.best.ellipsoid, TERMS)
                again = [
                    Candidate.of(each, self.best) for each in choices if each != self.best.families
                ]
                rivals = [self._best_of(again, scan=True)] if again else []
                self.best = min([self._best_of([self.best]), *rivals], key=self._merit)
        if nested:
            first = self.best.values["range", 0]
            starts = [
                {("range", 1): min(first + step, 1.0), ("sill", 1): -1.0} for step in (-2.5, 1.5)
            ]
            self._try(starts, "spherical")
        self.evidence = (noise.deviance - self.best.deviance) * self._likelihood.share

    def polish(self) -> None:
        """Refit the best candidate on every term, summed over the engine's workers."""
        if self._likelihood.size > EXACT_UP_TO:
            self.best = self.best.fitted(Likelihood(self._data, self.best.ellipsoid), self._engine)

    def _merit(self, candidate: Candidate) -> float:
        share = self._likelihood.share
        penalty = max(math.log(self._likelihood.size * share), 4.0)
        return candidate.deviance * share + penalty * len(candidate.values)

    def _best_of(self, starts: list[Candidate], scan: bool = False) -> Candidate:
        return min(
            self._engine.map(_fit, (self._likelihood, scan), starts, "Fitting"), key=self._merit
        )

    def _try(self, additions: list[dict[tuple[str, int], float]], *families: str) -> bool:
        rival = self._best_of([self.best.freeing(each, *families) for each in additions])
        better = self._merit(rival) < self._merit(self.best)
        if better:
            self.best = rival
        return better


def _fit(shared: tuple[Likelihood, bool], start: Candidate) -> Candidate:
    likelihood, scan = shared
    return start.searched(likelihood) if scan else start.fitted(likelihood)
