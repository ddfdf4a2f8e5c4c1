"""The kriging problem, stated once for every solver."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.tiling import Prediction
from spark_geostat.errors import InputError
from spark_geostat.kernels.covariance import Covariance, compile_model
from spark_geostat.kernels.factoring import Data
from spark_geostat.kernels.knots import scale_at
from spark_geostat.kernels.systems import Sites
from spark_geostat.kriging.blocks import Block
from spark_geostat.kriging.estimator import Totals
from spark_geostat.kriging.layers import Layers
from spark_geostat.models.model import Model, is_bounded, nugget
from spark_geostat.models.process import Process
from spark_geostat.models.structure import Structure
from spark_geostat.options.continuous import KrigeOptions
from spark_geostat.spatial.drift import Drift
from spark_geostat.spatial.measurement_error import MEASURED, error_variances
from spark_geostat.spatial.samples import Samples, space_of
from spark_geostat.spatial.space import Space, bounding_box, resolution
from spark_geostat.spatial.tiles import TILE_TARGETS, Tile
from spark_geostat.variography.fitting import estimate_trend
from spark_geostat.variography.likelihood import Observations
from spark_geostat.variography.scores import NormalScores
from spark_geostat.variography.transforms import check_positive, in_frame, logarithms

THIN_PLATE = Model((Structure("thin_plate", 1.0),))
_TILE_POINTS = 2**20
"""The most points that the blocks of a tile may have together."""


class Trend(NamedTuple):
    """Drift coefficients that were estimated once from all samples, and their covariance."""

    coefficients: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class KrigingSystem:
    """Everything about a kriging job but the samples, so that any part of them can serve.

    What is kriged is the transformed value less `centre`, which for simple kriging is the known
    mean. At the samples that lies between the `limits`. Samples within `tolerance` of a target are
    at it.
    """

    process: Process
    space: Space
    drift: Drift
    centre: float
    limits: tuple[float, float]
    tolerance: float
    layers: Layers
    block: Block | None = None
    trend: Trend | None = None

    @classmethod
    def of(
        cls, process: Process, samples: Samples, options: KrigeOptions, totals: Totals | None = None
    ) -> "KrigingSystem":
        samples = in_frame(process, samples)
        space, scores = space_of(samples), None
        totals = totals or Totals(
            len(samples),
            samples.values.min(),
            samples.values.max(),
            resolution(bounding_box(space.embed(samples.coords))),
        )
        low, high = totals.lowest, totals.highest
        lowest = -1e-12 * high if low >= 0 and options.floor is None else -np.inf
        if process.transform == "log":
            check_positive(low, samples.name)
            low, high = np.log([low, high])
        elif process.transform == "normal-score":
            scores = NormalScores.of(samples)
            low, high = scores.scores.min(), scores.scores.max()
        check_model(process.model, space)
        _check_process(process, low, high)
        centre = (low + high) / 2 if process.mean is None else process.mean
        return cls(
            process,
            space,
            drift_of(process, samples),
            centre,
            (low - centre, high - centre),
            totals.tolerance,
            Layers(process.transform, options, scores, lowest),
            Block.of(options.block, process.model, space) if options.block else None,
        )

    def about_trend(
        self, samples: Samples, engine: Engine, terms: float = np.inf
    ) -> "KrigingSystem":
        """With mean, trend and drift estimated once, from at most so many Vecchia `terms`."""
        if not is_bounded(self.model):
            raise InputError("--trend-scope global needs a model with a sill.")
        data = self.data(samples)
        columns = np.column_stack([data.drift, data.values])
        observed = Observations(data.points, columns, data.errors, self.space)
        return replace(self, trend=Trend(*estimate_trend(observed, self.model, engine, terms)))

    @property
    def model(self) -> Model:
        return self.process.model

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
        return compile_model(nugget(1.0) if self.is_flat else self.model)

    @property
    def intrinsic(self) -> int:
        """How many drift terms the weights must cancel for the model to be a covariance."""
        if is_bounded(self.model):
            return 0
        return (
            1 + len(self.drift.frame.axes) if self.model == THIN_PLATE and self.drift.frame else 1
        )

    def data(self, samples: Samples) -> Data:
        points, error = self.space.embed(samples.coords), self.process.error
        values = logarithms(samples) if self.process.transform == "log" else samples.values
        values = (self.layers.scores.scores if self.layers.scores else values) - self.centre
        errors = error_variances(samples, error) if error else np.empty(0)
        terms = self.drift.terms(points[:, None], samples.columns)
        return Data(
            points, values, errors, terms, self.intrinsic, -1.0 if self.block else self.tolerance
        )

    def sites(self, tile: Tile) -> tuple[Array, Sites]:
        """The targets' centres, and the targets as the solvers take them."""
        centres = self.space.embed(tile.coords)
        support, variance = centres[:, None], self.covariance.variance
        if self.block:
            support, variance = self.block.around(centres, self.space), self.block.variance
        return centres, Sites(support, self.drift.terms(support, tile.columns), variance)

    def finish(
        self, tile: Tile, estimate: Array, variance: Array, unexplained: Array
    ) -> Prediction:
        """The layers, from a solver's estimate and variance. See `Layers.of` for `unexplained`."""
        estimate = estimate + self.centre
        variance = np.where(np.isnan(estimate), np.nan, np.maximum(variance, 0.0))
        if self.is_flat:
            variance, unexplained = 0 * variance, 0 * variance
        if self.process.scale and self.layers.need_variance:
            variance = variance * scale_at(self.process.scale, self.space, tile.coords)
        if MEASURED in tile.columns:
            variance, unexplained = (
                each + tile.columns[MEASURED] for each in (variance, unexplained)
            )
        return self.layers.of(estimate, variance, unexplained)


def drift_of(process: Process, samples: Samples) -> Drift:
    return Drift.of(
        samples,
        process.trend,
        process.drift,
        constant=process.mean is None,
        cartesian=process.variogram == THIN_PLATE,
    )


def honour_samples(
    data: Data, sites: Sites, hit: Array, estimate: Array, *variances: Array
) -> None:
    """Where theory says that a target equals a sample, make it so to the last bit."""
    at = np.flatnonzero(hit >= 0)
    sample = hit[at].astype(np.int64)
    exact = (np.abs(data.drift[sample] - sites.drift[at]) < 1e-9).all(axis=1)
    if len(data.errors):
        exact &= data.errors[sample] == 0
    estimate[at[exact]] = data.values[sample[exact]]
    for variance in variances:
        variance[at[exact]] = 0.0


def _check_process(process: Process, low: float, high: float) -> None:
    """Refuse a process that cannot describe transformed values from `low` to `high`."""
    model, mean, lognormal = process.model, process.mean, process.transform == "log"
    if not is_bounded(model) and (mean is not None or process.transform != "none"):
        method = f"--transform {process.transform}" if mean is None else "Simple kriging (--mean)"
        raise InputError(f"{method} needs a model with a sill, which {model} lacks.")
    far_mean = mean is not None and not 2 * low - high - 20 <= mean <= 2 * high - low + 20
    if lognormal and (model.sill > 100 or far_mean):
        raise InputError(
            "With --transform log, --model and --mean describe the logarithms, which run from "
            f"{low:.3g} to {high:.3g}. Fit the model with that transform too."
        )
    if model.sill == 0 and high > low and not process.error:
        raise InputError(f"The model {model} has no variance, but the values differ.")
    if model.sill == 0 and not process.error and mean not in (None, low):
        raise InputError("The values are constant, but differ from --mean. Leave it out.")


def check_model(model: Model, space: Space) -> None:
    """Refuse anisotropy that has no meaning for these coordinates."""
    for each in model.structures:
        shape = each.ellipsoid
        if (
            space.geographic
            and not shape.isotropic
            and (shape.ratio != 1 or shape.dip or shape.roll)
        ):
            raise InputError(
                "Anisotropy has no fixed axes on the sphere, but for the vertical. Project the "
                "samples with --to-crs, or use a model with no other ratio than vertical_ratio."
            )
        if space.dims == 2 and (shape.vertical_ratio != 1 or shape.dip or shape.roll):
            raise InputError(
                "dip, roll and vertical_ratio need 3D data. Give --z, or leave them out."
            )
