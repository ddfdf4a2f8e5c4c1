"""From the normal distribution that kriging gives a transformed value, to a result's layers."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data.censoring import nearest_allowed
from spark_geostat.data.field import statistic_names
from spark_geostat.data.measurement_error import OBSERVED_VALUE
from spark_geostat.methods.kriging.estimator import NEGATIVE, TOTAL, UNCERTAIN, VARIANCE_SUM
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.tiling import Prediction
from spark_geostat.options.requests import Bounds, LayerRequest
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
        self, mean: Array, variance: Array, unexplained: Array, columns: Mapping[str, Array]
    ) -> Prediction:
        """The layers, from the kriged transformed value.

        `unexplained` is the variance of the field less that of the kriging estimator. The targets'
        `columns` have any bounds, and in a validation the measurements to score.
        """
        mean, variance = self.transform.distribution(mean, variance)
        asked, sd = self.request, np.sqrt(variance) if self.need_variance else variance
        found = _Distribution(self.transform, mean, sd, asked.bounds(columns))
        found.bounds.check()
        estimate, own = self.transform.moments(mean, variance, unexplained)
        layers = [found.bounds.clip(estimate), *[own] * asked.variance]
        layers += map(found.quantile, asked.quantiles)
        layers += map(found.chance_above, asked.thresholds)
        if asked.scores and OBSERVED_VALUE in columns:
            observed = nearest_allowed(columns[OBSERVED_VALUE], columns, found.quantile(0.5))
            layers += found.scores(observed)
        missing, negative = int(np.isnan(mean).sum()), int((layers[0] < self.lowest).sum())
        events = Counter({MISSING: missing, NEGATIVE: negative})
        if self.transform.is_exponential:
            events[TOTAL] = np.nansum(layers[0])
        if asked.variance:
            uncertain = own[own > 0]
            events[VARIANCE_SUM], events[UNCERTAIN] = uncertain.sum(), len(uncertain)
        return Prediction(np.array(layers), events)


class _Distribution(NamedTuple):
    """A normal variable at each target, which is transformed back and then clipped."""

    transform: Transform
    mean: Array
    sd: Array
    bounds: Bounds

    def quantile(self, share: float) -> Array:
        score = NormalDist().inv_cdf(share)
        return self.bounds.clip(self.transform.back(self.mean + score * self.sd))

    def _threshold(self, value: Array | float) -> Array:
        """The transformed value beyond which a clipped value exceeds this one."""
        floor, ceiling = self.bounds
        limit = self.transform.threshold(value)
        limit = limit if floor is None else np.where(value < floor, -np.inf, limit)
        return limit if ceiling is None else np.where(value >= ceiling, np.inf, limit)

    def chance_above(self, threshold: float) -> Array:
        from scipy.special import ndtr

        limit, mean, sd = self._threshold(threshold), self.mean, self.sd
        # At a sample there is no doubt, and rounding must not lift it over its own value.
        rounding = 1e-12 * (np.abs(mean) + np.where(np.isfinite(limit), np.abs(limit), 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(sd == 0, mean - limit > rounding, ndtr((mean - limit) / sd))

    @np.errstate(divide="ignore", invalid="ignore")
    def scores(self, observed: Array) -> list[Array]:
        """The z-score and the CRPS of each observed value.

        A value with a probability of its own, as 0 may have, spans a range of z-scores, and takes
        the one nearest to 0.
        """
        mean, sd = self.mean, self.sd
        ends = (self._threshold(each) for each in (np.nextafter(observed, -np.inf), observed))
        z = np.clip(0.0, *((each - mean) / sd for each in ends))
        z = np.where(np.isinf(z) & (sd > 0), np.sign(z) * _IMPOSSIBLE_Z, z)
        crps = self.transform.crps(observed, mean, sd, z)
        if crps is None or not self.bounds.is_open:
            misses = observed - np.array([self.quantile(each) for each in _LEVELS])
            losses = misses * (_LEVELS[:, None] - (misses < 0))
            crps = np.diff(_LEVELS) @ (losses[1:] + losses[:-1])
        miss = np.abs(observed - self.quantile(0.5))
        exact = (sd == 0) & (miss <= 1e-12 * np.abs(observed))
        return [np.where(exact, 0.0, z), np.where(sd > 0, crps, miss)]
