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

from spark_geostat.base import InputError, reporting
from spark_geostat.base.errors import size_text
from spark_geostat.engines.engine import Item, Outcome, Shared
from spark_geostat.engines.records import Records, Step, dumps, pickled_size
from spark_geostat.engines.settings import parse_size, task_slots
from spark_geostat.engines.worker import on_executor

_MAX_JOB_BYTES, _MAX_PIECE_BYTES = 256 * 2**20, 32 * 2**20
"""Limits on the bytes passed between driver and executors, per Spark job and per record."""
_WAVE_SECONDS = 40.0
"""Target duration of a wave, the batch of items that `SparkEngine.map` submits together.

Workers idle at the end of each wave, but progress is reported only then.
"""
_Piece = tuple[tuple[int, int], bytes | int]
"""A slice of a pickled outcome, as ((item number, byte offset), bytes).

If the bytes have not been fetched yet, their length takes their place.
"""


class Handle(Protocol):
    """A reference through which tasks read a value that was sent to every executor."""

    @property
    def value(self) -> Any: ...

    def destroy(self) -> None: ...


class SparkEngine(ABC):
    """Base class of the engines for classic Spark and Spark Connect.

    `limit`, if given, is the most tasks that run at a time.
    """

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
    def running_cores(self) -> int:
        """Number of executor cores that are available now."""

    @abstractmethod
    def range(self, count: int, partitions: int) -> Records:
        """The numbers from 0 to `count` - 1 as records."""

    @abstractmethod
    def read(self, frame: Any, step: Step) -> Records:
        """Convert a DataFrame to records; `step` maps each partition's Arrow batches to them."""

    @abstractmethod
    def _share(self, value: Any) -> Handle: ...

    @abstractmethod
    def _send(self, payloads: Sequence[bytes]) -> Records:
        """Distribute byte strings as records, each in a partition of its own."""

    @property
    def name(self) -> str:
        return f"Spark {self.session.version} on {self.master}"

    @property
    def workers(self) -> int:
        return self.limit or task_slots(self.setting, self.running_cores())

    def share(self, value: Any) -> Handle:
        """Send a value to every executor, where it stays as long as the returned handle does."""
        if (size := pickled_size(value)) > self.largest_share:
            raise InputError(
                f"This job sends {size_text(size)} to every executor, and the driver's memory "
                f"allows {size_text(self.largest_share)}. Give spark-submit more --driver-memory, "
                "or use --partitioned or --engine local."
            )
        return self._share(value)

    @contextmanager
    def sharing(self, value: Any) -> Iterator[Handle]:
        """Send a value to every executor for the duration of a `with` block."""
        handle = self.share(value)
        try:
            with executor_errors():
                yield handle
        finally:
            handle.destroy()

    def distribute_items(self, items: Sequence[Any], partitions: int) -> Records:
        """Distribute items round-robin over partitions.

        Neighbouring tiles cost about the same, so this balances the load.
        """
        count = min(partitions, len(items))
        payloads = [dumps(items[start::count]) for start in range(count)]
        return self._send(payloads).flat_map(pickle.loads)

    def map(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str,
    ) -> Iterator[Outcome]:
        """Yield task(shared, item) for each item in order.

        Items are submitted in waves, each sized from the time and output of the one before.
        """
        done, wanted, each, room = 0, 2 * self.workers, float("inf"), self._result_budget
        with (
            self.sharing(shared) as handle,
            reporting.current().progress(label, len(items)) as advance,
        ):
            while done < len(items):
                began, workers, size = time.perf_counter(), self.workers, 0
                wave = self._fit_to_heap(items[done : done + wanted])
                tasks = min(
                    workers * (1 if self.limit or len(wave) < 16 * workers else 2), len(wave)
                )
                pieces = self.distribute_items(list(enumerate(wave)), tasks).map_partitions(
                    partial(_run_items, task, handle, min(room, _MAX_PIECE_BYTES))
                )
                for data in _fetch_wave(pieces, tasks, room, large=each * len(wave) > 0.6 * room):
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
        """Sum task(shared, item) over the items. Only partial sums travel to the driver."""
        count = min(len(items), 16 * self.workers)
        shares = [items[start::count] for start in range(count)]
        return reduce(operator.add, self.map(_sum_items, (task, shared), shares, label))

    @property
    def _result_budget(self) -> int:
        """Most bytes of results that one Spark job may return to the driver."""
        allowed = parse_size(self.setting("spark.driver.maxResultSize") or "1g") or float("inf")
        return int(min(allowed / 2, self.largest_share / 4, _MAX_JOB_BYTES))

    def _fit_to_heap(self, items: Sequence[Item]) -> Sequence[Item]:
        """The leading items, halved in number until they fit in the driver's heap together."""
        most = min(self.largest_share / 2, 16 * _MAX_JOB_BYTES)
        while len(items) > 1 and pickled_size(items) > most:
            items = items[: len(items) // 2]
        return items


def _fetch_wave(pieces: Records, tasks: int, room: int, *, large: bool) -> Iterator[bytes]:
    """Yield the pickled outcomes of a wave in order, fetching at most `room` bytes per job.

    Each task first returns the pieces that fit its share of `room`, and only the sizes of the rest.
    Later jobs fetch the rest from the executors' disks, where a `large` wave is persisted. A wave
    that is unexpectedly large is computed again.
    """
    pieces = pieces.persist() if large else pieces
    try:
        found = dict(pieces.map_partitions(partial(_cap_pieces, room // tasks)).collect())
        waiting = {key: size for key, size in sorted(found.items()) if isinstance(size, int)}
        if waiting and not large:
            yield from _fetch_wave(pieces, tasks, room, large=True)
            return
        for _, keys in itertools.groupby(sorted(found), operator.itemgetter(0)):
            whole = []
            for key in keys:
                if key in waiting:
                    totals = itertools.accumulate(waiting.values())
                    turn = {k for k, total in zip(waiting, totals, strict=True) if total <= room}
                    found |= pieces.map_partitions(partial(_select_pieces, turn)).collect()
                    waiting = {k: size for k, size in waiting.items() if k not in turn}
                whole.append(found.pop(key))
            yield b"".join(whole)
    finally:
        if large:
            pieces.release()


def _cap_pieces(budget: int, pieces: Iterator[tuple[tuple[int, int], bytes]]) -> Iterator[_Piece]:
    """Yield pieces until `budget` bytes are used up, and after that only their sizes."""
    for key, data in pieces:
        budget -= len(data)
        yield key, data if budget >= 0 else len(data)


def _select_pieces(keys: set[tuple[int, int]], pieces: Iterator[_Piece]) -> Iterator[_Piece]:
    return (piece for piece in pieces if piece[0] in keys)


@contextmanager
def executor_errors() -> Iterator[None]:
    """Re-raise an executor's input error, which arrives inside a Java trace, as an InputError.

    A package that is missing on the executors is reported as one too.
    """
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


def _run_items(
    task: Callable[[Any, Any], Any], handle: Handle, most: int, items: Iterable[tuple[int, Any]]
) -> Iterator[_Piece]:
    """Run the task on numbered items, and yield the pickled outcomes in pieces of `most` bytes."""
    with on_executor():
        for number, item in items:
            with reporting.recording(silent=True) as messages:
                outcome = task(handle.value, item)
            data = dumps((outcome, messages))
            for start in range(0, len(data), most):
                yield (number, start), data[start : start + most]


def _sum_items(job: tuple[Callable[[Any, Any], Any], Any], items: Sequence[Any]) -> Any:
    task, shared = job
    return reduce(operator.add, (task(shared, item) for item in items))
