"""The search on a lattice: offsets are tried from the nearest outward, with samples merged in.

Each neighbourhood gets a signature of its shape, so that equal shapes are solved once.
"""

from typing import NamedTuple

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.numerics.compiler.decorators import helper, inlined, kernel

_MIX = np.uint64(0x9E3779B97F4A7C15)


class Spiral(NamedTuple):
    """By rising distance: each offset's `jump` in a flat window, `distance`, `sector` and `mark`.

    `basis` takes an offset in cells to the space of the search. A sample is within `slack` of its
    node, and counts up to `radius`, as do the first `within` offsets, which begin with none at all.
    `sectors` are as in the tree's search, each with a `quota`.
    """

    jump: Array
    distance: Array
    sector: Array
    mark: Array
    basis: Array
    sectors: Array
    quota: int
    slack: float
    radius: float
    within: int


class Loose(NamedTuple):
    """The samples off the lattice: those of node n are first[n] to first[n + 1], and the first of
    all has the number `start`. `cells` is where they are, in cells of the whole grid. None is
    nearer to a node than its entry in `clear`.
    """

    first: Array
    cells: Array
    start: int
    clear: Array


class Scratch(NamedTuple):
    """Samples that are seen and not yet taken, the farthest first; and the count of each sector."""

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
def mark_of(a: float, b: float, c: float) -> np.uint64:
    """Offsets of whole cells differ in this, and so do all others that are 2⁻¹⁶ cells apart."""
    word = np.uint64(np.int64(a * 65536.0)) * _MIX
    word = ((word ^ word >> np.uint64(29)) + np.uint64(np.int64(b * 65536.0))) * _MIX
    word = ((word ^ word >> np.uint64(29)) + np.uint64(np.int64(c * 65536.0))) * _MIX
    word = (word ^ word >> np.uint64(32)) * _MIX
    return word ^ word >> np.uint64(29)


@kernel
def describe(offsets: Array, basis: Array, sectors: Array, sector: Array, mark: Array) -> None:
    """Fill in the sector and the mark of some offsets in cells."""
    for i in range(len(offsets)):
        a, b, c = offsets[i, 0], offsets[i, 1], offsets[i, 2]
        x, y, z = _stretched(basis, a, b, c)
        sector[i], mark[i] = sector_of(sectors, x, y, z), mark_of(a, b, c)


@inlined
def _stretched(basis: Array, a: float, b: float, c: float) -> tuple[float, float, float]:
    return (
        a * basis[0, 0] + b * basis[1, 0] + c * basis[2, 0],
        a * basis[0, 1] + b * basis[1, 1] + c * basis[2, 1],
        a * basis[0, 2] + b * basis[1, 2] + c * basis[2, 2],
    )


@inlined
def _offset(loose: Loose, sample: int, cells: Array, t: int) -> tuple[float, float, float]:
    own = loose.cells
    return own[sample, 0] - cells[t, 0], own[sample, 1] - cells[t, 1], own[sample, 2] - cells[t, 2]


@inlined
def _queue(scratch: Scratch, waiting: int, distance: float, sample: int) -> int:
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
def clearances(spiral: Spiral, homes: Array, offsets: Array, steps: Array, clear: Array) -> None:
    """Lower each node's entry to the distance of any sample that its search could meet.

    `offsets` lead to the samples from their `homes`, and `steps` are the spiral's, in its space.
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
def _plain(
    spiral: Spiral, number_at: Array, node: int, own: int, members: Array, t: int
) -> tuple[int, np.uint64, float]:
    """The size, signature and reach of a neighbourhood of nodes alone, without sectors."""
    jump, mark = spiral.jump, spiral.mark
    size, signature, k = 0, np.uint64(0), members.shape[1]
    for step in range(spiral.within):
        number = number_at[np.uint64(node + jump[step])]
        if number < own:
            members[t, np.uint64(size)] = number
            signature += mark[step] * np.uint64(2 * size + 1)
            size += 1
            if size == k:
                return size, signature, spiral.distance[step]
    return size, signature, spiral.radius


@helper
def _merged(
    spiral: Spiral,
    number_at: Array,
    loose: Loose,
    node: int,
    own: int,
    cells: Array,
    scratch: Scratch,
    members: Array,
    t: int,
) -> tuple[int, np.uint64]:
    """As `_plain`. Samples are sought ahead of the nodes, and wait until they are the nearest."""
    k = members.shape[1]
    size, waiting, scanned, signature = 0, 0, 0, np.uint64(0)
    for sector in range(len(scratch.counts)):
        scratch.counts[sector] = 0
    for step in range(spiral.within + 1):
        reach = spiral.distance[step] if step < spiral.within else spiral.radius
        while scanned < len(spiral.jump) and spiral.distance[scanned] <= reach + spiral.slack:
            at = np.uint64(node + spiral.jump[scanned])
            for sample in range(loose.first[at], loose.first[at + np.uint64(1)]):
                a, b, c = _offset(loose, sample, cells, t)
                x, y, z = _stretched(spiral.basis, a, b, c)
                waiting = _queue(scratch, waiting, np.sqrt(x * x + y * y + z * z), sample)
            scanned += 1
        while waiting and size < k and scratch.distance[waiting - 1] <= reach:
            waiting -= 1
            a, b, c = _offset(loose, scratch.number[waiting], cells, t)
            x, y, z = _stretched(spiral.basis, a, b, c)
            sector = sector_of(spiral.sectors, x, y, z)
            if scratch.counts[sector] < spiral.quota:
                scratch.counts[sector] += 1
                members[t, size] = loose.start + scratch.number[waiting]
                signature += mark_of(a, b, c) * np.uint64(2 * size + 1)
                size += 1
        if size == k or step == spiral.within:
            break
        number, sector = number_at[np.uint64(node + spiral.jump[step])], spiral.sector[step]
        if number < own and scratch.counts[sector] < spiral.quota:
            scratch.counts[sector] += 1
            members[t, size] = number
            signature += spiral.mark[step] * np.uint64(2 * size + 1)
            size += 1
    return size, signature


@kernel
def search(
    spiral: Spiral,
    number_at: Array,
    loose: Loose,
    nodes: Array,
    first: int,
    cells: Array,
    scratch: Scratch,
    members: Array,
    sizes: Array,
    signatures: Array,
) -> None:
    """The neighbours of some `nodes` of a window, at `cells`, among those with lower numbers.

    Their own numbers rise from `first`.
    """
    for t in range(len(nodes)):
        size, signature, reach = 0, np.uint64(0), np.inf
        if not len(spiral.sectors):
            size, signature, reach = _plain(spiral, number_at, nodes[t], first + t, members, t)
        if reach >= loose.clear[nodes[t]]:
            size, signature = _merged(
                spiral, number_at, loose, nodes[t], first + t, cells, scratch, members, t
            )
        sizes[t], signatures[t] = size, signature
