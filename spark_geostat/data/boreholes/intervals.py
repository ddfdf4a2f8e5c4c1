"""The intervals of logs: mending them by stated rules, and sampling or compositing them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError, counted
from spark_geostat.reporting import warn

_MOST_SAMPLES = 200_000_000
_NAMED = 5


class Intervals(NamedTuple):
    """Stretches from `start` to `end` of numbered holes, and the `row` of a table that each has."""

    hole: Array
    start: Array
    end: Array
    row: Array

    def take(self, which: Array) -> "Intervals":
        return Intervals(*(each[which] for each in self))


def warn_of_rows(holes: Array, names: Sequence[str], what: str, noun: str = "interval") -> None:
    """Count some rows, and name their `holes`; -1 is none."""
    if len(holes):
        named = [str(names[each]) for each in np.unique(holes[holes >= 0])]
        more = f" and {len(named) - _NAMED:,} more" * (len(named) > _NAMED)
        where = f" In hole{'s' * (len(named) > 1)} {', '.join(named[:_NAMED])}{more}." * bool(named)
        warn(f"{counted(len(holes), noun)} {what}.{where}")


def disjoint(
    given: Intervals, values: Array, names: Sequence[str], *, averaging: bool
) -> tuple[Intervals, Array]:
    """Pieces that do not overlap, and the share of its piece that each stands for.

    Where intervals overlap, the thinnest holds, as the most closely logged. Equally thin ones are
    averaged if they are measured; if they are categories that differ, the rock is not known.
    """
    ends = np.concatenate([given.start, given.end]).round(9)
    _, first, place = np.unique(
        np.tile(given.hole, 2) + 1j * ends, return_index=True, return_inverse=True
    )
    edges, (low, high) = np.concatenate([given.start, given.end])[first], place.reshape(2, -1)
    owner, piece = _ranges(low, high)
    shared = np.bincount(piece)[piece] > 1
    rule = "averaged" if averaging else "dropped if they differ"
    text = f"overlap or repeat: the thinnest holds, and equal ones are {rule}"
    warn_of_rows(given.hole[np.unique(owner[shared])], names, text)

    thickness = (given.end - given.start).round(9)[owner]
    kept = thickness == _least(piece, thickness)
    owner, piece = owner[kept], piece[kept]
    if not averaging:
        own = values[given.row[owner]]
        agreed = np.flatnonzero(_least(piece, own) == -_least(piece, -own))
        kept = agreed[np.unique(piece[agreed], return_index=True)[1]]
        owner, piece = owner[kept], piece[kept]
    pieces = Intervals(given.hole[owner], edges[piece], edges[piece + 1], given.row[owner])
    return pieces, 1 / np.bincount(piece)[piece]


def sampled(pieces: Intervals, step: float) -> tuple[Array, Array]:
    """The piece and the position of each sample, at the middles of layers `step` thick."""
    first, end = (np.ceil(edge / step - 0.5 - 1e-9) for edge in (pieces.start, pieces.end))
    owner, layer = _layers(first, end, step)
    if missed := len(np.unique(pieces.row)) - len(np.unique(pieces.row[owner])):
        warn(f"{counted(missed, 'interval')} fell between samples. A smaller --step keeps them.")
    return owner, (layer + 0.5) * step


class Composites(NamedTuple):
    """Parts of pieces: the `row` of each, the `composite` that it is in, and its weight there."""

    row: Array
    composite: Array
    weight: Array
    position: Array

    def mean(self, column: Array) -> Array:
        return np.bincount(self.composite, self.weight * column[self.row])

    @property
    def first_rows(self) -> Array:
        return self.row[np.unique(self.composite, return_index=True)[1]]


def composited(
    pieces: Intervals, shares: Array, domain: Array, step: float, names: Sequence[str]
) -> Composites:
    """Lengths of `step` from 0, weighted by length. Each lies at the middle of what was measured.

    None joins two of the rows' `domain`s, and one that is under half measured is dropped.
    """
    owner, layer = _layers(
        np.floor(pieces.start / step + 1e-9), np.ceil(pieces.end / step - 1e-9), step
    )
    parts = pieces.take(owner)
    start, end = np.maximum(parts.start, layer * step), np.minimum(parts.end, (layer + 1) * step)
    own = parts.hole * (domain.max() + 1) + domain[parts.row]
    _, first, composite = np.unique(own + 1j * layer, return_index=True, return_inverse=True)
    length = (end - start) * shares[owner]
    covered = np.bincount(composite, length)
    enough = covered >= step / 2 * (1 - 1e-9)
    text = "dropped: under half of it is measured; a smaller --step keeps more"
    warn_of_rows(parts.hole[first[~enough]], names, text, "composite")
    kept = enough[composite]
    weight, composite = (
        (length / covered[composite])[kept],
        (np.cumsum(enough) - 1)[composite[kept]],
    )
    middles = np.bincount(composite, weight * (start + end)[kept] / 2)
    return Composites(parts.row[kept], composite, weight, middles)


def _layers(first: Array, end: Array, step: float) -> tuple[Array, Array]:
    if (total := (end - first).sum()) > _MOST_SAMPLES:
        raise InputError(f"--step {step:g} gives {total:.2g} samples. Use a larger one.")
    return _ranges(first.astype(np.int64), end.astype(np.int64))


def _ranges(first: Array, end: Array) -> tuple[Array, Array]:
    """For every number in each range, the range and the number."""
    counts = end - first
    if counts.sum() > _MOST_SAMPLES:
        raise InputError("Nearly all intervals overlap. Name the column of boreholes with --hole.")
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, (first - np.cumsum(counts) + counts)[owner] + np.arange(len(owner))


def _least(group: Array, values: Array) -> Array:
    """For each entry, the least of its group."""
    least = np.full(group.max(initial=0) + 1, np.inf)
    np.minimum.at(least, group, values)
    return least[group]
