"""The scale of each step: how much its values vary from place to place, beside the model.

Each sample is kriged from its neighbours, and a step's variance is multiplied by the mean square of
its standardized errors. That is repeated, since the neighbours' scales change too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Locations, Samples, space_of
from spark_geostat.data.drift import Drift
from spark_geostat.data.measurement_error import error_variances
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.data.subsets import numeric_column
from spark_geostat.data.time.clock import TIME
from spark_geostat.data.time.steps import has_steps, nearest_step, usual_step
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.fitting.time.speeds import search_speeds
from spark_geostat.numerics.kernels.covariance import Covariance, compile_model
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.systems import ESTIMATE, VARIANCE, Sites, solve_systems
from spark_geostat.numerics.search import Neighborhoods, Search, index_of
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.steps import Steps
from spark_geostat.process.variogram import search_ellipsoid

_NEIGHBORS, _PASSES, _CHUNK = 20, 3, 8_192
_FEWEST_EQUAL, _LEAST_VARIANCE = 5, 1e-6
"""A step is flat if so many samples all have one value. Its variance is then next to nothing."""
_PRIOR_SAMPLES, _MEMORY = 6.0, 5.0
"""The steps around a step count as so many samples of its own, and fade over so many steps."""


@dataclass(frozen=True, eq=False)
class StepScales:
    """Factors on the model's variance.

    variances: that of each of the `steps`.
    usual: that of the steps around each, which serves at times without samples.
    flat: the one value of each step whose samples are all equal; NaN for the others.
    """

    steps: Array
    variances: Array
    usual: Array
    flat: Array

    def at(self, times: Array) -> Array:
        """The factors on the standard deviation. Far from all steps they are 1."""
        nearest = nearest_step(self.steps, times)
        away = np.abs(times - self.steps[nearest]) / self._step
        between = 1 + (self.usual[nearest] - 1) * np.exp(-away / (2 * _MEMORY))
        return np.sqrt(np.where(away == 0, self.variances[nearest], between))

    def beyond_load(self, steps: Steps, times: Array) -> Array:
        """The factors on the kriging variance, for the part of the scale that it lacks."""
        scales = self.at(times)
        return (scales / steps.load(scales)) ** 2

    def of_targets(self, steps: Steps, times: Array) -> tuple[Array | None, Array]:
        """`flat_at`, or None if no step is flat; and `beyond_load`, which is 0 on a flat step.

        Each run of equal times is looked up once.
        """
        starts = np.append(0, np.flatnonzero(times[1:] != times[:-1]) + 1)
        counts, flat = np.diff(starts, append=len(times)), self.flat_at(times[starts])
        factor = np.repeat(self.beyond_load(steps, times[starts]) * np.isnan(flat), counts)
        return None if np.isnan(flat).all() else np.repeat(flat, counts), factor

    def flat_at(self, times: Array) -> Array:
        nearest = nearest_step(self.steps, times)
        return np.where(self.steps[nearest] == times, self.flat[nearest], np.nan)

    @cached_property
    def _step(self) -> float:
        return usual_step(self.steps)


class HeldOut(NamedTuple):
    """Each sample's error when it is kriged from its neighbours, and the variance of that error."""

    errors: Array
    variances: Array


class TimedResiduals:
    """The transformed `values` of samples with times, less the least-squares fit of their mean.

    usable: the samples that are not of a flat step.
    """

    def __init__(self, process: Process, samples: Samples, values: Array) -> None:
        self.space, self.times = space_of(samples), samples.columns[TIME]
        self.coords = self.space.embed(samples.coords)
        self.drifts = {name: numeric_column(samples, name) for name in process.drift}
        self.terms = Drift.of(samples, process.trend, process.drift).at_samples(samples)
        self.errors = error_variances(samples, process.error) if process.error else np.empty(0)
        self.values = values - self.terms @ np.linalg.lstsq(self.terms, values, rcond=None)[0]
        steps, first, self._step = np.unique(self.times, return_index=True, return_inverse=True)
        self._counts = np.bincount(self._step)
        differ = np.bincount(self._step, samples.values != samples.values[first][self._step])
        is_flat = (differ == 0) & (self._counts >= _FEWEST_EQUAL)
        flat = np.where(is_flat, np.bincount(self._step, values) / self._counts, np.nan)
        same = np.bincount(self._step, values != values[first][self._step]) == 0
        self.usable, ones = ~is_flat[self._step], np.ones(len(steps))
        variances = np.where(is_flat, _LEAST_VARIANCE, 1.0)
        self.unscaled = StepScales(
            steps, variances, ones, np.where(is_flat & same, values[first], flat)
        )
        self._near: list[Neighborhoods] = []

    def points(self, steps: Steps, scales: StepScales) -> Locations:
        return Locations(
            self.coords, timing=steps.timing(self.times, scales.at(self.times), self.drifts)
        )

    def hold_out(
        self, model: VariogramModel, steps: Steps, scales: StepScales, engine: Engine
    ) -> HeldOut:
        points, parts = self.points(steps, scales), spans(len(self.values), _CHUNK)
        if not self._near:
            speeds = search_speeds(self.coords, self.times, model)
            search = Search(_NEIGHBORS, ellipsoid=search_ellipsoid(model), speeds=speeds)
            index = index_of(points, search, self.space)
            self._near = [
                index.around(points.take(s), skip=np.arange(s.start, s.stop)) for s in parts
            ]
        data = Data(points, self.values, self.errors, np.ones((points.size, 1)), 0, -1.0)
        covariance = compile_model(
            steps.loaded(model), resolution(bounding_box(self.coords)), timed=True
        )
        found = engine.map(
            _krige_part, (covariance, data), list(zip(parts, self._near, strict=True)), "Scales"
        )
        estimate, variance = np.hstack(list(found))
        variance = variance * scales.beyond_load(steps, self.times)
        return HeldOut(
            self.values - estimate, variance + (self.errors if len(self.errors) else 0.0)
        )

    def fit_scales(
        self,
        model: VariogramModel,
        steps: Steps,
        engine: Engine = SERIAL,
        start: StepScales | None = None,
    ) -> StepScales:
        """Samples that were not taken in steps all have the scale 1."""
        scales = start or self.unscaled
        least: Array | float = _LEAST_VARIANCE
        if len(self.errors) and has_steps(self.times):  # what the errors hide is not thereby small
            shares = self.errors / self.hold_out(model, steps, self.unscaled, engine).variances
            least = np.maximum(np.bincount(self._step, shares) / self._counts, least)
        passes = _PASSES - bool(start) if steps.power else 1
        for _ in range(passes if has_steps(self.times) and self.usable.any() else 0):
            errors, variances = self.hold_out(model, steps, scales, engine)
            squares = (
                np.bincount(self._step, errors**2 / np.maximum(variances, 1e-300)) / self._counts
            )
            scales = self._shrunk(np.clip(scales.variances * squares, least, 1e6))
        return scales

    def _shrunk(self, variances: Array) -> StepScales:
        """Draw each step's variance toward its neighbours', the more if it has few samples."""
        counts, known = self._counts, np.isnan(self.unscaled.flat)
        fading = np.exp(-np.abs(np.arange(-30, 31)) / _MEMORY)
        weights = known * np.minimum(counts / (2 * _PRIOR_SAMPLES), 1)
        total, weight = (
            np.convolve(each, fading)[30:-30] for each in (weights * variances, weights)
        )
        usual = (total + 1) / (weight + 1)
        few = _PRIOR_SAMPLES * np.exp(-counts / _PRIOR_SAMPLES)  # whose variance may be 0 by chance
        own = (counts * variances + few * usual) / (counts + few)
        shrunk = usual * (own / usual) ** (counts / (counts + _PRIOR_SAMPLES))
        return replace(
            self.unscaled, variances=np.where(known, shrunk, _LEAST_VARIANCE), usual=usual
        )


def _krige_part(shared: tuple[Covariance, Data], item: tuple[slice, Neighborhoods]) -> Array:
    (model, data), (rows, near) = shared, item
    sites = Sites.at_points(model, data.points.take(rows), data.drift[rows])
    return solve_systems(model, data, near, sites)[0][[ESTIMATE, VARIANCE]]
