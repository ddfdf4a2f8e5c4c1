"""A job's times: which of them its targets have, and what the summary says of them."""

from dataclasses import replace

import numpy as np

from spark_geostat.base import InputError, counted, notice, warn
from spark_geostat.data import Points, Samples, Targets
from spark_geostat.data.columns import fold_name
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.data.time.parsing import read_times_like
from spark_geostat.data.time.steps import has_steps, wanted_times
from spark_geostat.options.base import Options
from spark_geostat.process import Process
from spark_geostat.process.transforms import UNDECIDED

_MOST_UNASKED = 100
"""Samples that were not taken in steps get a map at each of their times only up to so many."""


def place_in_time(
    targets: Targets, samples: Times | None, wanted: tuple[str, ...] | None
) -> tuple[Targets, Times | None]:
    """The targets and their times: each point's own, which it then has as its column TIME, or else
    those that all of them have. `samples` has a time per sample, and `wanted` is --times.
    """
    if samples is None:
        return targets, wanted_times(wanted, None) if wanted else None
    clock = samples.clock
    carried = {fold_name(name): name for name in getattr(targets, "carried", ())}
    if isinstance(targets, Points) and (
        own := carried.get(fold_name(clock.name)) or carried.get("time")
    ):
        if wanted:
            raise InputError(
                f"--times has no use with targets that have their own, in {own}. Leave it out."
            )
        if TIME not in targets.columns:
            times = read_times_like(targets.carried[own].to_pandas(), f"The targets' {own}", clock)
            targets = targets.with_columns({TIME: times})
            if np.isnan(times).any():
                warn(
                    f"{counted(int(np.isnan(times).sum()), 'target')} left missing, for "
                    "lack of a time."
                )
                targets = targets.where(~np.isnan(times))
        return targets, Times(targets.columns[TIME], clock)
    steps = Times(np.unique(samples.values[np.isfinite(samples.values)]), clock)
    if wanted:
        return targets, wanted_times(wanted, steps)
    if len(steps.values) > _MOST_UNASKED and not has_steps(samples.values):
        raise InputError(
            f"The samples have {len(steps.values):,} different times. Say with --times "
            "which are wanted."
        )
    if isinstance(targets, Points):
        notice(
            f"The targets have no column {clock.name}, so each is estimated at all of the "
            "samples' times."
        )
    return targets, steps


def sample_times(samples: Samples | None) -> Times | None:
    """Each sample's time, and once the time of any step whose rows were all dropped."""
    if not (samples and samples._steps):
        return None
    own = samples.columns[TIME]
    return Times(np.append(own, np.setdiff1d(samples._steps.values, own)), samples._steps.clock)


def time_facts(samples: Samples | None, wanted: Times | None) -> dict[str, str]:
    """The rows of a summary on the samples' times, on those of the targets, and on any forecast."""
    facts = {"Times": samples._steps.text} if samples and samples._steps else {}
    if wanted and wanted.text != facts.get("Times"):
        facts["Wanted"] = wanted.text
    if (
        samples
        and wanted
        and len(later := wanted.values[wanted.values > samples.columns[TIME].max()])
    ):
        facts["Forecast"] = f"after the last sample: {Times(later, wanted.clock).text}"
    return facts


def with_open_transform(process: Process, options: Options, samples: object) -> Process:
    """For the automatic model in time, leave the transform open unless something says otherwise."""
    is_automatic = (
        (getattr(samples, "_steps", None) or getattr(samples, "steps", None))
        and process.variogram is None
        and process.transform.is_identity
    )
    is_free = "transform" not in options.stated() and process.mean is None and not process.error
    return replace(process, transform=UNDECIDED) if is_automatic and is_free else process
