"""Giving a process the variogram that it lacks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from spark_geostat.base import notice, warn
from spark_geostat.data import Samples
from spark_geostat.data.subsets import variables_of, with_secondaries
from spark_geostat.engines import Engine
from spark_geostat.fitting import fitting
from spark_geostat.methods.kriging.automatic.choice import Choice
from spark_geostat.methods.kriging.automatic.joint_choice import JointChoice
from spark_geostat.options.continuous import FitOptions
from spark_geostat.process import Process
from spark_geostat.process.coregionalization import side_by_side
from spark_geostat.process.variogram import nugget

_FEWEST = 8


def fit_missing_variogram(
    process: Process,
    samples: Samples,
    engine: Engine,
    options: FitOptions | None = None,
    *,
    of: int = 0,
    whole: bool = False,
    transformed: Callable[[Process, Samples], Samples] = fitting.modelled_values,
) -> Process:
    """The process, fitted to measurements in canonical order, which may be a subsample `of` more.

    If the options name a family or ask for least squares, that alone is fitted. A `whole` model,
    as a simulation needs it, keeps the correlations that add nothing to an estimate. The automatic
    fit sees the values as `transformed` gives them.
    """
    options = options or FitOptions()
    if len(samples) < of / 2:
        notice(f"The model is fitted to a subsample of {len(samples):,} samples.")
    variables = variables_of(samples)
    idle = [i for i, each in enumerate(variables) if len(each) < _FEWEST or not np.ptp(each.values)]
    if idle and process.secondaries:
        again = partial(
            fit_missing_variogram,
            engine=engine,
            options=options,
            whole=whole,
            transformed=transformed,
        )
        return _without(idle, process, samples, again)
    binned = options.method == "least-squares" or options.max_lag or options.bins
    if binned or options.family not in (None, "auto"):
        return fitting.fit_process(process, samples, engine, options)
    modelled = transformed(process, samples)
    if model := fitting.without_variation(process, modelled):
        return process.with_fitted(model)
    if process.secondaries and whole:
        return JointChoice(process, modelled, engine).whole()
    kind = JointChoice if process.secondaries else Choice
    return kind(process, modelled, engine).made(polish=options.method == "likelihood")


def _without(
    idle: list[int],
    process: Process,
    samples: Samples,
    complete: Callable[[Process, Samples], Process],
) -> Process:
    """Some variables are too few or too even to be related to the others, and stand as noise."""
    variables = variables_of(samples)
    idle = idle if idle[0] else list(range(1, len(variables)))
    kept = [i for i in range(len(variables)) if i not in idle]
    names = ", ".join(variables[i].name for i in idle)
    warn(f"There are too few different values to relate {names} to {samples.name}.")
    fitted = complete(
        replace(process, secondaries=tuple(process.secondaries[i - 1] for i in kept[1:])),
        with_secondaries(samples, [variables[i] for i in kept[1:]]),
    )
    modelled = variables_of(fitting.modelled_values(process, samples))
    noise = [nugget(float(modelled[i].values.var())) for i in idle]
    model = side_by_side([fitted.model, *noise], [kept, *([i] for i in idle)])
    return replace(fitted, secondaries=process.secondaries).with_fitted(model)
