"""A distributed dense matrix: an RDD of NumPy tiles."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from spark_geostat.base import Array, InputError, spans
from spark_geostat.engines.classic import ClassicEngine, RddRecords
from spark_geostat.engines.session import context_of
from spark_geostat.engines.worker import on_executor
from spark_geostat.numerics.linalg.parts import Part, tiles_in
from spark_geostat.numerics.linalg.products import Layout, Product
from spark_geostat.numerics.linalg.tiles import Key, mirror_lower

LARGEST_TILE = 2048
"""Largest default side of a tile (32 MiB). Larger move no faster, and strain small executors."""


def default_tile(size: int) -> int:
    """The tile side that cuts `size` into the fewest equal tiles of at most LARGEST_TILE."""
    return math.ceil(size / math.ceil(size / LARGEST_TILE))


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A matrix cut into square tiles of `tile_size`, with smaller ones at the far edges.

    A symmetric matrix keeps its lower tiles only. Operations are lazy, as on any RDD, until
    `persist`. Tiles are NumPy arrays because MLlib's BlockMatrix boxes every entry that it gets
    from Python.
    """

    _parts: tuple[Part, ...] = field(repr=False)
    shape: tuple[int, int]
    tile_size: int
    symmetric: bool = False
    _transposed: bool = field(default=False, repr=False)

    @classmethod
    def from_function(
        cls,
        spark: Any,
        function: Callable[[slice, slice], Array],
        shape: tuple[int, int],
        tile_size: int | None = None,
        *,
        symmetric: bool = False,
    ) -> "BlockMatrix":
        """The matrix whose tiles `function(rows, columns)` makes on the executors."""
        tile, keys = _tiling(shape, tile_size, symmetric)
        rows, columns = spans(shape[0], tile), spans(shape[1], tile)
        make = partial(_make_tile, function, rows, columns)
        return cls((Part(context_of(spark), tuple(keys), make),), shape, tile, symmetric)

    @classmethod
    def from_numpy(
        cls, spark: Any, array: ArrayLike, tile_size: int | None = None, *, symmetric: bool = False
    ) -> "BlockMatrix":
        """Distribute an array that the driver holds."""
        matrix = np.asarray(array, float)
        tile, keys = _tiling(matrix.shape, tile_size, symmetric)
        if symmetric and not np.allclose(
            matrix, matrix.T, rtol=0, atol=1e-12 * np.abs(matrix).max()
        ):
            raise InputError("The array is not symmetric.")
        rows, columns = spans(len(matrix), tile), spans(matrix.shape[1], tile)
        tiles = [((i, j), matrix[rows[i], columns[j]].copy()) for i, j in keys]
        partitions = 2 * context_of(spark).defaultParallelism
        rdd = cast(RddRecords, ClassicEngine(spark).distribute_items(tiles, partitions)).rdd
        return cls((Part.of(rdd, keys),), (len(matrix), matrix.shape[1]), tile, symmetric)

    @classmethod
    def from_mllib(cls, matrix: Any) -> "BlockMatrix":
        """Convert an MLlib BlockMatrix with square blocks. Blocks that it lacks are zero."""
        if matrix.rowsPerBlock != matrix.colsPerBlock:
            raise InputError("The MLlib matrix must have square blocks.")
        shape = matrix.numRows(), matrix.numCols()
        tile, keys = _tiling(shape, matrix.rowsPerBlock, symmetric=False)
        found = matrix.blocks.mapValues(lambda block: block.toArray())
        every = found.context.parallelize([(key, None) for key in keys]).leftOuterJoin(found)
        return cls((Part.of(every.map(partial(_pad_block, shape, tile)), keys),), shape, tile)

    def to_mllib(self) -> Any:
        from pyspark.mllib.linalg import DenseMatrix, distributed

        blocks = self.tiles.mapValues(lambda tile: DenseMatrix(*tile.shape, tile.ravel(order="F")))
        return distributed.BlockMatrix(blocks, self.tile_size, self.tile_size, *self.shape)

    def to_numpy(self) -> Array:
        """Gather the whole matrix on the driver."""
        tiles = dict(self.tiles.collect())
        return np.block([[tiles[i, j] for j in range(self._grid[1])] for i in range(self._grid[0])])

    @property
    def tiles(self) -> Any:
        """The RDD of ((row, column), array) for every tile, mirrored ones included."""
        return self._stored_rdd.flatMap(partial(_expand_stored_tile, self._layout))

    def transpose(self) -> "BlockMatrix":
        if self.symmetric:
            return self
        return replace(self, shape=self.shape[::-1], _transposed=not self._transposed)

    def scale(self, factor: float) -> "BlockMatrix":
        return self._map_tiles(partial(np.multiply, float(factor)))

    def subtract(self, other: "BlockMatrix") -> "BlockMatrix":
        self._check_fit(other, self.shape == other.shape, "subtract")
        symmetric = self.symmetric and other.symmetric
        terms = [each._stored_rdd if symmetric else each.tiles for each in (self, other.scale(-1))]
        return self._wrap(terms[0].union(terms[1]).reduceByKey(np.add), self.shape, symmetric)

    def multiply(
        self,
        other: "BlockMatrix",
        *,
        factor: float = 1.0,
        plus: "BlockMatrix | None" = None,
        symmetric: bool = False,
    ) -> "BlockMatrix":
        """Return factor · self · other + plus, computed in one pass.

        `symmetric` promises that the result is symmetric, which halves the work.
        """
        self._check_fit(other, self.shape[1] == other.shape[0], "multiply")
        shape = self.shape[0], other.shape[1]
        operands = [self, other]
        if plus is not None:
            self._check_fit(plus, plus.shape == shape, "add the product of")
            operands.append(plus)
        _tiling(shape, self.tile_size, symmetric)
        layouts = tuple(each._layout for each in operands)
        product = Product(layouts, (*self._grid, other._grid[1]), float(factor), symmetric)
        rdd = product.compute([each._parts for each in operands], 8 * self.tile_size**2)
        return self._wrap(rdd, shape, symmetric)

    __matmul__ = multiply
    __sub__ = subtract

    def split(self) -> tuple["BlockMatrix", "BlockMatrix", "BlockMatrix", "BlockMatrix"]:
        """The quarters 11, 12, 21 and 22, cut at the tile edges nearest the middle."""
        if min(self._grid) < 2:
            raise InputError("A matrix needs two tiles each way to be split. Use smaller tiles.")
        if self._transposed:
            a11, a12, a21, a22 = (each.transpose() for each in self.transpose().split())
            return a11, a21, a12, a22
        (top, bottom), (left, right) = ((range(n // 2), range(n // 2, n)) for n in self._grid)
        a11, a22 = self._submatrix(top, left), self._submatrix(bottom, right)
        a21 = replace(self._submatrix(bottom, left), symmetric=False)
        return a11, a21.transpose() if self.symmetric else self._submatrix(top, right), a21, a22

    @classmethod
    def join(
        cls, a11: "BlockMatrix", a12: "BlockMatrix | None", a21: "BlockMatrix", a22: "BlockMatrix"
    ) -> "BlockMatrix":
        """Assemble a matrix from its quarters, undoing `split`.

        If `a12` is None the result is symmetric, and a11 and a22 must be symmetric too.
        """
        symmetric = a12 is None
        down, across = a11._grid
        quarters = {(0, 0): a11, (0, across): a12, (down, 0): a21, (down, across): a22}
        fits = (
            a11.shape == (down * a11.tile_size, across * a11.tile_size)
            and a21.shape == (a22.shape[0], a11.shape[1])
            and (a12 or a21.transpose()).shape == (a11.shape[0], a22.shape[1])
            and (not symmetric or (a11.symmetric and a22.symmetric))
        )
        parts: list[Part] = []
        for corner, quarter in quarters.items():
            if quarter is not None:
                a11._check_fit(quarter, fits, "join")
                stays_lower = symmetric and corner[0] == corner[1]
                if quarter._transposed or (quarter.symmetric and not stays_lower):
                    quarter = quarter._wrap(quarter.tiles, quarter.shape, symmetric=False)
                parts += [part.shift(corner) for part in quarter._parts]
        shape = a11.shape[0] + a22.shape[0], a11.shape[1] + a22.shape[1]
        return cls(tuple(parts), shape, a11.tile_size, symmetric)

    def persist(self, checkpoint: str | Path | None = None) -> "BlockMatrix":
        """Compute the tiles now, and return a matrix that keeps them and has no lineage.

        They stay on the executors, and are lost with one, unless a `checkpoint` folder is given.
        """
        keys = [key for part in self._parts for key in part.shifted_keys()]
        return replace(self, _parts=(Part.persisted(self._stored_rdd, keys, checkpoint),))

    def unpersist(self) -> None:
        """Free what `persist` keeps.

        This matrix, and any made from it lazily, are then unusable.
        """
        for part in self._parts:
            if part.release:
                part.release()

    @property
    def _grid(self) -> tuple[int, int]:
        """The number of tile rows and of tile columns."""
        return math.ceil(self.shape[0] / self.tile_size), math.ceil(self.shape[1] / self.tile_size)

    @property
    def _layout(self) -> Layout:
        return Layout(self.symmetric, self._transposed)

    @property
    def _stored_rdd(self) -> Any:
        return tiles_in(self._parts)

    def _wrap(self, rdd: Any, shape: tuple[int, int], symmetric: bool) -> "BlockMatrix":
        """A matrix with this tile size, whose tiles are the (key, tile) records of `rdd`."""
        tile, keys = _tiling(shape, self.tile_size, symmetric)
        return BlockMatrix((Part.of(rdd, keys),), shape, tile, symmetric)

    def _map_tiles(self, function: Callable[[Array], Array]) -> "BlockMatrix":
        parts = (Part.of(tiles_in([p]).mapValues(function), p.shifted_keys()) for p in self._parts)
        return replace(self, _parts=tuple(parts))

    def _submatrix(self, rows: range, columns: range) -> "BlockMatrix":
        """The submatrix of these ranges of tile rows and tile columns."""
        parts = (part.crop(rows, columns) for part in self._parts)
        height, width = (
            min(span.stop * self.tile_size, size) - span.start * self.tile_size
            for span, size in zip((rows, columns), self.shape, strict=True)
        )
        return replace(self, _parts=tuple(p for p in parts if p.keys), shape=(height, width))

    def _check_fit(self, other: "BlockMatrix", fits: bool, verb: str) -> None:
        if not fits or self.tile_size != other.tile_size:
            raise InputError(
                f"Cannot {verb} matrices of {self.shape} and {other.shape} in tiles of "
                f"{self.tile_size} and {other.tile_size}."
            )


def stored_tiles(matrix: BlockMatrix) -> Any:
    """The RDD of (key, tile): the lower tiles of a symmetric matrix, and all tiles otherwise."""
    return matrix._stored_rdd if matrix.symmetric else matrix.tiles


def in_one_task(matrix: BlockMatrix, function: Callable[[Array], Array]) -> BlockMatrix:
    """Apply a function to the whole of a small matrix, on one executor.

    For a symmetric matrix, the function receives only the lower triangle, and need only return
    that.
    """
    apply = partial(_apply_to_whole, function, matrix.shape, matrix.tile_size, matrix.symmetric)
    tiles = stored_tiles(matrix).coalesce(1).mapPartitions(apply)
    return matrix._wrap(tiles, matrix.shape, matrix.symmetric)


def _tiling(
    shape: tuple[int, ...], tile_size: int | None, symmetric: bool
) -> tuple[int, list[Key]]:
    """Validate a shape and tile size, and return the tile size and the keys of the stored tiles."""
    if len(shape) != 2 or min(shape) < 1 or (symmetric and shape[0] != shape[1]):
        raise InputError(f"{shape} is not the shape of a {'square ' * symmetric}matrix.")
    tile = default_tile(max(shape)) if tile_size is None else tile_size
    if not 1 <= tile <= 8192:  # one pickled record is at most 2 GiB
        raise InputError(f"The tile size must be from 1 to 8,192, not {tile}.")
    rows, columns = (range(math.ceil(size / tile)) for size in shape)
    return tile, [(i, j) for i in rows for j in columns if j <= i or not symmetric]


def _make_tile(
    function: Callable[[slice, slice], Array], rows: list[slice], columns: list[slice], key: Key
) -> Any:
    with on_executor():
        return key, np.ascontiguousarray(function(rows[key[0]], columns[key[1]]), float)


def _pad_block(shape: tuple[int, int], size: int, record: Any) -> tuple[Key, Array]:
    """Turn an MLlib block, which may be short or missing, into a full tile padded with zeros."""
    (i, j), (_, block) = record
    tile = np.zeros((min(size, shape[0] - i * size), min(size, shape[1] - j * size)))
    if block is not None:
        tile[: block.shape[0], : block.shape[1]] = block
    return (i, j), tile


def _expand_stored_tile(layout: Layout, record: tuple[Key, Array]) -> Iterator[tuple[Key, Array]]:
    """Yield the one or two tiles of the full matrix that a stored tile represents."""
    key, tile = record
    for place in layout.positions(key):
        yield place, tile.T if layout.stored_key(*place)[1] else tile


def _apply_to_whole(
    function: Callable[[Array], Array],
    shape: Key,
    size: int,
    symmetric: bool,
    records: Iterable[Any],
) -> Iterator[tuple[Key, Array]]:
    whole, keys = np.zeros(shape), []
    rows, columns = spans(shape[0], size), spans(shape[1], size)
    for (i, j), tile in records:
        whole[rows[i], columns[j]] = tile
        keys.append((i, j))
    with on_executor():
        whole = function(whole)
    for i, j in keys:
        tile = whole[rows[i], columns[j]]
        yield (i, j), mirror_lower(tile) if symmetric and i == j else np.ascontiguousarray(tile)
