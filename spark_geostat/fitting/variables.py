"""Matching a process to the primary and secondary variables of some samples."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from spark_geostat.base import InputError, counted, warn
from spark_geostat.data import Locations, Samples, Space, space_of
from spark_geostat.data.columns import fold_name
from spark_geostat.data.measurement_error import error_variances
from spark_geostat.data.subsets import variables_of
from spark_geostat.fitting.transforms import fit_transform
from spark_geostat.process import Process, Transform, Variable, VariogramModel
from spark_geostat.process.coregionalization import (
    correlated_variables,
    marginal,
    total_sills,
    variables_in,
)
from spark_geostat.process.reprojection import convert_to_space
from spark_geostat.process.transforms import IDENTITY
from spark_geostat.process.variogram import continuous_structures, has_time, is_bounded


def stacked_points(variables: Sequence[Samples], space: Space) -> Locations:
    """The embedded points of each variable in turn."""
    return Locations.stacked([space.embed(each.coords) for each in variables])


def match_to_samples(
    process: Process,
    samples: Samples,
    collocated: Collection[str] = (),
    lowest: Sequence[float] = (),
) -> Process:
    """The process in the samples' CRS, with a `Variable` for each of their secondaries.

    `collocated` names the targets' columns. `lowest` is each secondary's least value in all the
    data, if these samples are only a part.
    """
    names = [each.name for each in samples.secondaries]
    means = stated_means(process, len(names) + 1)
    fitted = [each for each in process.secondaries if each.name]
    if process.variogram and (count := variables_in(process.variogram)) != len(names) + 1:
        advice = "Each structure needs a matrix of sills, of --value and then each --secondary."
        if fitted and not names:
            advice = f"Give {' '.join(f'--secondary {each.name}' for each in fitted)}."
        described = counted(count, "variable")
        raise InputError(
            f"The model is of {described}, and the samples have {len(names) + 1}. {advice}"
        )
    if fitted:
        _check_order(names, [each.name for each in fitted])
        transforms = [each.transform for each in fitted]
    else:
        lowest = lowest or [each.values.min() for each in samples.secondaries]
        given = enumerate(zip(samples.secondaries, lowest, strict=True), 1)
        transforms = [_transform_of_secondary(process, number, *each) for number, each in given]
    fields = zip(names, transforms, means[1:], strict=True)
    others = tuple(Variable(name, each, mean, name in collocated) for name, each, mean in fields)
    process = replace(process, secondaries=others)
    if process.variogram:
        check_time(process.variogram, timed=bool(samples._steps), noisy=bool(process.error))
    if samples._steps and process.dated not in (None, bool(samples._steps.clock.calendar)):
        kinds = ("numbers", "dates")
        warn(
            f"The model was fitted to times that are {kinds[bool(process.dated)]}, and these are "
            f"{kinds[not process.dated]}. Unless the numbers count days, fit it again."
        )
    if samples._steps:  # the local scale of a model of one map is not that of every step
        process = replace(
            process, scale=None, steps=process.steps and process.steps.for_drifts(process.drift)
        )
    _check_units(process, samples)
    return convert_to_space(process, space_of(samples), samples.coords)


def check_time(model: VariogramModel, *, timed: bool, noisy: bool = False) -> None:
    """Refuse a model with time for a job without, and one that cannot describe a `timed` job."""
    if has_time(model) and not timed:
        raise InputError(
            "The model has a time or a product, so it needs --time, or --times without samples."
        )
    if not timed or not model.sill:
        return
    if not is_bounded(model):
        raise InputError(f"--time needs a model with a sill, which {model} lacks.")
    if not any(each.varies_in_time for each in continuous_structures(model)):
        text = "The model has no time_range, so every time gets the same map."
        remedy = "Add a time_range, or use --by for a map of each time's own samples."
        if not (model.nugget or noisy):
            raise InputError(f"{text} {remedy}")
        warn(f"{text} {remedy}")


def stated_means(process: Process, variables: int) -> list[float | None]:
    """The known mean of each variable, or None for each if no mean was stated."""
    means = [each.mean for each in process.variables if each.mean is not None]
    if means and len(means) != variables:
        raise InputError(
            f"--mean has {counted(len(means), 'value')} for {counted(variables, 'variable')}. "
            "Give one for --value, and one for each --secondary."
        )
    return [*means] or [None] * variables


def _check_units(process: Process, samples: Samples) -> None:
    """Refuse, or warn of, a mean or an error that looks like one of the untransformed values."""
    for number, own in enumerate(variables_of(samples)):
        _, transform, mean, _ = process.variables[number]
        has_error = process.error and number == 0
        error = np.median(error_variances(own, process.error)) if has_error else 0
        if transform.is_identity or (mean is None and not error):
            continue
        values = fit_transform(transform, own).of_samples(own.values)
        sill = total_sills(process.variogram)[number, number] if process.variogram else 0.0
        sd = math.sqrt(max(values.var(), sill))
        off = 0.0 if mean is None else abs(mean - values.mean())
        option = "--error" if error > sd**2 else "--mean"
        text = (
            f"With --transform {transform.name}, {option} describes {transform.prefix}{own.name}, "
            f"whose mean is {values.mean():.3g} and whose variance is {values.var():.3g}."
        )
        if sd and (error > 4 * sd**2 or off > 5 * sd):
            raise InputError(f"{text} It looks like one of the untransformed values. Convert it.")
        raw_mean = mean is not None and off > max(3 * abs(mean - own.values.mean()), sd / 2)
        if raw_mean or error > sd**2:
            warn(f"{text} Check that it is not one of the untransformed values.")


def drop_uncorrelated_secondaries(process: Process) -> Process:
    """Drop the secondaries that the model does not link to the primary; they change nothing."""
    if not process.secondaries:
        return process
    kept = correlated_variables(process.model) if total_sills(process.model)[0, 0] else [0]
    secondaries = tuple(process.secondaries[i - 1] for i in kept[1:])
    return replace(process, variogram=marginal(process.model, kept), secondaries=secondaries)


def _transform_of_secondary(
    process: Process, number: int, own: Samples, lowest: float
) -> Transform:
    """The first variable's transform, unless the secondary's values do not allow it."""
    if process.transform.accepts(lowest):
        return process.transform
    text = f"{own.name} falls to {lowest:g}, so it is taken as it is, and not by its logarithm."
    if process.variogram and own.values.std() > 0:
        sill = total_sills(process.variogram)[number, number]
        if not 0.1 < sill / own.values.var() < 10:
            raise InputError(
                f"{text} But its variance is {own.values.var():.3g}, and the model's sill "
                f"{sill:.3g}. Make it positive, or give a model of it as it is."
            )
    warn(text)
    return IDENTITY


def _check_order(names: Sequence[str], fitted: Sequence[str]) -> None:
    """Refuse secondaries in another order than the model's, and warn of other names."""
    given, known = (list(map(fold_name, each)) for each in (names, fitted))
    if given == known:
        return
    text = f"The model was fitted with the secondaries {', '.join(fitted)}, in that order"
    if any(name in known and known.index(name) != i for i, name in enumerate(given)):
        raise InputError(f"{text}. Give them so.")
    warn(f"{text}. Check that {', '.join(names)} are the same quantities.")
