"""Space cut into boxes of about equal load."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data.space import bounding_box

_OFF_CENTRE = math.sqrt(2) - 1
"""Cuts fall at an irrational share of a gap, so never on a lattice that the samples lie on."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A k-d partition of all space into `boxes`, (parts, 2, 3); the outer ones are unbounded.

    The parts `first` to `end` are divided by cuts[first, end], as (axis, position, middle part).
    """

    boxes: Array
    cuts: dict[tuple[int, int], tuple[int, float, int]]

    @classmethod
    def balanced(cls, points: Array, loads: Array, parts: int) -> "Layout":
        """Cut space into at most `parts` boxes of about equal load, given each point's load."""
        boxes: list[Array] = []
        cuts = {}

        def divide(rows: Array, box: Array, count: int) -> None:
            extent = np.ptp(points[rows], axis=0)
            if count == 1 or not extent.any():
                boxes.append(box)
                return
            axis, first = int(extent.argmax()), len(boxes)
            levels, level_of = np.unique(points[rows, axis], return_inverse=True)
            below = np.cumsum(np.bincount(level_of, loads[rows]))
            lower_load = below[-1] * (count // 2) / count
            last = min(int(np.searchsorted(below, lower_load)), len(levels) - 2)
            cut = levels[last] + _OFF_CENTRE * (levels[last + 1] - levels[last])
            lower, upper = box.copy(), box.copy()
            lower[1, axis] = upper[0, axis] = cut
            divide(rows[level_of <= last], lower, count // 2)
            middle = len(boxes)
            divide(rows[level_of > last], upper, count - count // 2)
            cuts[first, len(boxes)] = axis, float(cut), middle

        divide(np.arange(len(points)), np.array([[-np.inf] * 3, [np.inf] * 3]), parts)
        return cls(np.array(boxes), cuts)

    def __len__(self) -> int:
        return len(self.boxes)

    def owners(self, points: Array) -> Iterator[tuple[int, Array]]:
        """Yield each part that owns some of the points, with their rows."""
        pending = [(0, len(self), np.arange(len(points)))]
        while pending:
            first, end, rows = pending.pop()
            if not len(rows):
                continue
            if end - first == 1:
                yield first, rows
                continue
            axis, cut, middle = self.cuts[first, end]
            below = points[:, axis][rows] < cut
            pending += [(middle, end, rows[~below]), (first, middle, rows[below])]


def is_inside(points: Array, box: Array) -> Array:
    return ((points >= box[0]) & (points <= box[1])).all(axis=1)


def depth_in_box(points: Array, box: Array) -> Array:
    """The distance from points inside a box to its nearest face."""
    return np.minimum(points - box[0], box[1] - points).min(axis=1)


def distance_to_box(points: Array, box: Array) -> Array:
    """The distance from points to a box, or from one point to (n, 2, 3) boxes."""
    gap = np.maximum(np.maximum(box[..., 0, :] - points, points - box[..., 1, :]), 0.0)
    return np.sqrt(np.einsum("...k,...k->...", gap, gap))


def overlapping_boxes(points: Array, boxes: Array) -> Array:
    """The boxes that meet the points' bounding box."""
    low, high = bounding_box(points)
    return np.flatnonzero(((boxes[:, 0] <= high) & (boxes[:, 1] >= low)).all(axis=1))
