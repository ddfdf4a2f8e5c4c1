"""Tasks on Spark, within its limits on messages, results and the driver's heap."""

import itertools
import operator
import pickle
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any, Protocol

from spark_geostat import reporting
from spark_geostat.engines.engine import Item, Outcome, Shared
from spark_geostat.engines.records import Records, Step, dumps, weight
from spark_geostat.engines.settings import in_bytes, task_slots
from spark_geostat.engines.worker import on_executor
from spark_geostat.errors import InputError, size_text

_AT_ONCE, _PIECE = 256 * 2**20, 32 * 2**20
"""The most bytes that pass between the driver and the executors in one job, and in one record."""
_WAVE_SECONDS = 40.0
"""Workers idle at the end of each wave, and progress shows only then."""
_Piece = tuple[tuple[int, int], bytes | int]
"""An item's number and an offset in its pickled outcome; and the bytes there, or just how many."""


class Handle(Protocol):
    """Stands for shared data in a task."""

    @property
    def value(self) -> Any: ...

    def destroy(self) -> None: ...


class SparkEngine(ABC):
    """`limit` is the most tasks that run at a time."""

    def __init__(self, session: Any, limit: int | None = None) -> None:
        self.session, self.limit = session, limit

    @property
    @abstractmethod
    def master(self) -> str: ...

    @property
    @abstractmethod
    def largest_share(self) -> float: ...

    @abstractmethod
    def setting(self, key: str) -> str | None: ...

    @abstractmethod
    def running_cores(self) -> int: ...

    @abstractmethod
    def range(self, count: int, partitions: int) -> Records: ...

    @abstractmethod
    def read(self, frame: Any, step: Step) -> Records:
        """The records that `step` makes of the Arrow batches of each partition of a DataFrame."""

    @abstractmethod
    def _share(self, value: Any) -> Handle: ...

    @abstractmethod
    def _send(self, hands: Sequence[bytes]) -> Records:
        """These records, each in a partition of its own."""

    @property
    def name(self) -> str:
        return f"Spark {self.session.version} on {self.master}"

    @property
    def workers(self) -> int:
        return self.limit or task_slots(self.setting, self.running_cores())

    def share(self, value: Any) -> Handle:
        """Send a value to every executor, to stay for as long as the handle does."""
        if (size := weight(value)) > self.largest_share:
            raise InputError(
                f"This job sends {size_text(size)} to every executor, and the driver's memory "
                f"allows {size_text(self.largest_share)}. Give spark-submit more --driver-memory, "
                "or use --partitioned or --engine local."
            )
        return self._share(value)

    @contextmanager
    def sharing(self, value: Any) -> Iterator[Handle]:
        """Share a value for the length of a block."""
        handle = self.share(value)
        try:
            with executor_errors():
                yield handle
        finally:
            handle.destroy()

    def dealt(self, items: Sequence[Any], partitions: int) -> Records:
        """Deal items like cards. Near tiles cost alike, so every partition gets a fair mix."""
        count = min(partitions, len(items))
        hands = [dumps(items[start::count]) for start in range(count)]
        return self._send(hands).flat_map(pickle.loads)

    def map(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str,
    ) -> Iterator[Outcome]:
        """Items go in waves, each sized from the one before, whose outcomes show what to expect."""
        done, wanted, each, room = 0, 2 * self.workers, float("inf"), self._room
        with (
            self.sharing(shared) as handle,
            reporting.current().progress(label, len(items)) as advance,
        ):
            while done < len(items):
                began, workers, size = time.perf_counter(), self.workers, 0
                wave = self._lightened(items[done : done + wanted])
                tasks = min(
                    workers * (1 if self.limit or len(wave) < 16 * workers else 2), len(wave)
                )
                pieces = self.dealt(list(enumerate(wave)), tasks).map_partitions(
                    partial(_run, task, handle, min(room, _PIECE))
                )
                for data in _fetched(pieces, tasks, room, large=each * len(wave) > 0.6 * room):
                    advance()
                    size += len(data)
                    paused, (outcome, messages) = time.perf_counter(), pickle.loads(data)
                    for message in messages:
                        reporting.notice(message)
                    yield outcome
                    began += time.perf_counter() - paused
                growth = min(_WAVE_SECONDS / (time.perf_counter() - began), room / 2 / size, 16)
                done, each = done + len(wave), size / len(wave)
                wanted = max(int(len(wave) * growth) // workers, 1) * workers

    def sum(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str,
    ) -> Outcome:
        """Each partition adds up its own items, and the driver gets the partitions' sums."""
        count = min(len(items), 16 * self.workers)
        shares = [items[start::count] for start in range(count)]
        return reduce(operator.add, self.map(_sum, (task, shared), shares, label))

    @property
    def _room(self) -> int:
        """The bytes of results that one job may bring."""
        allowed = in_bytes(self.setting("spark.driver.maxResultSize") or "1g") or float("inf")
        return int(min(allowed / 2, self.largest_share / 4, _AT_ONCE))

    def _lightened(self, items: Sequence[Item]) -> Sequence[Item]:
        """The first items that the driver's heap holds together."""
        most = min(self.largest_share / 2, 16 * _AT_ONCE)
        while len(items) > 1 and weight(items) > most:
            items = items[: len(items) // 2]
        return items


def _fetched(pieces: Records, tasks: int, room: int, *, large: bool) -> Iterator[bytes]:
    """The pickled outcomes of a wave, in order, in jobs of at most `room` bytes.

    A task returns what fits its part of the room, and the sizes of the rest. That is fetched in
    turn from the executors' disks, where a wave that may be `large` is kept.
    """
    pieces = pieces.kept() if large else pieces
    try:
        found = dict(pieces.map_partitions(partial(_within, room // tasks)).collect())
        waiting = {key: size for key, size in sorted(found.items()) if isinstance(size, int)}
        if waiting and not large:
            yield from _fetched(pieces, tasks, room, large=True)
            return
        for _, keys in itertools.groupby(sorted(found), operator.itemgetter(0)):
            whole = []
            for key in keys:
                if key in waiting:
                    totals = itertools.accumulate(waiting.values())
                    turn = {k for k, total in zip(waiting, totals, strict=True) if total <= room}
                    found |= pieces.map_partitions(partial(_only, turn)).collect()
                    waiting = {k: size for k, size in waiting.items() if k not in turn}
                whole.append(found.pop(key))
            yield b"".join(whole)
    finally:
        if large:
            pieces.release()


def _within(budget: int, pieces: Iterator[tuple[tuple[int, int], bytes]]) -> Iterator[_Piece]:
    for key, data in pieces:
        budget -= len(data)
        yield key, data if budget >= 0 else len(data)


def _only(keys: set[tuple[int, int]], pieces: Iterator[_Piece]) -> Iterator[_Piece]:
    return (piece for piece in pieces if piece[0] in keys)


@contextmanager
def executor_errors() -> Iterator[None]:
    """Turn an input error on an executor, which arrives inside a Java trace, back into itself."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if found := re.search(r"spark_geostat\.[\w.]+\.(?:Input|Unsolved)Error: (.*)", str(error)):
            raise InputError(found[1]) from None
        if missing := re.search(r"No module named '(spark_geostat|numba|numpy|scipy)'", str(error)):
            raise InputError(
                f"The executors' Python has no {missing[1]}. Install spark-geostat there, or ship "
                "it with scripts/package, and name it in spark.pyspark.python; see "
                "docs/clusters.md."
            ) from None
        raise


def _run(
    task: Callable[[Any, Any], Any], handle: Handle, most: int, items: Iterable[tuple[int, Any]]
) -> Iterator[_Piece]:
    with on_executor():
        for number, item in items:
            with reporting.recording(silent=True) as messages:
                outcome = task(handle.value, item)
            data = dumps((outcome, messages))
            for start in range(0, len(data), most):
                yield (number, start), data[start : start + most]


def _sum(job: tuple[Callable[[Any, Any], Any], Any], items: Sequence[Any]) -> Any:
    task, shared = job
    return reduce(operator.add, (task(shared, item) for item in items))
