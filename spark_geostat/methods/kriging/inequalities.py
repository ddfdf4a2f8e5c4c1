"""Conditioning on detection limits, by expectation propagation (Minka, 2001).

Each inequality is replaced by a stand-in: a noisy measurement of the transformed value. The other
samples give that value a normal distribution, which the limit truncates. The stand-in is the
measurement that would give it the same mean and variance as the truncation does. Stand-ins depend
on each other, so they are iterated. Every solver and the simulation then take them as they take any
measurement with an error.
"""

import copy
from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, draws, warn
from spark_geostat.data import Samples
from spark_geostat.data.censoring import HALF_THE_LIMIT, LIMIT, SIDE, has_limits, sides_of
from spark_geostat.data.measurement_error import STAND_IN, STAND_IN_ERROR
from spark_geostat.data.subsets import with_columns, with_values
from spark_geostat.engines import Engine
from spark_geostat.fitting.fitting import fit_process
from spark_geostat.fitting.selection import TERMS
from spark_geostat.methods.kriging.layers import Layers
from spark_geostat.methods.kriging.local import LocalKriging
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.numerics.search import Search
from spark_geostat.options.continuous import FitOptions
from spark_geostat.options.requests import LayerRequest
from spark_geostat.process import Process
from spark_geostat.process.transforms import IDENTITY
from spark_geostat.process.variogram import is_bounded, search_ellipsoid

_NEIGHBORS, _MOST_ROUNDS, _DAMPING = 48, 40, 0.6
_SETTLED = 2e-3
"""The iteration ends when the means move by under this many standard deviations, as an RMS."""
_FARTHEST, _LEAST_GAIN = 30.0, 1e-4
"""A limit counts as at most `_FARTHEST` standard deviations away, and as removing at least
`_LEAST_GAIN` of the variance."""
_FITS, _BATCHES = 3, 64
_ERROR = "error with that of a stand-in"


def without_limits(samples: Samples) -> Samples:
    """The samples, with their values as they are taken for measured ones."""
    plain = copy.copy(samples)
    own = LIMIT, SIDE, STAND_IN, STAND_IN_ERROR
    plain.columns = {key: each for key, each in samples.columns.items() if key not in own}
    return plain


def are_all_limits(samples: Samples) -> bool:
    """Whether too few values are measured to say how they vary. That is warned of."""
    if few := len(np.unique(samples.values[sides_of(samples.columns) == 0])) < 2:
        warn(f"Hardly any value of {samples.name} is measured, so {HALF_THE_LIMIT}.")
    return few


def spread_beyond_limits(samples: Samples) -> Samples:
    """The samples with the distribution that Kaplan and Meier's estimator gives, wherever they lie.

    The values beyond a limit are spread like the others that are known to be beyond it. Where there
    are none, they spread evenly between 0 and a positive limit above them, or stay at the limit.
    """
    values, sides, limits = samples.values.copy(), sides_of(samples.columns), samples.columns[LIMIT]
    luck, placed = draws.uniform_at(0, samples.coords), sides == 0
    is_amount = _are_amounts(samples)
    for side in (-1, 1):
        for limit in np.unique(limits[sides == side])[::-side]:
            rows = np.flatnonzero((sides == side) & (limits == limit))
            shares = (np.argsort(np.argsort(luck[rows])) + 0.5) / len(rows)
            beyond = values[placed & (side * (values - limit) > 0)]
            if len(beyond):
                values[rows] = np.quantile(beyond, shares)
            else:
                values[rows] = limit * shares if side < 0 and is_amount else limit
            placed[rows] = True
    return with_values(samples, values)


def with_stand_ins(process: Process, samples: Samples, threads: Engine) -> Samples:
    """Samples in canonical order, with a stand-in for each limit under a process with a model."""
    if not has_limits(samples) or STAND_IN in samples.columns:
        return samples
    if are_all_limits(samples):
        return without_limits(samples)
    return _Inequalities(process, samples, threads).settle().samples


def draw_beyond_limits(process: Process, samples: Samples, threads: Engine) -> Samples:
    """One variable's samples with a likely value for each limit, to be fitted as if measured.

    The values are drawn under a plain model, which is fitted by likelihood to the stand-ins. Those
    depend on the model in turn, so both are repeated.
    """
    options = FitOptions(family="matern")
    fitted = fit_process(process, without_limits(samples), threads, options)
    for _ in range(_FITS):
        found = _Inequalities(fitted, samples, threads).settle()
        plain = Process(trend=process.trend, drift=process.drift, error=_ERROR)
        model = fit_process(plain, found.as_measurements(), threads, options).model
        fitted = fitted.with_fitted(model)
    return _Inequalities(fitted, samples, threads).settle().draw()


class _Inequalities:
    """The samples beyond limits, their transformed intervals, and their current stand-ins."""

    def __init__(self, process: Process, samples: Samples, threads: Engine) -> None:
        self._samples, self._threads = spread_beyond_limits(samples), threads
        system = KrigingSystem.of(replace(process, scale=None), self._samples, LayerRequest())
        self._system = replace(system, layers=Layers(IDENTITY, LayerRequest()))
        self._transform = transform = system.process.transform
        self._search = Search(_NEIGHBORS, ellipsoid=search_ellipsoid(system.model))
        sides = sides_of(samples.columns)
        self._rows = np.flatnonzero(sides)
        limits = samples.columns[LIMIT][self._rows]
        edge = np.clip(transform.threshold(np.nextafter(limits, -np.inf)), -1e300, 1e300)
        if transform.is_standardized:  # where a limit at the end of the table has no finite score
            edge = edge.clip(transform.of_samples(limits).min(), transform.of_samples(limits).max())
        least = 0.0 if transform.is_identity and _are_amounts(samples) else -np.inf
        below = sides[self._rows] < 0
        self._low, self._high = np.where(below, least, edge), np.where(below, edge, np.inf)
        self._transformed = transform.of_samples(self._samples.values)
        self._values = self._transformed[self._rows]
        self._errors = np.full(len(self._rows), self._transformed.var())

    @property
    def samples(self) -> Samples:
        columns = np.array([self._transformed, 0 * self._transformed])
        columns[:, self._rows] = self._values, self._errors
        return with_columns(self._samples, {STAND_IN: columns[0], STAND_IN_ERROR: columns[1]})

    def as_measurements(self) -> Samples:
        """The transformed samples, with the stand-ins as values and all errors in one column."""
        samples = self.samples
        data = self._system.data(samples)
        errors = {_ERROR: data.errors * samples._copies}
        return with_columns(with_values(without_limits(samples), data.values), errors)

    def settle(self) -> "_Inequalities":
        """Update all stand-ins together, with damping, until they no longer change the means."""
        before, every = np.full(len(self._rows), np.inf), np.arange(len(self._rows))
        for number in range(_MOST_ROUNDS):
            if is_bounded(self._system.model) and self._system.drift.size:
                self._system = self._system.with_global_trend(self.samples, self._threads, TERMS)
            mean, sd = self._from_the_others(every)
            shift, kept = _truncated_moments(*self._intervals(every, mean, sd))
            precision, value = (1 / kept - 1) / sd**2, mean + sd * shift / (1 - kept)
            new = _DAMPING if number else 1.0
            total = new * precision + (1 - new) / self._errors
            self._values = self._values + new * precision / total * (value - self._values)
            self._errors = 1 / total
            if np.sqrt(np.mean(((mean - before) / sd) ** 2)) < _SETTLED:
                break
            before = mean
        return self

    def draw(self) -> Samples:
        """Simulate the values in turn, a batch at a time. Those drawn replace their stand-ins."""
        from scipy.special import log_ndtr, ndtri_exp

        places = self._samples.coords[self._rows]
        batch, luck = (
            (draws.uniform_at(1, places) * _BATCHES).astype(int),
            draws.uniform_at(2, places),
        )
        for own in (np.flatnonzero(batch == each) for each in np.unique(batch)):
            mean, sd = self._from_the_others(own)
            low, high, sign = self._intervals(own, mean, sd)
            ends = log_ndtr(low) + np.log1p(-luck[own]), log_ndtr(high) + np.log(luck[own] + 1e-300)
            self._values[own] = mean + sd * sign * ndtri_exp(np.logaddexp(*ends))
            self._errors[own] = 0.0
        values = self._samples.values.copy()
        values[self._rows] = self._transform.back(self._values)
        return without_limits(with_values(self._samples, values))

    def _from_the_others(self, own: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of some limits' measurements, each without itself."""
        samples, system, rows = self.samples, self._system, self._rows[own]
        wanted = np.zeros(len(samples), bool)
        wanted[rows] = True
        found = LocalKriging(system, samples, self._search).leave_one_out(self._threads, wanted)
        mean, variance = found.layers[:, rows]
        return mean, np.sqrt(np.maximum(variance, 1e-12 * self._values.var() + 1e-300))

    def _intervals(self, own: Array, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
        """The standardized intervals, mirrored into the lower tail where their sign is -1."""
        low, high = (self._low[own] - mean) / sd, (self._high[own] - mean) / sd
        mirrored = low > -high
        low, high = np.where(mirrored, -high, low), np.where(mirrored, -low, high)
        excess = np.minimum(high + _FARTHEST, 0)
        return low - excess, np.minimum(high - excess, _FARTHEST), np.where(mirrored, -1.0, 1.0)


def _truncated_moments(low: Array, high: Array, sign: Array) -> tuple[Array, Array]:
    """The mean and variance of a standard normal variable within intervals, times `sign`."""
    from scipy.special import log_ndtr

    low = np.clip(low, -2 * _FARTHEST, high - 1e-4)
    mass = log_ndtr(high) + np.log(-np.expm1(log_ndtr(low) - log_ndtr(high)))
    at_low, at_high = (np.exp(-(each**2) / 2 - mass) / np.sqrt(2 * np.pi) for each in (low, high))
    mean = at_low - at_high
    variance = 1 + low * at_low - high * at_high - mean**2
    return sign * mean, np.clip(variance, 1e-9, 1 - _LEAST_GAIN)


def _are_amounts(samples: Samples) -> bool:
    """Whether no value is negative, and every limit is above 0."""
    limits = samples.columns[LIMIT][sides_of(samples.columns) != 0]
    return bool(samples.values.min() >= 0 and limits.min() > 0)
