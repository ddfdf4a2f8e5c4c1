"""Predicting the same places at many times: a cube of maps, or a series at each point."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.base.arrays import allocate, fill, release
from spark_geostat.data import Space, Targets, Tile
from spark_geostat.data.drift import Drift
from spark_geostat.data.points import split_timed_columns
from spark_geostat.data.tiles import PointTile
from spark_geostat.data.time.clock import TIME
from spark_geostat.methods.tiling import Prediction, tiles_of

_TILE_PLACES, _TASK_VALUES, _MOST_TIMES = 4_096, 5_000_000, 64
"""The most places in a tile, and the most values per layer and times in a task."""


class SeriesTile(NamedTuple):
    """A tile of places at some times. Its targets are all places at the first time, and so on.

    first: the position of the first of these times among all.
    columns: the (times, places) values of drifts that change with time.
    """

    places: Tile
    times: Array
    first: int
    columns: Mapping[str, Array]

    def flattened(self, *, with_coords: bool = True) -> PointTile:
        """The targets as points, each with its own time."""
        coords, count = self.places.coords, len(self.times)
        columns = {name: np.tile(column, count) for name, column in self.places.columns.items()}
        columns |= {name: column.ravel() for name, column in self.columns.items()}
        columns[TIME] = np.repeat(self.times, len(coords))
        return PointTile(
            np.arange(count * len(coords)), np.tile(coords, (count * with_coords, 1)), columns
        )

    def at_step(self, step: int) -> "SeriesTile":
        own = slice(step, step + 1)
        return SeriesTile(
            self.places,
            self.times[own],
            self.first + step,
            {k: c[own] for k, c in self.columns.items()},
        )

    def drift_terms(self, drift: Drift, centres: Array) -> Array:
        """The terms of all targets, whose places are embedded as `centres`."""
        if not self.columns:
            return np.tile(drift.terms(centres[:, None], self.places.columns), (len(self.times), 1))
        return np.vstack(
            [
                drift.terms(centres[:, None], self.at_step(i).flattened().columns)
                for i in range(len(self.times))
            ]
        )


class SeriesTasks(Sequence[list[SeriesTile]]):
    """Places at `times`, cut into tasks whose size does not depend on the number of times.

    The tiles of a task share their times, and `size` is the most of each. A task is made when it
    is asked for, since its drifts may be on disk.
    """

    def __init__(self, places: Targets, times: Array, space: Space, size: tuple[int, int]) -> None:
        most_tiles, length = size
        static, self._columns = split_timed_columns(places, len(times))
        self.tiles, self._times = tiles_of(static, space, _TILE_PLACES), times
        groups = spans(len(self.tiles), most_tiles)
        width = min(len(self.tiles), most_tiles) * _TILE_PLACES
        steps = spans(len(times), int(np.clip(_TASK_VALUES // width, 1, min(length, _MOST_TIMES))))
        self._parts = [(own, group) for own in steps for group in groups]

    def __len__(self) -> int:
        return len(self._parts)

    def __getitem__(self, number: Any) -> Any:
        if isinstance(number, slice):
            return [self[each] for each in range(len(self))[number]]
        steps, group = self._parts[number]
        task = [
            SeriesTile(
                tile,
                self._times[steps],
                steps.start,
                {k: c[steps, tile.index] for k, c in self._columns.items()},
            )
            for tile in self.tiles[group]
        ]
        for column in self._columns.values():
            release(column)
        return task


class SeriesOutcome(NamedTuple):
    """A tile's (layers, times, places) values, from the time at position `first`."""

    places: Tile
    first: int
    layers: Array
    events: Counter[str]


def assemble_series(
    places: Targets, times: int, layers: int, outcomes: Iterable[Sequence[SeriesOutcome]]
) -> Prediction:
    """Place each task's outcomes in (layers, times · places) values, which are on disk if large."""
    values = allocate((layers, times, places.size))
    if places.mask is not None:
        fill(values, np.nan)
    events: Counter[str] = Counter()
    for task in outcomes:
        for tile, first, found, more in task:
            index = tile.index
            order = np.argsort(index)  # so that the writes run forward
            wanted = index[order]
            for layer, own in zip(values, found, strict=True):
                for step, row in enumerate(own, first):
                    layer[step][wanted] = row[order]
            events += more
        release(values)
    return Prediction(values.reshape(layers, -1), events)
