"""Points as the numerical code takes them: their coordinates, variables and times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array

_ONE_VARIABLE, _NO_TIME = np.empty(0, np.int32), np.empty((0, 0))


class Locations(NamedTuple):
    """Places where a variable is measured or wanted.

    coords: (n, 3) embedded points; or (n, q, 3), for n targets that are each the mean of q points.
    variables: the number of each one's variable. It is empty if the job has only one variable.
    timing: a row per point with its time, and then any factors that a structure's standard
        deviation may have there; see `Structure.load`. It is empty if the job has no time.
    """

    coords: Array
    variables: Array = _ONE_VARIABLE
    timing: Array = _NO_TIME

    @classmethod
    def of_variables(cls, coords: Array, variables: Array | int) -> "Locations":
        return cls(coords, np.broadcast_to(variables, len(coords)).astype(np.int32))

    @classmethod
    def stacked(cls, parts: Sequence[Array]) -> "Locations":
        """Join the points of the first variable, the second, and so on."""
        if len(parts) == 1:
            return cls(parts[0])
        numbers = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        return cls.of_variables(np.vstack(parts), numbers)

    @property
    def size(self) -> int:
        return len(self.coords)

    @property
    def is_timed(self) -> bool:
        return self.timing.shape[1] > 0

    @property
    def times(self) -> Array:
        return self.timing[:, 0]

    @classmethod
    def at_times(cls, coords: Array, times: Array | float) -> "Locations":
        return cls(coords, timing=np.broadcast_to(times, len(coords)).astype(float)[:, None].copy())

    @property
    def variable_numbers(self) -> Array:
        """The number of each point's variable, which is 0 if there is only one."""
        return self.variables if len(self.variables) else np.zeros(self.size, np.int32)

    def take(self, rows: Array | slice) -> "Locations":
        variables = self.variables[rows] if len(self.variables) else self.variables
        return Locations(
            self.coords[rows], variables, self.timing[rows] if self.is_timed else _NO_TIME
        )

    def as_targets(self) -> "Locations":
        """Each point as a target that consists of that one point."""
        return self._replace(coords=self.coords[:, None])
