"""Transition matrices of a spatial Markov chain, eight lags at a time, and prediction from them.

Every method reduces to factors[target, neighbour, its category, candidate category], which do not
depend on the categories that are actually there, so they can be computed ahead of a simulation.
"""

import math
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import helper, inlined, kernel
from spark_geostat.numerics.compiler.simd import (
    Vector,
    bits,
    fma,
    get,
    highest,
    maximum,
    put,
    select,
    splat,
    sqrt,
    vectors,
)
from spark_geostat.numerics.kernels.dense import (
    back_substitute,
    cholesky,
    forward_substitute,
    matrix_for,
)

_TAYLOR, _MAX_RATE = tuple(1 / math.factorial(n) for n in range(9)), 0.25
"""_TAYLOR, the series of exp, is good to 1e-8 if no diagonal entry exceeds _MAX_RATE in size."""
_MATRICES = 5
"""Number of (K, K) matrices of work space that `_transition` needs."""


class Chain(NamedTuple):
    """A continuous-lag Markov chain of K categories, as kernels take it.

    proportions: (K,) those of the categories.
    axes: (3, 3) the principal axes, as rows.
    squared_rates: (axis, forward or reverse, K, K) the squares of the transition rates.
    codes: 0 to K - 1. A tuple's length is known at compile time, so loops over K are unrolled.
    """

    proportions: Array
    axes: Array
    squared_rates: Array
    codes: tuple[int, ...]


@inlined
def _matmul(chain: Chain, work: Array, a: int, b: int, out: int, term: int) -> None:
    """work[out] = work[a] · work[b], at these offsets, plus three terms of the series from `term`.

    `work` begins with a matrix and its square. With a negative `term`, nothing is added.
    """
    size = len(chain.codes)
    for i in range(size):
        for j in range(size):
            total = _three_terms(work, size, i, j, term) if term >= 0 else splat(0.0)
            for n in range(size):
                total = fma(get(work, a + i * size + n), get(work, b + n * size + j), total)
            put(work, out + i * size + j, total)


@inlined
def _three_terms(work: Array, size: int, i: int, j: int, term: int) -> Vector:
    """Entry (i, j) of c₀I + c₁R + c₂R², with the Taylor coefficients from index `term` on."""
    linear = fma(get(work, i * size + j), _TAYLOR[term + 1], _TAYLOR[term] if i == j else 0.0)
    return fma(get(work, (size + i) * size + j), _TAYLOR[term + 2], linear)


@helper
def _transition(chain: Chain, dx: Vector, dy: Vector, dz: Vector, work: Array) -> int:
    """T(h) = exp(R(h)) by scaling and squaring. Return its offset in `work`, (5, K, K) vectors.

    The series is summed in powers of R³ (Paterson and Stockmeyer), in four products.
    """
    size, axes, rates = len(chain.codes), chain.axes, chain.squared_rates
    u = dx * axes[0, 0] + dy * axes[0, 1] + dz * axes[0, 2]
    v = dx * axes[1, 0] + dy * axes[1, 1] + dz * axes[1, 2]
    w = dx * axes[2, 0] + dy * axes[2, 1] + dz * axes[2, 2]
    square, fastest = size * size, splat(0.0)
    cube, now, spare = 2 * square, 3 * square, 4 * square
    for i in range(size):
        leaving = splat(0.0)
        for j in range(size):
            if j != i:
                squared = u * u * select(u < 0.0, rates[0, 1, i, j], rates[0, 0, i, j])
                squared += v * v * select(v < 0.0, rates[1, 1, i, j], rates[1, 0, i, j])
                squared += w * w * select(w < 0.0, rates[2, 1, i, j], rates[2, 0, i, j])
                rate = sqrt(squared)
                put(work, i * size + j, rate)
                leaving += rate
        put(work, i * size + i, 0.0 - leaving)
        fastest = maximum(fastest, leaving)
    scale, squarings, norm = 1.0, 0, highest(fastest)
    while norm * scale > _MAX_RATE and squarings < 40:
        scale, squarings = scale / 2, squarings + 1
    for entry in range(square):
        put(work, entry, get(work, entry) * scale)
    _matmul(chain, work, 0, 0, square, -1)
    _matmul(chain, work, 0, square, cube, -1)
    for i in range(size):
        for j in range(size):
            put(work, now + i * size + j, _three_terms(work, size, i, j, 6))
    _matmul(chain, work, cube, now, spare, 3)
    _matmul(chain, work, cube, spare, now, 0)
    for _ in range(squarings):
        _matmul(chain, work, now, now, spare, -1)
        now, spare = spare, now
    return now


@helper
def _load_lags(
    points: Array, targets: Array, members: Array, sizes: Array, first: int, near: Array
) -> int:
    """Fill (k, 4) vectors with the lags from eight targets to their neighbours, and 1 if live."""
    k = 0
    for lane in range(LANES):
        t = min(first + lane, len(sizes) - 1)
        k = max(k, sizes[t])
        for i in range(len(near)):
            near[i, 3, lane] = i < sizes[t]
            for axis in range(3):
                near[i, axis, lane] = (
                    points[members[t, i], axis] - targets[t, axis] if i < sizes[t] else 0.0
                )
    return k


def product_factors(
    chain: Chain, points: Array, targets: Array, members: Array, sizes: Array
) -> Array:
    """The transition probabilities from each target to each of its neighbours.

    Entry [t, i, c, j] is t_jc(lag): the probability of category c at neighbour i, given category j
    at target t.
    """
    size, k = len(chain.proportions), members.shape[1]
    factors = np.ones((len(sizes), k, size, size))
    _product_factors(
        chain,
        points,
        targets,
        members,
        sizes,
        vectors(k, 4),
        vectors(_MATRICES * size * size),
        factors,
    )
    return factors


@kernel
def _product_factors(
    chain: Chain,
    points: Array,
    targets: Array,
    members: Array,
    sizes: Array,
    near: Array,
    work: Array,
    factors: Array,
) -> None:
    size = len(chain.proportions)
    for first in range(0, len(sizes), LANES):
        for i in range(_load_lags(points, targets, members, sizes, first, near)):
            at = _transition(
                chain, get(near, 4 * i), get(near, 4 * i + 1), get(near, 4 * i + 2), work
            )
            for lane in range(min(LANES, len(sizes) - first)):
                for seen in range(size):
                    for j in range(size):
                        factors[first + lane, i, seen, j] = work[at + j * size + seen, lane]


def pool_all_samples(chain: Chain, points: Array, categories: Array, targets: Array) -> Array:
    """(m, K) category probabilities at the targets, with every sample as a neighbour.

    That of category j is proportional to p_j times the product of t_jc(lag) over the samples.
    """
    size, groups = len(chain.proportions), -(-len(targets) // LANES)
    lanes = np.resize(targets, (groups, LANES, 3)).transpose(0, 2, 1).copy()
    out = vectors(groups, size)
    _pool_over_all(chain, points, categories, lanes, vectors(_MATRICES * size * size), out)
    return out.transpose(0, 2, 1).reshape(-1, size)[: len(targets)].copy()


@kernel
def _pool_over_all(
    chain: Chain, points: Array, categories: Array, targets: Array, work: Array, out: Array
) -> None:
    size = len(chain.proportions)
    for group in range(len(targets)):
        x, y, z = get(targets, 3 * group), get(targets, 3 * group + 1), get(targets, 3 * group + 2)
        for j in range(size):
            put(out, group * size + j, chain.proportions[j])
        for i in range(len(points)):
            at = _transition(chain, points[i, 0] - x, points[i, 1] - y, points[i, 2] - z, work)
            total = splat(0.0)
            for j in range(size):
                value = get(out, group * size + j) * get(work, at + j * size + categories[i])
                put(out, group * size + j, maximum(value, 1e-300))
                total += maximum(value, 1e-300)
            for j in range(size):
                put(out, group * size + j, get(out, group * size + j) / total)


class _System(NamedTuple):
    """Work space for eight indicator kriging systems, with an unknown per (neighbour, indicator).

    cokriging: whether indicators are cross-correlated. Only K - 1 are then used, as all K sum to 1.
    matrix, diagonal: the covariance matrix or its Cholesky factor, and the factor's inverse
        diagonal.
    sides: the right-hand sides, one per indicator, which the weights overwrite.
    """

    cokriging: bool
    matrix: Array
    diagonal: Array
    sides: Array


def kriging_factors(
    chain: Chain, points: Array, targets: Array, members: Array, sizes: Array, cokriging: bool
) -> tuple[Array, bool]:
    """What a neighbour of category c adds to the probability p_j, by simple indicator (co)kriging.

    The covariance of indicators a and b is their joint probability less p_a·p_b. Off the axes,
    p_a·t_ab(h) and p_b·t_ba(-h) differ a little, so their mean is taken. Indicator kriging keeps
    a = b only. Also return whether any system had to be regularised.
    """
    size, k = len(chain.proportions), members.shape[1]
    kept = size - cokriging
    system = _System(cokriging, matrix_for(k * kept), vectors(k * kept), vectors(kept, k * kept))
    factors = np.zeros((len(sizes), k, size, size))
    near, work = vectors(k, 4), vectors(_MATRICES * size * size)
    return factors, bool(
        _kriging_factors(chain, points, targets, members, sizes, near, work, system, factors)
    )


@helper
def _covariances(
    chain: Chain,
    near: Array,
    i: int,
    j: int,
    cokriging: bool,
    work: Array,
    out: Array,
    at: int,
    down: int,
    across: int,
) -> None:
    """Store the indicator covariances of neighbour i with neighbour j, or the target if j is -1.

    Entry (a, b) goes to out[at + a·down + b·across].
    """
    p, size, live = chain.proportions, len(chain.codes), get(near, 4 * i + 3)
    dx, dy, dz = 0.0 - get(near, 4 * i), 0.0 - get(near, 4 * i + 1), 0.0 - get(near, 4 * i + 2)
    if j >= 0:
        dx, dy, dz = dx + get(near, 4 * j), dy + get(near, 4 * j + 1), dz + get(near, 4 * j + 2)
    kept, dx, dy, dz = size - cokriging, dx * live, dy * live, dz * live
    t = _transition(chain, dx, dy, dz, work)
    for a in range(kept):
        for b in range(kept):
            put(out, at + a * down + b * across, get(work, t + a * size + b) * p[a])
    t = _transition(chain, 0.0 - dx, 0.0 - dy, 0.0 - dz, work)
    for a in range(kept):
        for b in range(kept):
            entry = at + a * down + b * across
            joint = 0.5 * (get(out, entry) + get(work, t + b * size + a) * p[b])
            put(out, entry, (joint - p[a] * p[b]) * live * np.float64(cokriging or a == b))


@helper
def _factor_system(chain: Chain, near: Array, k: int, work: Array, system: _System) -> bool:
    """Build and factor the kriging matrices, and return whether any had to be regularised.

    Interpolated rates need not give a valid covariance, so the diagonal is inflated until the
    matrix is positive definite.
    """
    p, (cokriging, matrix, diagonal, sides) = chain.proportions, system
    kept, stride, jitter = len(sides), matrix.shape[1], splat(0.0)
    for _ in range(12):
        for i in range(k):
            live = get(near, 4 * i + 3)
            for j in range(i):
                _covariances(
                    chain, near, i, j, cokriging, work, matrix, (i * stride + j) * kept, stride, 1
                )
            for a in range(kept):
                row = (i * kept + a) * stride + i * kept
                for b in range(a):
                    put(matrix, row + b, live * (-p[a] * p[b] if cokriging else 0.0))
                put(matrix, row + a, select(live > 0.0, (jitter + 1.0) * (p[a] * (1 - p[a])), 1.0))
        invalid = cholesky(matrix, k * kept, diagonal) < 1e-12
        if not bits(invalid):
            break
        jitter = select(invalid, maximum(4.0 * jitter, 0.01), jitter)
    return highest(jitter) > 0


@kernel
def _kriging_factors(
    chain: Chain,
    points: Array,
    targets: Array,
    members: Array,
    sizes: Array,
    near: Array,
    work: Array,
    system: _System,
    factors: Array,
) -> bool:
    p, (cokriging, matrix, diagonal, sides) = chain.proportions, system
    kept, row, regularized = sides.shape[0], sides.shape[1], False
    for first in range(0, len(sizes), LANES):
        k = _load_lags(points, targets, members, sizes, first, near)
        regularized |= _factor_system(chain, near, k, work, system)
        for i in range(k):
            _covariances(chain, near, i, -1, cokriging, work, sides, i * kept, 1, row)
        for b in range(kept):
            forward_substitute(matrix, k * kept, diagonal, sides, b * row)
            back_substitute(matrix, k * kept, diagonal, sides, b * row)
        for lane in range(min(LANES, len(sizes) - first)):
            for i in range(k):
                for b in range(kept):
                    expected = 0.0
                    for a in range(kept):
                        expected += sides[b, i * kept + a, lane] * p[a]
                    for seen in range(len(p)):
                        change = (
                            sides[b, i * kept + seen, lane] if seen < kept else 0.0
                        ) - expected
                        factors[first + lane, i, seen, b] = change
                        if cokriging:
                            factors[first + lane, i, seen, kept] -= change
    return regularized
