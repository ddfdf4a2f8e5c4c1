"""Quenching: annealing at zero temperature, toward the model's transition frequencies."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.decorators import inlined, kernel


@inlined
def _add_pairs(excess: Array, weights: Array, sides: Array, category: int, step: float) -> float:
    """Add (step 1) or remove (step -1) a cell's transitions; return the change in Σ w·excess²."""
    change = 0.0
    for axis in range(len(sides)):
        for side in range(2):
            other = sides[axis, side]
            if other >= 0:
                a, b = (category, other) if side else (other, category)
                change += weights[axis, a, b] * step * (2 * excess[axis, a, b] + step)
                excess[axis, a, b] += step
    return change


@inlined
def _surplus_penalty(surplus: float, step: float) -> float:
    """The change in the penalty max(|surplus| - 1, 0)² when `step` is added to the surplus."""
    return max(abs(surplus + step) - 1.0, 0.0) ** 2 - max(abs(surplus) - 1.0, 0.0) ** 2


@inlined
def _find_sides(cells: Array, counts: Array, cell: int, sides: Array) -> bool:
    """Fill in the categories beside a cell, and return whether any differs from its own."""
    stride, own, mixed = 1, np.int64(cells[cell]), False
    for axis in range(len(counts)):
        step = cell // stride % counts[axis]
        sides[axis, 0] = cells[cell - stride] if step > 0 else -1
        sides[axis, 1] = cells[cell + stride] if step < counts[axis] - 1 else -1
        mixed |= sides[axis, 0] != own or sides[axis, 1] != own
        stride *= counts[axis]
    return mixed


@kernel
def quench_sweep(
    cells: Array,
    counts: Array,
    order: Array,
    blocks: Array,
    surplus: Array,
    stiffness: float,
    excess: Array,
    weights: Array,
    sides: Array,
) -> None:
    """Give each cell of `order` in turn the category of a neighbour, unless the misfit rises.

    Only categories of adjacent cells are tried, so bodies grow and shrink but none is seeded.
    `surplus` and `excess` are kept up to date.

    cells: the categories of the flattened grid, negative where masked.
    counts: the number of cells along each axis.
    blocks: the block of each cell of `order`.
    surplus: (blocks, K) cells of each category beyond the block's target count.
    stiffness: the weight of the squared surpluses in the misfit.
    excess: (axis, K, K) pairs of adjacent cells beyond the expected count.
    weights: the weight of each squared excess in the misfit.
    sides: (axis, 2) work space for the categories of a cell's neighbours.
    """
    for turn in range(len(order)):
        cell, block = order[turn], blocks[turn]
        own = np.int64(cells[cell])
        mixed = _find_sides(cells, counts, cell, sides)
        if not mixed:
            continue
        best, least, tried = own, -_add_pairs(excess, weights, sides, own, -1.0), 1 << own
        leaving = _surplus_penalty(surplus[block, own], -1.0)
        for side in range(sides.size):
            other = sides[side // 2, side % 2]
            if other >= 0 and not tried >> other & 1:
                tried |= 1 << other
                penalty = leaving + _surplus_penalty(surplus[block, other], 1.0)
                cost = _add_pairs(excess, weights, sides, other, 1.0) + stiffness * penalty
                _add_pairs(excess, weights, sides, other, -1.0)
                if cost <= least + 1e-12:  # level moves let thin lenses wander and close
                    best, least = other, cost
        _add_pairs(excess, weights, sides, best, 1.0)
        surplus[block, own] -= 1.0
        surplus[block, best] += 1.0
        cells[cell] = best


@kernel
def thin_bed_sweep(
    cells: Array,
    counts: Array,
    order: Array,
    block_of: Array,
    surplus: Array,
    stiffness: float,
    excess: Array,
    weights: Array,
    sides: Array,
    thickest: int,
) -> None:
    """Give whole beds of a 3D grid's columns to the category below or above, if the misfit falls.

    Changing single cells cannot remove a bed that is several cells thick. A bed is tried when
    `order` reaches its lowest cell, if it has at most `thickest` cells. `block_of` is each cell's
    block, or -1 if it is fixed. The rest is as in `quench_sweep`.
    """
    plan = counts[0] * counts[1]
    for turn in range(len(order)):
        first = order[turn]
        own, end = np.int64(cells[first]), first
        if first < plan or cells[first - plan] == own:
            continue
        last = min(first + thickest * plan, len(cells) - plan)
        while end < last and cells[end] == own and block_of[end] >= 0:
            end += plan
        other = np.int64(cells[end if turn % 2 else first - plan])
        if cells[end] == own or other < 0:
            continue
        change = 0.0
        for undoing in range(2):
            old, new = (other, own) if undoing else (own, other)
            for cell in range(first, end, plan):
                block = block_of[cell]
                _find_sides(cells, counts, cell, sides)
                change += _add_pairs(excess, weights, sides, old, -1.0)
                change += _add_pairs(excess, weights, sides, new, 1.0)
                change += stiffness * _surplus_penalty(surplus[block, old], -1.0)
                change += stiffness * _surplus_penalty(surplus[block, new], 1.0)
                surplus[block, old] -= 1.0
                surplus[block, new] += 1.0
                cells[cell] = new
            if change < 0:
                break
