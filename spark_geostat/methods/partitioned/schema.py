"""Samples as rows of numbers, which is how they travel between executors.

A row has the coordinates, the value, any further columns, and how many rows it is the mean of.
Among several variables it ends with the number of its own.
"""

import copy
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, recording
from spark_geostat.data import Locations, Samples, space_of
from spark_geostat.data.subsets import canonical, variables_of, with_secondaries
from spark_geostat.fitting.transforms import merge_duplicates_by_precision
from spark_geostat.numerics.search import Search
from spark_geostat.process import Process


class Schema(NamedTuple):
    """All that an executor needs to make samples of rows. `like` is one sample of each variable."""

    like: Samples
    tolerance: float
    duplicates: str
    process: Process

    @property
    def width(self) -> int:
        """Of the first variable's own rows."""
        return len(self.like.names) + len(self.like.columns) + 2

    def samples(self, rows: Array) -> Samples:
        first, *others = variables_of(self.like)
        if rows.shape[1] == self.width:
            return canonical(merge_duplicates_by_precision(self._one(first, rows), self.process))
        first, *others = (
            self._one(like, rows[rows[:, -1] == number, :-1])
            for number, like in enumerate([first, *others])
        )
        return canonical(
            merge_duplicates_by_precision(with_secondaries(first, others), self.process)
        )

    def rows(self, samples: Samples) -> Array:
        rows = [
            np.column_stack([each.coords, each.values, *each.columns.values(), each._copies])
            for each in variables_of(samples)
        ]
        if len(rows) == 1:
            return rows[0]
        return np.vstack([self.numbered(number, own) for number, own in enumerate(rows)])

    def numbered(self, variable: int, rows: Array) -> Array:
        """One variable's own rows, as rows among several."""
        whole = np.zeros((len(rows), self.width + 1))
        whole[:, : rows.shape[1] - 1], whole[:, -2], whole[:, -1] = (
            rows[:, :-1],
            rows[:, -1],
            variable,
        )
        return whole

    def variables(self, rows: Array) -> Array:
        return rows[:, -1].astype(int) if rows.shape[1] > self.width else np.zeros(len(rows), int)

    def locations(self, rows: Array) -> Locations:
        points = space_of(self.like).embed(rows[:, : len(self.like.names)])
        several = rows.shape[1] > self.width
        return Locations.of_variables(points, rows[:, -1]) if several else Locations(points)

    def points(self, rows: Array, search: Search) -> Array:
        """Where rows lie in the space of the search."""
        return search.stretch(space_of(self.like).embed(rows[:, : len(self.like.names)]))

    def _one(self, like: Samples, rows: Array) -> Samples:
        made, dims = copy.copy(like), len(like.names)
        made.coords, made.values = np.ascontiguousarray(rows[:, :dims]), rows[:, dims].copy()
        made.columns = {key: rows[:, i].copy() for i, key in enumerate(like.columns, dims + 1)}
        made._copies, made._tolerance = rows[:, -1].astype(np.int32), self.tolerance
        made._originals, made._order = None, np.empty(0, np.int64)
        if len(rows):
            with recording(silent=True):
                made._merge(self.duplicates)
        return made
