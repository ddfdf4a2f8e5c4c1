"""The normal-score transform and its inverse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array, spans
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.errors import InputError
from spark_geostat.numerics.search.index import Search, SearchIndex

_REACH, _STEPS = 20.0, 8_192
_SDS = 4 * np.linspace(0, 1, 64) ** 2


@dataclass(frozen=True, eq=False)
class NormalScores:
    """`scores` per sample, and the distribution: `values` at cumulative `probabilities`."""

    scores: Array
    probabilities: Array
    values: Array

    @classmethod
    def of(
        cls, samples: Samples, weights: Array | None = None, tails: tuple[float, ...] | None = None
    ) -> "NormalScores":
        """Transform samples in canonical order.

        `tails` are the least and greatest possible values.
        """
        from scipy.special import ndtri

        values = samples.values
        weights = np.ones(len(values)) if weights is None else weights
        if (weights <= 0).any():
            raise InputError("Declustering weights must be above 0.")
        low, high = tails or (values.min(), values.max())
        if low > values.min() or high < values.max():
            raise InputError(
                f"--tails must enclose the values, {values.min():g} to {values.max():g}."
            )
        order = _ranked(samples)
        middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        scores = np.empty(len(values))
        scores[order] = ndtri(middles) if np.ptp(values) else 0.0
        return cls(
            scores,
            np.concatenate([[0], middles, [1]]),
            np.concatenate([[low], values[order], [high]]),
        )

    def back(self, scores: Array) -> Array:
        """Values are interpolated linearly in probability, so none lies beyond the tails."""
        from scipy.special import ndtr

        return np.interp(ndtr(scores), self.probabilities, self.values)

    def scored(self, values: Array, luck: Array) -> Array:
        """The scores of other values. A tie is placed among its equals by `luck`, 0 to 1."""
        from scipy.special import ndtri

        known, chances = self.values[1:-1], self.probabilities[1:-1]
        low, high = (np.searchsorted(known, values, side) for side in ("left", "right"))
        tied = chances[np.minimum(low + (luck * (high - low)).astype(np.int64), len(known) - 1)]
        between = np.interp(values, self.values, self.probabilities)
        return ndtri(
            np.clip(np.where(high > low, tied, between), chances[0] / 2, (1 + chances[-1]) / 2)
        )

    def score_above(self, value: float) -> float:
        """The score beyond which values exceed this one, and any that tie with it."""
        from scipy.special import ndtri

        return float(ndtri(np.interp(value, self.values, self.probabilities, left=0.0)))

    def moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The mean and variance of the values whose scores are normal with this mean and sd."""
        from scipy.ndimage import map_coordinates

        along = (np.clip(np.nan_to_num(mean), -8, 8) + _REACH) * _STEPS / (2 * _REACH) - 0.5
        across = np.interp(np.nan_to_num(sd) ** 2, _SDS**2, np.arange(len(_SDS)))
        first, second = (map_coordinates(each, [across, along], order=1) for each in self._tables)
        first = np.clip(first, self.values[0], self.values[-1])
        return np.where(sd > 0, first, self.back(mean)), np.where(sd > 0, second, sd)

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        """The moments by sd and mean. Each is the way back, smoothed by a normal density."""
        from scipy.fft import dct, idct

        values = self.back((np.arange(_STEPS) + 0.5) * 2 * _REACH / _STEPS - _REACH)
        centre = values[_STEPS // 2]
        damping = np.exp(-0.5 * np.outer(_SDS, np.pi * np.arange(_STEPS) / (2 * _REACH)) ** 2)
        first, second = (idct(damping * dct((values - centre) ** power)) for power in (1, 2))
        return first + centre, np.maximum(second - first**2, 0.0)


def _ranked(samples: Samples) -> Array:
    """The order of the values. Ties, such as dry days, go by the mean of ever wider surroundings.

    Equal scores would not be normal, and random ones would add a nugget that the data lack.
    """
    space = space_of(samples)
    points, keys = space.embed(samples.coords), [samples.values]
    for neighbors in (8, 96):
        order = np.lexsort(keys[::-1])
        same = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
        tied = np.sort(order[np.append(same, False) | np.insert(same, 0, False)])
        if not len(tied):
            return order
        index, around = SearchIndex(points, Search(neighbors), space), np.zeros(len(points))
        for part in spans(len(tied), 16_384):
            neighborhoods = index.find(points[tied[part]])
            around[tied[part]] = samples.values[neighborhoods.members].mean(axis=1)[
                neighborhoods.set_of
            ]
        keys.append(around)
    return np.lexsort([draws.bits(0, draws.Stream.FOLD, np.arange(len(points))), *keys[::-1]])


def cell_weights(samples: Samples, size: float) -> Array:
    """Cell declustering: one over the samples that share a cell, averaged over four lattices."""
    points = space_of(samples).embed(samples.coords)
    weights = np.zeros(len(points))
    for shift in (0.0, 0.25, 0.5, 0.75):
        cells = np.floor((points - points.min(axis=0)) / size + shift)
        _, cell, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
        weights += 1 / (counts[cell.ravel()] * len(counts))
    return weights
