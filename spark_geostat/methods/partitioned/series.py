"""A cube that is computed on Spark's executors, and stays there until it is asked for."""

import weakref
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial

from spark_geostat.base import Array
from spark_geostat.data import Targets
from spark_geostat.engines import Records
from spark_geostat.engines.spark import Handle, SparkEngine, executor_errors
from spark_geostat.methods.predictor import Predictor, predict_series
from spark_geostat.methods.series import SeriesOutcome, SeriesTasks, SeriesTile, assemble_series

_MOST_PARTITIONS = 10_000


class SeriesOnExecutors(Mapping[str, Array]):
    """The layers of a `Field` with times. Reading one brings all of them to the driver.

    outcomes: the records of each task's `SeriesOutcome`s.
    events: what happened at the targets.
    """

    def __init__(
        self,
        predictor: Predictor,
        tasks: SeriesTasks,
        places: Targets,
        times: int,
        engine: SparkEngine,
    ) -> None:
        self._names, self._places, self._times, self.workers = (
            predictor.layers,
            places,
            times,
            engine.workers,
        )
        self._shared = engine.share(predictor)
        self.outcomes = (
            engine.distribute_items(tasks, _MOST_PARTITIONS)
            .map(partial(_predict, self._shared))
            .persist()
        )
        weakref.finalize(self, _release, self.outcomes).atexit = False
        with executor_errors():
            self.events = sum(self.outcomes.map(_events).collect(), Counter[str]())

    @cached_property
    def _values(self) -> Array:
        with executor_errors():
            return assemble_series(
                self._places, self._times, len(self._names), self.outcomes.stream()
            ).layers

    def __getitem__(self, name: str) -> Array:
        return dict(zip(self._names, self._values, strict=True))[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _predict(shared: Handle, tiles: Sequence[SeriesTile]) -> list[SeriesOutcome]:
    return predict_series(shared.value, tiles)


def _events(task: Sequence[SeriesOutcome]) -> Counter[str]:
    return sum((each.events for each in task), Counter())


def _release(records: Records) -> None:
    with suppress(Exception):  # the session may have stopped
        records.release()
