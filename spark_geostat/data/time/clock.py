"""What the numbers that stand for times mean, and how they are shown."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError

TIME = "time of the value"
"""Name of the column of samples or targets that holds their times, as numbers of a `Clock`."""
GREGORIAN = "proleptic_gregorian"
CALENDARS = ("noleap", "365_day", "all_leap", "366_day", "360_day", "julian")
"""The calendars of the CF conventions whose dates are not those of the usual one."""
SECONDS_SINCE_1970, DAY = "seconds since 1970-01-01", 86_400


@dataclass(frozen=True)
class Clock:
    """The meaning of times. Dates are held as days since 1970 in UTC, and numbers as they are.

    name: that of the column that the times came from.
    calendar: the CF name of the dates' calendar, or None for plain numbers.
    spelling: how their text was read, which serves other files of the job too.
    zoned: whether they stated a time zone.
    """

    name: str = "time"
    calendar: str | None = GREGORIAN
    spelling: str | None = None
    zoned: bool = False

    @property
    def unit(self) -> str:
        return "days" if self.calendar else f"units of {self.name}"

    def seconds(self, times: Array) -> Array:
        """Dates as seconds since 1970, to the millisecond."""
        return np.round(np.multiply(times, DAY), 3)

    def decode(self, times: Array) -> Array:
        """The times as users know them: datetime64, cftime's dates, or numbers."""
        if self.calendar == GREGORIAN:
            return np.round(np.multiply(times, 1e3 * DAY)).astype("datetime64[ms]")
        if self.calendar:
            dates = cftime().num2date(self.seconds(times), SECONDS_SINCE_1970, self.calendar)
            return np.asarray(dates)
        whole = (times == np.round(times)).all() and np.abs(times).max(initial=0) < 2**53
        return times.astype(np.int64) if whole else times

    def labels(self, times: Any) -> list[str]:
        """The times as text, without the time of day if all are at midnight."""
        times = np.atleast_1d(np.asarray(times, float))
        if not self.calendar:
            return [f"{each:.15g}" for each in times]
        length = 10 if not (times % 1).any() else 23 if (self.seconds(times) % 1).any() else 19
        decoded = self.decode(times)
        texts = (str(each) if self.calendar == GREGORIAN else each.isoformat() for each in decoded)
        return [each[:length] for each in texts]

    def column(self, times: Array) -> Any:
        """The times as an Arrow array, for a table of results."""
        import pyarrow as pa

        steps, which = np.unique(times, return_inverse=True)
        if self.calendar == GREGORIAN and not (steps % 1).any():
            return pa.array(times.astype("datetime64[D]"))
        if self.calendar == GREGORIAN:
            return pa.array(self.decode(times), pa.timestamp("ms", "UTC" if self.zoned else None))
        return pa.array(self.labels(steps) if self.calendar else self.decode(steps)).take(which)


class Times(NamedTuple):
    """Times as numbers, with NaN where one is missing, and what these numbers mean."""

    values: Array
    clock: Clock

    @property
    def text(self) -> str:
        """The number of distinct times and their span, for a summary."""
        steps = np.unique(self.values[np.isfinite(self.values)])
        first, last = self.clock.labels(steps[[0, -1]])
        zone = " UTC" * self.clock.zoned
        return f"{len(steps):,}, from {first} to {last}{zone}" if len(steps) > 1 else first + zone


def cftime() -> Any:
    """The library of the CF calendars."""
    try:
        import cftime as library
    except ImportError:
        raise InputError("Dates of a CF calendar need cftime: pip install cftime.") from None
    return library
