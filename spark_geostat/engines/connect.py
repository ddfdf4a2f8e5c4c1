"""Spark Connect, which has neither RDDs nor broadcasts.

Records are pickles in a binary column, and the steps between two shuffles run in one `mapInArrow`.
Shared data travel inside the function if they are small, and else as a file of the session.
"""

import itertools
import math
import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

from spark_geostat.engines.records import Records, Step, dumps, packed, unpacked, weight
from spark_geostat.engines.spark import Handle, SparkEngine

_INLINE = 2**22
"""The most bytes that go inside a plan. Spark sends a plan whole, with every action."""


@dataclass(frozen=True, eq=False)
class FrameRecords(Records):
    """The records that `step` makes of the Arrow batches of `frame`."""

    session: Any
    frame: Any
    step: Step = unpacked

    def map_partitions(self, step: Step) -> "FrameRecords":
        return replace(self, step=partial(_chained, self.step, step))

    def union(self, other: "FrameRecords") -> "FrameRecords":
        return FrameRecords(self.session, self._stored.union(other._stored))

    def gathered(self, parts: int) -> "FrameRecords":
        return self._grouped([self], parts).map_partitions(partial(map, _only_side))

    def beside(self, other: "FrameRecords", parts: int) -> "FrameRecords":
        return self._grouped([self, other], parts).map_partitions(partial(map, _both_sides))

    def kept(self) -> "FrameRecords":
        """Spark serves any equal plan from its cache, even if the files have changed since. So
        each gets a plan of its own.
        """
        from pyspark import StorageLevel

        own = self.map_partitions(partial(_unchanged, uuid.uuid4().hex))
        return FrameRecords(self.session, own._stored.persist(StorageLevel.DISK_ONLY))

    def release(self) -> None:
        self.frame.unpersist()

    def collect(self) -> list[Any]:
        return [pickle.loads(row[0]) for row in self._stored.collect()]

    def streamed(self) -> Iterator[Any]:
        return (pickle.loads(row[0]) for row in self._stored.toLocalIterator())

    def to_frame(self, as_batch: Callable[[Any], Any], schema: Any) -> Any:
        return self._applied(partial(map, as_batch), schema)

    @property
    def _stored(self) -> Any:
        return self.frame if self.step is unpacked else self._applied(packed, "record binary")

    def _applied(self, last: Step, schema: Any) -> Any:
        whole = partial(_chained, self.step, last)
        return self.frame.mapInArrow(lambda batches: whole(batches), schema)

    def _grouped(self, sides: list["FrameRecords"], parts: int) -> "FrameRecords":
        """(part, a list of values per side). A row without a record stands for each empty part."""
        keys = _keys(self.session, parts)
        rows = self.session.createDataFrame(
            [(key, part, 0, None) for part, key in enumerate(keys)], _KEYED
        ).coalesce(1)
        for number, side in enumerate(sides):
            rows = rows.union(side._applied(partial(_keyed, keys, number), _KEYED))
        rows = rows.repartition(parts, "key").sortWithinPartitions("part")
        return FrameRecords(self.session, rows, partial(_by_part, len(sides)))


_KEYED = "key long, part long, side long, record binary"


@lru_cache(maxsize=16)
def _keys(session: Any, parts: int) -> list[int]:
    """For each part, a number that Spark hashes to that partition, which it then has alone."""
    numbers = session.range(40 * parts).selectExpr(f"pmod(hash(id), {parts}) as part", "id")
    found = dict(numbers.coalesce(1).groupBy("part").min("id").collect())
    return [found.get(part, part) for part in range(parts)]


def _unchanged(_name: str, records: Iterator[Any]) -> Iterator[Any]:
    return records


def _chained(first: Step, second: Step, inputs: Iterator[Any]) -> Iterable[Any]:
    return second(iter(first(inputs)))


def _keyed(keys: list[int], side: int, records: Iterator[tuple[int, Any]]) -> Iterator[Any]:
    import pyarrow as pa

    for part, value in records:
        row = {"key": keys[part], "part": int(part), "side": side, "record": dumps(value)}
        yield pa.RecordBatch.from_pylist([row])


def _by_part(sides: int, batches: Iterator[Any]) -> Iterator[tuple[int, list[list[Any]]]]:
    rows = (
        row
        for batch in batches
        for row in zip(
            batch["part"].to_pylist(), batch["side"].to_pylist(), batch["record"], strict=True
        )
    )
    for part, own in itertools.groupby(rows, itemgetter(0)):
        values: list[list[Any]] = [[] for _ in range(sides)]
        for _, side, cell in own:
            values[side] += [pickle.loads(cell.as_buffer())] if cell.is_valid else []
        yield part, values


def _only_side(record: tuple[int, list[list[Any]]]) -> tuple[int, list[Any]]:
    return record[0], record[1][0]


def _both_sides(record: tuple[int, list[list[Any]]]) -> tuple[int, tuple[Any, list[Any]]]:
    part, ((value,), values) = record
    return part, (value, values)


@dataclass(frozen=True)
class _Inline:
    value: Any

    def destroy(self) -> None:
        return None


@dataclass(frozen=True)
class _Artifact:
    """Spark has no call to remove one, so it stays on the server until the session ends."""

    name: str

    @property
    def value(self) -> Any:
        return _loaded(self.name)

    def destroy(self) -> None:
        return None


@lru_cache(maxsize=1)
def _loaded(name: str) -> Any:
    return pickle.loads(_session_file(name).read_bytes())


def _session_file(name: str) -> Path:
    from pyspark import SparkFiles

    return Path(SparkFiles.get(name))


class ConnectEngine(SparkEngine):
    largest_share = math.inf

    @property
    def master(self) -> str:
        return f"{self.setting('spark.master') or 'a server'}, through Spark Connect"

    def setting(self, key: str) -> str | None:
        if key not in self._settings:
            try:
                self._settings[key] = self.session.conf.get(key, None)
            except Exception:  # some services hide their settings, each with an error of its own
                self._settings[key] = None
        return self._settings[key]

    def running_cores(self) -> int:
        return self._partitions

    def range(self, count: int, partitions: int) -> FrameRecords:
        return FrameRecords(self.session, self.session.range(0, count, 1, partitions), _numbers)

    def read(self, frame: Any, step: Step) -> FrameRecords:
        return FrameRecords(self.session, frame, step)

    @cached_property
    def _settings(self) -> dict[str, str | None]:
        return {}

    @cached_property
    def _partitions(self) -> int:
        """Spark cuts a range into as many partitions as it has cores."""
        numbers = self.session.range(2**16).selectExpr("id", "spark_partition_id()")
        return int(numbers.where(f"id = {2**16 - 1}").collect()[0][1]) + 1

    def _share(self, value: Any) -> Handle:
        return _Inline(value) if weight(value) <= _INLINE else _Artifact(self._added([value]))

    def _send(self, hands: Sequence[bytes]) -> Records:
        numbers = self.range(len(hands), len(hands))
        if sum(map(len, hands)) <= _INLINE:
            return numbers.map(list(hands).__getitem__)
        starts = [0, *itertools.accumulate(len(dumps(hand)) for hand in hands)]
        return numbers.map(partial(_hand, self._added(hands), starts))

    def _added(self, values: Iterable[Any]) -> str:
        """The name of a new file of the session, which holds the pickles of these values."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"spark-geostat-{uuid.uuid4().hex}")
            with path.open("wb") as file:
                file.writelines(map(dumps, values))
            self.session.addArtifact(str(path), file=True)
        return path.name


def _numbers(batches: Iterator[Any]) -> Iterator[int]:
    return (number for batch in batches for number in batch["id"].to_pylist())


def _hand(name: str, starts: list[int], number: int) -> bytes:
    with _session_file(name).open("rb") as file:
        file.seek(starts[number])
        return bytes(pickle.load(file))
