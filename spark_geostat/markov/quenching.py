"""Quenching a realization on a grid, so that its beds are as thick and wide as the model's."""

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array
from spark_geostat.kernels.quench import quench_sweep
from spark_geostat.models.markov import MarkovModel
from spark_geostat.simulation.nodes import Nodes
from spark_geostat.spatial.grid import Grid

_VERTICAL_WEIGHT = 10
"""Boreholes measure thicknesses, while horizontal lengths are a guess, so these give way first."""


def quenched(
    codes: Array, nodes: Nodes, model: MarkovModel, sweeps: int, seed: int, realization: int
) -> Array:
    """Lower the χ² between the counts of adjacent pairs, on every axis, and p_i·t_ij(one cell).

    Conditioning cells stay. It stops once the counts are as close as chance would leave them.
    """
    grid, size = nodes.targets, len(model.categories)
    assert isinstance(grid, Grid)
    dims = len(grid.counts)
    middle = np.add(grid.origin, np.multiply(grid.cell, grid.counts) / 2)
    half = np.diag(grid.cell) / 2
    steps = (nodes.space.embed(middle + half) - nodes.space.embed(middle - half))[:, :dims]
    counts = np.array(
        [_adjacent(codes.reshape(grid.shape), dims - 1 - axis, size) for axis in range(dims)]
    )
    expected = (
        model.proportions[:, None]
        * model.transition(steps)
        * counts.sum(axis=(1, 2), keepdims=True)
    )
    excess, weights = counts - expected, 1 / (expected + 1)
    weights[:2] /= _VERTICAL_WEIGHT if dims == 3 else 1
    order = nodes.free[np.argsort(draws.bits(seed, draws.Stream.QUENCH, realization, nodes.cells))]
    for _ in range(sweeps):
        if (weights * excess**2).sum() <= excess.size:
            break
        quench_sweep(
            codes, np.array(grid.counts), order, excess, weights, np.empty((dims, 2), np.int64)
        )
    return codes


def _adjacent(cells: Array, axis: int, size: int) -> Array:
    lines = np.moveaxis(cells, axis, 0)
    first, second = lines[:-1], lines[1:]
    pairs = (first.astype(np.int16) * size + second)[(first >= 0) & (second >= 0)]
    return np.bincount(pairs, minlength=size * size).reshape(size, size).astype(float)
