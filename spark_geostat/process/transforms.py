"""Transforms between measured values and the Gaussian field that a variogram describes.

To add one, subclass `Transform`, list it in `TRANSFORMS`, and add its name to `TransformName` in
`options.base`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError

_REACH, _STEPS = 20.0, 8_192
_SDS = 4 * np.linspace(0, 1, 64) ** 2
"""Moments of normal scores are tabulated at _STEPS means within ±_REACH, and at each of _SDS."""


class Transform:
    """The identity, and the base class of the other transforms.

    name: what options and files call it.
    prefix: what is put before the name of a transformed variable.
    is_standardized: whether the transformed values have mean 0 and variance 1. Such a transform is
        learnt from all samples at once.
    is_exponential: whether errors multiply, so that a map's mean is sensitive to its variance.
    """

    name, prefix, is_standardized, is_exponential = "none", "", False, False

    @property
    def is_identity(self) -> bool:
        return type(self) is Transform

    def accepts(self, lowest: float) -> bool:
        """Whether values as low as this can be transformed."""
        return True

    def check(self, lowest: float, name: str) -> None:
        """Refuse a variable whose lowest value cannot be transformed."""
        if not self.accepts(lowest):
            raise InputError(
                f"--transform {self.name} needs values above 0, but {name} falls to {lowest:g}. "
                "Replace those by half the detection limit, or use --transform normal-score."
            )

    def fit(
        self,
        values: Array,
        rank: Callable[[], Array],
        weights: Array | None = None,
        tails: Sequence[float] | None = None,
    ) -> "Transform":
        """Learn the transform from samples, if it depends on them.

        `rank` returns their order from low to high, with ties broken. `weights` decluster them,
        and `tails` are the least and greatest possible values.
        """
        return self

    def of_samples(self, values: Array) -> Array:
        """Transform the very samples that the transform was fitted to."""
        return self.forward(values)

    def for_any_samples(self) -> "Transform":
        """The fitted transform, whose `of_samples` takes any values. Ties then share one result."""
        return self

    def forward(self, values: Array, luck: Array | float = 0.5) -> Array:
        """Transform any values; NaN where that is undefined. `luck`, from 0 to 1, breaks ties."""
        return values

    def back(self, transformed: Array) -> Array:
        return transformed

    def threshold(self, value: Any) -> Any:
        """Transform a threshold, so that values equal to it do not count as exceeding it."""
        return value

    def distribution(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and variance of the normal variable that `back` takes, from the kriged ones."""
        return mean, variance

    def moments(self, mean: Array, variance: Array, unexplained: Array) -> tuple[Array, Array]:
        """The estimate and variance of a value whose transform has this kriged mean and variance.

        `unexplained` is the variance of the field less that of the kriging estimator.
        """
        return mean, variance

    def crps(self, observed: Array, mean: Array, sd: Array, z: Array) -> Array | None:
        """The continuous ranked probability score at the z-score `z`, if it has a closed form."""
        from scipy.special import ndtr

        return sd * (z * (2 * ndtr(z) - 1) + (2 / np.pi) ** 0.5 * np.exp(-(z**2) / 2) - np.pi**-0.5)


class Logarithm(Transform):
    name, prefix, is_exponential = "log", "log ", True

    def accepts(self, lowest: float) -> bool:
        return lowest > 0

    def forward(self, values: Array, luck: Array | float = 0.5) -> Array:
        return np.log(np.where(values > 0, values, np.nan))

    def back(self, transformed: Array) -> Array:
        return np.exp(transformed)

    def threshold(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(value, 0))

    def moments(self, mean: Array, variance: Array, unexplained: Array) -> tuple[Array, Array]:
        """exp(mean + unexplained / 2) is unbiased for a lognormal field, whatever its mean."""
        estimate = np.exp(mean + unexplained / 2)
        return estimate, estimate**2 * np.expm1(variance)

    def crps(self, observed: Array, mean: Array, sd: Array, z: Array) -> Array | None:
        from scipy.special import ndtr

        tails = ndtr(z - sd) + ndtr(sd / 2**0.5) - 1
        return observed * (2 * ndtr(z) - 1) - 2 * np.exp(mean + sd**2 / 2) * tails


@dataclass(frozen=True, eq=False)
class NormalScores(Transform):
    """The transform that makes the samples' distribution standard normal.

    Once it is fitted, `scores` are the samples' own, and their distribution has the `values` at
    the cumulative `probabilities`.
    """

    name, prefix, is_standardized = "normal-score", "normal scores of ", True

    scores: Array
    probabilities: Array
    values: Array

    def fit(
        self,
        values: Array,
        rank: Callable[[], Array],
        weights: Array | None = None,
        tails: Sequence[float] | None = None,
    ) -> "NormalScores":
        from scipy.special import ndtri

        weights = np.ones(len(values)) if weights is None else weights
        if (weights <= 0).any():
            raise InputError("Declustering weights must be above 0.")
        low, high = tails or (values.min(), values.max())
        if low > values.min() or high < values.max():
            extremes = f"{values.min():g} to {values.max():g}"
            raise InputError(f"--tails must enclose the values, {extremes}.")
        order, scores = rank(), np.empty(len(values))
        middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        scores[order] = ndtri(middles) if np.ptp(values) else 0.0
        return NormalScores(scores, np.r_[0, middles, 1], np.r_[low, values[order], high])

    def of_samples(self, values: Array) -> Array:
        return self.scores if len(self.scores) else self.forward(values)

    def for_any_samples(self) -> "NormalScores":
        return replace(self, scores=np.empty(0))

    def forward(self, values: Array, luck: Array | float = 0.5) -> Array:
        from scipy.special import ndtri

        known, chances = self.values[1:-1], self.probabilities[1:-1]
        low, high = (np.searchsorted(known, values, side) for side in ("left", "right"))
        tied = chances[np.minimum(low + (luck * (high - low)).astype(np.int64), len(known) - 1)]
        shares = np.where(high > low, tied, np.interp(values, self.values, self.probabilities))
        return ndtri(np.clip(shares, chances[0] / 2, (1 + chances[-1]) / 2))

    def back(self, transformed: Array) -> Array:
        """Values are interpolated linearly in probability, so none lies beyond the tails."""
        from scipy.special import ndtr

        return np.interp(ndtr(transformed), self.probabilities, self.values)

    def threshold(self, value: Any) -> Any:
        from scipy.special import ndtri

        return ndtri(np.interp(value, self.values, self.probabilities, left=0.0))

    def moments(self, mean: Array, variance: Array, unexplained: Array) -> tuple[Array, Array]:
        from scipy.ndimage import map_coordinates

        along = (np.clip(np.nan_to_num(mean), -8, 8) + _REACH) * _STEPS / (2 * _REACH) - 0.5
        across = np.interp(np.nan_to_num(variance), _SDS**2, np.arange(len(_SDS)))
        place, uncertain = [across, along], variance > 0
        first, second = (map_coordinates(each, place, order=1) for each in self._moment_tables)
        first = np.clip(first, self.values[0], self.values[-1])
        return np.where(uncertain, first, self.back(mean)), np.where(uncertain, second, variance)

    def crps(self, observed: Array, mean: Array, sd: Array, z: Array) -> None:
        return None

    @cached_property
    def _moment_tables(self) -> tuple[Array, Array]:
        """Tables of the back-transformed mean and variance, by the sd and mean of the score.

        They are the back-transform and its square, convolved with a normal density.
        """
        from scipy.fft import dct, idct

        values = self.back((np.arange(_STEPS) + 0.5) * 2 * _REACH / _STEPS - _REACH)
        centre = values[_STEPS // 2]
        damping = np.exp(-0.5 * np.outer(_SDS, np.pi * np.arange(_STEPS) / (2 * _REACH)) ** 2)
        first, second = (idct(damping * dct((values - centre) ** power)) for power in (1, 2))
        return first + centre, np.maximum(second - first**2, 0.0)


class Undecided(Transform):
    """Stands for the transform that the automatic fit is to choose."""

    name = "auto"


IDENTITY, UNDECIDED = Transform(), Undecided()
TRANSFORMS = {each.name: each for each in (IDENTITY, Logarithm(), NormalScores(*np.empty((3, 0))))}


def transform_named(name: str) -> Transform:
    if name == UNDECIDED.name:
        return UNDECIDED
    if name not in TRANSFORMS:
        raise InputError(f"There is no transform {name}. Transforms: {', '.join(TRANSFORMS)}.")
    return TRANSFORMS[name]
