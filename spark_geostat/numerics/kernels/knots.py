"""Evaluating a `LocalScale`."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Space
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import kernel
from spark_geostat.numerics.compiler.simd import fma, load, splat, store
from spark_geostat.process.local_scale import LocalScale


def scale_at(scale: LocalScale, space: Space, coords: Array) -> Array:
    count = len(coords)
    rows, means = np.zeros((3, count + LANES)), np.zeros(count + LANES)
    if len(scale.knots):
        rows[:, :count] = space.in_plan(coords).T
        knots = space.in_plan(scale.knots), scale.widths**-2.0, scale.weights, scale.logs
        _means(rows, np.column_stack(knots), scale.prior, means)
    return scale.level * np.exp(means[:count])


@kernel
def _means(rows: Array, knots: Array, prior: float, means: Array) -> None:
    size = rows.shape[1]
    for t in range(0, size - LANES, LANES):
        x, y, z = load(rows, t), load(rows, size + t), load(rows, 2 * size + t)
        summed, mass = splat(0.0), splat(prior)
        for i in range(len(knots)):
            dx, dy, dz = x - knots[i, 0], y - knots[i, 1], z - knots[i, 2]
            base = fma(fma(dx, dx, fma(dy, dy, dz * dz)), knots[i, 3], 1.0)
            weight = knots[i, 4] / ((base * base) * (base * base))
            summed, mass = fma(weight, knots[i, 5], summed), mass + weight
        store(means, t, summed / mass)
