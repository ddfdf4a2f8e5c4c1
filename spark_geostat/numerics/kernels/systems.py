"""The local kriging system, which every variant, simulation and the likelihood share.

With covariances K = LLᵀ among the neighbours and c to the target, values z, and drift terms F that
are f at the target, let y = L⁻¹c, w = L⁻¹z and L⁻¹F = QR. With u = R⁻ᵀf - Qᵀy,

    estimate = yᵀw + uᵀQᵀw,    variance = C(0) - yᵀy + uᵀu,    weights = L⁻ᵀ(y + Qu).

Simple kriging has no drift term, ordinary kriging the constant alone, and cokriging a constant per
variable. Each lane factors one neighbourhood, once, and serves the targets that share it in turn.
"""

from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Locations
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import helper, kernel
from spark_geostat.numerics.compiler.simd import (
    Vector,
    fma,
    gather,
    get,
    maximum,
    minimum,
    prefetch,
    put,
    select,
    splat,
    vectors,
)
from spark_geostat.numerics.kernels.covariance import (
    Covariance,
    add_covariances,
    place_variables,
    structures_for,
    timing_at,
)
from spark_geostat.numerics.kernels.dense import (
    add_multiple,
    back_substitute,
    clear,
    dot,
    forward_substitute,
)
from spark_geostat.numerics.kernels.factoring import (
    Data,
    Factors,
    Near,
    factor_lanes,
    lanes_for,
    load_lanes,
)
from spark_geostat.numerics.search import Neighborhoods

_NO_NOISE = np.empty((0, 0))
_CACHED = 10_000
"""So few samples stay in the cache without being fetched ahead."""
_ROWS = 9
ESTIMATE, VARIANCE, EXPLAINED, HIT, JITTER, DROPPED = range(6)
ORDINARY_ESTIMATE, ORDINARY_VARIANCE, ORDINARY_EXPLAINED = range(6, _ROWS)
"""The rows of a solution. EXPLAINED is the variance of the estimator itself. The ORDINARY rows use
the terms of `Data.means`. HIT is the sample at the target, or -1. JITTER is what had to be added
to the diagonal. DROPPED counts drift terms that the neighbours could not determine."""


class Sites(NamedTuple):
    """The targets: the (m, q, 3) points that each is the mean of, (m, p) drift terms, and C(0)."""

    support: Locations
    drift: Array
    variance: Array | float

    @classmethod
    def at_points(cls, model: Covariance, points: Locations, drift: Array) -> "Sites":
        return cls(points.as_targets(), drift, model.variances_at(points))

    def take(self, rows: Array | slice) -> "Sites":
        variance = self.variance[rows] if isinstance(self.variance, np.ndarray) else self.variance
        return Sites(self.support.take(rows), self.drift[rows], variance)


class _Shares(NamedTuple):
    """Share r is the targets order[first[r]:first[r] + length[r]], which have one neighbourhood."""

    order: Array
    first: Array
    length: Array


def solve_systems(
    model: Covariance,
    data: Data,
    neighborhoods: Neighborhoods,
    sites: Sites,
    *,
    weights: bool = False,
    noise: Array = _NO_NOISE,
) -> tuple[Array, Array]:
    """Return the (rows, m) solution and, if asked for, the (m, k) weights.

    `noise` is a further error variance for each of the neighbourhoods' members.
    """
    count, terms = len(neighborhoods.set_of), data.drift.shape[1]
    k = max(int(neighborhoods.sizes.max()), 1)
    near, factors = lanes_for(model, k, terms)
    solution = np.empty((_ROWS if terms > data.means else ORDINARY_ESTIMATE, count))
    found = np.zeros((count if weights else 0, neighborhoods.members.shape[1]))
    scratch = vectors(5, max(k, terms, _ROWS, 3 * sites.support.coords.shape[1] + 1))
    _solve(
        model,
        data,
        neighborhoods,
        noise,
        sites._replace(variance=np.array(sites.variance, float, ndmin=1)),
        _shares(neighborhoods, 4 * k),
        near,
        factors,
        scratch,
        solution,
        found,
    )
    return solution, found


def _shares(neighborhoods: Neighborhoods, longest: int) -> _Shares:
    """Group targets by neighbourhood, and order the groups so that lanes have equal work."""
    narrow = (
        neighborhoods.set_of.astype(np.uint16)
        if len(neighborhoods.sizes) < 2**16
        else neighborhoods.set_of
    )
    order = np.argsort(narrow, kind="stable")
    members = np.bincount(neighborhoods.set_of)
    pieces = -(-members // longest)
    owner = np.repeat(np.arange(len(members)), pieces)
    done = (np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]) * longest
    first = (np.cumsum(members) - members)[owner] + done
    length = np.minimum(members[owner] - done, longest)
    by_work = np.argsort(neighborhoods.sizes[owner] * (longest + 1) + length, kind="stable")
    return _Shares(order, first[by_work], length[by_work])


@helper
def _right_side(
    model: Covariance, near: Near, k: int, support: Array, count: int, tolerance: float, c: Array
) -> Vector:
    """Fill c with the covariances to the mean of `count` points. Return the sample there, or -1.

    `support` has these points, and then the number of their variable.
    """
    clear(c, 0, k)
    variable, reaching = get(support, 3 * count), structures_for(model, count)
    place_variables(model.loadings, variable, k, near.placed)
    x = y = z = splat(0.0)
    for q in range(0, 3 * count, 3):
        x, y = get(support, q) - get(near.origin, 0), get(support, q + 1) - get(near.origin, 1)
        z = get(support, q + 2) - get(near.origin, 2)
        add_covariances(model, reaching, near.placed, k, (x, y, z), k, splat(1 / count), c, 0)
    hit = splat(-1.0)
    for i in range(k):
        dx, dy = get(near.points, 3 * i) - x, get(near.points, 3 * i + 1) - y
        dz = get(near.points, 3 * i + 2) - z
        same = (fma(dx, dx, fma(dy, dy, dz * dz)) <= tolerance * abs(tolerance)) & (hit < 0.0)
        same = same & (get(near.variables, i) == variable)
        if len(model.by_load):
            time = get(near.placed, timing_at(near.placed, k))
            same = same & (get(near.placed, timing_at(near.placed, i)) == time)
        hit = select(same, get(near.ids, i), hit)
        put(c, i, (get(c, i) + select(same, model.nugget, 0.0)) * get(near.live, i))
    return hit


@helper
def _combine(
    f: Factors, k: int, data: Data, w: Array, y: Array, u: Array, variance: Vector, out: Array
) -> None:
    """From c in y and f in u, compute the solution's rows; leave y + Qu in y."""
    terms, row = f.basis.shape[0], f.basis.shape[1]
    forward_substitute(f.basis_factor, terms, f.basis_diagonal, u, 0)
    for term in range(data.intrinsic):
        add_multiple(y, 0, 0.0 - get(u, term), f.shift, term * row, k)
    forward_substitute(f.drift_factor, terms, f.drift_diagonal, u, 0)
    forward_substitute(f.matrix, k, f.diagonal, y, 0)
    left, dropped = variance - dot(y, 0, y, 0, k), splat(0.0)
    for term in range(terms):
        excess = get(u, term) - dot(f.drift, term * row, y, 0, k)
        add_multiple(y, 0, excess, f.drift, term * row, k)
        left = fma(excess, excess, left)
        if not 0 < term < data.means:
            dropped += select(get(f.drift_diagonal, term) > 0.0, 0.0, 1.0)
        if term == data.means - 1 and terms > data.means:
            put(out, ORDINARY_ESTIMATE, dot(y, 0, w, 0, k))
            put(out, ORDINARY_VARIANCE, maximum(left, 0.0))
            put(out, ORDINARY_EXPLAINED, dot(y, 0, y, 0, k))
    put(out, ESTIMATE, dot(y, 0, w, 0, k))
    put(out, VARIANCE, maximum(left, 0.0))
    put(out, EXPLAINED, dot(y, 0, y, 0, k))
    put(out, DROPPED, dropped)


@kernel
def _solve(
    model: Covariance,
    data: Data,
    neighborhoods: Neighborhoods,
    noise: Array,
    sites: Sites,
    shares: _Shares,
    near: Near,
    factors: Factors,
    scratch: Array,
    solution: Array,
    weights: Array,
) -> None:
    y, u, support, out, own = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    last, count = len(shares.first) - 1, sites.support.coords.shape[1]
    points, (places, wanted, timing) = data.points.coords, sites.support
    variances: Any = sites.variance
    for batch in range(0, last + 1, LANES):
        lanes, k, rounds = min(LANES, last + 1 - batch), 1, 0
        for lane in range(LANES):
            share = np.uint64(min(batch + lane, last))
            which = neighborhoods.set_of[shares.order[shares.first[share]]]
            own[0, lane], own[1, lane] = which, neighborhoods.sizes[which]
            own[2, lane], own[3, lane] = shares.first[share], shares.length[share] - 1
            k, rounds = max(k, neighborhoods.sizes[which]), max(rounds, shares.length[share])
        load_lanes(
            data, neighborhoods.members, noise, get(own, 0), get(own, 1), k, near, factors.basis
        )
        for ahead in range(
            batch + LANES, min(batch + 2 * LANES, last + 1) * (len(points) > _CACHED)
        ):
            which = neighborhoods.set_of[shares.order[shares.first[ahead]]]
            for i in range(neighborhoods.sizes[which]):
                prefetch(points, 3 * np.int64(neighborhoods.members[which, i]) + 1)
        put(out, JITTER, factor_lanes(model, data.intrinsic, near, k, factors))
        for turn in range(rounds):
            targets = gather(shares.order, get(own, 2) + minimum(get(own, 3), turn), 0)
            for q in range(count):
                for axis in range(3):
                    put(support, 3 * q + axis, gather(places[:, q], targets, axis))
            variables = gather(wanted, targets, 0) if len(wanted) else splat(0.0)
            put(support, 3 * count, variables)
            for j in range(len(model.by_load)):
                put(near.placed, timing_at(near.placed, k) + j, gather(timing, targets, j))
            for term in range(sites.drift.shape[1]):
                put(u, term, gather(sites.drift, targets, term))
            variance = gather(variances, minimum(targets, len(variances) - 1), 0)
            put(out, HIT, _right_side(model, near, k, support, count, data.tolerance, y))
            _combine(factors, k, data, near.values, y, u, variance, out)
            if len(weights):
                back_substitute(factors.matrix, k, factors.diagonal, y, 0)
            put(own, 4, targets)
            for lane in range(lanes):
                t = np.uint64(np.int64(own[4, lane]))
                for row in range(len(solution)):
                    solution[row, t] = out[row, lane]
                for i in range(k if len(weights) else 0):
                    weights[t, i] = y[i, lane]
