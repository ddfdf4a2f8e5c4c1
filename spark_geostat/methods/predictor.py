"""The base class of every fitted method, and its loop over tiles of targets."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from spark_geostat.base import limits
from spark_geostat.data import Space, Targets, Tile
from spark_geostat.data.tiles import TILE_TARGETS
from spark_geostat.engines import Engine
from spark_geostat.methods.series import SeriesOutcome, SeriesTasks, SeriesTile
from spark_geostat.methods.tiling import Prediction, assemble, tiles_of

MISSING = "missing"
"""The event of a target that gets no value."""
P = TypeVar("P", bound="Predictor")


class Predictor(ABC):
    """A fitted method, which predicts `layers` at targets. It is read-only, and can be pickled.

    Use it as a context manager where it may hold storage on a cluster.
    """

    space: Space
    layers: tuple[str, ...]
    tile_size: int = TILE_TARGETS
    is_portable = True
    """Whether it holds all that it needs, so that any executor can predict with a copy."""

    @abstractmethod
    def predict(self, tile: Tile) -> Prediction:
        """The `layers` at a tile's targets. They do not depend on which others are in the tile."""

    def predict_tiles(self, tiles: Sequence[Tile], engine: Engine) -> Iterator[Prediction]:
        return engine.map(_predict, self, tiles, "Estimating")

    def predict_all(self, targets: Targets, engine: Engine) -> Prediction:
        tiles = tiles_of(targets, self.space, self.tile_size)
        return assemble(targets, len(self.layers), tiles, self.predict_tiles(tiles, engine))

    def predict_series(self, tiles: Sequence[SeriesTile]) -> Iterator[Prediction]:
        """Predict tiles of places at the same times. By default each time is a tile of points."""
        for tile in tiles:
            steps = range(len(tile.times))
            at_once = len(tile.times) * len(tile.places.index) <= self.tile_size
            found = [
                self.predict(each.flattened())
                for each in ([tile] if at_once else map(tile.at_step, steps))
            ]
            yield Prediction(
                np.hstack([each.layers for each in found]),
                sum((each.events for each in found), Counter()),
            )

    def predict_tasks(self, tasks: SeriesTasks, engine: Engine) -> Iterator[list[SeriesOutcome]]:
        if self.is_portable:
            return engine.map(predict_series, self, tasks, "Estimating")
        return (
            _outcomes(task, self.predict_tiles([each.flattened() for each in task], engine))
            for task in tasks
        )

    @property
    def series_task(self) -> tuple[int, int]:
        """The most tiles, and the most times, that `predict_series` should be given at once."""
        return 1, limits.STEPS

    def __enter__(self: P) -> P:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        return None


def _predict(predictor: Predictor, tile: Tile) -> Prediction:
    return predictor.predict(tile)


def predict_series(predictor: Predictor, tiles: Sequence[SeriesTile]) -> list[SeriesOutcome]:
    """The task of an engine, for one of `SeriesTasks`."""
    return _outcomes(tiles, predictor.predict_series(tiles))


def _outcomes(tiles: Sequence[SeriesTile], found: Iterable[Prediction]) -> list[SeriesOutcome]:
    return [
        SeriesOutcome(
            tile.places, tile.first, layers.reshape(len(layers), len(tile.times), -1), events
        )
        for tile, (layers, events) in zip(tiles, found, strict=True)
    ]
