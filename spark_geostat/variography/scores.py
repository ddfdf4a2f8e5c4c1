"""The normal-score transform and its inverse."""

from dataclasses import dataclass

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array, spans
from spark_geostat.errors import InputError
from spark_geostat.kernels.search import Search, SearchIndex
from spark_geostat.spatial.samples import Samples, space_of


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
