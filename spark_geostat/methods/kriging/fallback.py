"""Leaving out the part of a trend or drift that a neighbourhood cannot support, and no more.

A part is undetermined if it is a combination of the other terms over the neighbours, as a 0/1
covariate is where they are all 0. It runs wild if it is barely determined, and so extrapolated.
"""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data.drift import Weak
from spark_geostat.methods.kriging.system import THIN_PLATE, KrigingSystem
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.systems import (
    DROPPED,
    ESTIMATE,
    EXPLAINED,
    ORDINARY_ESTIMATE,
    ORDINARY_EXPLAINED,
    ORDINARY_VARIANCE,
    VARIANCE,
    Sites,
    solve_systems,
)
from spark_geostat.numerics.search import Neighborhoods

_UNSURE, _HOPELESS = 16, 10_000
"""A local trend that multiplies the variance by the first is extrapolating. Far outside the data's
range it is believed only if it stands four standard deviations clear, and never past the second."""
_OWN = np.array([ESTIMATE, VARIANCE, EXPLAINED])
_ORDINARY = np.array([ORDINARY_ESTIMATE, ORDINARY_VARIANCE, ORDINARY_EXPLAINED])

Parts = tuple[tuple[int, ...], ...]


class DriftFallback:
    def __init__(self, system: KrigingSystem, data: Data) -> None:
        self._system = system
        self._parts = tuple(tuple(j + data.means - 1 for j in part) for part in system.drift.parts)
        self._data: dict[Parts, Data] = {self._parts: data}

    def mend(
        self, solution: Array, near: Neighborhoods, sites: Sites, left_out: Array | None
    ) -> Array:
        """Mend a solution in place, and return which targets needed it.

        `left_out` is each target's own sample, if it must have no say.
        """
        parts, data = self._parts, self._data[self._parts]
        values = data.values[data.points.variables == 0] if self._system.others else data.values
        limits = self._limits(values, solution.shape[1], left_out)
        if self._system.model == THIN_PLATE:
            return self._mend_spline(solution, near, sites, limits)
        unsound = _is_unsound(solution, limits)
        pending = [(parts, np.flatnonzero(unsound))]
        while pending:
            parts, rows = pending.pop()
            if len(parts) == 1:
                solution[np.ix_(_OWN, rows)] = solution[np.ix_(_ORDINARY, rows)]
            elif len(rows):
                choices = [tuple(p for p in parts if p != part) for part in reversed(parts)]
                trials = np.array([self._solved(each, near, sites, rows) for each in choices])
                # Drop the part that leaves the fewest undetermined, then the least variance.
                best = np.lexsort((trials[:, VARIANCE], trials[:, DROPPED]), axis=0)[0]
                solution[:, rows] = trials[best, :, np.arange(len(rows))].T
                still = _is_unsound(solution[:, rows], limits[:, rows])
                pending += [(each, rows[still & (best == i)]) for i, each in enumerate(choices)]
        return unsound

    def _mend_spline(
        self, solution: Array, near: Neighborhoods, sites: Sites, limits: Array
    ) -> Array:
        """A spline has no simpler form. Where it leaves the range of the values, its trend is held
        back across whatever line or plane the neighbours nearly lie on.
        """
        (data,), changed = self._data.values(), solution[DROPPED] > 0
        rows = np.flatnonzero((solution[ESTIMATE] < limits[0]) | (solution[ESTIMATE] > limits[1]))
        rows = rows[np.argsort(near.set_of[rows], kind="stable")]
        terms = sites.drift.copy()
        for same in (
            np.split(rows, np.flatnonzero(np.diff(near.set_of[rows])) + 1) if len(rows) else ()
        ):
            own = near.set_of[same[0]]
            if near.sizes[own] and (
                weak := Weak.of(data.drift[near.members[own, : near.sizes[own]]])
            ):
                terms[same] = weak.held(terms[same])
        if len(rows := np.flatnonzero((terms != sites.drift).any(axis=1))):
            some = sites._replace(drift=terms).take(rows)
            near = near._replace(set_of=near.set_of[rows])
            solution[:, rows] = solve_systems(self._system.covariance, data, near, some)[0]
            changed[rows] = True
        return changed

    def _limits(self, values: Array, count: int, left_out: Array | None) -> Array:
        """Per target, the least and greatest value of the samples that it may know of."""
        limits = np.repeat(np.array(self._system.limits)[:, None], count, axis=1)
        if left_out is not None and np.isfinite(limits).all() and len(values) > 1:
            for limit, sign in zip(limits, (1, -1), strict=True):
                if (extreme := sign * values[left_out] <= sign * limit).any():
                    limit[extreme] = sign * np.partition(sign * values, 1)[1]
        return limits

    def _solved(self, parts: Parts, near: Neighborhoods, sites: Sites, rows: Array) -> Array:
        terms = np.array([*range(self._system.means), *sorted(j for part in parts for j in part)])
        if parts not in self._data:
            whole = self._data[self._parts]
            self._data[parts] = whole._replace(drift=np.ascontiguousarray(whole.drift[:, terms]))
        some = sites.take(rows)._replace(drift=sites.drift[np.ix_(rows, terms)])
        near = near._replace(set_of=near.set_of[rows])
        return solve_systems(self._system.covariance, self._data[parts], near, some)[0]


def _is_unsound(solution: Array, limits: Array) -> Array:
    estimate, variance, ordinary = solution[[ESTIMATE, VARIANCE, ORDINARY_VARIANCE]]
    low, high = limits
    far = (estimate < low - (high - low) / 2) | (estimate > high + (high - low) / 2)
    clear = (estimate - solution[ORDINARY_ESTIMATE]) ** 2 > _UNSURE * (variance - ordinary)
    wild = far & (variance > _UNSURE * ordinary) & (~clear | (variance > _HOPELESS * ordinary))
    return (wild | (solution[DROPPED] > 0)) & ~np.isnan(estimate)
