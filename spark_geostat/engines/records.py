"""Distributed collections of Python objects, with one interface for RDDs and DataFrames."""

import itertools
import operator
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from typing import Any

Step = Callable[[Iterator[Any]], Iterable[Any]]
"""A function that maps the records of one partition to new records."""
_FAN_IN = 8
"""Number of partial sums that are added together at each level of `Records.sum`."""


class Records(ABC):
    """A lazy distributed collection, like an RDD.

    A record is a block of rows or a tile, never a single point.
    """

    session: Any

    @abstractmethod
    def map_partitions(self, step: Step) -> "Records": ...

    @abstractmethod
    def union(self, other: Any) -> "Records": ...

    @abstractmethod
    def group_by_part(self, parts: int) -> "Records":
        """Group (part, value) records into one (part, values) per part, each in its own task.

        Parts are numbered from 0 to `parts` - 1, and empty ones are included.
        """

    @abstractmethod
    def join_by_part(self, other: Any, parts: int) -> "Records":
        """Join each (part, value) with the values that `other` has for the same part.

        The result has records (part, (value, values)). `self` must derive from `group_by_part`,
        with one record per part.
        """

    @abstractmethod
    def persist(self) -> "Records":
        """Persist the records on the executors' disks when they are first computed.

        A partition that is lost is computed again.
        """

    @abstractmethod
    def release(self) -> None:
        """Free the storage of persisted records."""

    @abstractmethod
    def collect(self) -> list[Any]: ...

    @abstractmethod
    def stream(self) -> Iterator[Any]:
        """Iterate over the records on the driver, holding few at a time."""

    @abstractmethod
    def to_frame(self, as_batch: Callable[[Any], Any], schema: Any) -> Any:
        """Convert to a DataFrame; `as_batch` turns each record into an Arrow batch."""

    def map(self, function: Callable[[Any], Any]) -> "Records":
        return self.map_partitions(partial(map, function))

    def flat_map(self, function: Callable[[Any], Iterable[Any]]) -> "Records":
        return self.map_partitions(partial(_flat_map, function))

    def sum(self, partitions: int) -> Any:
        """Add up the records by tree reduction, so that the driver receives few terms.

        `partitions` is the number of partitions that the records are in.
        """
        terms = self.map_partitions(_sum_partition)
        while partitions > _FAN_IN:
            partitions = -(-partitions // _FAN_IN)
            keyed = terms.map(partial(_key_by_partition, partitions)).group_by_part(partitions)
            terms = keyed.flat_map(operator.itemgetter(1)).map_partitions(_sum_partition)
        return reduce(operator.add, terms.collect())


def number_records(records: Iterator[Any]) -> Iterator[tuple[tuple[int, int], Any]]:
    """A `Step` that pairs each record with a key of its own."""
    from pyspark import TaskContext

    return (((TaskContext.get().partitionId(), i), each) for i, each in enumerate(records))


def _flat_map(function: Callable[[Any], Iterable[Any]], records: Iterator[Any]) -> Iterator[Any]:
    return itertools.chain.from_iterable(map(function, records))


def _sum_partition(terms: Iterator[Any]) -> Iterator[Any]:
    for first in terms:
        yield reduce(operator.add, terms, first)


def _key_by_partition(parts: int, term: Any) -> tuple[int, Any]:
    from pyspark import TaskContext

    return TaskContext.get().partitionId() % parts, term


def dumps(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def pickled_size(value: Any) -> int:
    """Size in bytes of the pickled value, found without copying its arrays."""
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return len(rest) + sum(each.raw().nbytes for each in buffers)


def pack(records: Iterable[Any]) -> Iterator[Any]:
    """Pickle each record into an Arrow batch with a single binary cell."""
    import pyarrow as pa

    for record in records:
        yield pa.record_batch([pa.array([dumps(record)], pa.binary())], names=["record"])


def unpack(batches: Iterator[Any]) -> Iterator[Any]:
    return (pickle.loads(cell.as_buffer()) for batch in batches for cell in batch["record"])
