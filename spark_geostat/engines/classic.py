"""Classic Spark: records are an RDD, and shared data a broadcast."""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from spark_geostat.engines.records import Records, Step, dumps, pack, unpack
from spark_geostat.engines.settings import local_cores, parse_size, planned_cores
from spark_geostat.engines.spark import Handle, SparkEngine

_HEAP_SHARE = 0.7
"""Fraction of the driver's heap that a broadcast may take: it passes through in one piece."""
_MAX_WAIT_SECONDS, _QUIET_SECONDS = 30.0, 1.0


@dataclass(frozen=True, eq=False)
class RddRecords(Records):
    """Records that are held as an RDD."""

    session: Any
    rdd: Any

    def map_partitions(self, step: Step) -> "RddRecords":
        return replace(self, rdd=self.rdd.mapPartitions(step))

    def union(self, other: "RddRecords") -> "RddRecords":
        return replace(self, rdd=self.rdd.union(other.rdd))

    def group_by_part(self, parts: int) -> "RddRecords":
        return replace(self, rdd=self.rdd.partitionBy(parts, int).mapPartitionsWithIndex(_group))

    def join_by_part(self, other: "RddRecords", parts: int) -> "RddRecords":
        """Shuffle only `other`, and zip: both RDDs then have part p as partition p."""
        return replace(self, rdd=self.rdd.zip(other.group_by_part(parts).rdd).map(_pair_by_part))

    def persist(self) -> "RddRecords":
        from pyspark import StorageLevel

        return replace(self, rdd=self.rdd.persist(StorageLevel.DISK_ONLY))

    def release(self) -> None:
        self.rdd.unpersist()

    def collect(self) -> list[Any]:
        return list(self.rdd.collect())

    def stream(self) -> Iterator[Any]:
        return iter(self.rdd.toLocalIterator())

    def to_frame(self, as_batch: Callable[[Any], Any], schema: Any) -> Any:
        rows = self.session.createDataFrame(self.rdd.map(_as_row), "record binary")
        return rows.mapInArrow(lambda batches: map(as_batch, unpack(batches)), schema)


class ClassicEngine(SparkEngine):
    """The engine for a session with a SparkContext."""

    @property
    def context(self) -> Any:
        return self.session.sparkContext

    @property
    def master(self) -> str:
        return str(self.context.master)

    @property
    def largest_share(self) -> float:
        return _HEAP_SHARE * _driver_heap_bytes(self.context)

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
        rows = frame.mapInArrow(lambda batches: pack(step(batches)), "record binary")
        return RddRecords(self.session, rows.rdd.map(lambda row: pickle.loads(row[0])))

    def _share(self, value: Any) -> Handle:
        return self.context.broadcast(value)

    def _send(self, payloads: Sequence[bytes]) -> Records:
        """Make one partition per payload.

        A task travels as one message, so payloads over the size limit are sent in pieces and joined
        by a shuffle.
        """
        most = parse_size(self.setting("spark.rpc.message.maxSize") or "128", "m") // 4
        if max(map(len, payloads)) <= most:
            return RddRecords(self.session, self.context.parallelize(payloads, len(payloads)))
        pieces = [
            (number, (start, payload[start : start + most]))
            for number, payload in enumerate(payloads)
            for start in range(0, len(payload), most)
        ]
        sent = RddRecords(self.session, self.context.parallelize(pieces, len(pieces)))
        return sent.group_by_part(len(payloads)).map(_join_pieces)


@cache
def _driver_heap_bytes(context: Any) -> int:
    return int(context._jvm.Runtime.getRuntime().maxMemory())


@cache
def _await_executors(context: Any) -> None:
    """Wait until at least one executor has registered, and no new one has for a moment.

    This is for clusters whose settings do not say how many executors to expect.
    """
    count, since = 1, time.time()  # the driver is listed too
    while time.time() < context.startTime / 1000 + _MAX_WAIT_SECONDS:
        if (now := len(context._jsc.sc().statusTracker().getExecutorInfos())) > count:
            count, since = now, time.time()
        if count > 1 and time.time() > since + _QUIET_SECONDS:
            return
        time.sleep(0.1)


def _group(part: int, records: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, list[Any]]]:
    yield part, [value for _, value in records]


def _pair_by_part(both: tuple[tuple[int, Any], tuple[int, list[Any]]]) -> tuple[int, Any]:
    (part, value), (_, values) = both
    return part, (value, values)


def _as_row(record: Any) -> tuple[bytes]:
    return (dumps(record),)


def _join_pieces(record: tuple[int, list[tuple[int, bytes]]]) -> bytes:
    return b"".join(piece for _, piece in sorted(record[1]))
