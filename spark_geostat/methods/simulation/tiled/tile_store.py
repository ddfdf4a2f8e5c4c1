"""A tiled realization in a checkpoint: a folder of tiles, and a mark that it is whole."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from spark_geostat.engines import Records
from spark_geostat.engines.classic import ClassicEngine, RddRecords
from spark_geostat.methods.simulation.checkpoint import Checkpoint
from spark_geostat.methods.simulation.tiled.levels import Index
from spark_geostat.methods.simulation.tiled.windows import Tile
from spark_geostat.numerics.linalg.folder import TileFolder


@dataclass(frozen=True)
class TileStore:
    checkpoint: Checkpoint
    tiles: list[Index]

    def finished(self, count: int) -> list[int]:
        return self.checkpoint.finished(count, ".whole")

    def read(self, number: int) -> Iterator[Tile]:
        return map(self._folder(number).read, self.tiles)

    def write_through(self, numbers: tuple[int, ...], tiles: Iterable[Tile]) -> Iterator[Tile]:
        """Write each tile of a batch and yield it. Mark it as whole after the last."""
        for tile in tiles:
            for place, number in enumerate(numbers):
                self._folder(number).write(_of_realization(place, tile))
            yield tile
        for number in numbers:
            self._mark_whole(number)

    def read_on_executors(self, engine: ClassicEngine, number: int) -> Records:
        folder = self._folder(number)
        if folder.place.by_hadoop:
            return RddRecords(engine.session, folder.read_all(engine.context, len(self.tiles)))
        parts = max(2 * engine.workers, len(self.tiles) // 16)
        return engine.distribute_items(self.tiles, parts).map(folder.read)

    def write_on_executors(self, numbers: tuple[int, ...], tiles: Records) -> None:
        for place, number in enumerate(numbers):
            own = tiles.map(partial(_of_realization, place))
            assert isinstance(own, RddRecords)
            self._folder(number).delete()  # what a run that was killed left
            self._folder(number).write_all(own.rdd, len(self.tiles))
            self._mark_whole(number)

    def _folder(self, number: int) -> TileFolder:
        return self.checkpoint.folder / f"realization-{number}"

    def _mark_whole(self, number: int) -> None:
        self.checkpoint.folder.write_bytes(f"realization-{number}.whole", b"")


def _of_realization(place: int, tile: Tile) -> Tile:
    """The tile of the realization at some place in its batch."""
    return tile[0], np.ascontiguousarray(tile[1][..., place])
