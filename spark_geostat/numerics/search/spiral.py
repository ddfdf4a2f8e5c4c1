"""Spiral search on a lattice: offsets are tried from the nearest outward, samples merged in.

Each neighbourhood gets a hash of its shape, its signature, so that equal shapes are solved once.
"""

from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.decorators import helper, inlined, kernel

_MIX = np.uint64(0x9E3779B97F4A7C15)


class Spiral(NamedTuple):
    """The offsets of a spiral search, sorted by distance and starting with the zero offset.

    jump: each offset as a difference of indices in the flattened window.
    distance, sector, hashes: each offset's length, sector number and `hash_offset`.
    basis: the matrix from an offset in cells to the isotropic space of the search.
    sectors: (sectors, planes, 4) bounding planes as in the tree's search; or empty.
    quota: the most neighbours per sector.
    slack: the greatest distance of a sample from its nearest node.
    radius: the search radius.
    within: the number of offsets within the radius. The others serve only to find samples.
    """

    jump: Array
    distance: Array
    sector: Array
    hashes: Array
    basis: Array
    sectors: Array
    quota: int
    slack: float
    radius: float
    within: int


class OffLatticeSamples(NamedTuple):
    """The samples that are not on lattice nodes, sorted by their nearest node.

    first: node n has the samples first[n] to first[n + 1].
    cells: the samples' coordinates, in cells of the whole grid.
    start: the neighbour number of sample 0.
    clear: per node, a lower bound on the distance to any of these samples.
    """

    first: Array
    cells: Array
    start: int
    clear: Array


class Scratch(NamedTuple):
    """Work space of the spiral search.

    distance, number: the queue of samples that were found but not yet taken, farthest first.
    counts: the number of neighbours so far in each sector.
    """

    distance: Array
    number: Array
    counts: Array


@inlined
def sector_of(sectors: Array, x: float, y: float, z: float) -> int:
    for number in range(len(sectors)):
        inside = True
        for plane in range(sectors.shape[1]):
            side = sectors[number, plane, 0] * x + sectors[number, plane, 1] * y
            inside &= side + sectors[number, plane, 2] * z >= sectors[number, plane, 3]
        if inside:
            return number
    return 0


@inlined
def hash_offset(a: float, b: float, c: float) -> np.uint64:
    """A 64-bit hash of an offset in cells, with a resolution of 2⁻¹⁶ cells."""
    word = np.uint64(np.int64(a * 65536.0)) * _MIX
    word = ((word ^ word >> np.uint64(29)) + np.uint64(np.int64(b * 65536.0))) * _MIX
    word = ((word ^ word >> np.uint64(29)) + np.uint64(np.int64(c * 65536.0))) * _MIX
    word = (word ^ word >> np.uint64(32)) * _MIX
    return word ^ word >> np.uint64(29)


@kernel
def describe_offsets(
    offsets: Array, basis: Array, sectors: Array, sector: Array, hashes: Array
) -> None:
    """Fill in the `sector` number and the hash of each offset, given in cells."""
    for i in range(len(offsets)):
        a, b, c = offsets[i, 0], offsets[i, 1], offsets[i, 2]
        x, y, z = _to_search_space(basis, a, b, c)
        sector[i], hashes[i] = sector_of(sectors, x, y, z), hash_offset(a, b, c)


@inlined
def _to_search_space(basis: Array, a: float, b: float, c: float) -> tuple[float, float, float]:
    return (
        a * basis[0, 0] + b * basis[1, 0] + c * basis[2, 0],
        a * basis[0, 1] + b * basis[1, 1] + c * basis[2, 1],
        a * basis[0, 2] + b * basis[1, 2] + c * basis[2, 2],
    )


@inlined
def _sample_offset(
    loose: OffLatticeSamples, sample: int, cells: Array, t: int
) -> tuple[float, float, float]:
    own = loose.cells
    return own[sample, 0] - cells[t, 0], own[sample, 1] - cells[t, 1], own[sample, 2] - cells[t, 2]


@inlined
def _enqueue(scratch: Scratch, waiting: int, distance: float, sample: int) -> int:
    """Insert a sample into the sorted queue, unless that is full. Return the queue's length."""
    if waiting == len(scratch.distance):
        return waiting
    place = waiting
    while place and scratch.distance[place - 1] <= distance:
        scratch.distance[place], scratch.number[place] = (
            scratch.distance[place - 1],
            scratch.number[place - 1],
        )
        place -= 1
    scratch.distance[place], scratch.number[place] = distance, sample
    return waiting + 1


@kernel
def fill_clearances(
    spiral: Spiral, homes: Array, offsets: Array, steps: Array, clear: Array
) -> None:
    """Lower each node's entry in `clear` to the distance of the nearest sample in its spiral.

    `homes` are the samples' nearest nodes, and `offsets` lead from those to the samples. `offsets`
    and the spiral's own `steps` are in the space of the search.
    """
    for sample in range(len(homes)):
        for step in range(len(spiral.jump)):
            node = homes[sample] - spiral.jump[step]
            if 0 <= node < len(clear):
                squared = 0.0
                for axis in range(3):
                    squared += (steps[step, axis] + offsets[sample, axis]) ** 2
                clear[node] = min(clear[node], (1 - 1e-6) * np.sqrt(squared))


@inlined
def _scan_nodes(
    spiral: Spiral, number_at: Array, node: int, own: int, members: Array, t: int
) -> tuple[int, np.uint64, float]:
    """Find target t's neighbours among the nodes numbered below `own`, without sectors.

    Return the neighbourhood's size, signature and reach.
    """
    jump, hashes = spiral.jump, spiral.hashes
    size, signature, k = 0, np.uint64(0), members.shape[1]
    for step in range(spiral.within):
        number = number_at[np.uint64(node + jump[step])]
        if number < own:
            members[t, np.uint64(size)] = number
            signature += hashes[step] * np.uint64(2 * size + 1)
            size += 1
            if size == k:
                return size, signature, spiral.distance[step]
    return size, signature, spiral.radius


@helper
def _search_with_samples(
    spiral: Spiral,
    number_at: Array,
    loose: OffLatticeSamples,
    node: int,
    own: int,
    cells: Array,
    scratch: Scratch,
    members: Array,
    t: int,
) -> tuple[int, np.uint64]:
    """Find target t's neighbours among nodes and samples, and return the size and signature.

    Samples are looked up ahead of the nodes, and wait in a queue until they are the nearest.
    """
    k = members.shape[1]
    size, waiting, scanned, signature = 0, 0, 0, np.uint64(0)
    for sector in range(len(scratch.counts)):
        scratch.counts[sector] = 0
    for step in range(spiral.within + 1):
        reach = spiral.distance[step] if step < spiral.within else spiral.radius
        while scanned < len(spiral.jump) and spiral.distance[scanned] <= reach + spiral.slack:
            at = np.uint64(node + spiral.jump[scanned])
            for sample in range(loose.first[at], loose.first[at + np.uint64(1)]):
                a, b, c = _sample_offset(loose, sample, cells, t)
                x, y, z = _to_search_space(spiral.basis, a, b, c)
                waiting = _enqueue(scratch, waiting, np.sqrt(x * x + y * y + z * z), sample)
            scanned += 1
        while waiting and size < k and scratch.distance[waiting - 1] <= reach:
            waiting -= 1
            a, b, c = _sample_offset(loose, scratch.number[waiting], cells, t)
            x, y, z = _to_search_space(spiral.basis, a, b, c)
            sector = sector_of(spiral.sectors, x, y, z)
            if scratch.counts[sector] < spiral.quota:
                scratch.counts[sector] += 1
                members[t, size] = loose.start + scratch.number[waiting]
                signature += hash_offset(a, b, c) * np.uint64(2 * size + 1)
                size += 1
        if size == k or step == spiral.within:
            break
        number, sector = number_at[np.uint64(node + spiral.jump[step])], spiral.sector[step]
        if number < own and scratch.counts[sector] < spiral.quota:
            scratch.counts[sector] += 1
            members[t, size] = number
            signature += spiral.hashes[step] * np.uint64(2 * size + 1)
            size += 1
    return size, signature


@kernel
def search(
    spiral: Spiral,
    number_at: Array,
    loose: OffLatticeSamples,
    nodes: Array,
    first: int,
    cells: Array,
    scratch: Scratch,
    members: Array,
    sizes: Array,
    signatures: Array,
) -> None:
    """Fill in the `members`, `sizes` and `signatures` of the neighbourhoods of some nodes.

    `nodes` are indices into the flattened window, and `cells` their coordinates. `number_at` is
    each node's number on the path. The given nodes are numbered consecutively from `first`, and
    only nodes with lower numbers, and the `loose` samples, can be their neighbours.
    """
    for t in range(len(nodes)):
        size, signature, reach = 0, np.uint64(0), np.inf
        if not len(spiral.sectors):
            size, signature, reach = _scan_nodes(spiral, number_at, nodes[t], first + t, members, t)
        if reach >= loose.clear[nodes[t]]:
            size, signature = _search_with_samples(
                spiral, number_at, loose, nodes[t], first + t, cells, scratch, members, t
            )
        sizes[t], signatures[t] = size, signature
