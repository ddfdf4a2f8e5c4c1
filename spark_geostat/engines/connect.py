"""Spark Connect, which has neither RDDs nor broadcasts.

Records are pickles in a binary column, and the steps between two shuffles run in one `mapInArrow`.
Shared data travel inside the function if they are small, and else as a file of the session.
"""

import itertools
import math
import pickle
import re
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

from spark_geostat.base import notice
from spark_geostat.engines.records import Records, Step, dumps, pack, pickled_size, unpack
from spark_geostat.engines.spark import Handle, SparkEngine

_INLINE = 2**22
"""Most bytes of data to embed in a query plan, which Spark sends whole with every action."""


@dataclass(frozen=True, eq=False)
class FrameRecords(Records):
    """Records that are held as a DataFrame, whose Arrow batches `step` turns into records.

    `caches` are the persisted frames that they come from. Each is released once no records do.
    """

    session: Any
    frame: Any
    step: Step = unpack
    caches: tuple["_Cache", ...] = ()

    def map_partitions(self, step: Step) -> "FrameRecords":
        return replace(self, step=partial(_chain_steps, self.step, step))

    def union(self, other: "FrameRecords") -> "FrameRecords":
        return FrameRecords(
            self.session, self._pickles.union(other._pickles), caches=_caches_of(self, other)
        )

    def group_by_part(self, parts: int) -> "FrameRecords":
        return self._cogroup([self], parts).map_partitions(partial(map, _as_grouped))

    def join_by_part(self, other: "FrameRecords", parts: int) -> "FrameRecords":
        return self._cogroup([self, other], parts).map_partitions(partial(map, _as_joined))

    def persist(self) -> "FrameRecords":
        """Persist the records on the executors' disks, under a unique query plan.

        Spark would serve an equal plan from its cache, even if the input files had changed since.
        """
        from pyspark import StorageLevel

        own = self.map_partitions(partial(_tagged_identity, uuid.uuid4().hex))
        try:
            frame = own._pickles.persist(StorageLevel.DISK_ONLY)
        except Exception as error:  # each service that forbids it has an error of its own
            if not re.search(
                r"(?i)not[ _]supported|unsupported|not[ _]allowed|not[ _]implemented", str(error)
            ):
                raise
            notice("The server keeps no data between steps, so these are computed again as needed.")
            return self
        return FrameRecords(self.session, frame, caches=(*self.caches, _Cache(frame)))

    def release(self) -> None:
        for each in self.caches:
            if each.frame is self.frame:
                each.release()

    def collect(self) -> list[Any]:
        return [pickle.loads(row[0]) for row in self._pickles.collect()]

    def stream(self) -> Iterator[Any]:
        return (pickle.loads(row[0]) for row in self._pickles.toLocalIterator())

    def to_frame(self, as_batch: Callable[[Any], Any], schema: Any) -> Any:
        return self._map_arrow(partial(map, as_batch), schema)

    @property
    def _pickles(self) -> Any:
        """The DataFrame with one pickled record per row."""
        return self.frame if self.step is unpack else self._map_arrow(pack, "record binary")

    def _map_arrow(self, last: Step, schema: Any) -> Any:
        whole = partial(_chain_steps, self.step, last)
        return self.frame.mapInArrow(lambda batches: whole(batches), schema)

    def _cogroup(self, sides: list["FrameRecords"], parts: int) -> "FrameRecords":
        """Shuffle the (part, value) records of all `sides` into (part, a value list per side).

        Each part also gets a row without a record, so that empty parts appear too.
        """
        keys = _partition_keys(self.session, parts)
        rows = self.session.createDataFrame(
            [(key, part, 0, None) for part, key in enumerate(keys)], _ROW_SCHEMA
        ).coalesce(1)
        for number, side in enumerate(sides):
            rows = rows.union(side._map_arrow(partial(_key_rows, keys, number), _ROW_SCHEMA))
        rows = rows.repartition(parts, "key").sortWithinPartitions("part")
        return FrameRecords(
            self.session, rows, partial(_collect_parts, len(sides)), _caches_of(*sides)
        )


class _Cache:
    """A persisted frame, which is released with the last reference to this, or on `release`."""

    def __init__(self, frame: Any) -> None:
        self.frame, self.release = frame, weakref.finalize(self, _unpersist, frame)
        self.release.atexit = False


def _caches_of(*sources: FrameRecords) -> tuple[_Cache, ...]:
    return tuple(dict.fromkeys(each for source in sources for each in source.caches))


def _unpersist(frame: Any) -> None:
    if not frame.sparkSession.is_stopped:
        with suppress(Exception):  # the server may be gone
            frame.unpersist()


_ROW_SCHEMA = "key long, part long, side long, record binary"


@lru_cache(maxsize=16)
def _partition_keys(session: Any, parts: int) -> list[int]:
    """For each part p, a key that Spark hashes to partition p, so that parts do not share one."""
    numbers = session.range(40 * parts).selectExpr(f"pmod(hash(id), {parts}) as part", "id")
    found = dict(numbers.coalesce(1).groupBy("part").min("id").collect())
    return [found.get(part, part) for part in range(parts)]


def _tagged_identity(_name: str, records: Iterator[Any]) -> Iterator[Any]:
    """Return the records unchanged. `_name` only makes the query plan unique."""
    return records


def _chain_steps(first: Step, second: Step, inputs: Iterator[Any]) -> Iterable[Any]:
    return second(iter(first(inputs)))


def _key_rows(keys: list[int], side: int, records: Iterator[tuple[int, Any]]) -> Iterator[Any]:
    import pyarrow as pa

    for part, value in records:
        row = {"key": keys[part], "part": int(part), "side": side, "record": dumps(value)}
        yield pa.RecordBatch.from_pylist([row])


def _collect_parts(sides: int, batches: Iterator[Any]) -> Iterator[tuple[int, list[list[Any]]]]:
    columns = ((b["part"].to_pylist(), b["side"].to_pylist(), b["record"]) for b in batches)
    rows = (row for batch in columns for row in zip(*batch, strict=True))
    for part, own in itertools.groupby(rows, itemgetter(0)):
        values: list[list[Any]] = [[] for _ in range(sides)]
        for _, side, cell in own:
            values[side] += [pickle.loads(cell.as_buffer())] if cell.is_valid else []
        yield part, values


def _as_grouped(record: tuple[int, list[list[Any]]]) -> tuple[int, list[Any]]:
    return record[0], record[1][0]


def _as_joined(record: tuple[int, list[list[Any]]]) -> tuple[int, tuple[Any, list[Any]]]:
    part, ((value,), values) = record
    return part, (value, values)


@dataclass(frozen=True)
class _Inline:
    """Handle to a small shared value, which travels inside the task's function."""

    value: Any

    def destroy(self) -> None:
        return None


@dataclass(frozen=True)
class _Artifact:
    """Handle to a shared value that is stored as a file of the session.

    Spark has no call to remove such a file, so it stays on the server until the session ends.
    """

    name: str

    @property
    def value(self) -> Any:
        return _load_artifact(self.name)

    def destroy(self) -> None:
        return None


@lru_cache(maxsize=1)
def _load_artifact(name: str) -> Any:
    return pickle.loads(_session_file(name).read_bytes())


def _session_file(name: str) -> Path:
    from pyspark import SparkFiles

    return Path(SparkFiles.get(name))


class ConnectEngine(SparkEngine):
    """The engine for a Spark Connect session."""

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
        return FrameRecords(self.session, self.session.range(0, count, 1, partitions), _read_ids)

    def read(self, frame: Any, step: Step) -> FrameRecords:
        return FrameRecords(self.session, frame, step)

    @cached_property
    def _settings(self) -> dict[str, str | None]:
        return {}

    @cached_property
    def _partitions(self) -> int:
        """Number of partitions that Spark cuts a range into, which is its number of cores."""
        numbers = self.session.range(2**16).selectExpr("id", "spark_partition_id()")
        return int(numbers.where(f"id = {2**16 - 1}").collect()[0][1]) + 1

    def _share(self, value: Any) -> Handle:
        return (
            _Inline(value) if pickled_size(value) <= _INLINE else _Artifact(self._upload([value]))
        )

    def _send(self, payloads: Sequence[bytes]) -> Records:
        numbers = self.range(len(payloads), len(payloads))
        if sum(map(len, payloads)) <= _INLINE:
            return numbers.map(list(payloads).__getitem__)
        starts = [0, *itertools.accumulate(len(dumps(payload)) for payload in payloads)]
        return numbers.map(partial(_read_payload, self._upload(payloads), starts))

    def _upload(self, values: Iterable[Any]) -> str:
        """Upload the pickled values as one new file of the session, and return its name."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"spark-geostat-{uuid.uuid4().hex}")
            with path.open("wb") as file:
                file.writelines(map(dumps, values))
            self.session.addArtifact(str(path), file=True)
        return path.name


def _read_ids(batches: Iterator[Any]) -> Iterator[int]:
    return (number for batch in batches for number in batch["id"].to_pylist())


def _read_payload(name: str, starts: list[int], number: int) -> bytes:
    with _session_file(name).open("rb") as file:
        file.seek(starts[number])
        return bytes(pickle.load(file))
