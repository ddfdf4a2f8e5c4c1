"""From the normal distribution that kriging gives a transformed value, to a result's layers."""

from collections import Counter
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.data.field import statistic_names
from spark_geostat.fitting.scores import NormalScores
from spark_geostat.methods.kriging.estimator import NEGATIVE, TOTAL
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.tiling import Prediction
from spark_geostat.options.continuous import KrigeOptions


@dataclass(frozen=True, eq=False)
class Layers:
    """`scores` are the samples' if the transform is to normal scores.

    An estimate below `lowest` is counted as negative. Under `collocated` cokriging, the estimate
    depends on variances.
    """

    transform: str
    options: KrigeOptions
    scores: NormalScores | None = None
    lowest: float = -np.inf
    collocated: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        options = self.options
        statistics = statistic_names(options.quantiles, options.thresholds)
        return ("estimate", *["variance"] * options.variance, *statistics)

    @property
    def need_variance(self) -> bool:
        return len(self.names) > 1 or self.transform != "none" or self.collocated

    def of(self, mean: Array, variance: Array, unexplained: Array) -> Prediction:
        """`unexplained` is the field's variance less the estimator's.

        exp(mean + unexplained / 2) has the expectation of a lognormal field, whatever its mean.
        """
        options, estimate, own = self.options, mean, variance
        sd = np.sqrt(variance) if self.need_variance else variance
        if self.transform == "log":
            estimate = np.exp(mean + unexplained / 2)
            own = estimate**2 * np.expm1(variance)
        elif self.scores:
            estimate, own = self.scores.moments(mean, sd)
        layers = [self._bounded(estimate), *[own] * options.variance]
        scores = map(NormalDist().inv_cdf, options.quantiles)
        layers += [self._bounded(self._back(mean + score * sd)) for score in scores]
        layers += [self._above(threshold, mean, sd) for threshold in options.thresholds]
        events = Counter(
            {MISSING: int(np.isnan(mean).sum()), NEGATIVE: int((layers[0] < self.lowest).sum())}
        )
        if self.transform == "log":
            events[TOTAL] = np.nansum(layers[0])
        return Prediction(np.array(layers), events)

    def _back(self, values: Array) -> Array:
        if self.scores:
            return self.scores.back(values)
        return np.exp(values) if self.transform == "log" else values

    def _bounded(self, values: Array) -> Array:
        floor, ceiling = self.options.floor, self.options.ceiling
        return values if floor is None and ceiling is None else np.clip(values, floor, ceiling)

    def _above(self, threshold: float, mean: Array, sd: Array) -> Array:
        from scipy.special import ndtr

        floor, ceiling = self.options.floor, self.options.ceiling
        if floor is not None and threshold < floor:
            limit = -np.inf
        elif ceiling is not None and threshold >= ceiling:
            limit = np.inf
        elif self.scores:
            limit = self.scores.score_above(threshold)
        elif self.transform == "log":
            limit = np.log(threshold) if threshold > 0 else -np.inf
        else:
            limit = threshold
        # At a sample there is no doubt, and rounding must not lift it over its own value.
        rounding = 1e-12 * (np.abs(mean) + (abs(limit) if np.isfinite(limit) else 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(sd == 0, mean - limit > rounding, ndtr((mean - limit) / sd))
