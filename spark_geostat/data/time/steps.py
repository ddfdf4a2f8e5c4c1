"""The steps of a series: how long they are, and which of them are wanted."""

import re
from collections.abc import Sequence

import numpy as np

from spark_geostat.base import Array, InputError, limits, warn
from spark_geostat.data.time.clock import DAY, Clock, Times
from spark_geostat.data.time.parsing import read_times, read_times_like

_LENGTHS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3_600, "hour": 3_600}
_LENGTHS |= {"": DAY, "d": DAY, "day": DAY, "w": 7 * DAY, "week": 7 * DAY}
_MONTHS = {"mo": 1, "month": 1, "y": 12, "year": 12}
_FEWEST_PER_STEP = 5


def usual_step(steps: Array) -> float:
    """The median gap between some rising, distinct times; 1 if there is only one."""
    return float(np.quantile(np.diff(steps), 0.5, method="lower")) if len(steps) > 1 else 1.0


def has_steps(times: Array) -> bool:
    """Whether samples were taken several at a time, as by a network and not along a track."""
    return len(times) >= _FEWEST_PER_STEP * len(np.unique(times))


def nearest_step(steps: Array, times: Array) -> Array:
    """For each time, the position of the nearest of some rising `steps`."""
    return np.searchsorted((steps[1:] + steps[:-1]) / 2, times)


def wanted_times(given: Sequence[str], own: Times | None) -> Times:
    """The times of --times FIRST[,LAST[,STEP]]. The default step is that of the samples."""
    import pandas as pd

    ends = pd.Series(given[:2])
    found = (
        Times(read_times_like(ends, "--times", own.clock), own.clock)
        if own
        else read_times(ends, "time")
    )
    (first, last), clock = found.values[[0, -1]], found.clock
    if not first <= last:
        raise InputError(
            f"--times runs from {given[0]} to {given[:2][-1]}. Give the earlier first."
        )
    steps = own.values if own else np.empty(0)
    length, months = _parse_step(given[2], clock) if given[2:] else _step_of(steps, clock)
    count = int((last - first) / (length or 28 * months) + 1e-6) + 1
    limits.check(count, limits.STEPS, "times", "Give --times a longer step.")
    if months:
        times = _every_month(first, months, count, clock)
    elif clock.calendar:
        times = clock.seconds(first + length * np.arange(count)) / DAY
    else:
        times = np.array([float(f"{each:.14g}") for each in first + length * np.arange(count)])
    times = times[times <= last + 1e-9 * (length or 1)]
    if len(steps):  # so that rounding does not part a time from the step that it means
        nearest = steps[nearest_step(steps, times)]
        times = np.where(np.abs(nearest - times) < 1e-9 * (length or 1), nearest, times)
        if (
            not given[2:]
            and first < steps[-1]
            and last > steps[0]
            and not np.isin(times, steps).any()
        ):
            warn(
                f"None of --times is a time of the samples, such as {clock.labels(nearest[0])[0]}."
            )
    return Times(times, clock)


def _step_of(steps: Array, clock: Clock) -> tuple[float, int]:
    """The usual step of a series, as a length or else as a number of months."""
    length = usual_step(steps)
    if clock.calendar and length >= 28 and not (np.diff(steps) == length).all():
        months = round(length / 30.4)
        if abs(length - 30.4 * months) < 3:
            return 0.0, months
    return (float(clock.seconds(np.array(length))) / DAY if clock.calendar else length), 0


def _parse_step(text: str, clock: Clock) -> tuple[float, int]:
    """A step such as 7, 6h or "1 month", as a length or else as a number of months."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+)?\s*([a-z]*)", text.lower())
    number, unit = (float(found[1] or 1), found[2]) if found else (0.0, "")
    unit = unit if unit in ("s", "ms") else unit.removesuffix("s")
    if number > 0 and (not unit or (clock.calendar and unit in _LENGTHS)):
        return number * (_LENGTHS[unit] / DAY), 0
    if number >= 1 and clock.calendar and unit in _MONTHS and not number % 1:
        return 0.0, int(number) * _MONTHS[unit]
    examples = (
        "a number of days, or like 6h, 30min, 1w, 1month or 1y" if clock.calendar else "a number"
    )
    raise InputError(f"The step of --times cannot be {text!r}. It is above 0, and {examples}.")


def _every_month(first: float, months: int, count: int, clock: Clock) -> Array:
    """Times on one day of every so many months, or on the last day of a month that is shorter."""
    import pandas as pd

    text = clock.labels(first)[0]
    numbers = 12 * int(text[:4]) + int(text[5:7]) - 1 + months * np.arange(count)

    def starts(of: Array) -> Array:
        texts = pd.Series([f"{n // 12:04d}-{n % 12 + 1:02d}-01" for n in of])
        return read_times(
            texts, "--times", clock.spelling if clock.spelling == clock.calendar else None
        ).values

    own = starts(numbers)
    return np.minimum(own + (first - own[0]), starts(numbers + 1) - 1 + first % 1)
