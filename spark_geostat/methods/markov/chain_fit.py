"""Fitting a continuous-lag Markov chain to categorical samples, one axis at a time."""

from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, warn
from spark_geostat.data import Samples, Space, space_of
from spark_geostat.data.subsets import relocate_samples
from spark_geostat.engines import Engine
from spark_geostat.methods.markov import rates
from spark_geostat.methods.markov.layer_fit import with_layering
from spark_geostat.methods.markov.strata import (
    UP,
    Runs,
    find_runs,
    flat_points,
    mean_lengths,
    proportions,
)
from spark_geostat.methods.markov.transiogram import count_transitions
from spark_geostat.options.categorical import FitMarkovOptions
from spark_geostat.process import Ellipsoid, MarkovModel
from spark_geostat.process.markov import with_diagonal

_FEWEST_CONTACTS = 3
_USUAL_RATIO = 10.0
"""The ratio of horizontal to vertical mean lengths that is assumed if the data do not show it."""


def fit_chain(samples: Samples, options: FitMarkovOptions, engine: Engine) -> MarkovModel:
    """Fit the transition rates of a Markov chain along each axis.

    Axes that the samples line up along are fitted directly. The others take the rates of the last
    such axis (the vertical in 3D), made reversible. Their lengths are scaled as the user says, or
    as the pairs between lines suggest.
    """
    if (space := space_of(samples)).surface:
        samples = relocate_samples(
            samples, space.levelled(samples.coords), replace(space, surface=None)
        )
    dims, shares = space_of(samples).dims, proportions(samples)
    if dims == 2 and (options.ratio or options.dip or options.roll):
        raise InputError("--ratio, --dip and --roll need 3D data. Give --z.")
    if not shares.all():
        raise InputError(
            f"No sample of {samples.categories[shares.argmin()]!r} is left once duplicates are "
            "merged. For boreholes, give --z, or --top and --bottom."
        )
    axes = Ellipsoid(options.azimuth, dip=options.dip, roll=options.roll).axes
    found: dict[int, Array] = {}
    step = 0.0
    for axis in range(dims):
        direction = UP if axis == 2 else axes[axis]  # holes are vertical
        runs = find_runs(samples, direction)
        if axis == 2 or _is_lined_up(runs, len(samples)):
            found[axis] = _fit_axis(samples, runs, direction, options, engine)
        if axis == 2:
            found[2], step = found[2] / max(abs(axes[2, 2]), 0.1), runs.step
    if not found and len(samples) < 10:
        raise InputError(f"{counted(len(samples), 'sample')} have too few transitions for a model.")
    if not found:
        notice(
            "The samples do not lie along lines, so one length is fitted to all pairs, whatever "
            "--method and --lengths say."
        )
    lined_up = list(found)
    anywhere = with_diagonal(np.tile(shares, (len(shares), 1)))
    template = rates.symmetrize(found[max(found)], shares) if found else anywhere

    stretch = 1.0  # stays so if the lengths are stated
    if options.horizontal_lengths:
        if len(options.horizontal_lengths) not in (len(shares), 2 * len(shares)):
            raise InputError(
                f"--horizontal-lengths needs one length each for {', '.join(samples.categories)}; "
                "or those along x, then those along y."
            )
        for axis, lengths in enumerate(np.resize(options.horizontal_lengths, (2, len(shares)))):
            found[axis] = _rescale_to_lengths(template, lengths, shares)
    elif options.ratio:
        found |= {axis: template / ratio for axis, ratio in enumerate(np.resize(options.ratio, 2))}
    elif len(found) < dims:
        if dims == 3 or not found:
            stretch = _horizontal_stretch(samples, axes, step, template, engine)
        found = {0: template / stretch, 1: template / stretch} | found
    angles = {"azimuth": options.azimuth, "dip": options.dip, "roll": options.roll}
    by_axis = {"xyz"[axis]: matrix for axis, matrix in found.items()}
    model = MarkovModel(samples.categories, by_axis, shares, **angles)
    if dims == 2 or options.proportions == "constant":
        return model
    return with_layering(samples, model, stretch if lined_up == [2] else 1.0)


def _is_lined_up(runs: Runs, samples: int) -> bool:
    """Whether lines are long and finely enough sampled to show whole strata."""
    whole = (~runs.censored).sum()
    return bool(whole >= 2 and samples >= 6 * (runs.line.max() + 1) and runs.censored.mean() < 0.7)


def _fit_axis(
    samples: Samples, runs: Runs, direction: Array, options: FitMarkovOptions, engine: Engine
) -> Array:
    """Fit the rate matrix along one direction, by the method that the options name."""
    contacts, shares = int(runs.transitions.sum()), proportions(samples)
    if contacts < _FEWEST_CONTACTS:
        raise InputError(
            f"Too few transitions: the lines of samples cross {counted(contacts, 'contact')} "
            "between categories. Use more logs; if the holes are not vertical, name them with "
            "--hole."
        )
    if contacts < 5 * len(shares):
        transitions = counted(contacts, "transition")
        warn(f"The rates rest on only {transitions}, so they are a rough guess.")
    lengths = mean_lengths(runs, options.lengths)
    if options.method == "mean-length":
        return rates.by_mean_length(runs.transitions, lengths)
    entropy = rates.by_maximum_entropy(runs.transitions, lengths, shares)
    if options.method == "maximum-entropy":
        return entropy
    steps = max(round(2 * lengths.max() / runs.step), 3)
    bins = min(steps, 60)
    observed = count_transitions(samples, direction, (steps + 0.01) * runs.step, bins, 5.0, engine)
    if len(observed.lag):
        return rates.by_least_squares(observed, entropy, shares)
    warn("No pairs lie along an axis for least squares, so its rates are by maximum entropy.")
    return entropy


def _rescale_to_lengths(template: Array, lengths: Array, shares: Array) -> Array:
    """Rescale the `template` rates to the given mean lengths, as far as the proportions allow."""
    found = rates.by_maximum_entropy(np.maximum(template, 0) * shares[:, None], lengths, shares)
    kept = -1 / np.diag(found)
    if not np.allclose(kept, lengths, rtol=0.05):
        warn(
            "No chain has those horizontal lengths and the observed proportions, so the lengths "
            f"became {', '.join(f'{each:.3g}' for each in kept)}."
        )
    return found


def _horizontal_stretch(
    samples: Samples, axes: Array, step: float, template: Array, engine: Engine
) -> float:
    """Estimate the factor by which horizontal mean lengths exceed those of the `template` rates.

    It is fitted to pairs of samples in the same layer, `step` thick. To count only those pairs, the
    layers are moved further apart than the largest lag.
    """
    points = flat_points(samples) @ axes.T
    points -= points.min(axis=0)
    max_lag = float(np.hypot(*points.max(axis=0)[:2])) / 2
    layered = step > 0
    if max_lag > 1e-6 * points.max():
        points[:, 2] = np.floor(points[:, 2] / step + 0.25) * 2 * max_lag if layered else 0.0
        apart = relocate_samples(samples, points, Space(("x", "y", "z")))
        east = np.array([1.0, 0.0, 0.0])
        observed = count_transitions(apart, east, 2 * max_lag * 0.999, 60, 90.0, engine)
        near = (observed.lag <= max(max_lag, observed.lag.min(initial=np.inf))).sum()
        if near:
            observed = replace(observed, lag=observed.lag[:near], pairs=observed.pairs[:near])
            stretch = rates.best_stretch(observed, template)
            if not layered:
                return stretch
            holes_share_beds = stretch / -np.diag(template).max() > observed.lag[0]
            if holes_share_beds:
                notice(
                    f"Horizontal lengths are {stretch:.3g} times the vertical ones, judging by how "
                    "the holes agree. If you know better, give --ratio or --horizontal-lengths."
                )
                return stretch
    warn(
        f"The logs do not show how far beds reach, so horizontal lengths are {_USUAL_RATIO:g} "
        "times the vertical. Give --ratio."
    )
    return _USUAL_RATIO
