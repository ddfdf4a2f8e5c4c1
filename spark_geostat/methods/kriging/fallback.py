"""Leaving out the part of a trend or drift that a neighbourhood cannot support, and no more.

A part is undetermined if it is a combination of the other terms over the neighbours, as a 0/1
covariate is where they are all 0. It runs wild if it is barely determined, and so extrapolated.
"""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data.drift import WeakDirections
from spark_geostat.methods.kriging.system import THIN_PLATE, KrigingSystem
from spark_geostat.numerics.kernels import systems
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.systems import DROPPED, ESTIMATE, VARIANCE, Sites, solve_systems
from spark_geostat.numerics.search import Neighborhoods

_EXTRAPOLATING, _MOST_INFLATION = 16, 10_000
"""A local trend that multiplies the variance by `_EXTRAPOLATING` is suspect. Far outside the data's
range it is believed only if four standard deviations clear, and never past `_MOST_INFLATION`."""
_RESULT_ROWS = np.array([ESTIMATE, VARIANCE, systems.EXPLAINED])
_ORDINARY_ROWS = np.array(
    [systems.ORDINARY_ESTIMATE, systems.ORDINARY_VARIANCE, systems.ORDINARY_EXPLAINED]
)

Parts = tuple[tuple[int, ...], ...]


class DriftFallback:
    """Krige again with fewer drift terms where a local system does not support them all.

    A part is a tuple of the columns of terms that are dropped together.
    """

    def __init__(self, system: KrigingSystem, data: Data) -> None:
        self._system = system
        self._parts = tuple(tuple(j + data.means - 1 for j in part) for part in system.drift.parts)
        self._data: dict[Parts, Data] = {self._parts: data}

    def repair(
        self, solution: Array, near: Neighborhoods, sites: Sites, left_out: Array | None
    ) -> Array:
        """Repair a solution in place, and return which targets needed it.

        `left_out` is each target's own sample, in a leave-one-out validation.
        """
        parts, data = self._parts, self._data[self._parts]
        values = data.values[data.points.variables == 0] if self._system.others else data.values
        limits = self._limits(values, solution.shape[1], left_out)
        if self._system.model == THIN_PLATE:
            return self._repair_spline(solution, near, sites, limits)
        unsound = _is_unsound(solution, limits)
        pending = [(parts, np.flatnonzero(unsound))]
        while pending:
            parts, rows = pending.pop()
            if len(parts) == 1:
                solution[np.ix_(_RESULT_ROWS, rows)] = solution[np.ix_(_ORDINARY_ROWS, rows)]
            elif len(rows):
                choices = [tuple(p for p in parts if p != part) for part in reversed(parts)]
                trials = np.array([self._solve_with(each, near, sites, rows) for each in choices])
                # Drop the part that leaves the fewest undetermined, then the least variance.
                best = np.lexsort((trials[:, VARIANCE], trials[:, DROPPED]), axis=0)[0]
                solution[:, rows] = trials[best, :, np.arange(len(rows))].T
                still = _is_unsound(solution[:, rows], limits[:, rows])
                pending += [(each, rows[still & (best == i)]) for i, each in enumerate(choices)]
        return unsound

    def _repair_spline(
        self, solution: Array, near: Neighborhoods, sites: Sites, limits: Array
    ) -> Array:
        """Restrain a spline's trend where the estimate leaves the range of the values.

        A spline has no simpler form, so its trend is held back across whatever line or plane the
        neighbours nearly lie on.
        """
        (data,), changed = self._data.values(), solution[DROPPED] > 0
        rows = np.flatnonzero((solution[ESTIMATE] < limits[0]) | (solution[ESTIMATE] > limits[1]))
        rows = rows[np.argsort(near.set_of[rows], kind="stable")]
        terms = sites.drift.copy()
        starts = np.flatnonzero(np.diff(near.set_of[rows])) + 1
        for same in np.split(rows, starts) if len(rows) else ():
            own = near.set_of[same[0]]
            members = near.members[own, : near.sizes[own]]
            if len(members) and (weak := WeakDirections.of(data.drift[members])):
                terms[same] = weak.held(terms[same])
        if len(rows := np.flatnonzero((terms != sites.drift).any(axis=1))):
            some = sites._replace(drift=terms).take(rows)
            near = near._replace(set_of=near.set_of[rows])
            solution[:, rows] = solve_systems(self._system.covariance, data, near, some)[0]
            changed[rows] = True
        return changed

    def _limits(self, values: Array, count: int, left_out: Array | None) -> Array:
        """Per target, the least and greatest sample value, not counting a sample left out."""
        limits = np.repeat(np.array(self._system.limits)[:, None], count, axis=1)
        if left_out is not None and np.isfinite(limits).all() and len(values) > 1:
            for limit, sign in zip(limits, (1, -1), strict=True):
                if (extreme := sign * values[left_out] <= sign * limit).any():
                    limit[extreme] = sign * np.partition(sign * values, 1)[1]
        return limits

    def _solve_with(self, parts: Parts, near: Neighborhoods, sites: Sites, rows: Array) -> Array:
        """Krige the targets `rows` with only the means and these parts of the drift."""
        terms = np.array([*range(self._system.means), *sorted(j for part in parts for j in part)])
        if parts not in self._data:
            whole = self._data[self._parts]
            self._data[parts] = whole._replace(drift=np.ascontiguousarray(whole.drift[:, terms]))
        some = sites.take(rows)._replace(drift=sites.drift[np.ix_(rows, terms)])
        near = near._replace(set_of=near.set_of[rows])
        return solve_systems(self._system.covariance, self._data[parts], near, some)[0]


def _is_unsound(solution: Array, limits: Array) -> Array:
    """Which targets have an undetermined drift term, or a wildly extrapolated one."""
    estimate, variance, ordinary = solution[[ESTIMATE, VARIANCE, systems.ORDINARY_VARIANCE]]
    low, high = limits
    far = (estimate < low - (high - low) / 2) | (estimate > high + (high - low) / 2)
    departure = estimate - solution[systems.ORDINARY_ESTIMATE]
    clear = departure**2 > _EXTRAPOLATING * (variance - ordinary)
    believed = clear & ~(variance > _MOST_INFLATION * ordinary)
    wild = far & (variance > _EXTRAPOLATING * ordinary) & ~believed
    return (wild | (solution[DROPPED] > 0)) & ~np.isnan(estimate)
