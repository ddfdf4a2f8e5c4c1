"""Giving a process the variogram that it lacks."""

from dataclasses import replace

import numpy as np

from spark_geostat.base import notice, recording, warn
from spark_geostat.data import Samples
from spark_geostat.data.censoring import has_limits
from spark_geostat.data.subsets import variables_of, with_secondaries
from spark_geostat.engines import Engine
from spark_geostat.engines.local import quiet_driver_engine
from spark_geostat.fitting import fitting
from spark_geostat.fitting.declustering import choose_declustering
from spark_geostat.fitting.time.automatic import fit_in_time
from spark_geostat.methods.kriging.automatic.choice import Choice
from spark_geostat.methods.kriging.automatic.joint_choice import JointChoice
from spark_geostat.methods.kriging.automatic.transform_choice import choose_transforms
from spark_geostat.methods.kriging.estimator import Totals
from spark_geostat.methods.kriging.inequalities import (
    are_all_limits,
    draw_beyond_limits,
    without_limits,
)
from spark_geostat.options.continuous import FitOptions
from spark_geostat.process import Process
from spark_geostat.process.coregionalization import join_uncorrelated
from spark_geostat.process.transforms import TRANSFORMS, UNDECIDED
from spark_geostat.process.variogram import nugget

_FEWEST_SAMPLES = 8


def _is_too_poor(samples: Samples) -> bool:
    """Whether a variable has too few samples, or too few values, to be related to another."""
    return len(samples) < _FEWEST_SAMPLES or not np.ptp(samples.values)


def fit_missing_variogram(
    process: Process,
    samples: Samples,
    engine: Engine,
    options: FitOptions | None = None,
    *,
    totals: Totals | None = None,
    whole: bool = False,
) -> Process:
    """Fit a variogram to samples in canonical order, after any open choice of a transform.

    If the options name a family or ask for least squares, that alone is fitted. Otherwise the
    choice is automatic.

    totals: those of all samples, if these are a subsample.
    whole: keep the correlations that add nothing to an estimate, as a simulation needs.
    """
    options = options or FitOptions()
    if totals and len(samples) < totals.samples / 2:
        notice(f"The model is fitted to a subsample of {len(samples):,} samples.")
    if has_limits(samples):
        samples = _with_drawn_limits(process, samples, engine)
    variables, process = variables_of(samples), choose_declustering(process, samples)
    if samples._steps:
        every_term = options.method == "likelihood"
        return fit_in_time(
            process, samples, engine, options.family, every_term=every_term, simulated=whole
        )
    if process.transform.name == UNDECIDED.name:
        lowest = [each.values.min() for each in variables]
        lowest = [totals.lowest, *totals.lowest_secondaries] if totals else lowest
        process = choose_transforms(process, samples, engine, lowest)
    unusable = [i for i, each in enumerate(variables) if _is_too_poor(each)]
    if unusable and process.secondaries:
        unusable = unusable if unusable[0] else list(range(1, len(variables)))
        kept = [i for i in range(len(variables)) if i not in unusable]
        names = ", ".join(variables[i].name for i in unusable)
        warn(f"There are too few different values to relate {names} to {samples.name}.")
        reduced = replace(process, secondaries=tuple(process.secondaries[i - 1] for i in kept[1:]))
        usable = with_secondaries(samples, [variables[i] for i in kept[1:]])
        fitted = fit_missing_variogram(reduced, usable, engine, options, whole=whole)
        # The variables that could not be fitted stand as uncorrelated noise.
        values = [each.values for each in variables_of(fitting.modelled_values(process, samples))]
        noise = [nugget(float(values[i].var())) for i in unusable]
        model = join_uncorrelated([fitted.model, *noise], [kept, *([i] for i in unusable)])
        return replace(fitted, secondaries=process.secondaries).with_fitted(model)
    binned = options.method == "least-squares" or options.max_lag or options.bins
    if binned or options.family not in (None, "auto"):
        return fitting.fit_process(process, samples, engine, options)
    modelled = fitting.modelled_values(process, samples)
    if degenerate := fitting.degenerate_model(process, modelled):
        return process.with_fitted(degenerate)
    if process.secondaries and whole:
        return JointChoice(process, modelled, engine).choose_keeping_all()
    kind = JointChoice if process.secondaries else Choice
    return kind(process, modelled, engine).choose(polish=options.method == "likelihood")


def _with_drawn_limits(process: Process, samples: Samples, engine: Engine) -> Samples:
    """The samples with likely values in place of their limits, for any fit to take as measured."""
    if are_all_limits(samples):
        return without_limits(samples)
    transform = TRANSFORMS["normal-score"] if process.transform is UNDECIDED else process.transform
    plain = replace(process, transform=transform, secondaries=(), declustering=None)
    with recording(silent=True):
        drawn = draw_beyond_limits(plain, with_secondaries(samples), quiet_driver_engine(engine))
    return with_secondaries(drawn, samples.secondaries)
