"""Choosing the lattice patches that sum a covariance fastest at a given accuracy.

A plan is a tree. It depends on the points alone, never on the weights or on the targets.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data.space import bounding_box
from spark_geostat.numerics.summation.cloud import PER_OCTAVE, Cloud
from spark_geostat.numerics.summation.patches import Patch, interpolation_errors, lattice_sizes

# Times per lattice node, patch and point (by dimension), in units of one directly summed pair.
_NODE_COST, _PATCH_COST = 12.0, 150_000.0
_POINT_COST = {2: 25.0, 3: 70.0}
_CROWDED = {2: 150.0, 3: 600.0}
"""By dimension, the number of points within a rim above which a finer patch saves time."""

_RIMS = range(6, 16)
"""Inner rims to try, as positions above the lattice step in `Cloud.radii`: 4 to 32 steps."""
_MOST_NODES, _LONGEST = 2**25, 4_096
_SPLIT = 5
"""A region that is wider than this many rims may be halved."""
_AROUND = 2
"""Patches serve targets up to this many diagonals from the points. Farther ones sum over all."""
_TARGETS = 2**18
"""Least number of targets that a plan for arbitrary targets assumes."""


class Pairs(NamedTuple):
    """Leaf of a plan: sum the rest of the covariance directly over the points within `rim`."""

    rim: float


class Band(NamedTuple):
    """Node of a plan: targets in the patch's region add its band, and continue with `inside`.

    All other targets continue with `outside`.
    """

    patch: Patch
    inside: "Plan"
    outside: Pairs


class Halves(NamedTuple):
    """Node of a plan: targets below `cut` along `axis` follow `lower`, and the rest `upper`."""

    axis: int
    cut: float
    lower: "Plan"
    upper: "Plan"


Plan = Pairs | Band | Halves


def patches_of(plan: Plan) -> Iterator[Patch]:
    if isinstance(plan, Band):
        yield plan.patch
        yield from patches_of(plan.inside)
    elif isinstance(plan, Halves):
        yield from patches_of(plan.lower)
        yield from patches_of(plan.upper)


def route_points(plan: Plan, points: Array, rows: Array) -> Iterator[tuple[Patch | Pairs, Array]]:
    """Yield each patch and direct sum of a plan, with those of the points' `rows` that use it."""
    if not len(rows):
        return
    if isinstance(plan, Pairs):
        yield plan, rows
    elif isinstance(plan, Halves):
        below = points[:, plan.axis][rows] < plan.cut
        yield from route_points(plan.lower, points, rows[below])
        yield from route_points(plan.upper, points, rows[~below])
    else:
        inside = _in_box(points, rows, plan.patch.region)
        if inside.any():
            yield plan.patch, rows[inside]
        yield from route_points(plan.inside, points, rows[inside])
        yield from route_points(plan.outside, points, rows[~inside])


def _in_box(points: Array, rows: Array, box: Array) -> Array:
    inside = np.ones(len(rows), bool)
    for column, low, high in zip(points.T, *box, strict=True):
        own = column[rows]
        inside &= (own >= low) & (own <= high)
    return inside


class Planner:
    """Plans the sums at the cloud's own points or, with `anywhere`, at arbitrary targets.

    `error` is the error allowed per patch, assuming that the weights are the dual kriging weights
    of a field with this covariance plus white noise of variance `noise`.
    """

    def __init__(self, cloud: Cloud, noise: float, error: float, *, anywhere: bool) -> None:
        self._cloud, self._noise, self._error, self._anywhere = cloud, noise, error, anywhere
        size, crowded = len(cloud.points), _CROWDED[cloud.dims]
        self._crowded, self._point_cost = crowded, _POINT_COST[cloud.dims]
        self._targets_per_probe = max(size, _TARGETS * anywhere) / len(cloud.probes)
        # Where points are crowded, finer patches take over, at a cost per remaining octave.
        to_go = np.cumsum((cloud.counts > crowded)[:, ::-1], axis=1)[:, ::-1] / PER_OCTAVE
        self._later_cost = np.minimum(cloud.counts, crowded * (1 + 0.4 * to_go))
        self._errors: dict[tuple[int, int, float, int], Array] = {}

    def plan(self) -> tuple[Plan, float]:
        """The plan, and its time in units of one pair of points."""
        cloud = self._cloud
        cell = cloud.box + self._margin(_AROUND * cloud.diagonal)
        everything, support = np.arange(len(cloud.points)), cloud.radial.support
        return self._plan_cell(cell, everything, np.arange(len(cloud.probes)), support)

    def _margin(self, width: float) -> Array:
        """The offsets that widen a box by `width` along each axis in use."""
        return np.where(np.arange(3) < self._cloud.dims, [[-width], [width]], 0.0)

    def _plan_cell(
        self, cell: Array, sources: Array, probes: Array, rim: float
    ) -> tuple[Plan, float]:
        """The plan for the targets in a cell, and its time. `probes` are those inside the cell."""
        cloud, pairs = self._cloud, Pairs(rim)
        if not len(probes):
            return pairs, 0.0
        counts = cloud.counts[probes].mean(axis=0)
        targets, within = self._targets_per_probe * len(probes), self._count_within(counts, rim)
        if targets * within < _PATCH_COST + targets * 2 * self._point_cost:
            return pairs, targets * within
        sources = sources[_in_box(cloud.points, sources, cell + self._margin(rim))]
        box = bounding_box(cloud.points[sources])
        if self._anywhere:
            reached = box + self._margin(rim)
            region = np.array([np.maximum(cell[0], reached[0]), np.minimum(cell[1], reached[1])])
        else:
            region = bounding_box(cloud.points[sources[_in_box(cloud.points, sources, cell)]])
        choice = self._best_patch(region, box, len(sources), probes, counts, rim, targets * within)
        left = self._count_within(counts, choice[1]) if choice else within
        axis = int(np.argmax(region[1] - region[0]))
        if left > self._crowded and region[1, axis] - region[0, axis] > _SPLIT * rim:
            plan, time = self._plan_halves(region, axis, sources, probes, rim)
        elif choice:
            step, inner, own_time = choice
            inside, time = self._plan_cell(region, sources, probes, inner)
            patch = Patch.over(region, box, sources, step, inner, rim)
            plan, time = Band(patch, inside, pairs), time + own_time
        else:
            plan, time = pairs, math.inf
        return (plan, time) if time < targets * within else (pairs, targets * within)

    def _plan_halves(
        self, region: Array, axis: int, sources: Array, probes: Array, rim: float
    ) -> tuple[Plan, float]:
        cloud, cut = self._cloud, float(region[:, axis].mean())
        below = cloud.points[cloud.probes[probes], axis] < cut
        lower, upper = region.copy(), region.copy()
        lower[1, axis] = upper[0, axis] = cut
        first, first_time = self._plan_cell(lower, sources, probes[below], rim)
        second, second_time = self._plan_cell(upper, sources, probes[~below], rim)
        return Halves(axis, cut, first, second), first_time + second_time

    def _best_patch(
        self,
        region: Array,
        box: Array,
        sources: int,
        probes: Array,
        counts: Array,
        rim: float,
        time: float,
    ) -> tuple[float, float, float] | None:
        """The lattice step, inner rim and own time of the best patch; None if none beats `time`."""
        radii, best = self._cloud.radii, None
        targets = self._targets_per_probe * len(probes)
        nodes = lattice_sizes(region, box, radii, rim)[1].prod(axis=1)
        own = _NODE_COST * nodes + _PATCH_COST + self._point_cost * (sources + targets) / 2
        later = targets * self._later_cost[probes].mean(axis=0)
        spacing = float(np.median(self._cloud.spacing[probes]))
        span = min(rim, float(np.linalg.norm(np.maximum(region[1] - box[0], box[1] - region[0]))))
        steps = np.arange(_RIMS[-1], len(radii))
        for k in steps[np.argsort(own[steps] + later[steps - _RIMS[2]], kind="stable")].tolist():
            for above in _RIMS if nodes[k] <= _MOST_NODES else ():
                if radii[k - above] > 0.7 * rim or own[k] + later[k - above] >= time:
                    break
                if self._patch_error(k, k - above, rim, span, counts, spacing) <= self._error:
                    time = own[k] + later[k - above]
                    best = float(radii[k]), float(radii[k - above]), float(own[k])
                    break
        return best

    def _patch_error(
        self, k: int, inner: int, rim: float, span: float, counts: Array, spacing: float
    ) -> float:
        """Estimate the error of a patch with the step radii[k] and the inner rim radii[inner].

        The interpolation errors of the lattice cells add independently, each times the cell's
        summed weight. That weight has a variance of about 1 / (roughness + noise / points per
        cell).
        """
        radial, radii = self._cloud.radial, self._cloud.radii
        count = min(2 ** math.ceil(math.log2(span / radii[k] + 2)), _LONGEST)
        if (key := (k, inner, rim, count)) not in self._errors:
            self._errors[key] = interpolation_errors(radial, radii[k], radii[inner], rim, count)
        rings = np.diff(np.interp(radii[k] * np.arange(count + 1), radii[::-1], counts[::-1]))
        rings[0] += 1
        variance = counts[k] * float(radial.roughness(max(radii[k], spacing))) + self._noise
        return math.sqrt(self._errors[key] ** 2 @ rings / max(variance, 1e-300))

    def _count_within(self, counts: Array, radius: float) -> float:
        """The number of points within `radius`, interpolated from `counts` at `Cloud.radii`."""
        return float(np.interp(radius, self._cloud.radii[::-1], counts[::-1]))
