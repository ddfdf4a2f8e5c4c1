"""Tasks on Spark: shared data as a broadcast, items as an RDD, the task in `mapPartitions`."""

import operator
import pickle
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

from spark_geostat import reporting
from spark_geostat.engines.engine import Item, Outcome, Shared
from spark_geostat.engines.worker import on_executor
from spark_geostat.errors import InputError

_WAVE_BYTES = 128 * 2**20
_WAVE_SECONDS = 40.0
"""Workers idle at the end of each wave, and progress shows only then."""


@dataclass(frozen=True)
class SparkEngine:
    session: Any
    limit: int | None = None

    @property
    def context(self) -> Any:
        return self.session.sparkContext

    @property
    def name(self) -> str:
        return f"Spark {self.session.version} on {self.context.master}"

    @property
    def workers(self) -> int:
        return self.limit or int(self.context.defaultParallelism)

    def map(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str,
    ) -> Iterator[Outcome]:
        """Items go in waves, each sized from the one before to bound what the driver holds."""
        done, wave = 0, 2 * self.workers
        with (
            self.sharing(shared) as handle,
            reporting.current().progress(label, len(items)) as advance,
        ):
            while done < len(items):
                began = time.perf_counter()
                rdd = self._dealt(list(enumerate(items[done : done + wave])))
                pickles = sorted(rdd.mapPartitions(partial(_run, task, handle)).collect())
                size = sum(len(data) for _, data in pickles)
                growth = min(_WAVE_SECONDS / (time.perf_counter() - began), _WAVE_BYTES / size, 16)
                done += len(pickles)
                wave = max(int(wave * growth) // self.workers, 1) * self.workers
                for _, data in pickles:
                    advance()
                    outcome, messages = pickle.loads(data)
                    for message in messages:
                        reporting.notice(message)
                    yield outcome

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

    @contextmanager
    def sharing(self, value: Any) -> Iterator[Any]:
        """Broadcast a value for the length of a block."""
        handle = self.context.broadcast(value)
        try:
            with executor_errors():
                yield handle
        finally:
            handle.destroy()

    def _dealt(self, items: list[Any]) -> Any:
        """Deal items like cards. Near tiles cost alike, so every partition gets a fair mix."""
        count = self.workers * (1 if self.limit or len(items) < 16 * self.workers else 2)
        hands = [items[start::count] for start in range(min(count, len(items)))]
        return self.context.parallelize(hands, len(hands)).flatMap(iter)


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
                "it with scripts/package; see docs/clusters.md."
            ) from None
        raise


def _run(
    task: Callable[[Any, Any], Any], handle: Any, items: Iterable[tuple[int, Any]]
) -> Iterator[tuple[int, bytes]]:
    with on_executor():
        for number, item in items:
            with reporting.recording(silent=True) as messages:
                outcome = task(handle.value, item)
            yield number, pickle.dumps((outcome, messages), pickle.HIGHEST_PROTOCOL)


def _sum(job: tuple[Callable[[Any, Any], Any], Any], items: Sequence[Any]) -> Any:
    task, shared = job
    return reduce(operator.add, (task(shared, item) for item in items))
