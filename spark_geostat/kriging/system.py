"""The kriging problem, stated once for the local and the global solver."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError
from spark_geostat.kernels.covariance import Covariance, compile_model, covariance_matrix
from spark_geostat.kernels.factoring import Data
from spark_geostat.kernels.search import Search
from spark_geostat.kernels.systems import Sites
from spark_geostat.models.model import Model, is_bounded, nugget
from spark_geostat.models.structure import Structure
from spark_geostat.spatial.drift import Drift
from spark_geostat.spatial.samples import Samples, error_variances, space_of
from spark_geostat.spatial.space import Space, bounding_box, local_axes, resolution
from spark_geostat.spatial.tiles import Tile

THIN_PLATE = Model((Structure("thin_plate", 1.0),))
_BLOCK_POINTS = 4


class Trend(NamedTuple):
    """Drift coefficients that were estimated once from all samples, and their covariance."""

    coefficients: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Kriging:
    """Everything about a kriging job but the samples, so that any part of them can serve.

    Values are kriged as (log) value - `centre`, which for simple kriging is the known mean, and lie
    within `spread` of it. Samples within `tolerance` of a target are at it.
    """

    model: Model
    search: Search
    space: Space
    drift: Drift
    centre: float
    spread: float
    tolerance: float
    error: str | float | None = None
    block: tuple[float, ...] | None = None
    lognormal: bool = False
    with_variance: bool = True
    trend: Trend | None = None

    @classmethod
    def of(
        cls,
        samples: Samples,
        model: Model,
        search: Search,
        *,
        mean: float | None = None,
        trend: str | None = None,
        drift: tuple[str, ...] = (),
        error: str | float | None = None,
        block: tuple[float, ...] | None = None,
        lognormal: bool = False,
        with_variance: bool = True,
    ) -> "Kriging":
        space, error = space_of(samples), error or None
        check_model(model, space)
        if not is_bounded(model) and (mean is not None or lognormal):
            method = "Lognormal kriging" if lognormal else "Simple kriging (--mean)"
            raise InputError(f"{method} needs a model with a sill, which {model} lacks.")
        if block and len(block) not in (1, space.dims):
            raise InputError(f"--block needs one size, or {space.dims} for {space.dims}D data.")
        values = logarithms(samples) if lognormal else samples.values
        if lognormal and (
            model.sill > 100 or abs((mean or values[0]) - values[0]) > np.ptp(values) + 20
        ):
            raise InputError(
                "With --transform log, --model and --mean describe the logarithms, which run from "
                f"{values.min():.3g} to {values.max():.3g}. Fit the model with that transform too."
            )
        if model.sill == 0 and np.ptp(values) > 0 and error is None:
            raise InputError(f"The model {model} has no variance, but the values differ.")
        if model.sill == 0 and mean not in (None, values[0]):
            raise InputError("The values are constant, but differ from --mean. Leave it out.")
        centre = (values.min() + values.max()) / 2 if mean is None else mean
        terms = Drift.of(samples, trend, drift, constant=mean is None, embedded=model == THIN_PLATE)
        tolerance = resolution(bounding_box(space.embed(samples.coords)))
        spread = float(np.abs(values - centre).max())
        return cls(
            model,
            search,
            space,
            terms,
            centre,
            spread,
            tolerance,
            error,
            block,
            lognormal,
            with_variance,
        )

    @property
    def layers(self) -> tuple[str, ...]:
        return ("estimate", "variance") if self.with_variance else ("estimate",)

    @property
    def is_flat(self) -> bool:
        """Whether there is no variance at all, as on a dry day."""
        return self.model.sill == 0 and self.error is None

    @cached_property
    def covariance(self) -> Covariance:
        return compile_model(nugget(1.0) if self.is_flat else self.model)

    @property
    def intrinsic(self) -> int:
        if is_bounded(self.model):
            return 0
        return self.drift.size if self.model == THIN_PLATE else 1

    def with_nugget(self, extra: float) -> "Kriging":
        return replace(self, model=nugget(extra) + self.model)

    def data(self, samples: Samples) -> Data:
        points = self.space.embed(samples.coords)
        values = (logarithms(samples) if self.lognormal else samples.values) - self.centre
        errors = np.empty(0) if self.error is None else error_variances(samples, self.error)
        terms = self.drift.terms(points[:, None], samples.columns)
        return Data(
            points, values, errors, terms, self.intrinsic, -1.0 if self.block else self.tolerance
        )

    def sites(self, tile: Tile) -> tuple[Array, Sites]:
        """The targets' centres, and the targets as the solvers take them."""
        centres = self.space.embed(tile.coords)
        support, variance = centres[:, None], self.covariance.variance
        if self.block:
            steps = (np.arange(_BLOCK_POINTS) + 0.5) / _BLOCK_POINTS - 0.5
            offsets = np.zeros((_BLOCK_POINTS**self.space.dims, 3))
            lattice = np.array(list(itertools.product(steps, repeat=self.space.dims)))
            offsets[:, : self.space.dims] = lattice * self.block
            support = support + (
                offsets @ local_axes(centres) if self.space.geographic else offsets
            )
            variance = float(covariance_matrix(self.covariance, offsets, offsets).mean())
        return centres, Sites(support, self.drift.terms(support, tile.columns), variance)

    def finish(self, estimate: Array, variance: Array, unexplained: Array) -> Array:
        """Return estimate and variance in the data's units.

        `unexplained` is the field's variance less the estimator's. exp(estimate + unexplained / 2)
        has the expectation of the lognormal field, whatever its mean.
        """
        estimate = estimate + self.centre
        variance = np.where(np.isnan(estimate), np.nan, np.maximum(variance, 0.0))
        if self.is_flat:
            variance, unexplained = 0 * variance, 0 * variance
        if self.lognormal:
            estimate = np.exp(estimate + unexplained / 2)
            variance = estimate**2 * np.expm1(variance)
        return np.array([estimate, variance])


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


def logarithms(samples: Samples) -> Array:
    if (lowest := samples.values.min()) <= 0:
        raise InputError(
            f"--transform log needs values above 0, but {samples.name} falls to {lowest:g}. "
            "Replace those by half the detection limit, or krige without the transform."
        )
    return np.log(samples.values)


def check_model(model: Model, space: Space) -> None:
    """Refuse anisotropy that has no meaning for these coordinates."""
    for each in model.structures:
        shape = each.ellipsoid
        if space.geographic and not shape.isotropic:
            raise InputError(
                "Anisotropy has no fixed axes on the sphere. Project the samples with --to-crs, "
                "or use an isotropic model."
            )
        if space.dims == 2 and (shape.vertical_ratio != 1 or shape.dip or shape.roll):
            raise InputError(
                "dip, roll and vertical_ratio need 3D data. Give --z, or leave them out."
            )
