"""From the normal distribution that kriging gives a transformed value, to a result's layers."""

from collections import Counter
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data.field import statistic_names
from spark_geostat.methods.kriging.estimator import NEGATIVE, TOTAL
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.tiling import Prediction
from spark_geostat.options.requests import LayerRequest
from spark_geostat.process import Transform

_LEVELS = np.sort([1e-4, 0.001, *np.arange(0.005, 1, 0.02).round(3), 0.975, 0.995, 0.999, 0.9999])
"""The quantiles over which the CRPS is integrated, where it has no closed form."""
_IMPOSSIBLE_Z = NormalDist().inv_cdf(_LEVELS[-1])
"""The size of the z-score of a value that the distribution rules out."""


@dataclass(frozen=True, eq=False)
class Layers:
    """The distribution at a target, and the layers that are reported of it.

    It is a normal distribution, transformed back and clipped to the floor and the ceiling.
    Quantiles, chances and the scores of a validation are all of this one distribution.

    lowest: an estimate below this is counted as negative.
    collocated: whether this is collocated cokriging, whose estimate depends on variances.
    """

    transform: Transform
    request: LayerRequest
    lowest: float = -np.inf
    collocated: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        asked = self.request
        statistics = statistic_names(asked.quantiles, asked.thresholds)
        scores = ["zscore", "crps"] * asked.scores
        return ("estimate", *["variance"] * asked.variance, *statistics, *scores)

    @property
    def need_variance(self) -> bool:
        needed = len(self.names) > 1 or not self.transform.is_identity or self.collocated
        return needed and not self.request.for_simulation

    def of(
        self, mean: Array, variance: Array, unexplained: Array, observed: Array | None
    ) -> Prediction:
        """The layers, from the kriged transformed value.

        `unexplained` is the variance of the field less that of the kriging estimator. `observed`
        are the measurements to score, in a validation.
        """
        mean, variance = self.transform.distribution(mean, variance)
        asked, sd = self.request, np.sqrt(variance) if self.need_variance else variance
        estimate, own = self.transform.moments(mean, variance, unexplained)
        layers = [self.request.clip(estimate), *[own] * asked.variance]
        layers += [self._quantile(share, mean, sd) for share in asked.quantiles]
        layers += [self._chance_above(threshold, mean, sd) for threshold in asked.thresholds]
        if asked.scores and observed is not None:
            layers += self._scores(observed, mean, sd)
        missing, negative = int(np.isnan(mean).sum()), int((layers[0] < self.lowest).sum())
        events = Counter({MISSING: missing, NEGATIVE: negative})
        if self.transform.is_exponential:
            events[TOTAL] = np.nansum(layers[0])
        return Prediction(np.array(layers), events)

    def _quantile(self, share: float, mean: Array, sd: Array) -> Array:
        return self.request.clip(self.transform.back(mean + NormalDist().inv_cdf(share) * sd))

    def _threshold(self, value: Array | float) -> Array:
        """The transformed value beyond which a clipped value exceeds this one."""
        floor, ceiling = self.request.floor, self.request.ceiling
        limit = self.transform.threshold(value)
        limit = limit if floor is None else np.where(value < floor, -np.inf, limit)
        return limit if ceiling is None else np.where(value >= ceiling, np.inf, limit)

    def _chance_above(self, threshold: float, mean: Array, sd: Array) -> Array:
        from scipy.special import ndtr

        limit = self._threshold(threshold)
        # At a sample there is no doubt, and rounding must not lift it over its own value.
        rounding = 1e-12 * (np.abs(mean) + (abs(limit) if np.isfinite(limit) else 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(sd == 0, mean - limit > rounding, ndtr((mean - limit) / sd))

    @np.errstate(divide="ignore", invalid="ignore")
    def _scores(self, observed: Array, mean: Array, sd: Array) -> list[Array]:
        """The z-score and the CRPS of each observed value.

        A value with a probability of its own, as 0 may have, spans a range of z-scores, and takes
        the one nearest to 0.
        """
        ends = (self._threshold(each) for each in (np.nextafter(observed, -np.inf), observed))
        z = np.clip(0.0, *((each - mean) / sd for each in ends))
        z = np.where(np.isinf(z) & (sd > 0), np.sign(z) * _IMPOSSIBLE_Z, z)
        crps = self.transform.crps(observed, mean, sd, z)
        if crps is None or self.request.floor is not None or self.request.ceiling is not None:
            misses = observed - np.array([self._quantile(each, mean, sd) for each in _LEVELS])
            losses = misses * (_LEVELS[:, None] - (misses < 0))
            crps = np.diff(_LEVELS) @ (losses[1:] + losses[:-1])
        miss = np.abs(observed - self._quantile(0.5, mean, sd))
        exact = (sd == 0) & (miss <= 1e-12 * np.abs(observed))
        return [np.where(exact, 0.0, z), np.where(sd > 0, crps, miss)]
