"""Where the tiles of a BlockMatrix come from.

A matrix is a few parts, each a set of tiles with one origin and an offset. Splitting and joining
only edit this bookkeeping, and move no tile.
"""

import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from spark_geostat.arrays import Array
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.stores import Shelf, Store
from spark_geostat.numerics.linalg.tiles import Key


@dataclass(frozen=True, eq=False)
class Part:
    """The tiles `keys`, moved by `offset`.

    They are made by `make`, kept in a `store`, or yet to be computed by `rdd`.
    """

    context: Any
    keys: tuple[Key, ...]
    make: Callable[[Key], tuple[Key, Array]] | None = None
    store: Store | None = None
    rdd: Any = None
    offset: Key = (0, 0)
    release: Callable[[], Any] | None = None

    @classmethod
    def of(cls, rdd: Any, keys: Iterable[Key]) -> "Part":
        return cls(rdd.context, tuple(keys), rdd=rdd)

    @classmethod
    def persisted(cls, rdd: Any, keys: Iterable[Key], checkpoint: str | Path | None) -> "Part":
        if checkpoint is None:
            store = Store.persisted(rdd)
            return cls(rdd.context, tuple(keys), store=store, release=store.release)
        folder, keys = TileFolder.at(checkpoint) / f"tiles-{uuid.uuid4().hex}", tuple(keys)
        with ExitStack() as held:
            held.callback(folder.delete)
            folder.write_all(rdd, len(keys))
            if not folder.place.by_hadoop:
                return cls(rdd.context, keys, folder.read, release=held.pop_all().close)
            store = Store.persisted(folder.read_all(rdd.context, len(keys)), rereadable=True)
            held.callback(store.release)
            return cls(rdd.context, keys, store=store, release=held.pop_all().close)

    def placed_keys(self) -> list[Key]:
        return [(i + self.offset[0], j + self.offset[1]) for i, j in self.keys]

    def origins(self) -> dict[Key, Key]:
        """Each placed key's key at the origin."""
        return dict(zip(self.placed_keys(), self.keys, strict=True))

    def moved(self, by: Key) -> "Part":
        return replace(self, offset=(self.offset[0] + by[0], self.offset[1] + by[1]))

    def within(self, rows: range, columns: range) -> "Part":
        """The tiles of a window, counted from its corner. They stay their owner's to release."""
        keys = tuple(key for (i, j), key in self.origins().items() if i in rows and j in columns)
        return replace(self, keys=keys, release=None).moved((-rows.start, -columns.start))

    def rereadable(self) -> "Part":
        """The same tiles, for several tasks to read without each computing them."""
        if self.rdd is None:
            return self
        keys = self.placed_keys()
        return Part(self.context, tuple(keys), store=Store.shuffled(tiles_in([self]), keys))


def tiles_in(parts: Sequence[Part]) -> Any:
    """The RDD of (placed key, tile). Kept tiles are read together, in one pass through Python."""
    rdds, kept = [], defaultdict(list)
    for part in parts:
        if part.store:
            for place, key in part.origins().items():
                kept[part.store.name, key].append(place)
            continue
        rdd = part.rdd
        if part.make:
            slices = min(len(part.keys), 2 * part.context.defaultParallelism)
            rdd = part.context.parallelize(part.keys, slices).map(part.make)
        places = {key: [place] for place, key in part.origins().items()}
        rdds.append(rdd.flatMap(partial(_placed, places)))
    if kept:
        shelf = Shelf(part.store for part in parts if part.store)
        rdds.append(shelf.holding(kept).flatMap(partial(_placed, dict(kept))))
    return rdds[0] if len(rdds) == 1 else parts[0].context.union(rdds)


def _placed(
    places: Mapping[Any, list[Key]], record: tuple[Any, Array]
) -> Iterator[tuple[Key, Array]]:
    return ((place, record[1]) for place in places.get(record[0], ()))
