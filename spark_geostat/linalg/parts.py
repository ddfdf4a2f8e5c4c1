"""Where the tiles of a BlockMatrix come from.

A matrix is a few parts, each a set of tiles with one origin and an offset. Splitting and joining
only edit this bookkeeping, and move no tile.
"""

import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from spark_geostat.arrays import Array
from spark_geostat.linalg.folder import TileFolder
from spark_geostat.linalg.tiles import Key


@dataclass(frozen=True, eq=False)
class Part:
    """The tiles `keys`, each made by `make` or else found in `rdd`, then moved by `offset`."""

    context: Any
    keys: tuple[Key, ...]
    make: Callable[[Key], tuple[Key, Array]] | None = None
    rdd: Any = None
    offset: Key = (0, 0)
    release: Callable[[], Any] | None = None

    @classmethod
    def of(cls, rdd: Any, keys: Iterable[Key]) -> "Part":
        return cls(rdd.context, tuple(keys), rdd=rdd)

    @classmethod
    def persisted(cls, rdd: Any, keys: Iterable[Key], checkpoint: str | Path | None) -> "Part":
        if checkpoint is not None:
            folder = TileFolder.at(checkpoint) / f"tiles-{uuid.uuid4().hex}"
            try:
                rdd.foreach(folder.write)
            except BaseException:
                folder.delete()
                raise
            return cls(rdd.context, tuple(keys), folder.read, release=folder.delete)
        from pyspark import StorageLevel

        # On disk, tiles sit in the system's page cache and leave the JVM's heap to the shuffles.
        kept = rdd.mapPartitions(iter).persist(StorageLevel.DISK_ONLY)
        kept.localCheckpoint()
        kept._jrdd.count()  # Python's count would read every tile back
        return cls(rdd.context, tuple(keys), rdd=kept, release=kept.unpersist)

    def placed_keys(self) -> list[Key]:
        return [(i + self.offset[0], j + self.offset[1]) for i, j in self.keys]

    def moved(self, by: Key) -> "Part":
        return replace(self, offset=(self.offset[0] + by[0], self.offset[1] + by[1]))

    def within(self, rows: range, columns: range) -> "Part":
        """The tiles of a window, counted from its corner. They stay their owner's to release."""
        placed = zip(self.keys, self.placed_keys(), strict=True)
        keys = tuple(key for key, (i, j) in placed if i in rows and j in columns)
        return replace(self, keys=keys, release=None).moved((-rows.start, -columns.start))

    def tiles(self) -> Any:
        if self.make:
            slices = min(len(self.keys), 2 * self.context.defaultParallelism)
            rdd = self.context.parallelize(self.keys, slices).map(self.make)
        else:
            rdd = self.rdd
        return rdd.mapPartitions(partial(_placed, set(self.keys), self.offset))


def _placed(keys: set[Key], offset: Key, records: Iterable[Any]) -> Iterator[tuple[Key, Array]]:
    for (i, j), tile in records:
        if (i, j) in keys:
            yield (i + offset[0], j + offset[1]), tile
