"""Tasks on this process's threads. Kernels and BLAS release the GIL, so they run in parallel."""

import operator
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import reduce

from spark_geostat.base import counted, reporting
from spark_geostat.engines.engine import Engine, Item, Outcome, Shared


@dataclass(frozen=True)
class LocalEngine:
    """The engine that runs tasks on `workers` threads of this process."""

    workers: int
    shows_progress: bool = True

    @property
    def largest_share(self) -> float:
        return float("inf")

    @property
    def name(self) -> str:
        return f"local, {counted(self.workers, 'thread')}"

    def map(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str,
    ) -> Iterator[Outcome]:
        listener = reporting.current() if self.shows_progress else reporting.Listener()
        outcomes: Iterator[Outcome] = (task(shared, item) for item in items)
        if self.workers > 1 and len(items) > 1:
            outcomes = self._map_pool(task, shared, items)
        with listener.progress(label, len(items)) as advance:
            for outcome in outcomes:
                advance()
                reporting.current().stop_if_asked()
                yield outcome

    def sum(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str,
    ) -> Outcome:
        return reduce(operator.add, self.map(task, shared, items, label))

    def _map_pool(
        self, task: Callable[[Shared, Item], Outcome], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Outcome]:
        pending: deque[Future[Outcome]] = deque()
        pool = ThreadPoolExecutor(self.workers)
        try:
            for item in items:
                pending.append(pool.submit(copy_context().run, task, shared, item))
                if len(pending) > 2 * self.workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


SERIAL = LocalEngine(1, shows_progress=False)
"""A single-threaded engine without progress display, for work inside a task."""


def driver_engine(engine: Engine) -> LocalEngine:
    """The local engine for work on data that only this process holds.

    Under Spark it has one thread, since the driver's cores are not ours to use.
    """
    return engine if isinstance(engine, LocalEngine) else SERIAL


def quiet_driver_engine(engine: Engine) -> LocalEngine:
    """The engine of `driver_engine` without progress display, for brief work."""
    return replace(driver_engine(engine), shows_progress=False)
