"""Where the tiles of a BlockMatrix come from.

A matrix is a few parts, each a set of tiles with one origin and an offset. Splitting and joining
only edit this bookkeeping, so a quarter of a matrix never reads or makes the other three.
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
    partition_of: dict[Key, int] | None = None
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
        where = dict(kept.mapPartitionsWithIndex(_located).collect())
        return cls(rdd.context, tuple(keys), rdd=kept, partition_of=where, release=kept.unpersist)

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
        needed = {self.partition_of[key] for key in self.keys} if self.partition_of else None
        return rdd.mapPartitionsWithIndex(partial(_placed, set(self.keys), needed, self.offset))


def _located(partition: int, records: Iterable[tuple[Key, Array]]) -> Iterator[tuple[Key, int]]:
    return ((key, partition) for key, _ in records)


def _placed(
    keys: set[Key], needed: set[int] | None, offset: Key, partition: int, records: Iterable[Any]
) -> Iterator[tuple[Key, Array]]:
    if needed is None or partition in needed:
        for (i, j), tile in records:
            if (i, j) in keys:
                yield (i + offset[0], j + offset[1]), tile
