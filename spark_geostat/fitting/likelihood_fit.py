"""Selecting one variable's model by likelihood, and converting it to the data's units."""

from dataclasses import replace

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Locations, Samples, space_of
from spark_geostat.data.drift import Drift
from spark_geostat.data.measurement_error import error_variances
from spark_geostat.data.space import diagonal
from spark_geostat.engines import Engine
from spark_geostat.engines.local import quiet_driver_engine
from spark_geostat.fitting.candidates import Candidate
from spark_geostat.fitting.likelihood import Likelihood, Observations
from spark_geostat.fitting.selection import AUTOMATIC, ROUGH, Selection
from spark_geostat.process import Process, Structure, VariogramModel
from spark_geostat.process.variogram import continuous_structures, rescale_model

_MOST_SKEWNESS, _MOST_KURTOSIS, _MOST_AT_LIMIT = 1.5, 6.0, 0.25
"""The skewness, the kurtosis, and the share of values at one limit, that a likelihood can bear."""
_HERMITE_ORDERS = 30


class LikelihoodFit:
    """The variogram models that the likelihood selects for one variable.

    `samples` are the transformed values less the least-squares fit of the process's drift. With
    `by_scores`, the model's shape is derived from a fit to their normal scores. The families are
    then rough, as a smooth one would carry each extreme value far.

    best: the selected model.
    simple: the model of one structure that was fitted first.
    without_zonal: the best one that has neither layers nor a level per borehole.
    noise: the fitted pure nugget.
    """

    def __init__(
        self,
        process: Process,
        samples: Samples,
        families: tuple[str, ...] | None,
        engine: Engine,
        *,
        by_scores: bool = False,
    ) -> None:
        self._process, self._samples, self._by_scores = process, samples, by_scores
        self._threads = quiet_driver_engine(engine)
        self.extent = diagonal(space_of(samples).embed(samples.coords))
        self._to_fit = midrank_scores(samples.values) if by_scores else samples.values
        self.selection = Selection(
            self._observations(self._to_fit, process.trend), engine, process.axes
        )
        self.noise = self._model(self.selection.best, process.trend)
        automatic = ROUGH if by_scores else AUTOMATIC
        choices = automatic if families is None else [families]
        self.selection.choose(choices, nested=families is None)

    @property
    def best(self) -> VariogramModel:
        return self._model(self.selection.best, self._process.trend)

    @property
    def simple(self) -> VariogramModel:
        return self._model(self.selection.simple, self._process.trend)

    @property
    def without_zonal(self) -> VariogramModel:
        return self._model(self.selection.without_zonal, self._process.trend)

    def with_trend(self, trend: str) -> VariogramModel:
        """The best model, refitted with the given trend in the mean."""
        likelihood = self._likelihood(self._to_fit, trend)
        return self._model(self.selection.best.fit(likelihood, self._threads), trend)

    def _observations(self, values: Array, trend: str | None) -> Observations:
        """The likelihood's input, in units of the data's extent and standard deviation."""
        samples, error, space = self._samples, self._process.error, space_of(self._samples)
        points = space.embed(samples.coords)
        terms = Drift.of(samples, trend, self._process.drift).at_samples(samples)
        errors = error_variances(samples, error) / samples.values.var() if error else np.empty(0)
        columns = np.column_stack([terms, values / values.std()])
        return Observations(Locations((points - points[0]) / self.extent), columns, errors, space)

    def _likelihood(self, values: Array, trend: str | None) -> Likelihood:
        return self.selection.likelihood_of(self._observations(values, trend))

    def _model(self, candidate: Candidate, trend: str | None) -> VariogramModel:
        """Convert a candidate to a model of the values, in the data's units."""
        if self._process.transform.is_standardized:
            candidate = candidate.cap_score_sill(lambda: self._likelihood(self._to_fit, trend))
        model = candidate.model
        if self._by_scores:
            model = _model_of_values(model, self._samples.values)
        if self._by_scores and not self._process.error:
            (whitened,) = self._likelihood(self._samples.values, trend).whiten([model])
            model = rescale_model(model, whitened.best_scale)
        return rescale_model(model, self._samples.values.var(), self.extent)


def has_heavy_tails(values: Array) -> bool:
    """Whether a few extreme values, or a pile of them at a limit, would decide a likelihood."""
    z = (values - values.mean()) / values.std()
    piled = max(np.mean(values == values.min()), np.mean(values == values.max()))
    skewness, kurtosis = abs(np.mean(z**3)), np.mean(z**4)
    return bool(skewness > _MOST_SKEWNESS or kurtosis > _MOST_KURTOSIS or piled > _MOST_AT_LIMIT)


def hermite_shares(values: Array) -> list[float]:
    """The shares φₙ² of the variance, if the values are Σ φₙ·Hₙ(normal score), from n = 1."""
    from scipy.special import ndtri

    steps, rises = ndtri(np.arange(1, len(values)) / len(values)), np.diff(np.sort(values))
    earlier, current, shares = 0 * steps, np.exp(-(steps**2) / 2) / np.sqrt(2 * np.pi), []
    for n in range(1, _HERMITE_ORDERS + 1):
        shares.append((rises @ current) ** 2 / n / values.var())
        earlier, current = current, (steps * current - (n - 1) ** 0.5 * earlier) / n**0.5
    shares[-1] += 1 - sum(shares)
    return shares


def _model_of_values(model: VariogramModel, values: Array) -> VariogramModel:
    """Convert a model of normal scores to one of the values.

    If the values are Σ φₙ·Hₙ(score) in Hermite polynomials, their correlation is Σ φₙ²·ρⁿ. The
    powers above the first act as one, which shortens the ranges and raises the nugget. So the
    more of the variance is in a few extreme values, the less far these reach.
    """
    shares, structures = hermite_shares(values), continuous_structures(model)
    rest = 1 - shares[0]
    if rest < 0.1 or not structures:
        return model
    power = rest / np.sum(shares[1:] / np.arange(2, _HERMITE_ORDERS + 1))
    kept = (1 - model.nugget / model.sill) ** (power - 1)
    first = [replace(s, sill=s.sill * shares[0]) for s in structures]
    others = [replace(s, sill=s.sill * rest * kept, range=s.range / power) for s in structures]
    noise = max(model.sill - VariogramModel((*first, *others)).sill, 0.0)
    return VariogramModel((Structure("nugget", noise), *first, *others))


def midrank_scores(values: Array) -> Array:
    """Normal scores in which ties share the score of their middle rank."""
    from scipy.special import ndtri

    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[level]
