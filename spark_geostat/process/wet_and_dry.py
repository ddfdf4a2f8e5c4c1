"""The distribution of an amount that is often exactly 0, such as a day's rain.

The amounts are kriged as they are, which keeps their total. From the kriged mean μ and standard
deviation s, the amount is distributed as max(b·(r + Z), 0)², where Z is standard normal. So the
chance that it is wet is Φ(r). Its mean m is μ, bent so that it stays above 0, which gives b; and r
is linear in a few functions of m and s. The coefficients are fitted to held-out samples.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.process.transforms import Transform

_BEND = 0.25
"""The kriged mean is bent over this many standard deviations around 0."""
_DRIEST, _WETTEST = -5.0, 1e4
"""The limits of r."""


@dataclass(frozen=True)
class WetAndDry(Transform):
    """`coefficients` are the shift of μ in standard deviations, and then those of `predictors`."""

    coefficients: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.coefficients) != 6 or not np.isfinite(self.coefficients).all():
            raise InputError("The distribution of wet and dry needs 6 finite numbers.")

    def amount(self, mean: Array, sd: Array) -> Array:
        """m, the expected amount."""
        shifted = mean - self.coefficients[0] * sd
        return (shifted + np.hypot(shifted, _BEND * sd)) / 2

    @staticmethod
    def predictors(amount: Array, sd: Array) -> list[Any]:
        """What r is linear in."""
        amount, sd = np.maximum(amount, 1e-100), np.maximum(sd, 1e-100)
        return [1.0, np.log(amount / sd), np.sqrt(amount / sd), amount / sd, np.log(amount)]

    def distribution(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        sd = np.sqrt(variance)
        amount = self.amount(mean, sd)
        pairs = zip(self.coefficients[1:], self.predictors(amount, sd), strict=True)
        r = np.clip(sum(weight * each for weight, each in pairs), _DRIEST, _WETTEST)
        b = np.sqrt(amount / _partial_moments(r)[0])
        return np.where(sd > 0, r * b, np.sqrt(amount)), np.where(sd > 0, b**2, variance)

    def back(self, transformed: Array) -> Array:
        return np.maximum(transformed, 0) ** 2

    def threshold(self, value: Any) -> Any:
        return np.where(np.less(value, 0), -np.inf, np.sqrt(np.maximum(value, 0)))

    def moments(self, mean: Array, variance: Array, unexplained: Array) -> tuple[Array, Array]:
        second, fourth = _partial_moments(mean / np.sqrt(np.where(variance > 0, variance, 1)))
        estimate = np.where(variance > 0, variance * second, self.back(mean))
        return estimate, variance**2 * np.maximum(fourth - second**2, 0)

    def crps(self, observed: Array, mean: Array, sd: Array, z: Array) -> None:
        return None


def _partial_moments(r: Array) -> tuple[Array, Array]:
    """The means of max(r + Z, 0)² and of its square."""
    from scipy.special import ndtr

    wet, density, square = ndtr(r), np.exp(-(r**2) / 2) / np.sqrt(2 * np.pi), r * r
    fourth = (square * (square + 6) + 3) * wet + r * (square + 5) * density
    return (square + 1) * wet + r * density, fourth
