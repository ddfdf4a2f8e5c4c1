"""Samples as rows of numbers, which is how they travel between executors.

A row has the coordinates, the value, any further columns, and how many rows it is the mean of.
If there are several variables, it ends with the number of its variable.
"""

import copy
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, recording
from spark_geostat.data import Locations, Samples, space_of
from spark_geostat.data.subsets import sort_by_location, variables_of, with_secondaries
from spark_geostat.fitting.transforms import merge_duplicates_by_precision
from spark_geostat.numerics.search import Search
from spark_geostat.process import Process


class Schema(NamedTuple):
    """Converts between `Samples` and rows of numbers.

    like: a template with one sample of each variable, which gives names, columns and the CRS.
    tolerance: the distance within which two samples are duplicates.
    duplicates: how those are merged.
    process: its measurement errors weigh the duplicates.
    """

    like: Samples
    tolerance: float
    duplicates: str
    process: Process

    @property
    def width(self) -> int:
        """The length of a row of the first variable, without a variable number."""
        return len(self.like.names) + len(self.like.columns) + 2

    def samples(self, rows: Array) -> Samples:
        """The samples that `rows` hold, in canonical order and with duplicates merged."""
        if rows.shape[1] == self.width:
            samples = self._samples_of_variable(variables_of(self.like)[0], rows)
        else:
            first, *others = (
                self._samples_of_variable(like, rows[rows[:, -1] == number, :-1])
                for number, like in enumerate(variables_of(self.like))
            )
            samples = with_secondaries(first, others)
        return sort_by_location(merge_duplicates_by_precision(samples, self.process))

    def rows(self, samples: Samples) -> Array:
        rows = [
            np.column_stack([each.coords, each.values, *each.columns.values(), each._copies])
            for each in variables_of(samples)
        ]
        if len(rows) == 1:
            return rows[0]
        return np.vstack(
            [self.with_variable_number(number, own) for number, own in enumerate(rows)]
        )

    def with_variable_number(self, variable: int, rows: Array) -> Array:
        """Pad one variable's rows to the common width, and append the variable's number."""
        whole = np.zeros((len(rows), self.width + 1))
        whole[:, : rows.shape[1] - 1] = rows[:, :-1]
        whole[:, -2], whole[:, -1] = rows[:, -1], variable
        return whole

    def variables(self, rows: Array) -> Array:
        """The number of each row's variable."""
        return rows[:, -1].astype(int) if rows.shape[1] > self.width else np.zeros(len(rows), int)

    def locations(self, rows: Array) -> Locations:
        points = space_of(self.like).embed(rows[:, : len(self.like.names)])
        several = rows.shape[1] > self.width
        return Locations.of_variables(points, rows[:, -1]) if several else Locations(points)

    def points(self, rows: Array, search: Search) -> Array:
        """Where rows lie in the space of the search."""
        return search.stretch(space_of(self.like).embed(rows[:, : len(self.like.names)]))

    def _samples_of_variable(self, like: Samples, rows: Array) -> Samples:
        made, dims = copy.copy(like), len(like.names)
        made.coords, made.values = np.ascontiguousarray(rows[:, :dims]), rows[:, dims].copy()
        made.columns = {key: rows[:, i].copy() for i, key in enumerate(like.columns, dims + 1)}
        made._copies, made._tolerance = rows[:, -1].astype(np.int32), self.tolerance
        made._originals, made._order = None, np.empty(0, np.int64)
        if len(rows):
            with recording(silent=True):
                made._merge(self.duplicates)
        return made
