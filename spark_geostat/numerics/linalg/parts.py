"""Where the tiles of a BlockMatrix come from.

A matrix consists of a few parts, each a set of tiles with one source and an offset. Splitting and
joining only edit this bookkeeping, and move no tile.
"""

import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from spark_geostat.base import Array
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.stores import Store, StoreUnion
from spark_geostat.numerics.linalg.tiles import Key


@dataclass(frozen=True, eq=False)
class Part:
    """A set of tiles of a matrix that share one source: `make`, `store` or `rdd`.

    context: the SparkContext.
    keys: the tiles' keys in their source.
    make: a function that builds or reads the (key, tile) record of a key.
    store: tiles that are kept on the executors.
    rdd: (key, tile) records that are yet to be computed.
    offset: what is added to a key to give the tile's position in the matrix.
    release: frees the tiles' storage, if this part owns it.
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
        """Compute the tiles now, and keep them on the executors or in a `checkpoint` folder."""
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

    def shifted_keys(self) -> list[Key]:
        """The tiles' positions in the matrix."""
        return [(i + self.offset[0], j + self.offset[1]) for i, j in self.keys]

    def key_map(self) -> dict[Key, Key]:
        """A map from each tile's position in the matrix to its key in the source."""
        return dict(zip(self.shifted_keys(), self.keys, strict=True))

    def shift(self, by: Key) -> "Part":
        return replace(self, offset=(self.offset[0] + by[0], self.offset[1] + by[1]))

    def crop(self, rows: range, columns: range) -> "Part":
        """The tiles in these rows and columns, renumbered from 0. The result does not own them."""
        keys = tuple(key for (i, j), key in self.key_map().items() if i in rows and j in columns)
        return replace(self, keys=keys, release=None).shift((-rows.start, -columns.start))

    def as_rereadable(self) -> "Part":
        """The same tiles, in a form that several tasks can read without each computing them."""
        if self.rdd is None:
            return self
        keys = self.shifted_keys()
        return Part(self.context, tuple(keys), store=Store.shuffled(tiles_in([self]), keys))


def tiles_in(parts: Sequence[Part]) -> Any:
    """The RDD of (position in the matrix, tile) for all tiles of these parts.

    Tiles in stores are read together, in one pass through Python.
    """
    rdds, kept = [], defaultdict(list)
    for part in parts:
        if part.store:
            for place, key in part.key_map().items():
                kept[part.store.name, key].append(place)
            continue
        rdd = part.rdd
        if part.make:
            slices = min(len(part.keys), 2 * part.context.defaultParallelism)
            rdd = part.context.parallelize(part.keys, slices).map(part.make)
        places = {key: [place] for place, key in part.key_map().items()}
        rdds.append(rdd.flatMap(partial(_rekey_tile, places)))
    if kept:
        stores = StoreUnion(part.store for part in parts if part.store)
        rdds.append(stores.select(kept).flatMap(partial(_rekey_tile, dict(kept))))
    return rdds[0] if len(rdds) == 1 else parts[0].context.union(rdds)


def _rekey_tile(
    places: Mapping[Any, list[Key]], record: tuple[Any, Array]
) -> Iterator[tuple[Key, Array]]:
    return ((place, record[1]) for place in places.get(record[0], ()))
