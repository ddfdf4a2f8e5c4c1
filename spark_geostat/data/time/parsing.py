"""Reading times: dates in their usual spellings, times with zones, numbers and CF calendars."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, notice
from spark_geostat.data.missing import Nodata, split_nodata
from spark_geostat.data.time.clock import (
    CALENDARS,
    DAY,
    GREGORIAN,
    SECONDS_SINCE_1970,
    Clock,
    Times,
    cftime,
)

NUMBER, DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "number", "day-first", "month-first", "year-first"
_ORDERS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)
_MISSING = ("", "na", "nan", "nat", "n/a", "null", "none")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_PACKED = re.compile(r"(1[89]|2[012])\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(\d\d){0,3})?")
"""Matches dates without separators, from 200501 to 20050131235959."""
_THREE_NUMBERS = re.compile(r"(?<![\d:])(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?![\d:])")
_ISO = re.compile(r"(\d{4})-(\d\d)(?:-(\d\d))?(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.0*)?)?)?")
_ZONES = {
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
"""The hours by which each zone is ahead of UTC. Names such as CST and IST mean several."""
_EPOCH = datetime(1970, 1, 1)


def check_spelling(spelling: str | None) -> None:
    known = spelling in (None, NUMBER, *_ORDERS, *CALENDARS)
    if not (known or "%" in str(spelling) or " since " in str(spelling)):
        raise InputError(
            f"--time-format cannot be {spelling!r}. It is {', '.join(_ORDERS)}, number, a pattern "
            "such as '%d.%m.%Y %H', 'hours since 2000-01-01', or a calendar such as 360_day."
        )


def read_times(column: Any, name: str, spelling: str | None = None, nodata: Nodata = None) -> Times:
    """Read a column of any type. `spelling` is the value of --time-format."""
    import pandas as pd

    check_spelling(spelling)
    series = pd.Series(column)
    if series.dtype.kind == "m":
        return Times((series / pd.Timedelta(days=1)).to_numpy(float), Clock(name, None))
    if series.dtype.kind == "M" and spelling not in CALENDARS:
        zoned = series.dt.tz is not None
        dates = (series.dt.tz_convert(None) if zoned else series).to_numpy("datetime64[ms]")
        days = np.where(np.isnat(dates), np.nan, dates.astype(np.int64) / 1e3 / DAY)
        return Times(days, Clock(name, zoned=zoned))
    codes, found = pd.factorize(series)
    if len(found) and getattr(found[0], "calendar", None) in CALENDARS:
        spelling = spelling or found[0].calendar
    texts = [f"{each:.15g}" if isinstance(each, float) else str(each).strip() for each in found]
    numbers, words = split_nodata(nodata)
    absent = {*_MISSING, *words, *(f"{each:.15g}" for each in numbers)}
    known = np.array([each.lower() not in absent for each in texts], bool)
    if not known.any():
        raise InputError(f"Column {name} holds no time.")
    values = np.full(len(texts) + 1, np.nan)
    values[:-1][known], clock = _read_texts(
        [t for t, k in zip(texts, known, strict=True) if k], name, spelling
    )
    return Times(values[codes], clock)


def read_times_like(column: Any, name: str, clock: Clock, nodata: Nodata = None) -> Array:
    """Read the times of targets or of a drift, so that they can be compared with the `clock`'s."""
    spelling = clock.spelling
    try:
        found = read_times(column, name, spelling, nodata)
    except InputError:
        if spelling in (None, NUMBER, *CALENDARS):
            raise
        found = read_times(column, name, None, nodata)
    if bool(found.clock.calendar) != bool(clock.calendar):
        kinds = ("numbers", "dates")
        raise InputError(
            f"{name} holds {kinds[bool(found.clock.calendar)]}, and the samples' "
            f"{clock.name} holds "
            f"{kinds[bool(clock.calendar)]}. Give both alike."
        )
    if clock.zoned != found.clock.zoned:
        notice(f"Only one of {name} and the samples states a time zone; the other is taken as UTC.")
    return found.values


def _read_texts(texts: Sequence[str], name: str, spelling: str | None) -> Times:
    """Read distinct texts, none of which is missing."""
    clock = Clock(name, GREGORIAN, spelling)
    if spelling in CALENDARS:
        return Times(_in_calendar(texts, name, spelling), replace(clock, calendar=spelling))
    is_number = [bool(_PLAIN_NUMBER.fullmatch(each)) for each in texts]
    if spelling and "%" in spelling:
        return _as_days([_by_pattern(each, spelling, name) for each in texts], clock)
    if not all(is_number):
        if spelling and spelling not in _ORDERS:
            raise InputError(f"In {name}, {texts[is_number.index(False)]!r} is not a number.")
        order = spelling or _order_of_day_and_month(texts, name)
        dates = [_parse_date(each, order, name) for each in texts]
        return _as_days(dates, replace(clock, spelling=order))
    if spelling and " since " in spelling:
        return Times(_counted_from(np.array(texts, float), spelling), clock)
    if spelling != NUMBER and len(set(map(len, texts))) == 1 and all(map(_PACKED.fullmatch, texts)):
        notice(f"{name} is read as dates, such as {texts[0]}; --time-format number overrides that.")
        return _as_days([_parse_date(each, YEAR_FIRST, name) for each in texts], clock)
    return Times(np.array(texts, float), Clock(name, None, NUMBER))


def _order_of_day_and_month(texts: Sequence[str], name: str) -> str | None:
    """The one order that fits all dates like 03/04/2005; None if there is no such date."""
    found = [own for each in texts if (own := _THREE_NUMBERS.search(each))]
    if not found:
        return None
    parts = np.array([[own[1], own[3], own[4]] for own in found], int)
    first, second, third = parts.max(axis=0)
    possible = {DAY_FIRST: first <= 31 and second <= 12, MONTH_FIRST: first <= 12 and second <= 31}
    possible[YEAR_FIRST] = second <= 12 and 1 <= parts[:, 2].min() <= third <= 31
    orders = [order for order, can in possible.items() if can]
    if orders == [DAY_FIRST, MONTH_FIRST] and (parts[:, 0] == parts[:, 1]).all():
        return DAY_FIRST
    if len(orders) == 1:
        notice(f"The dates of {name} can only be {orders[0]}, and are read so.")
        return orders[0]
    if not orders:
        raise InputError(
            f"The dates of {name} have day and month in different orders. Make them alike."
        )
    raise InputError(
        f"In {name}, day and month cannot be told apart in dates such as {found[-1][0]}. Give "
        f"{' or '.join(f'--time-format {each}' for each in orders)}."
    )


def _parse_date(text: str, order: str | None, name: str) -> datetime:
    from dateutil import parser

    plain, ends_day = re.subn(r"(?<=[T ])24(?=:00(:00)?(?![:\d]))", "00", text)
    if _PACKED.fullmatch(plain):
        digits = plain.ljust(8, "1") if len(plain) > 6 else f"{plain}01"
        ends_day = digits[8:].ljust(6, "0") == "240000"
        plain = f"{digits[:8]}T{'' if ends_day else digits[8:]}".ljust(15, "0")
    plain = re.sub(r"(?<=[A-Z]{3})(?=[+-]\d)", " ", re.sub(r"(UTC|GMT) ?(?=[+-]\d)", "", plain))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", parser.UnknownTimezoneWarning)
            try:
                return parser.isoparse(plain) + timedelta(ends_day)
            except ValueError:
                parts = _THREE_NUMBERS.search(plain)
            if parts and int(parts[1 if order == MONTH_FIRST else 3]) > 12:
                raise ValueError
            year_first = bool(order == YEAR_FIRST or re.match(r"\d{4}\D", plain))
            day_first = order == DAY_FIRST and not year_first
            zones = {zone: 3_600 * hours for zone, hours in _ZONES.items()}
            first, second = (
                parser.parse(
                    plain,
                    default=datetime(year, 1, 1),
                    dayfirst=day_first,
                    yearfirst=year_first,
                    tzinfos=zones,
                )
                for year in (2000, 2004)
            )
    except parser.UnknownTimezoneWarning:
        raise InputError(
            f"In {name}, {text!r} has an unknown zone. Write it like +01:00."
        ) from None
    except (ValueError, OverflowError):
        raise InputError(
            f"In {name}, {text[:40]!r} is not a date. Correct it, or give --time-format, "
            "or --nodata."
        ) from None
    if first != second:
        raise InputError(f"In {name}, {text!r} has no year. Give --time a column of whole dates.")
    return first + timedelta(ends_day)


def _by_pattern(text: str, pattern: str, name: str) -> datetime:
    try:
        return datetime.strptime(text, pattern)
    except (ValueError, re.error):
        raise InputError(
            f"In {name}, {text[:40]!r} does not fit --time-format {pattern}."
        ) from None


def _as_days(dates: Sequence[datetime], clock: Clock) -> Times:
    zoned = [each.tzinfo is not None for each in dates]
    if any(zoned) and not all(zoned):
        raise InputError(
            f"In {clock.name}, some times state a zone, and others such as "
            f"{dates[zoned.index(False)]} do not. Make them alike."
        )
    epoch = _EPOCH.replace(tzinfo=timezone.utc) if zoned[0] else _EPOCH
    seconds = np.array([(each - epoch).total_seconds() for each in dates])
    return Times(seconds.round(3) / DAY, replace(clock, zoned=zoned[0]))


def _counted_from(numbers: Array, units: str) -> Array:
    """Days since 1970, from numbers in units such as "hours since 2000-01-01"."""
    unit, _, origin = units.partition(" since ")
    lengths = {"second": 1, "minute": 60, "hour": 3_600, "day": DAY}
    if not (length := lengths.get(unit.strip().removesuffix("s"))):
        raise InputError(f"--time-format counts in seconds, minutes, hours or days; not in {unit}.")
    start = _as_days([_parse_date(origin.strip(), None, "--time-format")], Clock()).values * DAY
    return np.round(start + numbers * length, 3) / DAY


def _in_calendar(texts: Sequence[str], name: str, calendar: str) -> Array:
    library, dates = cftime(), []
    for text in texts:
        try:
            if not (found := _ISO.fullmatch(text)):
                raise ValueError
            year, month, day, *rest = (int(each or 0) for each in found.groups())
            dates.append(library.datetime(year, month, day or 1, *rest, calendar=calendar))
        except ValueError:
            raise InputError(
                f"In {name}, {text[:40]!r} is no date of the calendar {calendar}. Write it "
                "like 2001-02-28."
            ) from None
    return np.asarray(library.date2num(dates, SECONDS_SINCE_1970, calendar), float) / DAY
