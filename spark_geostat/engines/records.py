"""Python objects that are spread over Spark's executors, whether it offers RDDs or DataFrames."""

import itertools
import operator
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from typing import Any

Step = Callable[[Iterator[Any]], Iterable[Any]]
"""From the records of one partition to others."""
_FAN_IN = 8


class Records(ABC):
    """Lazy, as an RDD is. A record is a block of rows or a tile, never a single point."""

    session: Any

    @abstractmethod
    def map_partitions(self, step: Step) -> "Records": ...

    @abstractmethod
    def union(self, other: Any) -> "Records": ...

    @abstractmethod
    def gathered(self, parts: int) -> "Records":
        """From (part, value) records, a (part, values) for every part, each in its own task."""

    @abstractmethod
    def beside(self, other: Any, parts: int) -> "Records":
        """Give each (part, value) that came from `gathered` the values that `other` has for that
        part, as (part, (value, values)).
        """

    @abstractmethod
    def kept(self) -> "Records":
        """On the executors' disks, once computed. A partition that is lost is made again."""

    @abstractmethod
    def release(self) -> None:
        """Free what `kept` keeps."""

    @abstractmethod
    def collect(self) -> list[Any]: ...

    @abstractmethod
    def streamed(self) -> Iterator[Any]:
        """The records on the driver, which holds few at a time."""

    @abstractmethod
    def to_frame(self, as_batch: Callable[[Any], Any], schema: Any) -> Any:
        """The DataFrame of the Arrow batches that a function makes of the records."""

    def map(self, function: Callable[[Any], Any]) -> "Records":
        return self.map_partitions(partial(map, function))

    def flat_map(self, function: Callable[[Any], Iterable[Any]]) -> "Records":
        return self.map_partitions(partial(_flat, function))

    def sum(self, partitions: int) -> Any:
        """Add up in a tree, so that the driver gets few terms from however many `partitions`."""
        terms = self.map_partitions(_added)
        while partitions > _FAN_IN:
            partitions = -(-partitions // _FAN_IN)
            dealt = terms.map(partial(_dealt, partitions)).gathered(partitions)
            terms = dealt.flat_map(operator.itemgetter(1)).map_partitions(_added)
        return reduce(operator.add, terms.collect())


def _flat(function: Callable[[Any], Iterable[Any]], records: Iterator[Any]) -> Iterator[Any]:
    return itertools.chain.from_iterable(map(function, records))


def _added(terms: Iterator[Any]) -> Iterator[Any]:
    for first in terms:
        yield reduce(operator.add, terms, first)


def _dealt(parts: int, term: Any) -> tuple[int, Any]:
    from pyspark import TaskContext

    return TaskContext.get().partitionId() % parts, term


def dumps(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def weight(value: Any) -> int:
    """The bytes that a value takes when it is sent, found without copying its arrays."""
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return len(rest) + sum(each.raw().nbytes for each in buffers)


def packed(records: Iterable[Any]) -> Iterator[Any]:
    """Records as Arrow batches of one binary cell each."""
    import pyarrow as pa

    for record in records:
        yield pa.record_batch([pa.array([dumps(record)], pa.binary())], names=["record"])


def unpacked(batches: Iterator[Any]) -> Iterator[Any]:
    return (pickle.loads(cell.as_buffer()) for batch in batches for cell in batch["record"])
