"""Predictions that stay on the executors, tile by tile."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from operator import attrgetter
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Targets, Tile
from spark_geostat.data.tiles import subset_tile
from spark_geostat.engines import Records
from spark_geostat.engines.spark import Handle, SparkEngine, executor_errors
from spark_geostat.engines.worker import on_executor
from spark_geostat.methods.predictor import Predictor
from spark_geostat.methods.series import SeriesOutcome, SeriesTile, assemble_series
from spark_geostat.methods.tiling import Prediction

AnyTile = Tile | SeriesTile


class Predicted(NamedTuple):
    """A tile's (layers, places) values, or (layers, times, places) for a series, and its events."""

    tile: AnyTile
    layers: Array
    events: Counter[str]


class DistributedPrediction(NamedTuple):
    """Records of `Predicted` tiles, what happened at their targets, and facts for the summary."""

    tiles: Records
    events: Counter[str]
    facts: Mapping[str, str] = MappingProxyType({})

    @classmethod
    def of(cls, tiles: Records) -> "DistributedPrediction":
        """Compute the tiles, and keep them on the executors' disks."""
        tiles = tiles.persist()
        with executor_errors():
            events = tiles.map_partitions(_sum_events).collect()
        return cls(tiles, sum(events, Counter()))

    @property
    def blocks(self) -> Records:
        """Arrays with a column per target, and rows of coordinates, columns and layers."""
        return self.tiles.map(_as_block)

    @property
    def outcomes(self) -> Records:
        """A list with one `SeriesOutcome` for each tile."""
        return self.tiles.map(_as_outcomes)

    def to_driver(self, targets: Targets, layers: int, times: int = 1) -> Prediction:
        """The layers at all of the `targets` that the tiles were cut from."""
        with executor_errors():
            return assemble_series(targets, times, layers, self.outcomes.stream())


def predict_broadcast(
    predictor: Predictor, tasks: Records, engine: SparkEngine
) -> DistributedPrediction:
    """Predict records of lists of tiles, with a predictor that was fitted on the driver."""
    return DistributedPrediction.of(tasks.flat_map(partial(_predict_task, engine.share(predictor))))


def predict_tiles(predictor: Predictor, tiles: Sequence[Any]) -> Iterator[Predicted]:
    """Predict tiles in order, on an executor. Those of a series come in runs of the same times."""
    with on_executor():
        if tiles and isinstance(tiles[0], SeriesTile):
            yield from _predict_series(predictor, tiles)
            return
        for tile in tiles:
            parts = spans(len(tile.index), predictor.tile_size)
            pieces = (subset_tile(tile, np.arange(each.start, each.stop)) for each in parts)
            layers, events = zip(*map(predictor.predict, pieces), strict=True)
            yield Predicted(tile, np.hstack(layers), sum(events, Counter()))


def places_of(tile: AnyTile) -> Tile:
    return tile.places if isinstance(tile, SeriesTile) else tile


def at_places(tile: AnyTile, rows: Array) -> AnyTile:
    """The tile with only some of its places."""
    if not isinstance(tile, SeriesTile):
        return subset_tile(tile, rows)
    columns = {name: column[:, rows] for name, column in tile.columns.items()}
    return tile._replace(places=subset_tile(tile.places, rows), columns=columns)


def _predict_series(predictor: Predictor, tiles: Iterable[SeriesTile]) -> Iterator[Predicted]:
    for _, run in itertools.groupby(tiles, attrgetter("first")):
        while task := list(itertools.islice(run, predictor.series_task[0])):
            for tile, (layers, events) in zip(task, predictor.predict_series(task), strict=True):
                yield Predicted(tile, layers.reshape(len(layers), len(tile.times), -1), events)


def _predict_task(handle: Handle, tiles: Sequence[AnyTile]) -> Iterator[Predicted]:
    return predict_tiles(handle.value, tiles)


def _sum_events(found: Iterator[Predicted]) -> list[Counter[str]]:
    return [sum((each.events for each in found), Counter())]


def _as_block(found: Predicted) -> Array:
    tile = places_of(found.tile)
    return np.vstack([tile.coords.T, *tile.columns.values(), found.layers])


def _as_outcomes(found: Predicted) -> list[SeriesOutcome]:
    tile, layers, events = found
    if isinstance(tile, SeriesTile):
        return [SeriesOutcome(tile.places, tile.first, layers, events)]
    return [SeriesOutcome(tile, 0, layers[:, None], events)]
