"""From samples to a model, with warnings where the data do not support one."""

from dataclasses import replace

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError, counted, suggestion
from spark_geostat.kernels.search import Search, SearchIndex
from spark_geostat.models.families import FAMILIES, family_name
from spark_geostat.models.model import (
    Model,
    continuous,
    is_bounded,
    nugget,
    rescaled,
    search_ellipsoid,
)
from spark_geostat.models.process import Process
from spark_geostat.models.structure import Structure
from spark_geostat.options.continuous import FitOptions
from spark_geostat.reporting import notice, recording, warn
from spark_geostat.spatial.drift import Drift
from spark_geostat.spatial.measurement_error import error_variances
from spark_geostat.spatial.samples import Samples, space_of, with_values
from spark_geostat.spatial.space import bounding_box
from spark_geostat.variography import least_squares, selection
from spark_geostat.variography.empirical import Binned, binned_variogram
from spark_geostat.variography.likelihood import Likelihood, Observations
from spark_geostat.variography.pairs import InMemory
from spark_geostat.variography.transforms import transformed

_FEWEST, _FEW = 5, 30
_FIT_PAIRS = 2e9
_NO_EVIDENCE, _CLEAR_EVIDENCE = 4.0, 12.0
"""Deviances below a pure nugget's. White noise passes the second about once in 500 times."""
_NO_STRUCTURE = "No spatial structure was found: near samples are hardly more alike than far ones"


def fit_process(
    process: Process,
    samples: Samples,
    engine: Engine,
    options: FitOptions | None = None,
    *,
    of: int = 0,
) -> Process:
    """Give a process the variogram that fits measurements in canonical order.

    They may be a subsample `of` some greater number.
    """
    if len(samples) < of / 2:
        notice(f"The model is fitted to a subsample of {len(samples):,} samples.")
    modelled = transformed(samples, process.transform)
    return process.fitted_as(_variogram(process, modelled, options or FitOptions(), engine))


def residuals_of(process: Process, samples: Samples) -> Samples:
    """What the process's variogram describes: the transformed values, less trend and drift."""
    modelled = transformed(samples, process.transform)
    return detrended(modelled, Drift.of(modelled, process.trend, process.drift))


def _variogram(process: Process, samples: Samples, options: FitOptions, engine: Engine) -> Model:
    families = _families(options.family)
    if np.ptp(samples.values) == 0:
        warn(
            f"All {counted(len(samples), 'sample')} are {samples.values[0]:g}, so the "
            "map is constant."
        )
        return nugget(0.0)
    drift = Drift.of(samples, process.trend, process.drift)
    drift.check(samples)
    if len(samples) < _FEWEST + drift.size - 1:
        raise InputError(
            f"{counted(len(samples), 'sample')} are too few to fit a model. Give one with --model."
        )
    if len(samples) < _FEW:
        warn(
            f"A model fitted to only {len(samples)} samples is a rough guess. "
            "Check it, or give --model."
        )
    residuals = detrended(samples, drift)
    if np.ptp(residuals.values) < 1e-10 * np.ptp(samples.values):
        notice("The trend explains the values exactly.")
        return nugget(1e-20 * samples.values.var())
    sill = families is None or all(FAMILIES[name].bounded for name in families)
    if options.method == "likelihood" and not sill:
        raise InputError("A likelihood needs a family with a sill. Use --method least-squares.")
    if options.method == "least-squares" or not sill or options.max_lag or options.bins:
        model = _by_least_squares(residuals, families, process, options, engine)
    else:
        model = _by_likelihood(residuals, drift, families, process, options, engine)
    extent = _extent(samples)
    if not is_bounded(model) or any(each.range > extent for each in continuous(model)):
        warn(
            "The variogram does not level off within the data, so its sill and range are poorly "
            "determined. Maps among the samples are little affected; a --trend may fit better."
        )
    return _rounded(model)


def detrended(samples: Samples, drift: Drift) -> Samples:
    """The residuals of an ordinary least-squares fit of the drift."""
    terms, values = drift.at_samples(samples), samples.values - samples.values.mean()
    if drift.size > 1:
        values = values - terms @ np.linalg.lstsq(terms, values, rcond=None)[0]
    return with_values(samples, values)


def estimate_trend(data: Observations, model: Model, engine: Engine) -> tuple[Array, Array]:
    """Generalised least squares over all samples: the coefficients and their covariance."""
    (whitened,) = Likelihood(data, search_ellipsoid(model)).whiten([model], engine)
    return whitened.coefficients, whitened.coefficient_covariance


def fitting_variogram(
    samples: Samples,
    engine: Engine,
    max_lag: float | None = None,
    bins: int | None = None,
    direction: tuple[float, float, float] | None = None,
) -> Binned:
    """A variogram precise enough to fit or to plot, however many the samples are."""
    with recording(silent=True):
        return binned_variogram(
            InMemory(samples),
            engine,
            max_lag=max_lag,
            bins=bins or 15,
            direction=direction,
            budget=_FIT_PAIRS,
        )


def field_variogram(
    process: Process,
    residuals: Samples,
    engine: Engine,
    max_lag: float | None = None,
    bins: int | None = None,
    direction: tuple[float, float, float] | None = None,
) -> Binned:
    """The residuals' variogram less the mean measurement error, which is no part of the model."""
    binned = fitting_variogram(residuals, engine, max_lag, bins, direction)
    return replace(binned, gamma=binned.gamma - error_variances(residuals, process.error).mean())


def _by_least_squares(
    samples: Samples,
    families: tuple[str, ...] | None,
    process: Process,
    options: FitOptions,
    engine: Engine,
) -> Model:
    binned = field_variogram(process, samples, engine, options.max_lag, options.bins)
    binned = replace(binned, gamma=np.maximum(binned.gamma, 0))
    if not _neighbors_correlate(samples):
        warn(f"{_NO_STRUCTURE}.")
    return least_squares.fit_least_squares(
        binned, least_squares.AUTOMATIC if families is None else [families]
    )


def _by_likelihood(
    samples: Samples,
    drift: Drift,
    families: tuple[str, ...] | None,
    process: Process,
    options: FitOptions,
    engine: Engine,
) -> Model:
    space, extent, variance = space_of(samples), _extent(samples), samples.values.var()
    points = space.embed(samples.coords)
    columns = np.column_stack([drift.at_samples(samples), samples.values / np.sqrt(variance)])
    errors = (
        np.empty(0) if process.error is None else error_variances(samples, process.error) / variance
    )
    chosen = selection.Selection(
        Observations((points - points[0]) / extent, columns, errors, space), engine
    )
    noise = chosen.best
    chosen.choose(selection.AUTOMATIC if families is None else [families], nested=families is None)
    if families is None and chosen.evidence < _NO_EVIDENCE:
        warn(f"{_NO_STRUCTURE}, so the model is a pure nugget.")
        return rescaled(noise.model, variance)
    if chosen.evidence < _CLEAR_EVIDENCE and families != ():
        warn(f"{_NO_STRUCTURE}, so the model is poorly supported.")
    if options.method == "likelihood":
        chosen.polish()
    return rescaled(chosen.best.model, variance, extent)


def _families(text: str | None) -> tuple[str, ...] | None:
    if text is None or text == "auto":
        return None
    names = [family_name(word) for word in text.split("+")]
    for name in names:
        if name not in FAMILIES:
            raise InputError(
                f"There is no family {name!r}.{suggestion(name, FAMILIES)} Families: "
                f"{', '.join(FAMILIES)}."
            )
    if len(names) > 4:
        raise InputError("At most 4 nested structures can be fitted.")
    return tuple(name for name in names if name != "nugget")


def _extent(samples: Samples) -> float:
    low, high = bounding_box(space_of(samples).embed(samples.coords))
    return float(np.linalg.norm(high - low))


def _neighbors_correlate(samples: Samples) -> bool:
    """Whether Moran's I over the four nearest neighbours is three standard errors above 0."""
    space, rows = space_of(samples), np.arange(0, len(samples), max(len(samples) // 10_000, 1))
    points = space.embed(samples.coords)
    neighborhoods = SearchIndex(points, Search(4), space).find(points[rows], skip=rows)
    z = (samples.values - samples.values.mean()) / samples.values.std()
    moran = np.mean(z[rows] * z[neighborhoods.members[neighborhoods.set_of]].mean(axis=1))
    return bool(moran > 3 * np.sqrt(2 / (4 * len(rows))))


def _rounded(model: Model) -> Model:
    """Six digits, far more than data support, so that the printed model is the one that is used."""
    kept: list[Structure] = [each for each in model.structures if each.sill > 0]
    return Model.parse(" + ".join(each.text(6) for each in kept or model.structures[:1]))
