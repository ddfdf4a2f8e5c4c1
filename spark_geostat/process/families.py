"""The variogram families, each as a unit variogram of the distance in ranges, u = h / r."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array


def nugget(u: Array, _: float) -> Array:
    """1 for u > 0."""
    return (u > 0).astype(float)


def spherical(u: Array, _: float) -> Array:
    """1.5u - 0.5u³ up to u = 1, then 1."""
    u = np.minimum(u, 1.0)
    return 1.5 * u - 0.5 * u**3


def exponential(u: Array, _: float) -> Array:
    """1 - exp(-3u)."""
    return -np.expm1(-3 * u)


def gaussian(u: Array, _: float) -> Array:
    """1 - exp(-3u²)."""
    return -np.expm1(-3 * u**2)


def matern(u: Array, nu: float) -> Array:
    """1 - 2^(1-ν) / Γ(ν) · x^ν K_ν(x), with x = 3·sqrt(2ν)·u."""
    from scipy.special import gamma, kv

    x = np.minimum(3 * np.sqrt(2 * nu) * u, 700.0)
    # K is slow, and needless where the correlation is 1 or 0 to the last bit.
    between = ~((x < 1e-18 ** (0.5 / min(nu, 0.9))) | (x > 45 + 3 * nu))
    correlation, x = np.array(x < 1, float), np.asarray(x)[between]
    with np.errstate(all="ignore"):  # at tiny x, K overflows where the correlation is 1
        correlation[between] = 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)
    return np.where(np.isfinite(correlation), 1 - correlation, 0.0)


def hole(u: Array, _: float) -> Array:
    """1 - sin(πu) / (πu): it first reaches the sill at the range."""
    return 1 - np.sinc(u)


def linear(u: Array, _: float) -> Array:
    """u."""
    return u


def power(u: Array, exponent: float) -> Array:
    """u^p."""
    return u**exponent


def logarithmic(u: Array, _: float) -> Array:
    """ln(1 + u)."""
    return np.log1p(u)


def thin_plate(u: Array, _: float) -> Array:
    """-u² ln u: the generalised variogram whose kriging with a linear trend is the spline."""
    return -(u**2) * np.log(np.where(u > 0, u, 1.0))


@dataclass(frozen=True)
class Shape:
    """A family's extra parameter.

    valid: the open interval of its allowed values.
    fitted: the part of that interval that a fit searches.
    """

    name: str
    valid: tuple[float, float]
    fitted: tuple[float, float]


@dataclass(frozen=True)
class Family:
    """A variogram family.

    gamma: its unit variogram, of the distance in ranges and the shape parameter.
    bounded: whether it has a sill.
    needs_range: whether model text must state a range.
    """

    gamma: Callable[[Array, float], Array]
    bounded: bool = True
    needs_range: bool = True
    shape: Shape | None = None


FAMILIES = {
    "nugget": Family(nugget, needs_range=False),
    "spherical": Family(spherical),
    "exponential": Family(exponential),
    "gaussian": Family(gaussian),
    "matern": Family(matern, shape=Shape("nu", (0.05, 25.0), (0.2, 3.0))),
    "hole": Family(hole),
    "linear": Family(linear, bounded=False, needs_range=False),
    "power": Family(
        power, bounded=False, needs_range=False, shape=Shape("exponent", (0.0, 2.0), (0.1, 1.9))
    ),
    "logarithmic": Family(logarithmic, bounded=False),
}
"""The families that users may name."""

ALL_FAMILIES = FAMILIES | {"thin_plate": Family(thin_plate, bounded=False, needs_range=False)}

_SPELLINGS = {"matérn": "matern", "hole_effect": "hole", "log": "logarithmic"}


def family_name(word: str) -> str:
    """The standard name for a user's spelling of a family."""
    word = word.strip().casefold().replace("-", "_")
    return _SPELLINGS.get(word, word)
