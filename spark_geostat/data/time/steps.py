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


def nearest_step(steps: Array, times: Array | float) -> Array:
    """For each time, the position of the nearest of some rising `steps`."""
    return np.asarray(np.searchsorted((steps[1:] + steps[:-1]) / 2, times))


def wanted_times(given: Sequence[str], own: Times | None) -> Times:
    """The times of --times FIRST[,LAST[,STEP]]. Without a step, they keep to the samples' `own`.

    Dates alone then stand for their whole days, and monthly samples give their day of the month.
    """
    import pandas as pd

    ends, steps = pd.Series(given[:2]), own.values if own else np.empty(0)
    if own:
        found = Times(read_times_like(ends, "--times", own.clock), own.clock)
    else:
        found = read_times(ends, "time")
    (first, last), clock = found.values[[0, -1]], found.clock
    if not first <= last:
        raise InputError(
            f"--times runs from {given[0]} to {given[:2][-1]}. Give the earlier first."
        )
    length, months = _parse_step(given[2], clock) if given[2:] else _step_of(steps, clock)
    follows = len(steps) > 0 and not given[2:]
    is_dates = clock.calendar and not (first % 1 or last % 1 or any(":" in each for each in ends))
    if follows and is_dates and 0 < length <= 1 and (steps % 1).any():
        first, last = (
            first + (steps[nearest_step(steps, first)] - first + 1e-9) % length - 1e-9,
            last + 1 - 1e-7,
        )
    count = int((last - first) / (length or 28 * months) + 1e-6) + 1
    limits.check(count, limits.STEPS, "times", "Give --times a longer step.")
    if months:
        times = _every_month(first, last, months, count, Times(steps, clock), follows)
    else:
        times = first + length * np.arange(count)
        times = (
            clock.seconds(times) / DAY
            if clock.calendar
            else np.array([float(f"{each:.14g}") for each in times])
        )
        times = times[times <= last + 1e-9 * length]
    if len(steps):  # so that rounding does not part a time from the step that it means
        nearest = steps[nearest_step(steps, times)]
        times = np.where(np.abs(nearest - times) < 1e-9 * (length or 1), nearest, times)
        if follows and first < steps[-1] and last > steps[0] and not np.isin(times, steps).any():
            warn(
                f"None of --times is a time of the samples, such as {clock.labels(nearest[0])[0]}."
            )
    return Times(times, clock)


def _step_of(steps: Array, clock: Clock) -> tuple[float, int]:
    """The usual step of a series, as a length or else as a number of months."""
    length = usual_step(steps)
    if clock.calendar and length >= 28 and (len(steps) == 2 or np.ptp(np.diff(steps))):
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


def _every_month(
    first: float, last: float, months: int, count: int, samples: Times, follows: bool
) -> Array:
    """Times on one day of every so many months, or on the last day of a month that is shorter.

    If they `follow` the samples, a month takes the time that these have in it, or else their day of
    the month. If the samples are on the last days of months, one such day stands for all.
    """
    import pandas as pd

    steps, clock = samples

    def month_of(times: Array | float) -> Array:
        return np.array(
            [12 * int(text[:4]) + int(text[5:7]) - 1 for text in clock.labels(times)], int
        )

    def starts(numbers: Array) -> Array:
        texts = pd.Series([f"{n // 12:04d}-{n % 12 + 1:02d}-01" for n in numbers])
        return read_times(
            texts, "--times", clock.spelling if clock.spelling == clock.calendar else None
        ).values

    numbers, own = month_of(first) + months * np.arange(count + 1), month_of(steps)
    numbers, like = numbers[numbers <= month_of(last)], steps[-1] if follows else first
    at_ends = (
        len(steps) and (month_of(np.append(steps, like) + 1) > np.append(own, month_of(like))).all()
    )
    ends = starts(numbers + 1) - 1 + like % 1
    times = ends if at_ends else np.minimum(starts(numbers) + (like - starts(month_of(like))), ends)
    if not follows:
        return times[times <= last + 1e-9]
    sampled = dict(zip(own.tolist(), steps.tolist(), strict=True))
    return np.array(
        [sampled.get(number, time) for number, time in zip(numbers.tolist(), times, strict=True)]
    )
