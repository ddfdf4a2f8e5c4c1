"""Fitting a variogram model to samples, with warnings where the data do not support one."""

from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, recording, suggestion, warn
from spark_geostat.data import Samples, space_of
from spark_geostat.data.drift import Drift
from spark_geostat.data.measurement_error import error_variances
from spark_geostat.data.space import diagonal, unrolled_space
from spark_geostat.data.subsets import with_secondaries, with_space, with_values
from spark_geostat.engines import Engine
from spark_geostat.fitting import least_squares
from spark_geostat.fitting.cross import Variograms, all_variograms
from spark_geostat.fitting.empirical import Binned, binned_variogram
from spark_geostat.fitting.joint_fit import joint_model
from spark_geostat.fitting.likelihood import Likelihood, Observations
from spark_geostat.fitting.likelihood_fit import LikelihoodFit
from spark_geostat.fitting.pairs import InMemory, default_max_lag
from spark_geostat.fitting.time.speeds import search_speeds
from spark_geostat.fitting.transforms import in_model_space, transform_samples
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.options.continuous import FitOptions
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.families import FAMILIES, family_name
from spark_geostat.process.variogram import (
    continuous_structures,
    is_bounded,
    nugget,
    search_ellipsoid,
)

_FEWEST_SAMPLES, _RELIABLE_SAMPLES = 5, 30
_FIT_PAIRS = 2e9
NO_EVIDENCE, CLEAR_EVIDENCE = 4.0, 12.0
"""Gains in deviance over a pure nugget. White noise passes `CLEAR_EVIDENCE` about once in 500."""
NO_STRUCTURE = "No spatial structure was found: near samples are hardly more alike than far ones"


def fit_process(
    process: Process, samples: Samples, engine: Engine, options: FitOptions | None = None
) -> Process:
    """Fit a process's variogram to samples in canonical order, by likelihood or least squares."""
    options, modelled = options or FitOptions(), modelled_values(process, samples)
    families = _parse_families(options.family)
    if model := degenerate_model(process, modelled):
        return process.with_fitted(model)
    residuals = detrend_all(modelled, process)
    sill = families is None or all(FAMILIES[name].bounded for name in families)
    if not sill:
        options.refuse(["azimuth"], "with a family without a sill, which least squares fits")
    if options.method == "likelihood" and not sill:
        raise InputError("A likelihood needs a family with a sill. Use --method least-squares.")
    if options.method == "least-squares" or not sill or options.max_lag or options.bins:
        residuals = with_space(residuals, space_of(samples))
        found = field_variograms(process, residuals, engine, options.max_lag, options.bins)
        if not _neighbors_correlate(residuals):
            warn(f"{NO_STRUCTURE}.")
        model = fit_variograms(found, families)
    elif process.secondaries:
        model = joint_model(process, residuals, families, engine)
    else:
        fit = LikelihoodFit(process, residuals, families, engine)
        if options.method == "likelihood":
            fit.selection.refit_on_all_terms()
        if fit.selection.evidence < CLEAR_EVIDENCE and families != ():
            warn(f"{NO_STRUCTURE}, so the model is poorly supported.")
        model = fit.best
    warn_if_unbounded(model, residuals)
    return process.with_fitted(round_model(model))


def modelled_values(process: Process, samples: Samples) -> Samples:
    """The transformed values, in a space where they can have a vertical range."""
    space = unrolled_space(space_of(samples), samples.coords)
    return with_space(transform_samples(samples, process), space)


def residuals_of(process: Process, samples: Samples) -> Samples:
    """The transformed values less trend and drift, which the process's variogram describes."""
    return detrend_all(transform_samples(in_model_space(process, samples), process), process)


def detrend_all(samples: Samples, process: Process) -> Samples:
    """Subtract each variable's least-squares trend, and the primary variable's drift too."""
    others = [detrend(each, Drift.of(each, process.trend)) for each in samples.secondaries]
    first = detrend(samples, Drift.of(samples, process.trend, process.drift))
    return with_secondaries(first, others)


def degenerate_model(process: Process, samples: Samples) -> VariogramModel | None:
    """A pure nugget if the values are constant or equal their trend; otherwise None.

    Too few samples to fit any model are refused.
    """
    if np.ptp(samples.values) == 0:
        warn(f"All {counted(len(samples), 'sample')} have one value, so the map is constant.")
        return nugget(0.0)
    drift = Drift.of(samples, process.trend, process.drift)
    drift.check(samples)
    if len(samples) < _FEWEST_SAMPLES + drift.size - 1:
        raise InputError(
            f"{counted(len(samples), 'sample')} are too few to fit a model. Give one with --model."
        )
    if len(samples) < _RELIABLE_SAMPLES:
        warn(
            f"A model fitted to only {len(samples)} samples is a rough guess. "
            "Check it, or give --model."
        )
    if np.ptp(detrend(samples, drift).values) < 1e-10 * np.ptp(samples.values):
        notice("The trend explains the values exactly.")
        return nugget(1e-20 * samples.values.var())
    return None


def warn_if_unbounded(model: VariogramModel, samples: Samples) -> None:
    extent = diagonal(space_of(samples).embed(samples.coords))
    long = any(each.range > extent and not each.is_zonal for each in continuous_structures(model))
    if long or not is_bounded(model):
        warn(
            "The variogram does not level off within the data, so its sill and range are poorly "
            "determined. Maps among the samples are little affected; a --trend may fit better."
        )


def detrend(samples: Samples, drift: Drift) -> Samples:
    """The residuals of an ordinary least-squares fit of the drift."""
    terms, values = drift.at_samples(samples), samples.values - samples.values.mean()
    if drift.size > 1:
        values = values - terms @ np.linalg.lstsq(terms, values, rcond=None)[0]
    return with_values(samples, values)


def estimate_trend(
    data: Observations, model: VariogramModel, engine: Engine, most: float = np.inf
) -> tuple[Array, Array]:
    """The drift's coefficients by generalised least squares, and their covariance.

    At most about `most` terms of the likelihood are used.
    """
    speeds = (
        search_speeds(data.points.coords, data.points.times, model) if data.points.is_timed else ()
    )
    (whitened,) = Likelihood(data, search_ellipsoid(model), most, speeds=speeds).whiten(
        [model], engine
    )
    return whitened.coefficients, whitened.coefficient_covariance


def fitting_variogram(
    samples: Samples,
    engine: Engine,
    max_lag: float | None = None,
    bins: int | None = None,
    direction: tuple[float, float, float] | None = None,
) -> Binned:
    """A variogram precise enough to fit or to plot, however many the samples are."""
    source, bins = InMemory(samples), bins or 15
    with recording(silent=True):
        return binned_variogram(
            source, engine, max_lag=max_lag, bins=bins, direction=direction, budget=_FIT_PAIRS
        )


def field_variograms(
    process: Process,
    residuals: Samples,
    engine: Engine,
    max_lag: float | None = None,
    bins: int | None = None,
    direction: tuple[float, float, float] | None = None,
) -> Variograms:
    """The residuals' variograms less the mean measurement error, which is no part of the model."""
    max_lag = max_lag or default_max_lag(InMemory(residuals))
    found = all_variograms(
        residuals, lambda each: fitting_variogram(each, engine, max_lag, bins, direction)
    )
    error = error_variances(residuals, process.error).mean()
    return found | {(0, 0): replace(found[0, 0], gamma=found[0, 0].gamma - error)}


def fit_variograms(found: Variograms, families: tuple[str, ...] | None = None) -> VariogramModel:
    """Fit a model to empirical variograms by least squares.

    The families and ranges are those that fit the primary variable.
    """
    binned = replace(found[0, 0], gamma=np.maximum(found[0, 0].gamma, 0))
    choices = least_squares.AUTOMATIC if families is None else [families]
    model = least_squares.fit_least_squares(binned, choices)
    if any(not len(each.lag) for each in found.values()):
        warn("Some variables share no places, so least squares takes them to be unrelated.")
    return least_squares.fit_sills(model, found) if len(found) > 1 else model


def _parse_families(text: str | None) -> tuple[str, ...] | None:
    """Parse a --family such as "spherical+gaussian", omitting the nugget. None means automatic."""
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


def _neighbors_correlate(samples: Samples) -> bool:
    """Whether Moran's I over the four nearest neighbours is three standard errors above 0."""
    space, rows = space_of(samples), np.arange(0, len(samples), max(len(samples) // 10_000, 1))
    points = space.embed(samples.coords)
    neighborhoods = SearchIndex(points, Search(4), space).find(points[rows], skip=rows)
    z = (samples.values - samples.values.mean()) / samples.values.std()
    moran = np.mean(z[rows] * z[neighborhoods.members[neighborhoods.set_of]].mean(axis=1))
    return bool(moran > 3 * np.sqrt(2 / (4 * len(rows))))


def round_model(model: VariogramModel) -> VariogramModel:
    """Round a model to six digits, so that the printed model is the one that is used.

    That is far more than data support. Structures with no sill are dropped.
    """
    kept = [each for each in model.structures if each.matrix.any()]
    return VariogramModel.parse(" + ".join(each.text(6) for each in kept or model.structures[:1]))
