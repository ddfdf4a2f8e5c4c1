"""Quenching: annealing at zero temperature, toward the model's transition frequencies."""

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.kernels.compiler import inlined, kernel


@inlined
def _move(excess: Array, weights: Array, sides: Array, category: int, step: float) -> float:
    """Add or remove a cell's transitions, and return the change in Σ weight · excess²."""
    change = 0.0
    for axis in range(len(sides)):
        for side in range(2):
            other = sides[axis, side]
            if other >= 0:
                a, b = (category, other) if side else (other, category)
                change += weights[axis, a, b] * step * (2 * excess[axis, a, b] + step)
                excess[axis, a, b] += step
    return change


@kernel
def quench_sweep(
    cells: Array, counts: Array, order: Array, excess: Array, weights: Array, sides: Array
) -> None:
    """Give each cell of `order` in turn the category of a neighbour, if that lowers the misfit.

    cells: the flat grid, negative where masked; `counts` cells per axis.
    excess: (axis, K, K) counts of adjacent pairs beyond those expected; it is kept up to date.
    Only categories of adjacent cells are tried, so bodies grow and shrink but none is seeded.
    """
    for cell in order:
        stride, own, mixed = 1, np.int64(cells[cell]), False
        for axis in range(len(counts)):
            step = cell // stride % counts[axis]
            sides[axis, 0] = cells[cell - stride] if step > 0 else -1
            sides[axis, 1] = cells[cell + stride] if step < counts[axis] - 1 else -1
            mixed |= sides[axis, 0] != own or sides[axis, 1] != own
            stride *= counts[axis]
        if not mixed:
            continue
        best, least, tried = own, -_move(excess, weights, sides, own, -1.0), 1 << own
        for side in range(sides.size):
            other = sides[side // 2, side % 2]
            if other >= 0 and not tried >> other & 1:
                tried |= 1 << other
                cost = _move(excess, weights, sides, other, 1.0)
                _move(excess, weights, sides, other, -1.0)
                if cost <= least + 1e-12:  # level moves let thin lenses wander and close
                    best, least = other, cost
        _move(excess, weights, sides, best, 1.0)
        cells[cell] = best
