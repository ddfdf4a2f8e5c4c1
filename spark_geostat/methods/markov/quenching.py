"""Quenching a realization on a grid, so that its beds are as thick and wide as the model's.

A sequential rule gets the chance of each cell right, but leaves specks that cut beds in pieces.
Quenching rearranges cells within small blocks, and keeps how much of each category a block holds.
What the boreholes say of any place therefore stays, and so does the scatter between realizations.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Grid, Locations
from spark_geostat.data.field import NO_CATEGORY
from spark_geostat.methods.simulation.nodes import Nodes
from spark_geostat.methods.simulation.tiled.windows import Finishing
from spark_geostat.numerics.kernels.quench import quench_sweep, thin_bed_sweep
from spark_geostat.process import MarkovModel
from spark_geostat.process.markov import rates_over, with_diagonal

_VERTICAL_WEIGHT = 10
"""How much more a misfit counts vertically than horizontally.

Boreholes measure thicknesses, while horizontal lengths are a guess.
"""
_BLOCK = (8, 8, 2)
"""The size in cells, along x, y and z, of the blocks whose category counts are kept."""
_TOO_THIN = 0.25
"""A category that keeps this share more contacts than expected loses its thinnest beds whole."""
_STIFFNESS = 0.03
"""The cost of a block's squared surplus, where removing a needless contact gains about 1."""
_TOLERANCE = 3.0
"""The standard deviations by which the contacts along an axis may differ from those expected."""
_MAX_GAP = 64
"""The longest gap between conditioning cells, in cells, that is treated as a Markov bridge."""


class Levelled(NamedTuple):
    """The `nodes` of a grid whose columns were moved by whole cells, to level the beds in it.

    `moved_to` is where each cell of the original grid went.
    """

    nodes: Nodes
    moved_to: Array

    @classmethod
    def of(cls, nodes: Nodes) -> "Levelled | None":
        """None unless the nodes follow a surface."""
        grid, surface = nodes.targets, nodes.space.surface
        if not surface:
            return None
        assert isinstance(grid, Grid)
        plan = grid.size // grid.shape[0]
        rise = np.rint(surface.at(grid.coords(np.arange(plan))) / grid.cell[2]).astype(np.int64)
        index = np.arange(grid.size) + plan * np.tile(rise.max() - rise, grid.shape[0])
        origin = (*grid.origin[:2], grid.origin[2] - rise.max() * grid.cell[2])
        level = Grid(
            origin, grid.cell, (*grid.counts[:2], grid.counts[2] + int(np.ptp(rise))), grid.crs
        )
        source = np.full(level.size, -1, np.int32)
        source[index] = nodes.source
        level, space = (
            level.where((source >= 0).reshape(level.shape)),
            replace(nodes.space, surface=None),
        )
        return cls(
            replace(nodes, space=space, targets=level, free=index[nodes.free], source=source), index
        )


@dataclass(frozen=True, eq=False)
class Quench:
    """Quenching: changing cells until the counts of adjacent category pairs match the `model`.

    sweeps: the most passes over the cells; as many again remove thin beds, if that is needed.
    wanted: the (levels, K) target proportions, for a simulation rule that does not keep them.
    levelled: the grid to quench in, if the beds follow a surface.
    """

    model: MarkovModel
    sweeps: int
    wanted: Array | None = None
    levelled: Levelled | None = None

    def quench_codes(self, codes: Array, nodes: Nodes, seed: int, realization: int) -> Array:
        """Quench a realization's category `codes`, which may be changed, and return them.

        Conditioning cells do not change. It stops once the pair counts are within sampling error of
        those expected.
        """
        if self.levelled:
            nodes, index = self.levelled
            moved = np.full(nodes.targets.size, NO_CATEGORY, np.int8)
            moved[index] = codes
            return replace(self, levelled=None).quench_codes(moved, nodes, seed, realization)[index]
        grid, size = nodes.targets, len(self.model.categories)
        assert isinstance(grid, Grid)
        keys = draws.bits(seed, draws.Stream.QUENCH, realization, nodes.cells)
        order = nodes.free[np.argsort(keys)]
        if not len(order):
            return codes
        shift = draws.bits(seed, draws.Stream.QUENCH, realization, 0, np.arange(3)) % np.uint64(64)
        blocks, levels = _blocks(grid, order, shift.astype(np.int64))
        held = np.bincount(blocks * size + codes[order], minlength=len(levels) * size)
        held = held.reshape(-1, size)
        aim = held if self.wanted is None else _rescale_counts(held, levels, self.wanted)
        surplus, shares = (held - aim).astype(float), aim.sum(axis=0) / len(order)

        cells, dims = codes.reshape(grid.shape), len(grid.counts)
        known = (nodes.source >= 0) & (nodes.source < nodes.data.size)
        own = known.copy()
        own[order] = True
        own = own.reshape(grid.shape)
        counts = np.array([_count_pairs(cells, own, dims - 1 - axis, size) for axis in range(dims)])
        expected = np.empty_like(counts)
        for axis, step in enumerate(_cell_lags(grid, nodes)):
            pairs = counts[axis].sum()
            expected[axis] = self._expected_pairs(step, cells, known, axis, pairs, shares)
        contact = 1 - np.eye(size)
        excess, weights = counts - expected, contact / (expected + 1)
        weights[:2] /= _VERTICAL_WEIGHT if dims == 3 else 1
        if self.wanted is None:  # layering and the data may well make bodies wider than the model's
            excess[:2] = np.maximum(excess[:2], 0)
        # Contacts come in pairs, and neighbouring lines share most of theirs.
        chance = _TOLERANCE * np.sqrt(2 * (expected * contact).sum(axis=(1, 2)) + 1)
        sides, strides = np.empty((dims, 2), np.int64), np.array(grid.counts)
        for _ in range(self.sweeps):
            close = (np.abs((excess * contact).sum(axis=(1, 2))) <= chance).all()
            if close and np.abs(surplus).mean() <= 2:
                break
            quench_sweep(codes, strides, order, blocks, surplus, _STIFFNESS, excess, weights, sides)
        wanted = (expected[-1] * contact).sum(axis=1)
        allowed = _TOO_THIN * wanted + _TOLERANCE * np.sqrt(2 * wanted + 1)
        if dims == 3 and ((excess[-1] * contact).sum(axis=1) > allowed).any():
            block_of = np.full(len(codes), -1, np.int32)
            block_of[order] = blocks
            state = surplus, _STIFFNESS, excess, weights, sides
            for turn in range(self.sweeps):
                thin_bed_sweep(codes, strides, order, block_of, *state, 2 + turn // 2)
                quench_sweep(codes, strides, order, blocks, *state)
                if ((excess[-1] * contact).sum(axis=1) <= allowed / 2).all():
                    break
        return codes

    def quench_window(self, finishing: Finishing) -> Array:
        """Quench the free cells of a tile, against those around it as they are now."""
        window, lattice, seed, (realization,), _, free, held, _ = finishing
        dims = lattice.space.dims
        origin = lattice.coords(window.corner[None] - 0.5)[0]
        grid = Grid(tuple(origin), lattice.grid.cell, window.known.shape[2::-1][:dims])
        source = np.where(window.known, 1, -1)
        source[held] = 0
        cells = lattice.flat_index(np.argwhere(free[..., 0]) + window.corner)
        datum = Locations(np.empty((1, 3)))  # node 0 stands for all conditioning cells
        nodes = Nodes(lattice.space, grid, datum, np.flatnonzero(free), cells, source.ravel())
        quench = self
        if self.wanted is not None:
            levels = window.corner[3 - dims] + np.arange(grid.shape[0])
            quench = replace(self, wanted=np.take(self.wanted, levels, axis=0, mode="clip"))
        codes = np.where(window.known, window.values, np.int8(NO_CATEGORY)).ravel()
        return quench.quench_codes(codes, nodes, seed, realization).reshape(free.shape)

    def _expected_pairs(
        self, step: Array, cells: Array, known: Array, axis: int, pairs: float, shares: Array
    ) -> Array:
        """The expected (K, K) counts of adjacent category pairs along an axis, of `pairs` in all.

        Between near conditioning cells of a line, they are exactly those of the Markov bridge.
        Elsewhere they are the model's, adjusted to the realization's proportions, `shares`.
        """
        from scipy.linalg import expm

        transition, overall = self.model.transition(step), self.model.proportions
        bridged = _gap_pairs(transition, cells, known.reshape(cells.shape), cells.ndim - 1 - axis)
        rates = rates_over(self.model, step) * shares / overall
        elsewhere = max(pairs - bridged.sum(), 0)
        return bridged + elsewhere * shares[:, None] * expm(with_diagonal(rates))


def _cell_lags(grid: Grid, nodes: Nodes) -> Array:
    """The lag from a cell to the next along each axis."""
    middle = np.add(grid.origin, np.multiply(grid.cell, grid.counts) / 2)
    half = np.diag(grid.cell) / 2
    return (nodes.space.embed(middle + half) - nodes.space.embed(middle - half))[:, : len(half)]


def _blocks(grid: Grid, cells: Array, shift: Array) -> tuple[Array, Array]:
    """The block of each of the `cells`, and the lowest grid level of each block.

    Blocks are offset by `shift`, and are taller where the grid is narrow.
    """
    sides = [min(side, count) for side, count in zip(_BLOCK[:2], grid.counts, strict=False)]
    sides = [*sides, math.ceil(math.prod(_BLOCK) / math.prod(sides))][: len(grid.counts)]
    blocks, total = np.zeros(len(cells), np.int64), 1
    for side, count, offset in zip(sides, grid.counts, shift, strict=False):
        cells, position = np.divmod(cells, count)
        of_position = (np.arange(count) + offset % side * (side < count)) // side
        blocks += total * of_position[position]
        per_level, total = total, total * (int(of_position[-1]) + 1)
    return blocks, np.searchsorted(of_position, np.arange(total) // per_level)


def _rescale_counts(held: Array, levels: Array, wanted: Array) -> Array:
    """Adjust the blocks' category counts, `held`, to the `wanted` proportions of each level.

    Iterative proportional fitting keeps each block's size.
    """
    from scipy.sparse import csr_array

    sizes = held.sum(axis=1, keepdims=True)
    members = csr_array((np.ones(len(levels)), (levels, np.arange(len(levels)))))
    aim, totals = held + 0.05 * sizes * wanted[levels] + 1e-9, members @ (sizes * wanted[levels])
    for _ in range(20):
        aim *= (totals / np.maximum(members @ aim, 1e-300))[levels]
        aim *= sizes / np.maximum(aim.sum(axis=1, keepdims=True), 1e-300)
    return aim.round()


def _gap_pairs(transition: Array, cells: Array, known: Array, axis: int) -> Array:
    """The expected (K, K) counts of adjacent pairs in the gaps between known cells along an axis.

    A gap of n steps from category a to b adds Σ over s of P(i at s, j at s + 1 | a at 0, b at n).
    """
    size, length = len(transition), cells.shape[axis]
    places = np.flatnonzero(np.moveaxis(known, axis, -1))
    codes, gaps = np.moveaxis(cells, axis, -1).ravel()[places].astype(np.int64), np.diff(places)
    near = (places[1:] // length == places[:-1] // length) & (gaps <= _MAX_GAP)
    ends = np.zeros((_MAX_GAP + 1, size, size))
    np.add.at(ends, (gaps[near], codes[:-1][near], codes[1:][near]), 1)
    powers = [np.linalg.matrix_power(transition, n) for n in range(gaps[near].max(initial=0) + 1)]
    pairs = np.zeros((size, size))
    for n in np.unique(gaps[near]):
        weights = ends[n] / np.maximum(powers[n], 1e-300)
        pairs += transition * sum(powers[s].T @ weights @ powers[n - 1 - s].T for s in range(n))
    return pairs


def _count_pairs(cells: Array, own: Array, axis: int, size: int) -> Array:
    """Count the (K, K) adjacent category pairs along an axis that have at least one `own` cell."""
    lines, own = np.moveaxis(cells, axis, 0), np.moveaxis(own, axis, 0)
    first, second = lines[:-1], lines[1:]
    counted = (first >= 0) & (second >= 0) & (own[:-1] | own[1:])
    pairs = (first.astype(np.int16) * size + second)[counted]
    return np.bincount(pairs, minlength=size * size).reshape(size, size).astype(float)
