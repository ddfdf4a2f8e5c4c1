"""The base class of every fitted method, and its loop over tiles of targets."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TypeVar

from spark_geostat.data import Space, Targets, Tile
from spark_geostat.data.tiles import TILE_TARGETS
from spark_geostat.engines import Engine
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

    @abstractmethod
    def predict(self, tile: Tile) -> Prediction:
        """The `layers` at a tile's targets. They do not depend on which others are in the tile."""

    def predict_tiles(self, tiles: Sequence[Tile], engine: Engine) -> Iterator[Prediction]:
        return engine.map(_predict, self, tiles, "Estimating")

    def predict_all(self, targets: Targets, engine: Engine) -> Prediction:
        tiles = tiles_of(targets, self.space, self.tile_size)
        return assemble(targets, len(self.layers), tiles, self.predict_tiles(tiles, engine))

    def __enter__(self: P) -> P:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        return None


def _predict(predictor: Predictor, tile: Tile) -> Prediction:
    return predictor.predict(tile)
