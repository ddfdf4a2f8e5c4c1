"""Loading eight neighbourhoods, one per lane, and factoring their kriging systems.

The notation is that of `kernels.systems`.
"""

from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Locations
from spark_geostat.numerics.compiler.decorators import helper
from spark_geostat.numerics.compiler.simd import (
    Vector,
    absolute,
    bits,
    gather,
    get,
    maximum,
    put,
    select,
    splat,
    vectors,
)
from spark_geostat.numerics.kernels.covariance import (
    Covariance,
    add_covariances,
    place,
    place_variables,
    placing_for,
    timing_at,
)
from spark_geostat.numerics.kernels.dense import (
    add_multiple,
    cholesky,
    clear,
    dot,
    forward_substitute,
    matrix_for,
    orthonormalize,
)

_SINGULAR = 1e-13
_FIRST_JITTER = 1e-9


class Data(NamedTuple):
    """The samples, as the kriging kernels take them.

    values, errors: one value and one error variance per sample. Either may be empty.
    drift: the (n, p) terms of the mean; or one row per variable, if that is all they depend on.
    intrinsic: the number of leading terms that the weights must cancel for a model without a sill
        to be positive definite.
    tolerance: a target this close to a sample is at it. If negative, no target is.
    means: the number of leading terms that are kept when the trend is dropped. They are the first
        variable's constant, and then all terms of the other variables.
    """

    points: Locations
    values: Array
    errors: Array
    drift: Array
    intrinsic: int
    tolerance: float
    means: int = 1


class Near(NamedTuple):
    """Eight neighbourhoods. Points are relative to `origin`; `live` is 0 on padding."""

    origin: Array
    points: Array
    placed: Array
    ids: Array
    live: Array
    errors: Array
    values: Array
    variables: Array


class Factors(NamedTuple):
    """L; the orthonormal basis of F with its factor; Q with Rᵀ; and B of `_make_definite`."""

    matrix: Array
    diagonal: Array
    basis: Array
    basis_factor: Array
    basis_diagonal: Array
    drift: Array
    drift_factor: Array
    drift_diagonal: Array
    shift: Array


def lanes_for(model: Covariance, k: int, terms: int) -> tuple[Near, Factors]:
    """Work space for k neighbours and that many drift terms."""
    basis, drift = ((vectors(terms, k), vectors(terms, terms), vectors(terms)) for _ in range(2))
    factors = Factors(matrix_for(k), vectors(k), *basis, *drift, vectors(terms, k))
    return Near(vectors(3), vectors(k, 3), placing_for(model, k), *vectors(5, k)), factors


@helper
def load_lanes(
    data: Data,
    members: Array,
    noise: Array,
    sets: Vector,
    sizes: Vector,
    k: int,
    near: Near,
    basis: Array,
) -> None:
    """Each lane takes its row `sets` of `members` and `noise`, padded to k with its first."""
    points, first = data.points.coords, gather(members, sets, 0)
    x, y, z = gather(points, first, 0), gather(points, first, 1), gather(points, first, 2)
    several = len(data.points.variables) > 0
    put(near.origin, 0, x)
    put(near.origin, 1, y)
    put(near.origin, 2, z)
    for i in range(k):
        live = select(sizes > i, 1.0, 0.0)
        ids = select(sizes > i, gather(members, sets, i), first)
        put(near.ids, i, ids)
        put(near.live, i, live)
        put(near.points, 3 * i, gather(points, ids, 0) - x)
        put(near.points, 3 * i + 1, gather(points, ids, 1) - y)
        put(near.points, 3 * i + 2, gather(points, ids, 2) - z)
        put(near.values, i, gather(data.values, ids, 0) * live if len(data.values) else splat(0.0))
        errors = gather(data.errors, ids, 0) if len(data.errors) else splat(0.0)
        put(near.errors, i, errors + gather(noise, sets, i) * live if len(noise) else errors)
        variables = gather(data.points.variables, ids, 0) if several else splat(0.0)
        put(near.variables, i, variables)
        for j in range(min(data.points.timing.shape[1], near.placed.shape[2] - 1)):
            put(near.placed, timing_at(near.placed, i) + j, gather(data.points.timing, ids, j))
        rows = ids if len(data.drift) == len(points) else variables
        for term in range(len(basis)):
            put(basis, term * basis.shape[1] + i, gather(data.drift, rows, term) * live)


@helper
def _make_definite(matrix: Array, k: int, basis: Array, terms: int, shift: Array) -> Vector:
    """Replace K by K - QBᵀ - BQᵀ, which kriges alike and is positive definite. Return its scale.

    Q is the first `terms` columns of the basis, and B = KQ - Q(QᵀKQ + scale·I) / 2. The result is K
    on the combinations that cancel Q, and scale·I on Q itself.
    """
    stride, row = matrix.shape[1], basis.shape[1]
    scale = splat(0.0)
    for i in range(k):
        for j in range(i + 1):
            scale = maximum(scale, absolute(get(matrix, i * stride + j)))
    scale = select(scale > 0.0, scale, 1.0)
    for a in range(0, terms * row, row):
        for i in range(k):
            put(shift, a + i, dot(matrix, i * stride, basis, a, i + 1))
            add_multiple(shift, a, get(basis, a + i), matrix, i * stride, i)
        for b in range(0, terms * row, row):
            half = -0.5 * (dot(basis, b, shift, a, k) + scale * np.float64(a == b))
            add_multiple(shift, a, half, basis, b, k)
    for a in range(0, terms * row, row):
        for i in range(k):
            add_multiple(matrix, i * stride, 0.0 - get(basis, a + i), shift, a, i + 1)
            add_multiple(matrix, i * stride, 0.0 - get(shift, a + i), basis, a, i + 1)
    return scale


@helper
def factor_lanes(model: Covariance, intrinsic: int, near: Near, k: int, f: Factors) -> Vector:
    """Factor the systems, adding to the diagonal of any that is singular. Return what was added."""
    matrix, stride, row = f.matrix, f.matrix.shape[1], f.basis.shape[1]
    place(model.structures, near.points, k, near.placed)
    several, count = len(model.variances) > 1, len(model.structures)
    for i in range(k if several else 0):
        place_variables(model.loadings, get(near.variables, i), i, near.placed)
    varying = several or len(model.by_load) > 0  # whether points differ in variance
    orthonormalize(f.basis, k, f.basis_factor, f.basis_diagonal)
    jitter = splat(0.0)
    for _ in range(12):
        for i in range(k):
            point = (
                get(near.points, 3 * i),
                get(near.points, 3 * i + 1),
                get(near.points, 3 * i + 2),
            )
            live = get(near.live, i)
            clear(matrix, i * stride, i + 1)
            add_covariances(
                model, count, near.placed, i + varying, point, i, live, matrix, i * stride
            )
            variance = get(matrix, i * stride + i) if varying else splat(model.variances[0])
            put(matrix, i * stride + i, (get(near.errors, i) + variance) * live)
        scale = splat(model.variances[0] if model.variances[0] > 0 else 1.0)
        if intrinsic:
            scale = _make_definite(matrix, k, f.basis, intrinsic, f.shift)
        for i in range(k):
            at = i * stride + i
            put(matrix, at, select(get(near.live, i) > 0.0, get(matrix, at) + jitter, scale))
        singular = cholesky(matrix, k, f.diagonal) < _SINGULAR * scale
        if not bits(singular):
            break
        jitter = select(singular, maximum(10.0 * jitter, _FIRST_JITTER * scale), jitter)
    forward_substitute(matrix, k, f.diagonal, near.values, 0)
    for term in range(len(f.basis)):
        for i in range(k):
            put(f.drift, term * row + i, get(f.basis, term * row + i))
        forward_substitute(matrix, k, f.diagonal, f.drift, term * row)
    orthonormalize(f.drift, k, f.drift_factor, f.drift_diagonal)
    return jitter
