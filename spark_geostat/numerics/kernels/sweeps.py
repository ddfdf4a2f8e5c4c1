"""The sequential step of simulation: cheap passes along the path, with precomputed weights.

`state` is (nodes, realizations), with the samples first and then the cells in path order. One call
covers the nodes from `first` on, and node first + t has the neighbours members[t, :sizes[t]].
"""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import inlined, kernel
from spark_geostat.numerics.compiler.simd import load, prefetch, store


@kernel
def gaussian_sweep(state: Array, first: int, members: Array, sizes: Array, weights: Array) -> None:
    """Add to each node, which holds its noise, the weighted sum of its neighbours.

    Neighbours' rows lie anywhere in memory, so each is prefetched one node ahead of its use.
    """
    realizations = state.shape[1]
    whole = realizations - realizations % LANES
    for t in range(len(sizes)):
        own, ahead = (first + t) * realizations, min(t + 1, len(sizes) - 1)
        for i in range(sizes[t] if whole else 0):
            weight = weights[t, i]
            other = np.int64(members[t, i]) * realizations
            coming = np.int64(members[ahead, i]) * realizations
            for r in range(0, whole, LANES):
                prefetch(state, coming + r)
                store(state, own + r, load(state, own + r) + weight * load(state, other + r))
            prefetch(state, coming + realizations - 1)
        for r in range(whole, realizations):  # the same sums, kept in a register
            value = state[first + t, r]
            for i in range(sizes[t]):
                value += weights[t, i] * state[np.uint64(members[t, i]), r]
            state[first + t, r] = value


@inlined
def _pool_factors(
    state: Array,
    r: int,
    members: Array,
    size: int,
    base: Array,
    factors: Array,
    product: bool,
    out: Array,
) -> None:
    """Combine the neighbours' factors with `base`, by product or by sum, into probabilities."""
    count = len(base)
    for j in range(count):
        out[j] = base[j]
    for i in range(size):
        seen, total = state[np.uint64(members[i]), r], 0.0
        for j in range(count):
            out[j] = (
                out[j] * max(factors[i, seen, j], 1e-100)
                if product
                else out[j] + factors[i, seen, j]
            )
            total += out[j]
        for j in range(count if product else 0):
            out[j] /= total
    total = 0.0
    for j in range(count):
        out[j] = max(out[j], 0.0)  # kriged probabilities can be negative
        total += out[j]
    for j in range(count):
        out[j] = out[j] / total if total > 0 else base[j]


@kernel
def localize_factors(factors: Array, here: Array, around: Array, sizes: Array, work: Array) -> None:
    """Adapt indicator kriging's factors, in place, to locally varying category proportions.

    `here` holds the proportions at each target, and `around` those at its neighbours. A neighbour's
    category is first mapped to the target's proportions with as few changes as possible: a category
    that is commoner at the neighbour turns, in part, into those that are rarer there. Plain
    residuals would push probabilities below 0 at every change of layer, and clipping those would
    mix the layers.
    """
    count = here.shape[1]
    for t in range(len(sizes)):
        for i in range(sizes[t]):
            moved = 1e-300
            work[:] = 0.0
            for seen in range(count):
                gain = max(here[t, seen] - around[t, i, seen], 0.0)
                moved += gain
                for j in range(count):
                    work[0, j] += here[t, seen] * factors[t, i, seen, j]
                    work[1, j] += gain * factors[t, i, seen, j]
            for seen in range(count):
                stays = min((here[t, seen] + 1e-300) / (around[t, i, seen] + 1e-300), 1.0)
                for j in range(count):
                    carried = stays * factors[t, i, seen, j] + (1 - stays) * work[1, j] / moved
                    factors[t, i, seen, j] = carried - work[0, j]


@kernel
def probabilities(
    state: Array,
    members: Array,
    sizes: Array,
    base: Array,
    factors: Array,
    product: bool,
    out: Array,
) -> None:
    """Write to `out` each target's category probabilities, given the first column of `state`.

    factors[t, i, c] is the effect of neighbour i having category c. The factors multiply the prior
    probabilities `base` if `product` is set, and are added to them otherwise.
    """
    for t in range(len(sizes)):
        _pool_factors(state, 0, members[t], sizes[t], base[t], factors[t], product, out[t])


@kernel
def categorical_sweep(
    state: Array,
    first: int,
    members: Array,
    sizes: Array,
    base: Array,
    factors: Array,
    product: bool,
    uniforms: Array,
    work: Array,
) -> None:
    """Draw each node's category in every realization, from its `probabilities` and `uniforms`."""
    for t in range(len(sizes)):
        for r in range(state.shape[1]):
            _pool_factors(state, r, members[t], sizes[t], base[t], factors[t], product, work)
            category, below = 0, work[0]
            while below < uniforms[t, r] and category < len(work) - 1:
                category += 1
                below += work[category]
            state[first + t, r] = category
