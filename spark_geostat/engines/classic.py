"""Classic Spark: records are an RDD, and shared data a broadcast."""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from spark_geostat.engines.records import Records, Step, dumps, packed, unpacked
from spark_geostat.engines.settings import in_bytes, local_cores, planned_cores
from spark_geostat.engines.spark import Handle, SparkEngine

_HEAP_SHARE = 0.7
"""A broadcast passes through the driver's heap in one piece."""
_LONGEST_WAIT, _QUIET = 30.0, 1.0


@dataclass(frozen=True, eq=False)
class RddRecords(Records):
    session: Any
    rdd: Any

    def map_partitions(self, step: Step) -> "RddRecords":
        return replace(self, rdd=self.rdd.mapPartitions(step))

    def union(self, other: "RddRecords") -> "RddRecords":
        return replace(self, rdd=self.rdd.union(other.rdd))

    def gathered(self, parts: int) -> "RddRecords":
        return replace(self, rdd=self.rdd.partitionBy(parts, int).mapPartitionsWithIndex(_values))

    def beside(self, other: "RddRecords", parts: int) -> "RddRecords":
        """Only `other` is shuffled: both then have part p as partition p."""
        return replace(self, rdd=self.rdd.zip(other.gathered(parts).rdd).map(_paired))

    def kept(self) -> "RddRecords":
        from pyspark import StorageLevel

        return replace(self, rdd=self.rdd.persist(StorageLevel.DISK_ONLY))

    def release(self) -> None:
        self.rdd.unpersist()

    def collect(self) -> list[Any]:
        return list(self.rdd.collect())

    def streamed(self) -> Iterator[Any]:
        return iter(self.rdd.toLocalIterator())

    def to_frame(self, as_batch: Callable[[Any], Any], schema: Any) -> Any:
        rows = self.session.createDataFrame(self.rdd.map(_as_row), "record binary")
        return rows.mapInArrow(lambda batches: map(as_batch, unpacked(batches)), schema)


class ClassicEngine(SparkEngine):
    @property
    def context(self) -> Any:
        return self.session.sparkContext

    @property
    def master(self) -> str:
        return str(self.context.master)

    @property
    def largest_share(self) -> float:
        return _HEAP_SHARE * _heap(self.context)

    def setting(self, key: str) -> str | None:
        value = self.context._conf.get(key)
        return None if value is None else str(value)

    def running_cores(self) -> int:
        if not (local_cores(self.master) or planned_cores(self.setting)):
            _await_executors(self.context)
        return int(self.context.defaultParallelism)

    def range(self, count: int, partitions: int) -> RddRecords:
        return RddRecords(self.session, self.context.range(count, numSlices=partitions))

    def read(self, frame: Any, step: Step) -> RddRecords:
        rows = frame.mapInArrow(lambda batches: packed(step(batches)), "record binary")
        return RddRecords(self.session, rows.rdd.map(lambda row: pickle.loads(row[0])))

    def _share(self, value: Any) -> Handle:
        return self.context.broadcast(value)

    def _send(self, hands: Sequence[bytes]) -> Records:
        """A task is one message, so a larger hand goes in pieces, which a shuffle joins."""
        most = in_bytes(self.setting("spark.rpc.message.maxSize") or "128", "m") // 4
        if max(map(len, hands)) <= most:
            return RddRecords(self.session, self.context.parallelize(hands, len(hands)))
        pieces = [
            (number, (start, hand[start : start + most]))
            for number, hand in enumerate(hands)
            for start in range(0, len(hand), most)
        ]
        sent = RddRecords(self.session, self.context.parallelize(pieces, len(pieces)))
        return sent.gathered(len(hands)).map(_joined)


@cache
def _heap(context: Any) -> int:
    return int(context._jvm.Runtime.getRuntime().maxMemory())


@cache
def _await_executors(context: Any) -> None:
    """Where nothing says how many will come, wait until some have, and no more for a moment."""
    count, since = 1, time.time()  # the driver is listed too
    while time.time() < context.startTime / 1000 + _LONGEST_WAIT:
        if (now := len(context._jsc.sc().statusTracker().getExecutorInfos())) > count:
            count, since = now, time.time()
        if count > 1 and time.time() > since + _QUIET:
            return
        time.sleep(0.1)


def _values(part: int, records: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, list[Any]]]:
    yield part, [value for _, value in records]


def _paired(both: tuple[tuple[int, Any], tuple[int, list[Any]]]) -> tuple[int, Any]:
    (part, value), (_, values) = both
    return part, (value, values)


def _as_row(record: Any) -> tuple[bytes]:
    return (dumps(record),)


def _joined(record: tuple[int, list[tuple[int, bytes]]]) -> bytes:
    return b"".join(piece for _, piece in sorted(record[1]))
