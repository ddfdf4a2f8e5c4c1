"""The local kriging system, which every variant, simulation and the likelihood share.

With covariances K = LLᵀ among the neighbours and c to the target, values z, and drift terms F that
are f at the target, let y = L⁻¹c, w = L⁻¹z and L⁻¹F = QR. With u = R⁻ᵀf - Qᵀy,

    estimate = yᵀw + uᵀQᵀw,    variance = C(0) - yᵀy + uᵀu,    weights = L⁻ᵀ(y + Qu).

Simple kriging has no drift term, and ordinary kriging the constant alone. Each lane factors one
neighbourhood, once, and then serves the targets that share it in turn.
"""

from typing import NamedTuple

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.kernels.compiler import helper, kernel
from spark_geostat.kernels.covariance import Covariance, add_covariances, place
from spark_geostat.kernels.dense import (
    add_multiple,
    backward,
    cholesky,
    clear,
    dot,
    forward,
    matrix_for,
    orthonormalize,
)
from spark_geostat.kernels.neighbors import Neighborhoods
from spark_geostat.kernels.simd import (
    LANES,
    Vector,
    absolute,
    bits,
    fma,
    get,
    maximum,
    prefetch,
    put,
    select,
    splat,
    vectors,
)

_ROWS = 9
ESTIMATE, VARIANCE, SPREAD, HIT, JITTER, DROPPED = range(6)
ORDINARY_ESTIMATE, ORDINARY_VARIANCE, ORDINARY_SPREAD = range(6, _ROWS)
"""The rows of a solution. SPREAD is the variance of the estimator itself. The ORDINARY rows use
the first drift term only. HIT is the sample at the target, or -1. JITTER is what had to be added
to the diagonal. DROPPED counts drift terms that the neighbours could not determine."""

_SINGULAR = 1e-13
_FIRST_JITTER = 1e-9


class Data(NamedTuple):
    """The samples: (n, 3) points and (n, p) drift terms, or one row for all. `values` and `errors`
    may be empty.

    A model without a sill is positive definite only on combinations that cancel the first
    `intrinsic` drift terms. Targets within `tolerance` of a sample are at it; negative: none are.
    """

    points: Array
    values: Array
    errors: Array
    drift: Array
    intrinsic: int
    tolerance: float


class Sites(NamedTuple):
    """The targets: (m, q, 3) points that each is the mean of, (m, p) drift terms, and C(0)."""

    support: Array
    drift: Array
    variance: float


class _Runs(NamedTuple):
    """Run r is the targets order[first[r]:first[r] + length[r]], which share a neighbourhood."""

    order: Array
    first: Array
    length: Array


class _Near(NamedTuple):
    """Eight neighbourhoods. Points are relative to `origin`; `live` is 0 on padding."""

    origin: Array
    points: Array
    placed: Array
    ids: Array
    live: Array
    errors: Array
    values: Array


class _Factors(NamedTuple):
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


def solve_systems(
    model: Covariance, data: Data, hoods: Neighborhoods, sites: Sites, *, weights: bool = False
) -> tuple[Array, Array]:
    """Return the (rows, m) solution and, if asked for, the (m, k) weights."""
    count, terms = len(hoods.set_of), data.drift.shape[1]
    k = max(int(hoods.sizes.max()), 1)
    placed = vectors(len(model.structures), k, 3)
    near = _Near(vectors(3), vectors(k, 3), placed, *vectors(4, k))
    basis, drift, shift = vectors(3, terms, k)
    small, diagonals = vectors(2, terms, terms), vectors(2, terms)
    factors = _Factors(
        matrix_for(k),
        vectors(k),
        basis,
        small[0],
        diagonals[0],
        drift,
        small[1],
        diagonals[1],
        shift,
    )
    solution = np.empty((_ROWS if terms > 1 else ORDINARY_ESTIMATE, count))
    found = np.zeros((count if weights else 0, hoods.members.shape[1]))
    scratch = vectors(4, max(k, terms, _ROWS, 3 * sites.support.shape[1]))
    _solve(model, data, hoods, sites, _runs(hoods, 4 * k), near, factors, scratch, solution, found)
    return solution, found


def _runs(hoods: Neighborhoods, longest: int) -> _Runs:
    """Group targets by neighbourhood, and order the groups so that lanes have equal work."""
    narrow = hoods.set_of.astype(np.uint16) if len(hoods.sizes) < 2**16 else hoods.set_of
    order = np.argsort(narrow, kind="stable")
    members = np.bincount(hoods.set_of)
    pieces = -(-members // longest)
    owner = np.repeat(np.arange(len(members)), pieces)
    done = (np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]) * longest
    first, length = (
        (np.cumsum(members) - members)[owner] + done,
        np.minimum(members[owner] - done, longest),
    )
    by_work = np.argsort(hoods.sizes[owner] * (longest + 1) + length, kind="stable")
    return _Runs(order, first[by_work], length[by_work])


@helper
def _load(
    data: Data, members: Array, size: int, k: int, lane: int, near: _Near, basis: Array
) -> None:
    last_drift = np.uint64(len(data.drift) - 1)
    for axis in range(3):
        near.origin[axis, lane] = data.points[members[0], axis]
    for i in range(k):
        sample, live = np.uint64(members[i if i < size else 0]), np.float64(i < size)
        for axis in range(3):
            near.points[i, axis, lane] = data.points[sample, axis] - near.origin[axis, lane]
        near.ids[i, lane], near.live[i, lane] = sample, live
        near.values[i, lane] = data.values[sample] * live if len(data.values) else 0.0
        near.errors[i, lane] = data.errors[sample] if len(data.errors) else 0.0
        for term in range(len(basis)):
            basis[term, i, lane] = data.drift[min(sample, last_drift), term] * live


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
def _factor(model: Covariance, intrinsic: int, near: _Near, k: int, f: _Factors) -> Vector:
    """Factor the systems, adding to the diagonal of any that is singular. Return what was added."""
    matrix, stride, row = f.matrix, f.matrix.shape[1], f.basis.shape[1]
    place(model.structures, near.points, k, near.placed)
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
            clear(matrix, i * stride, i)
            add_covariances(model, near.placed, i, point, live, matrix, i * stride)
            put(matrix, i * stride + i, (get(near.errors, i) + model.variance) * live)
        scale = splat(model.variance if model.variance > 0 else 1.0)
        if intrinsic:
            scale = _make_definite(matrix, k, f.basis, intrinsic, f.shift)
        for i in range(k):
            at = i * stride + i
            put(matrix, at, select(get(near.live, i) > 0.0, get(matrix, at) + jitter, scale))
        singular = cholesky(matrix, k, f.diagonal) < _SINGULAR * scale
        if not bits(singular):
            break
        jitter = select(singular, maximum(10.0 * jitter, _FIRST_JITTER * scale), jitter)
    forward(matrix, k, f.diagonal, near.values, 0)
    for term in range(len(f.basis)):
        for i in range(k):
            put(f.drift, term * row + i, get(f.basis, term * row + i))
        forward(matrix, k, f.diagonal, f.drift, term * row)
    orthonormalize(f.drift, k, f.drift_factor, f.drift_diagonal)
    return jitter


@helper
def _right_side(
    model: Covariance, near: _Near, k: int, support: Array, count: int, tolerance: float, c: Array
) -> Vector:
    """Fill c with the covariances to the mean of `count` points. Return the sample there, or -1."""
    clear(c, 0, k)
    x = y = z = splat(0.0)
    for q in range(0, 3 * count, 3):
        x, y = get(support, q) - get(near.origin, 0), get(support, q + 1) - get(near.origin, 1)
        z = get(support, q + 2) - get(near.origin, 2)
        add_covariances(model, near.placed, k, (x, y, z), splat(1 / count), c, 0)
    hit = splat(-1.0)
    for i in range(k):
        dx, dy = get(near.points, 3 * i) - x, get(near.points, 3 * i + 1) - y
        dz = get(near.points, 3 * i + 2) - z
        same = (fma(dx, dx, fma(dy, dy, dz * dz)) <= tolerance * abs(tolerance)) & (hit < 0.0)
        hit = select(same, get(near.ids, i), hit)
        put(c, i, (get(c, i) + select(same, model.nugget, 0.0)) * get(near.live, i))
    return hit


@helper
def _combine(
    f: _Factors, k: int, intrinsic: int, w: Array, y: Array, u: Array, variance: float, out: Array
) -> None:
    """From c in y and f in u, compute the solution's rows; leave y + Qu in y."""
    terms, row = f.basis.shape[0], f.basis.shape[1]
    forward(f.basis_factor, terms, f.basis_diagonal, u, 0)
    for term in range(intrinsic):
        add_multiple(y, 0, 0.0 - get(u, term), f.shift, term * row, k)
    forward(f.drift_factor, terms, f.drift_diagonal, u, 0)
    forward(f.matrix, k, f.diagonal, y, 0)
    left, dropped = variance - dot(y, 0, y, 0, k), splat(0.0)
    for term in range(terms):
        excess = get(u, term) - dot(f.drift, term * row, y, 0, k)
        add_multiple(y, 0, excess, f.drift, term * row, k)
        left = fma(excess, excess, left)
        dropped += select(get(f.drift_diagonal, term) > 0.0, 0.0, 1.0)
        if term == 0 and terms > 1:
            put(out, ORDINARY_ESTIMATE, dot(y, 0, w, 0, k))
            put(out, ORDINARY_VARIANCE, maximum(left, 0.0))
            put(out, ORDINARY_SPREAD, dot(y, 0, y, 0, k))
    put(out, ESTIMATE, dot(y, 0, w, 0, k))
    put(out, VARIANCE, maximum(left, 0.0))
    put(out, SPREAD, dot(y, 0, y, 0, k))
    put(out, DROPPED, dropped)


@kernel
def _solve(
    model: Covariance,
    data: Data,
    hoods: Neighborhoods,
    sites: Sites,
    runs: _Runs,
    near: _Near,
    factors: _Factors,
    scratch: Array,
    solution: Array,
    weights: Array,
) -> None:
    y, u, support, out = scratch[0], scratch[1], scratch[2], scratch[3]
    last, count = len(runs.first) - 1, sites.support.shape[1]
    for batch in range(0, last + 1, LANES):
        lanes = min(LANES, last + 1 - batch)
        k, rounds = 1, 0
        for run in range(batch, batch + lanes):
            k = max(k, hoods.sizes[hoods.set_of[runs.order[runs.first[run]]]])
            rounds = max(rounds, runs.length[run])
        for lane in range(LANES):
            which = hoods.set_of[runs.order[runs.first[min(batch + lane, last)]]]
            _load(
                data,
                hoods.members[which],
                np.int64(hoods.sizes[which]),
                k,
                lane,
                near,
                factors.basis,
            )
        for run in range(batch + LANES, min(batch + 2 * LANES, last + 1)):
            which = hoods.set_of[runs.order[runs.first[run]]]
            for i in range(hoods.sizes[which]):
                prefetch(data.points, 3 * np.int64(hoods.members[which, i]) + 1)
        put(out, JITTER, _factor(model, data.intrinsic, near, k, factors))
        for turn in range(rounds):
            for lane in range(lanes):
                t = runs.order[runs.first[batch + lane] + min(turn, runs.length[batch + lane] - 1)]
                for q in range(count):
                    for axis in range(3):
                        support[3 * q + axis, lane] = sites.support[t, q, axis]
                for term in range(sites.drift.shape[1]):
                    u[term, lane] = sites.drift[t, term]
            put(out, HIT, _right_side(model, near, k, support, count, data.tolerance, y))
            _combine(factors, k, data.intrinsic, near.values, y, u, sites.variance, out)
            if len(weights):
                backward(factors.matrix, k, factors.diagonal, y, 0)
            for lane in range(lanes):
                t = runs.order[runs.first[batch + lane] + min(turn, runs.length[batch + lane] - 1)]
                for row in range(len(solution)):
                    solution[row, t] = out[row, lane]
                for i in range(k if len(weights) else 0):
                    weights[t, i] = y[i, lane]
