"""Empirical transiograms: transition probabilities by lag, from the variogram's pair search."""

from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Samples, space_of
from spark_geostat.data.space import tangent_space
from spark_geostat.engines import Engine
from spark_geostat.fitting.empirical import tolerance_cosine
from spark_geostat.fitting.pairs import InMemory, budgeted_sums
from spark_geostat.methods.markov.strata import flat_points, straighten_holes
from spark_geostat.numerics.kernels.pairs import TRANSITIONS, Lags
from spark_geostat.options.categorical import TransiogramOptions

_DIRECTIONS = {
    "x": (1, 0, 0),
    "y": (0, 1, 0),
    "z": (0, 0, 1),
    "east": (1, 0, 0),
    "north": (0, 1, 0),
    "up": (0, 0, 1),
    "west": (-1, 0, 0),
    "south": (0, -1, 0),
    "down": (0, 0, -1),
}
_MAP_DIRECTIONS = 12


@dataclass(frozen=True, eq=False)
class Transitions:
    """An empirical transiogram in one direction, for the lag bins that hold pairs.

    lag: the mean lag of each bin.
    pairs: the counts of pairs, indexed by [bin, from category, to category].
    """

    direction: Array
    lag: Array
    pairs: Array

    @property
    def probability(self) -> Array:
        """Transition probabilities by [bin, from, to]; NaN where no pair starts in the category."""
        with np.errstate(invalid="ignore"):
            return self.pairs / self.pairs.sum(axis=2, keepdims=True)

    def band(self, confidence: float) -> tuple[Array, Array]:
        """Lower and upper confidence limits of the probabilities: a Wald interval of the log odds.

        Where a count is 0 the odds are infinite, so half a pair is added to both sides.
        """
        from scipy.special import expit, ndtri

        hits, misses = self.pairs, self.pairs.sum(axis=2, keepdims=True) - self.pairs
        half = np.where(hits * misses == 0, 0.5, 0.0)
        odds = np.log((hits + half) / (misses + half))
        margin = ndtri((1 + confidence) / 2) * np.sqrt(1 / (hits + half) + 1 / (misses + half))
        lower, upper = expit(odds - margin), expit(odds + margin)
        return np.minimum(lower, self.probability), np.maximum(upper, self.probability)


def parse_direction(direction: str | tuple[float, ...] | None, dims: int) -> Array:
    """A unit vector from "z", "-x", "down" or "1,1,0". The default is up, or east in 2D."""
    text = ",".join(map(str, direction)) if isinstance(direction, tuple) else direction
    word = (text or ("z" if dims == 3 else "x")).strip().casefold()
    if word.lstrip("+-") in _DIRECTIONS:
        vector = np.array(_DIRECTIONS[word.lstrip("+-")], float) * (-1 if word[0] == "-" else 1)
    else:
        parts = word.split(",")
        try:
            vector = np.array([*map(float, parts), 0.0][:3] if len(parts) <= 3 else [])
        except ValueError:
            vector = np.empty(0)
    if len(vector) != 3 or not 0 < np.linalg.norm(vector) < np.inf:
        raise InputError(
            f"{text!r} is not a direction. Write x, y, z, up, down, or a vector such as 1,1,0."
        )
    if dims == 2 and vector[2]:
        raise InputError("A vertical direction needs 3D data. Give --z.")
    return vector / np.linalg.norm(vector) + 0.0


def count_transitions(
    samples: Samples, direction: Array, max_lag: float, bins: int, tolerance: float, engine: Engine
) -> Transitions:
    """Count ordered pairs whose lag is within `tolerance` degrees of the direction.

    For a vertical direction with a tolerance of at most 5°, inclined holes are made vertical, so
    that pairs are counted along each hole.
    """
    size = len(samples.categories)
    if abs(direction[2]) == 1 and tolerance <= 5:
        samples = straighten_holes(samples)
    x, y, z = direction.tolist()
    lags = Lags(
        TRANSITIONS,
        bins,
        float(max_lag / bins),
        (x, y, z),
        tolerance_cosine(tolerance),
        False,
        size,
    )
    source = InMemory(samples, tangent_space(space_of(samples), samples.coords))
    sums = budgeted_sums(source, lags, engine).reshape(bins, size, size, 3)
    pairs, distances, _ = sums.sum(axis=(1, 2)).T
    held = pairs > 0
    counts = sums[held, :, :, 0].astype(np.int64)
    return Transitions(direction, distances[held] / pairs[held], counts)


def directions_of(options: TransiogramOptions, dims: int) -> list[Array]:
    """The unit vectors of the directions in the options, or of a fan that covers their plane."""
    if not options.plane:
        named: tuple[str | None, ...] = options.direction or (None,)
        return [parse_direction(each, dims) for each in named]
    first, second = (np.eye(3)["xyz".index(axis)] for axis in options.plane)
    angles = np.linspace(0, np.pi, _MAP_DIRECTIONS, endpoint=False)
    vectors = (np.round(np.cos(a) * first + np.sin(a) * second, 12) for a in angles)
    return [parse_direction(tuple(each.tolist()), dims) for each in vectors]


def transitions_along(
    samples: Samples, direction: Array, options: TransiogramOptions, engine: Engine
) -> Transitions:
    """The empirical transiogram in a direction, with defaults for the lags and the tolerance."""
    points = flat_points(samples)
    vertical = abs(direction[2]) == 1
    default_tolerance = 90 / _MAP_DIRECTIONS if options.plane else 1.0 if vertical else 15.0
    tolerance = options.tolerance or default_tolerance
    max_lag = options.max_lag
    if max_lag is None and options.plane:
        max_lag = np.ptp(points[:, ["xyz".index(axis) for axis in options.plane]], axis=0).max() / 2
    max_lag = max_lag or np.ptp(points @ direction) / (4 if vertical else 2) or 1.0
    return count_transitions(samples, direction, max_lag, options.bins, tolerance, engine)
