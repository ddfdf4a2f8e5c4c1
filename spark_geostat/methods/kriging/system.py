"""The kriging problem, stated once for every solver."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Locations, Samples, Space, Tile, space_of
from spark_geostat.data.columns import find_column
from spark_geostat.data.drift import Drift
from spark_geostat.data.measurement_error import (
    ERROR_VARIANCE_COLUMN,
    STAND_IN,
    conditioning_errors,
)
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.data.tiles import TILE_TARGETS, PointTile
from spark_geostat.data.time.clock import TIME
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.fitting.fitting import estimate_trend
from spark_geostat.fitting.likelihood import Observations
from spark_geostat.fitting.time.scales import StepScales, TimedResiduals
from spark_geostat.fitting.transforms import fit_transforms, in_model_space, samples_by_variable
from spark_geostat.fitting.variables import drop_uncorrelated_secondaries, stacked_points
from spark_geostat.methods.kriging.blocks import Block
from spark_geostat.methods.kriging.checks import check_model, check_process
from spark_geostat.methods.kriging.estimator import Totals
from spark_geostat.methods.kriging.layers import Layers
from spark_geostat.methods.kriging.secondaries import WANTED, Secondaries
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.kernels.covariance import Covariance, compile_model
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.knots import scale_at
from spark_geostat.numerics.kernels.systems import Sites
from spark_geostat.options.requests import LayerRequest
from spark_geostat.process import Process, Structure, VariogramModel
from spark_geostat.process.coregionalization import combine_variables
from spark_geostat.process.variogram import is_bounded, nugget

THIN_PLATE = VariogramModel((Structure("thin_plate", 1.0),))
_TILE_POINTS = 2**20
"""The most points that the blocks of a tile may have together."""


class Trend(NamedTuple):
    """Drift coefficients that were estimated once from all samples, and their covariance."""

    coefficients: Array
    covariance: Array


class Kriged(NamedTuple):
    """A solver's result.

    unexplained: the field's variance less that of the estimator.
    loadings: for a simulation, the (terms, targets) effects of independent standard normal numbers
        that together are the error of the estimated mean, trend and drift.
    """

    estimate: Array
    variance: Array
    unexplained: Array
    events: Counter[str] | None = None
    loadings: Array | None = None


@dataclass(frozen=True, eq=False)
class KrigingSystem:
    """Everything about a kriging job but the samples, so that it serves any subset of them.

    centre: what is subtracted from the transformed values. In simple kriging, the known mean.
    limits: the least and greatest transformed sample value, less `centre`.
    tolerance: a sample this close to a target coincides with it.
    others: the secondary variables.
    trend: the drift's coefficients, if they are estimated once and not per neighbourhood.
    timed: whether the samples and the targets have times.
    scales: each step's, if the process has `steps`.
    """

    process: Process
    space: Space
    drift: Drift
    centre: float
    limits: tuple[float, float]
    tolerance: float
    layers: Layers
    others: Secondaries
    block: Block | None = None
    trend: Trend | None = None
    timed: bool = False
    scales: StepScales | None = None

    @classmethod
    def of(
        cls,
        process: Process,
        samples: Samples,
        request: LayerRequest,
        totals: Totals | None = None,
        threads: Engine = SERIAL,
    ) -> "KrigingSystem":
        samples = in_model_space(process, samples)
        process = process if request.for_simulation else drop_uncorrelated_secondaries(process)
        process, space = fit_transforms(process, samples), space_of(samples)
        if totals:  # other samples than these are to be transformed
            process = process.with_variables(
                [
                    each._replace(transform=each.transform.for_any_samples())
                    for each in process.variables
                ]
            )
        others, transform = Secondaries.of(process, samples), process.transform
        if totals is None:
            box = bounding_box(stacked_points(samples_by_variable(process, samples), space).coords)
            values = samples.values
            totals = Totals(len(samples), values.min(), values.max(), resolution(box))
        ends = np.array([totals.lowest, totals.highest])
        lowest = -1e-12 * ends[1] if ends[0] >= 0 and request.floor is None else -np.inf
        transform.check(ends[0], samples.name)
        ends = transform.of_samples(ends)
        low, high = ends.min(), ends.max()
        check_model(process.model, space)
        check_process(process, low, high)
        centre = (low + high) / 2 if process.mean is None else process.mean
        drift, limits = drift_of(process, samples), (low - centre, high - centre)
        scales, shown = None, transform
        if steps := process.steps:
            residuals = TimedResiduals(process, samples, transform.of_samples(samples.values))
            scales = residuals.fit_scales(process.model, steps, threads)
            shown = steps.wet if steps.wet and transform.is_identity else transform
        layers = Layers(shown, request, lowest, len(others.needed_mixes) > 1)
        block = Block.of(request.block, process.model, space) if request.block else None
        return cls(
            process,
            space,
            drift,
            centre,
            limits,
            totals.tolerance,
            layers,
            others,
            block,
            timed=bool(samples._steps),
            scales=scales,
        )

    def with_global_trend(
        self, samples: Samples, engine: Engine, terms: float = np.inf
    ) -> "KrigingSystem":
        """A copy with mean, trend and drift estimated once, from at most `terms` Vecchia terms."""
        if not is_bounded(self.model):
            raise InputError("--trend-scope global needs a model with a sill.")
        data = self.data(samples)
        columns = np.column_stack([data.drift, data.values])
        observed = Observations(data.points, columns, data.errors, self.space)
        return replace(self, trend=Trend(*estimate_trend(observed, self.joint, engine, terms)))

    @property
    def model(self) -> VariogramModel:
        return self.process.model

    @cached_property
    def joint(self) -> VariogramModel:
        """The model of all that is kriged, in the units that the solvers work in."""
        if not self.others:
            return self.process.steps.loaded(self.model) if self.process.steps else self.model
        return combine_variables(self.model, self.others.mixes * np.append(1, self.others.scales))

    @property
    def means(self) -> int:
        """The number of leading drift terms that are kept when the trend is dropped."""
        return 1 + len(self.others) * len(self.drift.monomials)

    @property
    def tile_size(self) -> int:
        points = len(self.block.offsets) if self.block else 1
        return min(1 << (_TILE_POINTS // points).bit_length() - 1, TILE_TARGETS)

    @property
    def is_flat(self) -> bool:
        """Whether there is no variance at all, as on a dry day."""
        return self.model.sill == 0 and not self.process.error

    @cached_property
    def covariance(self) -> Covariance:
        return compile_model(
            nugget(1.0) if self.is_flat else self.joint, self.tolerance, timed=self.timed
        )

    @property
    def intrinsic(self) -> int:
        """How many drift terms the weights must cancel for the model to be a covariance."""
        if is_bounded(self.model):
            return 0
        spline = self.model == THIN_PLATE and self.drift.frame
        return 1 + len(spline.axes if spline else self.others)

    def data(self, samples: Samples) -> Data:
        """The samples of all variables, as the solvers take them."""
        points = stacked_points(samples_by_variable(self.process, samples), self.space)
        error = self.process.error
        values = self.transformed(samples) - self.centre
        if self.timed:
            points = points._replace(timing=self.timing(samples.columns))
        if self.scales:  # normal scores would give a flat step's equal values differing scores
            flat = self.scales.flat_at(points.times)
            values = np.where(np.isnan(flat), values, flat - self.centre)
        errors = conditioning_errors(samples, error)
        terms = self.drift.terms(points.coords[: len(samples), None], samples.columns)
        if self.others:
            values = np.concatenate([values, *self.others.values(samples)])
            errors = np.pad(errors, (0, (points.size - len(samples)) * bool(len(errors))))
            trend = replace(self.drift, externals={}).terms(points.coords[len(samples) :, None], {})
            terms = np.vstack([terms, np.pad(trend, ((0, 0), (0, len(self.drift.externals))))])
            terms = self._joint_terms(terms, points.variables)
        tolerance = -1.0 if self.block else self.tolerance
        return Data(points, values, errors, terms, self.intrinsic, tolerance, self.means)

    def transformed(self, samples: Samples) -> Array:
        """The first variable's transformed values, or their stand-ins."""
        if STAND_IN in samples.columns:
            return samples.columns[STAND_IN]
        return self.process.transform.of_samples(samples.values)

    def timing(self, columns: Mapping[str, Array]) -> Array:
        """The `Locations.timing` of samples or targets with these columns."""
        times, steps = columns[TIME], self.process.steps
        if not (steps and self.scales):
            return np.array(times, float)[:, None]
        drifts = {
            each.drift: columns[find_column(each.drift, list(columns), "The data")]
            for each in steps.slopes
        }
        return steps.timing(times, self.scales.at(times), drifts)

    def sites(self, tile: Tile) -> tuple[Array, Sites]:
        """The targets' centres, and the targets as the solvers take them."""
        centres, wanted = self.space.embed(tile.coords), wanted_in(tile)
        support = self.block.points_around(centres, self.space) if self.block else centres[:, None]
        terms = self.drift.terms(support, tile.columns)
        if self.timed:
            points = Locations(support, timing=self.timing(tile.columns))
            return centres, Sites(points, terms, self.covariance.variances_at(points))
        points = Locations(support)
        if self.others:
            points = Locations.of_variables(support, wanted)
            terms = self._joint_terms(terms, points.variables)
        return centres, Sites(points, terms, float(self._variances[wanted]))

    def parts_of(self, tile: Tile) -> list[Tile]:
        """The tile, once for each variable or sum that is kriged at its targets."""
        if not self.others.any_collocated_in(tile.columns):
            return [tile]
        index, coords = tile.index, tile.coords
        return [
            PointTile(index, coords, {**tile.columns, WANTED: np.full(len(index), each)})
            for each in self.others.needed_mixes
        ]

    @cached_property
    def _variances(self) -> Array:
        return self.block.variances(self.joint) if self.block else self.covariance.variances

    def _joint_terms(self, terms: Array, variables: Array) -> Array:
        return self.others.terms(terms, len(self.drift.monomials), self.others.mixes[variables])

    def finish(self, tile: Tile, parts: Sequence[Kriged]) -> Prediction:
        """The layers, from what a solver found for the `parts_of` a tile."""
        estimate, variance, unexplained, events, loadings = parts[0]
        spread: Array | float = 1.0
        if self.scales and self.process.steps:
            flat, factor = self.scales.of_targets(self.process.steps, tile.columns[TIME])
            if flat is not None:
                estimate = np.where(np.isnan(flat), estimate, flat - self.centre + 0 * estimate)
            variance, unexplained = variance * factor, unexplained * factor
            spread = spread if loadings is None else np.sqrt(factor)
        if loadings is not None:
            return self._start_of_simulation(tile, estimate, loadings, spread)
        if len(parts) > 1:
            found = [np.array(part[:3]) for part in parts]
            estimate, variance, unexplained = self.others.apply_collocated(tile.columns, found)
        estimate = estimate + self.centre
        variance = np.where(np.isnan(estimate), np.nan, np.maximum(variance, 0.0))
        if self.is_flat:
            variance, unexplained = 0 * variance, 0 * variance
        if self.process.scale and self.layers.need_variance:
            variance = variance * scale_at(self.process.scale, self.space, tile.coords)
        if ERROR_VARIANCE_COLUMN in tile.columns:
            error = tile.columns[ERROR_VARIANCE_COLUMN]
            variance, unexplained = variance + error, unexplained + error
        layers, more = self.layers.of(estimate, variance, unexplained, tile.columns)
        return Prediction(layers, events + more if events else more)

    def _start_of_simulation(
        self, tile: Tile, estimate: Array, loadings: Array, spread: Array | float
    ) -> Prediction:
        """The layers of a `KrigedMap`, in the transformed units of the tile's variable."""
        wanted, spread = wanted_in(tile), np.ones(len(estimate)) * spread
        if self.process.scale and not wanted:
            spread = spread * np.sqrt(scale_at(self.process.scale, self.space, tile.coords))
        unit, centre = np.append(1, self.others.scales)[wanted], (self.centre, *self.others.centres)
        layers = np.vstack([estimate / unit + centre[wanted], spread, loadings * spread / unit])
        return Prediction(layers, Counter({MISSING: int(np.isnan(estimate).sum())}))

    def loadings(
        self, excess: Array, covariance: Array, triangle: Array | None = None
    ) -> Array | None:
        """See `Kriged`; None unless this is for a simulation.

        `excess` is the (terms, targets) drift less its kriged value, and `covariance` that of the
        drift's coefficients. Both may be in the basis of the terms' QR factor `triangle`. The
        symmetric root for the terms themselves is unique, so every solver and part draws alike.
        """
        if not self.layers.request.for_simulation:
            return None
        if triangle is not None:
            inverse = np.linalg.inv(triangle)
            excess = np.einsum("ji,jm->im", triangle, excess)
            covariance = inverse @ covariance @ inverse.T
        variances, axes = np.linalg.eigh(covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        return np.einsum("ij,jm->im", root, excess)

    @property
    def needed_mixes(self) -> list[int]:
        """The rows of `Secondaries.mixes` that are kriged. A simulation needs every variable."""
        every = list(range(len(self.others) + 1))
        return every if self.layers.request.for_simulation else self.others.needed_mixes


def wanted_in(tile: Tile) -> int:
    """The variable, or row of `Secondaries.mixes`, that is kriged at a tile. 0 is the primary."""
    return int(tile.columns[WANTED][0]) if WANTED in tile.columns else 0


def drift_of(process: Process, samples: Samples) -> Drift:
    constant, cartesian = process.mean is None, process.variogram == THIN_PLATE
    return Drift.of(samples, process.trend, process.drift, constant=constant, cartesian=cartesian)


def honour_samples(
    data: Data, sites: Sites, hit: Array, estimate: Array, *variances: Array | None
) -> None:
    """Make kriging exact, in place, at the targets that coincide with an error-free sample.

    `hit` is each target's sample, or -1. Their drift terms must agree too. The `variances`, and
    any loadings among them, become 0 there.
    """
    at = np.flatnonzero(hit >= 0)
    sample = hit[at].astype(np.int64)
    exact = (np.abs(data.drift[sample] - sites.drift[at]) < 1e-9).all(axis=1)
    if len(data.errors):
        exact &= data.errors[sample] == 0
    estimate[at[exact]] = data.values[sample[exact]]
    for variance in (each for each in variances if each is not None):
        variance[..., at[exact]] = 0.0
