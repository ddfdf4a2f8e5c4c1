"""The distributed product of tiled matrices.

Moving tiles is the cost. So the result is cut into about as many groups of tiles as keep the
workers busy, and each group's task fetches an operand's tile once, even if it needs its mirror
image too. Tiles that can be made where they are needed, from coordinates or from a checkpoint, are
not fetched at all.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.engines.worker import on_executor
from spark_geostat.numerics.linalg.parts import Part
from spark_geostat.numerics.linalg.stores import Address, StoreUnion
from spark_geostat.numerics.linalg.tiles import Key, mirror_lower

LEFT, RIGHT, ADDEND = range(3)
_PANEL_BYTES = 2**30
"""Memory limit for the operand tiles of one group, unless the group is a single tile."""

_Sources = dict[tuple[int, Key], tuple[Any, Key]]
"""Maps (operand, stored key) to (source, key in that source).

The operand is LEFT, RIGHT or ADDEND. A source is a store's name or a function that makes tiles.
"""


@dataclass(frozen=True)
class Layout:
    """How a matrix's stored tiles map to its actual tiles: mirrored, transposed or unchanged."""

    symmetric: bool = False
    transposed: bool = False

    def stored_key(self, i: int, j: int) -> tuple[Key, bool]:
        """The stored key of tile (i, j), and whether to transpose what is there."""
        flip = j > i if self.symmetric else self.transposed
        return ((j, i) if flip else (i, j)), flip

    def positions(self, key: Key) -> set[Key]:
        """The positions in the matrix of the tiles that a stored tile represents."""
        return {key, key[::-1]} if self.symmetric else {key[::-1] if self.transposed else key}


@dataclass(frozen=True)
class Product:
    """The tiled computation of factor · LEFT · RIGHT + ADDEND.

    layouts: those of LEFT, RIGHT and, if there is one, ADDEND.
    counts: the number of tiles along the rows, the inner dimension and the columns.
    lower: whether the result is symmetric, so that only its lower tiles are computed.
    """

    layouts: tuple[Layout, ...]
    counts: tuple[int, int, int]
    factor: float
    lower: bool

    def groups(self, workers: int, tile_bytes: int) -> list[list[Key]]:
        """Divide the result's tiles into groups, one per task, for the least estimated time.

        Moving a tile is counted as a fifth of a product of two tiles.
        """
        rows, inner, columns = self.counts
        most = max(_PANEL_BYTES // (inner * tile_bytes), 2)
        longest = max(rows, columns)
        sides = {math.ceil(longest / parts) for parts in range(1, longest + 1)}
        shapes = [(h, w) for h in sides for w in sides if h + w <= most and w <= h <= 2 * w]

        def time(groups: list[list[Key]]) -> float:
            loads = [0.0] * workers
            for group in groups:
                panels = len({i for i, _ in group}) + len({j for _, j in group})
                loads[loads.index(min(loads))] += len(group) + panels / 5
            return max(loads)

        return min((self._cut_into_groups(*shape) for shape in sorted(shapes)), key=time)

    def _cut_into_groups(self, height: int, width: int) -> list[list[Key]]:
        rows, _, columns = map(range, self.counts)
        groups = (
            [(i, j) for i in rows[down] for j in columns[across] if j <= i or not self.lower]
            for down in spans(len(rows), height)
            for across in spans(len(columns), width)
        )
        return sorted(filter(None, groups), key=len, reverse=True)

    def compute(self, operands: list[tuple[Part, ...]], tile_bytes: int) -> Any:
        """The RDD of the result's tiles, with a partition per group."""
        context = operands[0][0].context
        groups = self.groups(context.defaultParallelism, tile_bytes)
        sources: _Sources = {}
        stores = []
        for role, parts in enumerate(operands):
            for part in map(Part.as_rereadable, parts):
                source = part.store.name if part.store else part.make
                sources |= {(role, place): (source, key) for place, key in part.key_map().items()}
                stores += [part.store] if part.store else []
        arrived = context.parallelize([], len(groups))
        if stores:
            union = StoreUnion(stores)
            fetched = (union.select(self._inputs(group, sources)) for group in groups)
            arrived = context.union([rdd.coalesce(1) for rdd in fetched])
        return arrived.mapPartitionsWithIndex(partial(self._multiply_group, groups, sources))

    def _inputs(self, group: list[Key], sources: _Sources) -> set[Address]:
        """The addresses of the stored tiles that a group must fetch."""
        inner = range(self.counts[1])
        needs = [(LEFT, (i, k)) for i in {i for i, _ in group} for k in inner]
        needs += [(RIGHT, (k, j)) for j in {j for _, j in group} for k in inner]
        needs += [(ADDEND, key) for key in group if len(self.layouts) > ADDEND]
        found = (sources[role, self.layouts[role].stored_key(*key)[0]] for role, key in needs)
        return {(source, key) for source, key in found if isinstance(source, str)}

    def _multiply_group(
        self, groups: list[list[Key]], sources: _Sources, number: int, records: Iterable[Any]
    ) -> Iterator[Any]:
        from scipy.linalg.blas import dgemm

        wanted = self._inputs(groups[number], sources)
        held = {address: tile for address, tile in records if address in wanted}

        def tile(role: int, i: int, j: int) -> Array:
            key, flip = self.layouts[role].stored_key(i, j)
            source, key = origin = sources[role, key]
            if origin not in held:
                held[origin] = source(key)[1]
            return held[origin].T if flip else held[origin]

        with on_executor():
            for i, j in groups[number]:
                shape = len(tile(LEFT, i, 0)), tile(RIGHT, 0, j).shape[1]
                adding = len(self.layouts) > ADDEND
                out = np.array(tile(ADDEND, i, j), order="C") if adding else np.zeros(shape)
                for k in range(self.counts[1]):
                    left, right = tile(LEFT, i, k), tile(RIGHT, k, j)
                    if self.lower and i == j:
                        for s in spans(len(out), 256):
                            out[s, : s.stop] += self.factor * (left[s] @ right[:, : s.stop])
                    else:
                        (b, flip_b), (a, flip_a) = _for_blas(right.T), _for_blas(left.T)
                        out = dgemm(self.factor, b, a, 1.0, out.T, flip_b, flip_a, True).T
                yield (i, j), mirror_lower(out) if self.lower and i == j else out


def _for_blas(matrix: Array) -> tuple[Array, bool]:
    """The matrix or its transpose, whichever BLAS takes without a copy, and whether transposed."""
    return (matrix, False) if matrix.flags.f_contiguous else (matrix.T, True)
