"""Soft data in a simulation: each realization draws their categories, and then honours those."""

from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Samples
from spark_geostat.data.chances import category_probabilities
from spark_geostat.methods.markov.strata import UP, find_runs


@dataclass(frozen=True, eq=False)
class SoftData:
    """Data whose categories are known only as probabilities.

    chances: the (n, K) probabilities of all data.
    beds: a bed number per datum. Consecutive samples in a hole with equal probabilities are one
        bed, and draw the same category.
    """

    chances: Array
    beds: Array

    @classmethod
    def of(cls, data: Samples) -> "SoftData":
        chances, beds = category_probabilities(data), np.arange(len(data))
        if len(data.names) == 3:
            line = find_runs(data, UP).line
            order = np.lexsort((data.coords[:, 2], line))
            steps = np.diff(np.column_stack([line, chances])[order], axis=0, prepend=-1)
            beds[order] = np.cumsum(np.abs(steps).max(axis=1) > 1e-9)
        return cls(chances, beds)

    def draw_categories(self, seed: int, realizations: Array) -> Array:
        """Draw a category for every datum in each realization, as an (n, realizations) array."""
        uniforms = draws.uniform(seed, draws.Stream.SOFT, realizations, self.beds[:, None])
        return (uniforms[..., None] > self.chances.cumsum(axis=1)[:, None, :-1]).sum(axis=2)
