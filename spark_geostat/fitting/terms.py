"""Which terms of Vecchia's likelihood are evaluated, and how much each counts.

A term predicts one sample from its predecessors, so early terms span long lags and late ones short
lags. On dense tracks or down boreholes nearly all terms span lags far shorter than the gaps that a
map must fill, and a model that is not exactly right would be fitted to those alone. There, the
samples go from coarse to fine, and all the short lags together count as much as the long ones.
"""

from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Locations, Space
from spark_geostat.fitting.gaps import as_dense_survey

_MOST_SECONDARY_WEIGHT, _FEWEST_COARSE = 3, 500


class Terms(NamedTuple):
    """The order of the samples, and for each variable in it the positions that have a term."""

    order: Array
    positions: list[Array]

    @classmethod
    def at_random(cls, points: Locations) -> "Terms":
        """A term for every sample, in a random order with the primary variable last."""
        order = np.argsort(draws.bits(0, draws.Stream.PATH, np.arange(points.size)))
        variables = points.variable_numbers
        order = order[np.argsort(-variables[order].astype(np.int8), kind="stable")]
        return cls(
            order, np.split(np.arange(points.size), np.cumsum(np.bincount(variables)[:0:-1]))
        )

    @classmethod
    def at_every_scale(cls, points: Locations, space: Space) -> "Terms":
        """Terms for one variable in which the lags of the gaps count, however dense the samples."""
        if not (dense := as_dense_survey(points.coords, space)):
            return cls.at_random(points)
        coarse = max(dense.coarse, _FEWEST_COARSE)
        chances = np.minimum(coarse / np.arange(1, points.size + 1), 1) ** 2
        return cls(dense.order, [np.flatnonzero(np.diff(np.floor(np.cumsum(chances)), prepend=0))])

    def sample(self, most: float) -> tuple[Array, Array]:
        """At most about `most` positions, and how many terms each stands for.

        Early terms are few and say much, so they are taken more often. No secondary variable counts
        for over a few times as much as the primary.
        """
        rows, weights, most = [], [], most / len(self.positions) ** 2
        for positions in self.positions:
            count = len(positions)
            own, share = np.arange(count), 1.0
            if count > most:
                spread = np.linspace(0, 1, int(most), endpoint=False) ** 2
                own = np.unique((spread * count).astype(int))
                share = min(_MOST_SECONDARY_WEIGHT * len(self.positions[-1]) / count, 1.0)
            rows.append(positions[own])
            weights.append(np.diff(own, append=count) * max(share, len(own) / count))
        return np.concatenate(rows), np.concatenate(weights)
