"""Sums of an isotropic covariance, less a polynomial, over the points within a radius of a target.

Eight targets walk the tree together, one per lane. Each adds its own points in the tree's order,
so its sum does not depend on the other seven.
"""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import kernel
from spark_geostat.numerics.compiler.simd import (
    bits,
    fma,
    get,
    maximum,
    select,
    splat,
    store,
    vectors,
)
from spark_geostat.numerics.kernels.covariance import Covariance, unit_covariance
from spark_geostat.numerics.search.tree import DEPTH, Tree

TERMS = 6
"""Number of coefficients of the polynomial P(r²) that is subtracted from the covariance."""


def near_sums(
    model: Covariance, tree: Tree, weights: Array, targets: Array, rims: Array, rim_of: Array
) -> Array:
    """Σ wᵢ·(C(r) - P(r²)) over the points within each target's cutoff radius.

    `weights` are in the order of the tree's slots. Target t uses the row rims[rim_of[t]], which
    holds the squared cutoff radius and then the coefficients of P in rising powers of r².
    """
    sums, stack = np.empty(len(targets) + LANES), np.empty(DEPTH + 1, np.int64)
    _near_sums(model, tree, weights, targets, rims, rim_of, vectors(4 + TERMS), stack, sums)
    return sums[: len(targets)]


@kernel
def _near_sums(
    model: Covariance,
    tree: Tree,
    weights: Array,
    targets: Array,
    rims: Array,
    rim_of: Array,
    lanes: Array,
    stack: Array,
    sums: Array,
) -> None:
    points, boxes, links = tree
    structures = model.structures
    for first in range(0, len(targets), LANES):
        for lane in range(LANES):
            t = min(first + lane, len(targets) - 1)
            for axis in range(3):
                lanes[axis, lane] = targets[t, axis]
            for term in range(1 + TERMS):
                lanes[3 + term, lane] = rims[rim_of[t], term]
        x, y, z, limit = get(lanes, 0), get(lanes, 1), get(lanes, 2), get(lanes, 3)
        found, pending = splat(0.0), 1
        stack[0] = 0
        while pending:
            pending -= 1
            node = np.uint64(stack[pending])
            dx = maximum(maximum(boxes[node, 0] - x, x - boxes[node, 4]), 0.0)
            dy = maximum(maximum(boxes[node, 1] - y, y - boxes[node, 5]), 0.0)
            dz = maximum(maximum(boxes[node, 2] - z, z - boxes[node, 6]), 0.0)
            if not bits(fma(dx, dx, fma(dy, dy, dz * dz)) < limit):
                continue
            if links[node, 2]:
                stack[pending], stack[pending + 1] = links[node, 2] + 1, links[node, 2]
                pending += 2
                continue
            for each in range(links[node, 0], links[node, 1]):
                slot = np.uint64(each)
                dx, dy, dz = points[0, slot] - x, points[1, slot] - y, points[2, slot] - z
                squared = fma(dx, dx, fma(dy, dy, dz * dz))
                value = get(lanes, 3 + TERMS)
                for term in range(2 + TERMS, 3, -1):
                    value = fma(value, squared, get(lanes, term))
                value = 0.0 - value
                for s in range(len(structures)):
                    form = np.int64(structures[s, 0])
                    table = model.tables[np.int64(structures[s, 2])]
                    unit = unit_covariance(form, table, squared * structures[s, 3] ** 2)
                    value = fma(unit, structures[s, 1], value)
                found = fma(select(squared < limit, value, 0.0), weights[slot], found)
        store(sums, first, found)
