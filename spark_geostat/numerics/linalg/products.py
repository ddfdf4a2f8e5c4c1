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

from spark_geostat.arrays import Array, spans
from spark_geostat.engines.worker import on_executor
from spark_geostat.numerics.linalg.parts import Part
from spark_geostat.numerics.linalg.stores import Address, Shelf
from spark_geostat.numerics.linalg.tiles import Key, mirrored

LEFT, RIGHT, ADDEND = range(3)
_PANEL_BYTES = 2**30
"""Groups are made smaller until the operands that one holds fit in this, or it is one tile."""

_Origins = dict[tuple[int, Key], tuple[Any, Key]]
"""By role and stored key: the name of a store or a function that makes tiles, and its own key."""


@dataclass(frozen=True)
class Layout:
    """How an operand's stored tiles stand for its tiles."""

    symmetric: bool = False
    transposed: bool = False

    def stored(self, i: int, j: int) -> tuple[Key, bool]:
        """The stored key of tile (i, j), and whether to transpose what is there."""
        flip = j > i if self.symmetric else self.transposed
        return ((j, i) if flip else (i, j)), flip

    def places(self, key: Key) -> set[Key]:
        """The tiles that a stored one stands for."""
        return {key, key[::-1]} if self.symmetric else {key[::-1] if self.transposed else key}


@dataclass(frozen=True)
class Product:
    """factor · LEFT · RIGHT + ADDEND, in (rows, inner, columns) tiles; `lower` if symmetric."""

    layouts: tuple[Layout, ...]
    counts: tuple[int, int, int]
    factor: float
    lower: bool

    def groups(self, workers: int, tile_bytes: int) -> list[list[Key]]:
        """The grouping with the least time, counting a tile moved as a fifth of a tile product."""
        rows, inner, columns = self.counts
        most = max(_PANEL_BYTES // (inner * tile_bytes), 2)
        sides = {
            math.ceil(max(rows, columns) / parts) for parts in range(1, max(rows, columns) + 1)
        }
        shapes = [(h, w) for h in sides for w in sides if h + w <= most and w <= h <= 2 * w]

        def time(groups: list[list[Key]]) -> float:
            loads = [0.0] * workers
            for group in groups:
                panels = len({i for i, _ in group}) + len({j for _, j in group})
                loads[loads.index(min(loads))] += len(group) + panels / 5
            return max(loads)

        return min((self._cut(*shape) for shape in sorted(shapes)), key=time)

    def _cut(self, height: int, width: int) -> list[list[Key]]:
        groups = (
            [
                (i, j)
                for i in range(r.start, r.stop)
                for j in range(c.start, c.stop)
                if j <= i or not self.lower
            ]
            for r in spans(self.counts[0], height)
            for c in spans(self.counts[2], width)
        )
        return sorted(filter(None, groups), key=len, reverse=True)

    def compute(self, operands: list[tuple[Part, ...]], tile_bytes: int) -> Any:
        """The RDD of the result's tiles, with a partition per group."""
        context = operands[0][0].context
        groups = self.groups(context.defaultParallelism, tile_bytes)
        origins: _Origins = {}
        stores = []
        for role, parts in enumerate(operands):
            for part in map(Part.rereadable, parts):
                source = part.store.name if part.store else part.make
                origins |= {(role, place): (source, key) for place, key in part.origins().items()}
                stores += [part.store] if part.store else []
        arrived = context.parallelize([], len(groups))
        if stores:
            shelf = Shelf(stores)
            fetched = (shelf.holding(self._addresses(group, origins)) for group in groups)
            arrived = context.union([rdd.coalesce(1) for rdd in fetched])
        return arrived.mapPartitionsWithIndex(partial(self._multiply, groups, origins))

    def _addresses(self, group: list[Key], origins: _Origins) -> set[Address]:
        """The kept tiles that a group needs."""
        inner = range(self.counts[1])
        needs = [(LEFT, (i, k)) for i in {i for i, _ in group} for k in inner]
        needs += [(RIGHT, (k, j)) for j in {j for _, j in group} for k in inner]
        needs += [(ADDEND, key) for key in group if len(self.layouts) > ADDEND]
        found = (origins[role, self.layouts[role].stored(*key)[0]] for role, key in needs)
        return {(source, key) for source, key in found if isinstance(source, str)}

    def _multiply(
        self, groups: list[list[Key]], origins: _Origins, number: int, records: Iterable[Any]
    ) -> Iterator[Any]:
        from scipy.linalg.blas import dgemm

        wanted = self._addresses(groups[number], origins)
        held = {address: tile for address, tile in records if address in wanted}

        def tile(role: int, i: int, j: int) -> Array:
            key, flip = self.layouts[role].stored(i, j)
            source, key = origin = origins[role, key]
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
                        (b, flip_b), (a, flip_a) = _fortran(right.T), _fortran(left.T)
                        out = dgemm(self.factor, b, a, 1.0, out.T, flip_b, flip_a, True).T
                yield (i, j), mirrored(out) if self.lower and i == j else out


def _fortran(matrix: Array) -> tuple[Array, bool]:
    """The matrix or its transpose, whichever BLAS takes without a copy."""
    return (matrix, False) if matrix.flags.f_contiguous else (matrix.T, True)
