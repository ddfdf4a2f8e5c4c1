"""Matching a process to the variables that some samples have, and laying those end to end."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.data.columns import folded
from spark_geostat.data.samples import Samples
from spark_geostat.data.space import Space
from spark_geostat.errors import InputError, counted
from spark_geostat.numerics.kernels.covariance import of_variable
from spark_geostat.process.coregionalization import marginal, related, total_sills, variables_in
from spark_geostat.process.model import made_for
from spark_geostat.process.process import Process, Secondary
from spark_geostat.reporting import warn


def stacked_points(variables: Sequence[Samples], space: Space) -> Array:
    """The embedded points of each variable in turn; with their variable, if there are several."""
    points = [space.embed(each.coords) for each in variables]
    if len(points) == 1:
        return points[0]
    return np.vstack([of_variable(own, number) for number, own in enumerate(points)])


def for_samples(
    process: Process,
    samples: Samples,
    means: Sequence[float] = (),
    collocated: Collection[str] = (),
    lowest: Sequence[float] = (),
) -> Process:
    """The process with a `Secondary` for each of the samples'.

    `means` are those that were stated, and `lowest` the secondaries' least values in all the data.
    """
    names = [each.name for each in samples.secondaries]
    check_means(means, len(names) + 1)
    fitted = made_for(process.variogram) if process.variogram else None
    if process.variogram and (count := variables_in(process.variogram)) != len(names) + 1:
        missing = fitted.secondaries if fitted and not names else ()
        raise InputError(
            f"The model is of {counted(count, 'variable')}, and the samples have "
            f"{len(names) + 1}. "
            + (
                f"Give {' '.join(f'--secondary {each.name}' for each in missing)}."
                if missing
                else "Each structure needs a matrix of sills, of --value and then each --secondary."
            )
        )
    if fitted and fitted.secondaries:
        _check_order(names, [each.name for each in fitted.secondaries])
        transforms = [each.transform for each in fitted.secondaries]
    else:
        lowest = lowest or [each.values.min() for each in samples.secondaries]
        given = enumerate(zip(samples.secondaries, lowest, strict=True), 1)
        transforms = [_transform(process, number, *each) for number, each in given]
    known: Sequence[float | None] = means[1:] if means else [None] * len(names)
    described = zip(names, transforms, known, strict=True)
    return replace(
        process, secondaries=tuple(Secondary(*each, each[0] in collocated) for each in described)
    )


def check_means(means: Sequence[float], variables: int) -> None:
    if means and len(means) != variables:
        raise InputError(
            f"--mean has {counted(len(means), 'value')} for {counted(variables, 'variable')}. "
            "Give one for --value, and one for each --secondary."
        )


def telling(process: Process) -> Process:
    """Without the secondaries that the model does not link to the values, which change nothing."""
    if not process.secondaries:
        return process
    kept = related(process.model) if total_sills(process.model)[0, 0] else [0]
    return replace(
        process,
        variogram=marginal(process.model, kept),
        secondaries=tuple(process.secondaries[i - 1] for i in kept[1:]),
    )


def _transform(process: Process, number: int, own: Samples, lowest: float) -> str:
    if process.transform != "log" or lowest > 0:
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
    return "none"


def _check_order(names: Sequence[str], fitted: Sequence[str]) -> None:
    given, known = (list(map(folded, each)) for each in (names, fitted))
    if given == known:
        return
    text = f"The model was fitted with the secondaries {', '.join(fitted)}, in that order"
    if any(name in known and known.index(name) != i for i, name in enumerate(given)):
        raise InputError(f"{text}. Give them so.")
    warn(f"{text}. Check that {', '.join(names)} are the same quantities.")
