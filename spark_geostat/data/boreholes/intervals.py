"""Intervals of borehole logs: resolving overlaps, and sampling or compositing them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, counted, warn

_MOST_SAMPLES = 200_000_000
_NAMED = 5
"""The most holes that a warning names."""


class Intervals(NamedTuple):
    """Intervals along holes: the `hole` number, `start`, `end`, and table `row` of each."""

    hole: Array
    start: Array
    end: Array
    row: Array

    def take(self, which: Array) -> "Intervals":
        return Intervals(*(each[which] for each in self))


def warn_of_rows(holes: Array, names: Sequence[str], what: str, noun: str = "interval") -> None:
    """Warn "<count> <noun>s <what>", and name the first few holes concerned.

    `holes` has the hole number of each affected row, or -1 if it has none.
    """
    if len(holes):
        named = [str(names[each]) for each in np.unique(holes[holes >= 0])]
        more = f" and {len(named) - _NAMED:,} more" * (len(named) > _NAMED)
        where = f" In hole{'s' * (len(named) > 1)} {', '.join(named[:_NAMED])}{more}." * bool(named)
        warn(f"{counted(len(holes), noun)} {what}.{where}")


def resolve_overlaps(
    given: Intervals, values: Array, names: Sequence[str], *, averaging: bool
) -> tuple[Intervals, Array]:
    """Cut intervals into pieces that do not partly overlap. Return the pieces and their weights.

    Where intervals overlap, the thinnest wins, as the most closely logged. With `averaging`, n
    equally thin ones are all kept, with weight 1 / n. Otherwise they are categories, and the piece
    is dropped if their `values` differ.
    """
    ends = np.concatenate([given.start, given.end]).round(9)
    _, first, place = np.unique(
        np.tile(given.hole, 2) + 1j * ends, return_index=True, return_inverse=True
    )
    edges, (low, high) = np.concatenate([given.start, given.end])[first], place.reshape(2, -1)
    owner, piece = _expand_ranges(low, high)
    shared = np.bincount(piece)[piece] > 1
    rule = "averaged" if averaging else "dropped if they differ"
    text = f"overlap or repeat: the thinnest holds, and equal ones are {rule}"
    warn_of_rows(given.hole[np.unique(owner[shared])], names, text)

    thickness = (given.end - given.start).round(9)[owner]
    kept = thickness == _group_min(piece, thickness)
    owner, piece = owner[kept], piece[kept]
    if not averaging:
        own = values[given.row[owner]]
        agreed = np.flatnonzero(_group_min(piece, own) == -_group_min(piece, -own))
        kept = agreed[np.unique(piece[agreed], return_index=True)[1]]
        owner, piece = owner[kept], piece[kept]
    pieces = Intervals(given.hole[owner], edges[piece], edges[piece + 1], given.row[owner])
    return pieces, 1 / np.bincount(piece)[piece]


def gaps_between(pieces: Intervals, *, from_zero: bool) -> Intervals:
    """The stretches above each piece that no other covers, with the row of that piece.

    With `from_zero`, each hole starts at depth 0, and otherwise at its first piece.
    """
    hole, start, end, row = pieces.take(np.lexsort((pieces.start, pieces.hole)))
    is_first = np.diff(hole, prepend=-1) != 0
    above = np.where(is_first, 0.0 if from_zero else start, np.roll(end, 1))
    return Intervals(hole, above, start, row).take(start - above > 2e-9)


def sample_pieces(pieces: Intervals, step: float) -> tuple[Array, Array]:
    """Sample intervals at the positions (k + ½)·`step`. Return each sample's piece and position."""
    first, end = (np.ceil(edge / step - 0.5 - 1e-9) for edge in (pieces.start, pieces.end))
    owner, layer = _layers(first, end, step)
    if missed := len(np.unique(pieces.row)) - len(np.unique(pieces.row[owner])):
        warn(f"{counted(missed, 'interval')} fell between samples. A smaller --step keeps them.")
    return owner, (layer + 0.5) * step


class Composites(NamedTuple):
    """The parts of intervals that make up each composite.

    row: each part's table row.
    composite: the composite that each part belongs to.
    weight: each part's share of its composite.
    position: the depth of each composite.
    """

    row: Array
    composite: Array
    weight: Array
    position: Array

    def mean(self, column: Array) -> Array:
        """The length-weighted mean of a table's column in each composite."""
        return np.bincount(self.composite, self.weight * column[self.row])

    @property
    def first_rows(self) -> Array:
        """The table row of each composite's first part."""
        return self.row[np.unique(self.composite, return_index=True)[1]]


def composite_logs(
    pieces: Intervals, shares: Array, domain: Array, step: float, names: Sequence[str]
) -> Composites:
    """Composite intervals over lengths of `step`, counted from depth 0.

    Parts are weighted by length times `shares`, and a composite lies at the centroid of what was
    measured. Rows that differ in `domain` are never joined. A composite that is under half measured
    is dropped.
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
    weight = (length / covered[composite])[kept]
    composite = (np.cumsum(enough) - 1)[composite[kept]]
    middles = np.bincount(composite, weight * (start + end)[kept] / 2)
    return Composites(parts.row[kept], composite, weight, middles)


def _layers(first: Array, end: Array, step: float) -> tuple[Array, Array]:
    """As `_expand_ranges`, for ranges of layer numbers. Refuse a `step` that gives too many."""
    if (total := (end - first).sum()) > _MOST_SAMPLES:
        raise InputError(f"--step {step:g} gives {total:.2g} samples. Use a larger one.")
    return _expand_ranges(first.astype(np.int64), end.astype(np.int64))


def _expand_ranges(first: Array, end: Array) -> tuple[Array, Array]:
    """List the integers of all ranges [first, end). Return each one's range, and the integers."""
    counts = end - first
    if counts.sum() > _MOST_SAMPLES:
        raise InputError("Nearly all intervals overlap. Name the column of boreholes with --hole.")
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, (first - np.cumsum(counts) + counts)[owner] + np.arange(len(owner))


def _group_min(group: Array, values: Array) -> Array:
    """For each entry, the minimum of the values in its group."""
    least = np.full(group.max(initial=0) + 1, np.inf)
    np.minimum.at(least, group, values)
    return least[group]
