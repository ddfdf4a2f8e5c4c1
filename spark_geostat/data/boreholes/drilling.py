"""Turning table rows that lie along boreholes into points in space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, notice
from spark_geostat.data.boreholes.desurvey import Stations, collar_offsets
from spark_geostat.data.boreholes.intervals import (
    Intervals,
    composite_logs,
    gaps_between,
    resolve_overlaps,
    sample_pieces,
    warn_of_rows,
)
from spark_geostat.data.censoring import SIDE
from spark_geostat.data.space import EARTH_RADIUS


class HolePoints(NamedTuple):
    """Samples along boreholes: (n, 3) coordinates, hole numbers, and data columns by name.

    `step` is the length of a composite, or the spacing of samples.
    """

    coords: Array
    hole: Array
    columns: dict[str, Array]
    step: float


@dataclass(frozen=True, eq=False)
class Drilling:
    """The borehole geometry behind each row of a table.

    hole: each row's hole number, or -1 if it has none.
    names: the holes' names, by number.
    plan: the (n, 2) x and y of each row's collar.
    collar: each row's collar elevation, NaN where unknown; None if none were given.
    stations: the survey readings; None if all holes are vertical.
    geographic: whether x and y are longitude and latitude.
    """

    hole: Array
    names: Sequence[str]
    plan: Array
    collar: Array | None
    stations: Stations | None
    geographic: bool

    def at_depths(self, rows: Array, depths: Array) -> Array:
        """The (n, 3) coordinates of one depth along the hole of each of the `rows`."""
        level = np.zeros(len(rows)) if self.collar is None else self.collar[rows]
        if self.stations is None:
            return np.column_stack([self.plan[rows], level - depths])
        moves = collar_offsets(self.stations, self.hole[rows], depths)
        if self.geographic:
            moves[:, :2] = np.degrees(moves[:, :2] / EARTH_RADIUS)
            moves[:, 0] /= np.cos(np.radians(self.plan[rows, 1]))
        return np.column_stack([self.plan[rows], level]) + moves

    def from_intervals(
        self,
        top: Array,
        bottom: Array,
        columns: Mapping[str, Array],
        values: Sequence[str],
        step: float | None,
        *,
        measured: bool,
        unsampled: float | None = None,
    ) -> HolePoints:
        """Turn intervals into samples: composite `measured` values, or sample categories.

        `step` is the composite length or the sample spacing. `columns` are floats with NaN, or
        objects with None. `values` names those that hold the logged variable. Core without
        a measured value takes the `unsampled` one, if that is given.
        """
        drilling, given_values = self._fill_locations(), columns[values[0]]
        if unsampled is not None:
            columns = {
                **columns,
                values[0]: np.where(np.isnan(given_values), unsampled, given_values),
            }
        rows = drilling._usable_rows(top, bottom, columns)
        upward = (top[rows] > bottom[rows]).mean() > 0.5
        if upward and drilling._has_negative_depths(rows, top):
            notice("The intervals run down from 0 as negative numbers, and are taken as depths.")
            top, bottom, upward = -top, -bottom, False
        odd = rows[(top[rows] > bottom[rows]) != upward]
        warn_of_rows(
            self.hole[odd],
            self.names,
            "turned round: top and bottom run the other way from the rest",
        )
        if upward and self.stations is not None and (np.abs(self.stations.dip) != 90).any():
            raise InputError("Tops exceed bottoms, so they are elevations. A survey needs depths.")
        if upward and drilling.collar is not None:
            notice(
                "Tops exceed bottoms, so they are elevations, and those of the collars are "
                "not used."
            )
        if upward:
            drilling, top, bottom = replace(drilling, collar=None, stations=None), -top, -bottom
        elif drilling.collar is not None:
            lost = np.isnan(drilling.collar[rows])
            warn_of_rows(self.hole[rows[lost]], self.names, "dropped: the collar has no elevation")
            rows = _require_rows(rows[~lost])
        start, end = np.minimum(top, bottom)[rows], np.maximum(top, bottom)[rows]
        given = Intervals(self.hole[rows], start, end, rows)
        logged = _codes([columns[name] for name in values])
        pieces, shares = resolve_overlaps(given, logged, self.names, averaging=measured)
        _require_rows(pieces.row)
        if unsampled is not None:
            step, before = (
                step or _median_length(given),
                _mean_by_length(pieces, shares, given_values),
            )
            gaps = gaps_between(pieces, from_zero=not upward)
            drilling, columns, gaps = drilling._with_rows_for(gaps, columns, values[0], unsampled)
            pieces = Intervals(*map(np.concatenate, zip(pieces, gaps, strict=True)))
            shares = np.append(shares, np.ones(len(gaps.row)))
            after = _mean_by_length(pieces, shares, columns[values[0]])
            notice(
                f"--unsampled {unsampled:g} fills {1 - before[1] / after[1]:.1%} of the "
                "core, and moves "
                f"its mean from {before[0]:.4g} to {after[0]:.4g}."
            )
        if measured:
            return drilling._composites(pieces, shares, columns, step or _median_length(given))
        return drilling._sample(pieces, columns, step or _fine_step(given))

    def _with_rows_for(
        self, gaps: Intervals, columns: Mapping[str, Array], name: str, value: float
    ) -> tuple["Drilling", dict[str, Array], Intervals]:
        """Give each gap a row of its own: a copy of the one that it names, with this value."""
        count = len(self.hole)
        rows = np.append(np.arange(count), gaps.row)
        longer = {key: column[rows] for key, column in columns.items()}
        longer[name][count:] = value
        if SIDE in longer:
            longer[SIDE][count:] = 0.0
        collar = None if self.collar is None else self.collar[rows]
        drilling = replace(self, hole=self.hole[rows], plan=self.plan[rows], collar=collar)
        return drilling, longer, gaps._replace(row=np.arange(count, len(rows)))

    def _sample(self, pieces: Intervals, columns: Mapping[str, Array], step: float) -> HolePoints:
        """Sample the intervals every `step`.

        Vertical holes are sampled at common elevations, so that their samples can be compared.
        """
        if self.stations is None:
            level = 0.0 if self.collar is None else self.collar[pieces.row]
            owner, z = sample_pieces(
                pieces._replace(start=level - pieces.end, end=level - pieces.start), step
            )
            order = np.lexsort((z, pieces.hole[owner]))
            rows = pieces.row[owner[order]]
            coords = np.column_stack([self.plan[rows], z[order]])
        else:
            owner, depths = sample_pieces(pieces, step)
            rows = pieces.row[owner]
            coords = self.at_depths(rows, depths)
        return HolePoints(
            coords, self.hole[rows], {name: c[rows] for name, c in columns.items()}, step
        )

    def _composites(
        self, pieces: Intervals, shares: Array, columns: Mapping[str, Array], step: float
    ) -> HolePoints:
        """Composite numeric columns by length, never across a change in a label column."""
        labels = [column for column in columns.values() if column.dtype == object]
        found = composite_logs(pieces, shares, _codes([self.hole * 0, *labels]), step, self.names)
        rows = _require_rows(found.first_rows)
        means = {n: c[rows] if c.dtype == object else found.mean(c) for n, c in columns.items()}
        return HolePoints(self.at_depths(rows, found.position), self.hole[rows], means, step)

    def _fill_locations(self) -> "Drilling":
        """Fill in missing collar coordinates from the hole's other rows, if those all agree."""
        import pandas as pd

        table = pd.DataFrame(self.plan if self.collar is None else np.c_[self.plan, self.collar])
        if not table.isna().any(axis=None):
            return self
        holes = table.groupby(self.hole)
        agreed = holes.transform("min").where(holes.transform("min") == holes.transform("max"))
        filled = table.fillna(agreed[self.hole >= 0]).to_numpy()
        mended = (table.isna().to_numpy() & np.isfinite(filled)).any(axis=1)
        warn_of_rows(self.hole[mended], self.names, "placed by the other rows of the hole")
        return replace(
            self, plan=filled[:, :2], collar=None if self.collar is None else filled[:, 2]
        )

    def _usable_rows(self, top: Array, bottom: Array, columns: Mapping[str, Array]) -> Array:
        """Indices of the rows with a location, a thickness and all values. Warn of the others."""
        import pandas as pd

        faults = {
            "the hole has no name, collar or location": (self.hole < 0)
            | np.isnan(self.plan).any(axis=1),
            "the top or the bottom is missing": ~np.isfinite(top - bottom),
            "there is no thickness": np.abs(top - bottom) < 2e-9,
            **{f"{name} is missing": pd.isna(column) for name, column in columns.items()},
        }
        usable = np.ones(len(top), bool)
        for cause, lacking in faults.items():
            warn_of_rows(self.hole[usable & lacking], self.names, f"dropped: {cause}")
            usable &= ~lacking
        return _require_rows(np.flatnonzero(usable))

    def _has_negative_depths(self, rows: Array, top: Array) -> bool:
        """Whether tops are negative depths, not elevations: most start nearer 0 than the collar."""
        if self.collar is None or top[rows].max() > 0:
            return False
        rows = rows[np.argsort(-top[rows], kind="stable")]
        first = rows[np.unique(self.hole[rows], return_index=True)[1]]
        return bool(np.mean(np.abs(top[first]) < np.abs(top[first] - self.collar[first])) > 0.5)


def _mean_by_length(pieces: Intervals, shares: Array, values: Array) -> tuple[float, float]:
    """The mean of the pieces that have a value, and their total length."""
    own = values[pieces.row]
    lengths = (pieces.end - pieces.start) * shares * np.isfinite(own)
    return float(np.nansum(own * lengths) / (lengths.sum() or np.nan)), float(lengths.sum())


def _require_rows(rows: Array) -> Array:
    if not len(rows):
        raise InputError("No interval has a location, a top, a bottom and a value.")
    return rows


def _codes(columns: Sequence[Array]) -> Array:
    """An integer for each row of the columns, equal where the rows are equal."""
    import pandas as pd

    return (
        pd.DataFrame(dict(enumerate(columns)))
        .groupby(list(range(len(columns))), sort=False, dropna=False)
        .ngroup()
        .to_numpy()
    )


def _median_length(intervals: Intervals) -> float:
    """The default composite length: the median interval length, to four digits."""
    step = float(f"{np.quantile(intervals.end - intervals.start, 0.5, method='lower'):.4g}")
    notice(f"The values are composited over lengths of {step:g}; --step changes that.")
    return step


def _fine_step(intervals: Intervals) -> float:
    """The default sample spacing, which puts two samples in three quarters of the intervals.

    It is the largest of 1, 2 or 5 times a power of ten that does so.
    """
    size = float(np.quantile(intervals.end - intervals.start, 0.25)) / 2
    power = 10.0 ** np.floor(np.log10(size))
    step = float(max(m * power for m in (1, 2, 5) if m * power <= size * (1 + 1e-9)))
    notice(f"The logs are sampled every {step:g}; --step changes that.")
    return step


def number_holes(labels: Array | None, plan: Array) -> tuple[Array, list[str]]:
    """Each row's hole number, and the holes' names. Without `labels`, holes are told by x and y."""
    import pandas as pd

    if labels is not None:
        number, names = pd.factorize(labels)
        return number, list(map(str, names))
    number, places = pd.factorize(plan @ [1, 1j])
    return number, [f"at ({each.real:.12g}, {each.imag:.12g})" for each in places]
