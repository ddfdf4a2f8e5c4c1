"""The sequential halves of simulation: cheap passes along the path, with the weights in hand.

`state` is (nodes, realizations), with the samples first and then the cells in path order. A chunk
covers the nodes from `first` on.
"""

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.kernels.compiler import inlined, kernel
from spark_geostat.kernels.simd import LANES, load, prefetch, store


@kernel
def gaussian_sweep(state: Array, first: int, members: Array, sizes: Array, weights: Array) -> None:
    """Add to each node, which holds its noise, the weighted sum of its neighbours.

    Neighbours' rows lie anywhere in memory, so each is asked for one node ahead of its use.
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
def _pool(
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
def probabilities(
    state: Array,
    members: Array,
    sizes: Array,
    base: Array,
    factors: Array,
    product: bool,
    out: Array,
) -> None:
    for t in range(len(sizes)):
        _pool(state, 0, members[t], sizes[t], base[t], factors[t], product, out[t])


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
    for t in range(len(sizes)):
        for r in range(state.shape[1]):
            _pool(state, r, members[t], sizes[t], base[t], factors[t], product, work)
            category, below = 0, work[0]
            while below < uniforms[t, r] and category < len(work) - 1:
                category += 1
                below += work[category]
            state[first + t, r] = category
