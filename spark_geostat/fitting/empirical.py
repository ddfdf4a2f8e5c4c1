"""The binned semivariogram, and its map over lag vectors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Field, Grid, Space
from spark_geostat.engines import Engine
from spark_geostat.fitting.pairs import PAIR_BUDGET, PairSource, budgeted_sums, default_max_lag
from spark_geostat.numerics.kernels.pairs import MAP, ROOTS, SQUARES, Lags
from spark_geostat.process import Ellipsoid


@dataclass(frozen=True, eq=False)
class Binned:
    """An empirical variogram: the mean lag, semivariance and pair count of each non-empty bin."""

    lag: Array
    gamma: Array
    pairs: Array


def unit_vector(azimuth: float, dip: float) -> tuple[float, float, float]:
    x, y, z = Ellipsoid(azimuth, dip=dip).axes[1].tolist()
    return x, y, z


def binned_variogram(
    source: PairSource,
    engine: Engine,
    *,
    max_lag: float | None = None,
    bins: int = 15,
    direction: tuple[float, float, float] | None = None,
    tolerance: float = 22.5,
    robust: bool = False,
    budget: float = PAIR_BUDGET,
    seed: int = 0,
) -> Binned:
    """The empirical variogram, in all directions or within `tolerance` degrees of one.

    Matheron's estimator is mean(Δ²) / 2. The robust one, of Cressie and Hawkins, is mean(|Δ|^½)⁴ /
    (0.457 + 0.494 / N) / 2.
    """
    max_lag = max_lag or default_max_lag(source)
    lags = Lags(ROOTS if robust else SQUARES, bins, max_lag / bins, sphere=source.space.spherical)
    if direction:
        lags = lags._replace(direction=direction, cosine=tolerance_cosine(tolerance))
    sums = budgeted_sums(source, lags, engine, budget, seed)
    pairs, distances, terms = sums[sums[:, 0] > 0].T
    return Binned(distances / pairs, semivariances(terms, pairs, robust), pairs.astype(np.int64))


def semivariances(terms: Array, pairs: Array, robust: bool) -> Array:
    """From each bin's sum of Δ², or of |Δ|^½ if `robust`, and its number of pairs."""
    return ((terms / pairs) ** 4 / (0.457 + 0.494 / pairs) if robust else terms / pairs) / 2


def tolerance_cosine(tolerance: float) -> float:
    """The least |cosine| between a pair and a direction, for an angular tolerance in degrees."""
    return math.cos(math.radians(tolerance)) if tolerance < 90 else 0.0


def require_pairs(count: int) -> None:
    if not count:
        raise InputError("No pair of samples falls in any bin. Raise --max-lag or --tolerance.")


def semivariance_map(
    source: PairSource, engine: Engine, max_lag: float | None, bins: int, budget: float, seed: int
) -> Field:
    """Semivariance by horizontal lag, on square cells `max_lag / bins` wide with one at lag 0."""
    width, side = (max_lag or default_max_lag(source)) / bins, 2 * bins + 1
    lags = Lags(MAP, bins, width, sphere=source.space.spherical)
    sums = budgeted_sums(source, lags, engine, budget, seed)
    pairs, _, squares = (sums + sums[::-1]).T  # a pair stands at its lag and at the opposite one
    require_pairs(pairs.sum())
    gamma = np.divide(squares, 2 * pairs, out=np.full(len(pairs), np.nan), where=pairs > 0)
    grid = Grid((-width * side / 2,) * 2, (width, width), (side, side))
    space = Space(("dx", "dy"), unit=source.space.distance_unit)
    return Field(grid, space, {"gamma": gamma, "pairs": pairs})


def pool_variograms(variograms: Sequence[Binned], width: float) -> Binned:
    """One variogram of all the pairs of several, whose bins have the same `width`."""
    lag = np.concatenate([[], *(each.lag for each in variograms)])
    gamma = np.concatenate([[], *(each.gamma for each in variograms)])
    pairs = np.concatenate([[], *(each.pairs for each in variograms)])
    _, number = np.unique(np.ceil(lag / width - 1e-9), return_inverse=True)
    total = np.bincount(number, pairs)
    mean_lag, mean_gamma = (np.bincount(number, each * pairs) / total for each in (lag, gamma))
    return Binned(mean_lag, mean_gamma, total.astype(np.int64))
