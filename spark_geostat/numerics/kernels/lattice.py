"""Spreading scattered points onto a lattice, and interpolating back, by quintic B-splines.

A lattice is a C-ordered (z, y, x) array. A point touches 6 nodes along each axis, or 1 along an
axis of length 1. Along x they are the first lanes of a vector, so rows need 2 nodes to spare.
"""

from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import inlined, kernel
from spark_geostat.numerics.compiler.simd import (
    Vector,
    fma,
    get,
    load,
    put,
    splat,
    store,
    total,
    vectors,
)

NODES = 6
_BASIS = np.zeros((NODES, LANES))
_BASIS[:, :NODES] = (
    np.array(
        [
            [1, 26, 66, 26, 1, 0],
            [-5, -50, 0, 50, 5, 0],
            [10, 20, -60, 20, 10, 0],
            [-10, 20, 0, -20, 10, 0],
            [5, -20, 30, -20, 5, 0],
            [-1, 5, -10, 10, -5, 1],
        ]
    )
    / 120
)
"""The six nodes' weights as polynomials of the position within a step, in rising powers."""


class Placement(NamedTuple):
    """The position of a lattice: its `origin` (x, y, z) and node spacing `step`.

    Along each axis, a point at origin + i·step has node i as the first of its six.
    """

    origin: Array
    step: float


def spread(place: Placement, points: Array, rows: Array, weights: Array, lattice: Array) -> None:
    """Add the `weights` of some `rows` of the (n, 3) points to the lattice."""
    _spread(place, _BASIS, points, rows, weights, vectors(2), lattice)


def gather(place: Placement, points: Array, rows: Array, lattice: Array) -> Array:
    """Evaluate the spline whose coefficients are `lattice` at some `rows` of the points."""
    values = np.empty(len(rows))
    _gather(place, _BASIS, points, rows, lattice, vectors(2), values)
    return values


@inlined
def _axis_weights(place: Placement, basis: Array, x: float, axis: int) -> tuple[np.int64, Vector]:
    """The first of the six nodes around coordinate x on one axis, and their B-spline weights."""
    position = (x - place.origin[axis]) / place.step
    first = np.int64(position)
    t, weights = splat(position - first), get(basis, NODES - 1)
    for power in range(NODES - 2, -1, -1):
        weights = fma(weights, t, get(basis, power))
    return first, weights


@inlined
def _locate(
    place: Placement, basis: Array, points: Array, row: int, lattice: Array, across: Array
) -> tuple[np.int64, Vector]:
    """The flat position of a point's first node, and its weights along x.

    Those along y and z go to `across`.
    """
    start, weights = _axis_weights(place, basis, points[row, 0], 0)
    stride = lattice.shape[2]
    for axis in range(1, 3):
        if lattice.shape[2 - axis] > 1:
            first, own = _axis_weights(place, basis, points[row, axis], axis)
            put(across, axis - 1, own)
            start += first * stride
        else:
            put(across, axis - 1, 1.0)
        stride *= lattice.shape[2 - axis]
    return start, weights


@kernel
def _spread(
    place: Placement,
    basis: Array,
    points: Array,
    rows: Array,
    weights: Array,
    across: Array,
    lattice: Array,
) -> None:
    depth, height, width = lattice.shape
    for row in rows:
        start, along = _locate(place, basis, points, row, lattice, across)
        for k in range(min(depth, NODES)):
            scaled = along * (weights[row] * across[1, k])
            for j in range(min(height, NODES)):
                at = start + (k * height + j) * width
                store(lattice, at, fma(scaled, across[0, j], load(lattice, at)))


@kernel
def _gather(
    place: Placement,
    basis: Array,
    points: Array,
    rows: Array,
    lattice: Array,
    across: Array,
    values: Array,
) -> None:
    depth, height, width = lattice.shape
    for i in range(len(rows)):
        start, along = _locate(place, basis, points, rows[i], lattice, across)
        solid = splat(0.0)
        for k in range(min(depth, NODES)):
            plane = splat(0.0)
            for j in range(min(height, NODES)):
                plane = fma(load(lattice, start + (k * height + j) * width), across[0, j], plane)
            solid = fma(plane, across[1, k], solid)
        values[i] = total(solid * along)
