"""Solving with an explicit inverse, whose tiles stay where they are: on executors or in files."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from spark_geostat.base import Array, reporting, spans
from spark_geostat.engines import Engine
from spark_geostat.engines.classic import ClassicEngine, RddRecords
from spark_geostat.engines.worker import on_executor
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.solver import LARGEST_RESIDUAL
from spark_geostat.numerics.linalg.tiles import (
    DenseVectors,
    Key,
    Source,
    VectorMaker,
    ill_conditioned_error,
    lower_keys,
)

Term = Callable[[Any, Key, Array], Any]
"""A function of (shared, key, tile) that gives one tile's contribution to a sum."""
_ITEMS_PER_PASS = 64


class LowerTiles(Protocol):
    """The lower tiles of a symmetric matrix, wherever they are stored."""

    def sum(self, term: Term, shared: Any) -> Any:
        """The sum of term(shared, key, tile) over the lower tiles."""
        ...


@dataclass(frozen=True)
class TilesOnExecutors:
    """Lower tiles that Spark's executors hold; `tiles` is an RDD of (key, tile)."""

    tiles: Any
    engine: ClassicEngine

    def sum(self, term: Term, shared: Any) -> Any:
        tiles = self.tiles.coalesce(2 * self.engine.workers)
        with self.engine.sharing(shared) as handle:
            terms = RddRecords(self.engine.session, tiles).map(partial(_run_term, term, handle))
            return terms.sum(tiles.getNumPartitions())


@dataclass(frozen=True)
class TilesInFiles:
    """Lower tiles that are saved in a folder, of a matrix with `count` tiles per side."""

    folder: TileFolder
    count: int
    engine: Engine

    def sum(self, term: Term, shared: Any) -> Any:
        keys = list(lower_keys(self.count))
        return self.engine.sum(_term_from_file, (self.folder, term, shared), keys, "Saved inverse")


class InverseSolver:
    """A `Solver` that multiplies by the tiles of the explicit inverse K⁻¹."""

    def __init__(self, tiles: LowerTiles, size: int, tile_size: int) -> None:
        self._tiles, self._tile_size, self._spans = tiles, tile_size, spans(size, tile_size)

    def solve(self, b: Array) -> Array:
        return self._tiles.sum(_product_term, (self._spans, b))

    def quadratic_forms(self, maker: VectorMaker, items: Sequence[Any]) -> Iterator[Array]:
        """Yield cᵀK⁻¹c for the vectors c of each item.

        The task for each tile of the inverse builds just the parts of the vectors that it needs.
        """
        passes = spans(len(items), _ITEMS_PER_PASS)
        with reporting.current().progress("Variances", len(passes)) as advance:
            for batch in passes:
                yield from self._tiles.sum(_forms, (self._spans, maker, items[batch]))
                advance()

    def inverse_diagonal(self) -> Array:
        return self._tiles.sum(_diagonal_term, self._spans)

    def save(self, folder: TileFolder) -> int:
        assert isinstance(self._tiles, TilesOnExecutors)  # an inverse in files is not saved again
        folder.write_all(self._tiles.tiles, math.comb(len(self._spans) + 1, 2))
        return self._tile_size

    def check_forms(self, source: Source) -> None:
        """Raise UnsolvedError if quadratic forms from this inverse are inaccurate.

        They cannot be refined iteratively, so they are tested where the answer is known: for row i
        of K, kᵢᵀK⁻¹kᵢ = Kᵢᵢ.
        """
        picked = np.unique(np.linspace(0, source.size - 1, 32).astype(int))
        rows = np.vstack([source.tile(slice(i, i + 1), slice(0, source.size)) for i in picked])
        known = rows[np.arange(len(picked)), picked]
        (found,) = self.quadratic_forms(DenseVectors(rows), [None])
        error = np.abs(found - known).max() / known.max()
        if not error <= LARGEST_RESIDUAL:
            raise ill_conditioned_error(
                f"variances from its inverse would be off by {error:.1g} of the sill"
            )


def _run_term(term: Term, handle: Any, record: tuple[Key, Array]) -> Any:
    with on_executor():
        return term(handle.value, *record)


def _term_from_file(job: tuple[TileFolder, Term, Any], key: Key) -> Any:
    folder, term, shared = job
    return term(shared, *folder.read(key))


def _product_term(shared: tuple[list[slice], Array], key: Key, tile: Array) -> Array:
    parts, b = shared
    rows, columns = parts[key[0]], parts[key[1]]
    x = np.zeros_like(b)
    x[rows] = tile @ b[columns]
    if rows != columns:
        x[columns] = tile.T @ b[rows]
    return x


def _forms(shared: tuple[list[slice], VectorMaker, Sequence[Any]], key: Key, tile: Array) -> Array:
    """One tile's contribution to the quadratic forms of several items.

    It is an object array with one array per item, so that contributions add item by item.
    """
    parts, maker, items = shared
    rows, columns = parts[key[0]], parts[key[1]]
    forms = np.empty(len(items), object)
    for number, item in enumerate(items):
        vectors = maker.vectors(item)
        left = vectors.part(rows)
        right = left if rows == columns else 2 * vectors.part(columns)
        forms[number] = np.einsum("ij,ij->i", left @ tile, right)
    return forms


def _diagonal_term(parts: list[slice], key: Key, tile: Array) -> Array:
    diagonal = np.zeros(parts[-1].stop)
    if key[0] == key[1]:
        diagonal[parts[key[0]]] = np.diag(tile)
    return diagonal
