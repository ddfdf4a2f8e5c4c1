"""The distributed product of tiled matrices.

Moving tiles is the cost, so a product is one shuffle. The result is cut into about as many groups
of tiles as keep the workers busy, and each operand tile is sent once to every group that needs it.
A tile of a symmetric operand is sent once even if a group needs its mirror image too. Tiles
that can be made where they are needed, from coordinates or from a checkpoint, are not sent at all.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.engines.machine import serial_blas
from spark_geostat.linalg.parts import Part
from spark_geostat.linalg.tiles import Key, mirrored, spans

LEFT, RIGHT, ADDEND = range(3)
_PANEL_BYTES = 2**30
"""Groups are made smaller until the operands that one holds fit in this, or it is one tile."""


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
    """factor · LEFT · RIGHT + ADDEND, in (rows, inner, columns) tiles; `lower` for a
    symmetric one.
    """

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
        """The RDD of the result's tiles."""
        context = operands[0][0].context
        groups = self.groups(context.defaultParallelism, tile_bytes)
        takers: dict[Any, set[int]] = defaultdict(set)
        for number, group in enumerate(groups):
            for i, j in group:
                for need in ((LEFT, i), (RIGHT, j), (ADDEND, (i, j))):
                    takers[need].add(number)
        makers: dict[Any, Any] = {}
        shuffles = []
        for role, parts in enumerate(operands):
            for part in parts:
                if part.make:
                    pairs = zip(part.placed_keys(), part.keys, strict=True)
                    makers |= {(role, place): (part.make, key) for place, key in pairs}
                else:  # a union before the shuffle would pass each tile through Python twice
                    sent = part.tiles().flatMap(partial(self._send, takers, role))
                    shuffles.append(sent.partitionBy(len(groups), int))
        arrived = context.parallelize([], len(groups))
        if shuffles:  # the union of like partitions keeps them, so this last call moves nothing
            arrived = reduce(lambda a, b: a.union(b), shuffles).partitionBy(len(groups), int)
        return arrived.mapPartitionsWithIndex(partial(self._multiply, groups, makers))

    def _send(
        self, takers: dict[Any, set[int]], role: int, record: tuple[Key, Array]
    ) -> Iterator[Any]:
        key, tile = record
        needs = {(role, (i, j, (i, j))[role]) for i, j in self.layouts[role].places(key)}
        for number in set().union(*(takers[need] for need in needs)):
            yield number, (role, key, tile)

    def _multiply(
        self, groups: list[list[Key]], makers: dict[Any, Any], number: int, records: Iterable[Any]
    ) -> Iterator[Any]:
        from scipy.linalg.blas import dgemm

        held = {(role, key): tile for _, (role, key, tile) in records}

        def tile(role: int, i: int, j: int) -> Array:
            key, flip = self.layouts[role].stored(i, j)
            if (role, key) not in held:
                make, origin = makers[role, key]
                held[role, key] = make(origin)[1]
            return held[role, key].T if flip else held[role, key]

        with serial_blas():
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
