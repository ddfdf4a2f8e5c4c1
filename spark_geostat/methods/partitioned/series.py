"""A cube that is computed on Spark's executors, and stays there until it is asked for."""

from collections.abc import Iterator, Mapping
from functools import cached_property

from spark_geostat.base import Array
from spark_geostat.data import Targets
from spark_geostat.methods.partitioned.predictions import DistributedPrediction


class SeriesOnExecutors(Mapping[str, Array]):
    """The layers of a `Field` with times. Reading one brings all of them to the driver.

    outcomes: the records of lists of `SeriesOutcome`s.
    """

    def __init__(
        self,
        found: DistributedPrediction,
        names: tuple[str, ...],
        places: Targets,
        times: int,
        workers: int,
    ) -> None:
        self._found, self._names, self._places, self._times = found, names, places, times
        self.outcomes, self.workers = found.outcomes, workers

    @cached_property
    def _values(self) -> Array:
        return self._found.to_driver(self._places, len(self._names), self._times).layers

    def __getitem__(self, name: str) -> Array:
        return dict(zip(self._names, self._values, strict=True))[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
