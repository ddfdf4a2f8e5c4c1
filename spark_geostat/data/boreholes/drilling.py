"""Rows that lie along boreholes, as points in space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.data.boreholes.desurvey import Stations, offsets
from spark_geostat.data.boreholes.intervals import (
    Intervals,
    composited,
    disjoint,
    sampled,
    warn_of_rows,
)
from spark_geostat.data.space import EARTH_RADIUS
from spark_geostat.errors import InputError
from spark_geostat.reporting import notice


class Placed(NamedTuple):
    """Samples: their coordinates, their holes, and their `columns`."""

    coords: Array
    hole: Array
    columns: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Drilling:
    """Per row of a table: its `hole` or -1, its x and y in `plan`, and its `collar`'s elevation.

    `names` are the holes'. The elevations are NaN if they are unknown, and None if none was given.
    """

    hole: Array
    names: Sequence[str]
    plan: Array
    collar: Array | None
    stations: Stations | None
    geographic: bool

    def at_depths(self, rows: Array, depths: Array) -> Array:
        """The coordinates of depths along the holes of some rows."""
        level = np.zeros(len(rows)) if self.collar is None else self.collar[rows]
        if self.stations is None:
            return np.column_stack([self.plan[rows], level - depths])
        moves = offsets(self.stations, self.hole[rows], depths)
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
    ) -> Placed:
        """Composites of `measured` values; or else the categories, sampled every `step`.

        `columns` are floats with NaN, or objects with None. `values` names those that were logged.
        """
        drilling = self._filled()
        rows = drilling._usable(top, bottom, columns)
        upward = (top[rows] > bottom[rows]).mean() > 0.5
        if upward and drilling._counts_from_collar(rows, top):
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
            rows = _some(rows[~lost])
        start, end = np.minimum(top, bottom)[rows], np.maximum(top, bottom)[rows]
        given = Intervals(self.hole[rows], start, end, rows)
        logged = _codes([columns[name] for name in values])
        pieces, shares = disjoint(given, logged, self.names, averaging=measured)
        _some(pieces.row)
        if measured:
            return drilling._composites(pieces, shares, columns, step or _usual_length(given))
        return drilling._samples(pieces, columns, step or _fine_step(given))

    def _samples(self, pieces: Intervals, columns: Mapping[str, Array], step: float) -> Placed:
        """Vertical holes share their layers, so that samples at one level can be compared."""
        if self.stations is None:
            level = 0.0 if self.collar is None else self.collar[pieces.row]
            owner, z = sampled(
                pieces._replace(start=level - pieces.end, end=level - pieces.start), step
            )
            order = np.lexsort((z, pieces.hole[owner]))
            rows = pieces.row[owner[order]]
            coords = np.column_stack([self.plan[rows], z[order]])
        else:
            owner, depths = sampled(pieces, step)
            rows = pieces.row[owner]
            coords = self.at_depths(rows, depths)
        return Placed(coords, self.hole[rows], {name: c[rows] for name, c in columns.items()})

    def _composites(
        self, pieces: Intervals, shares: Array, columns: Mapping[str, Array], step: float
    ) -> Placed:
        labels = [column for column in columns.values() if column.dtype == object]
        found = composited(pieces, shares, _codes([self.hole * 0, *labels]), step, self.names)
        rows = _some(found.first_rows)
        means = {n: c[rows] if c.dtype == object else found.mean(c) for n, c in columns.items()}
        return Placed(self.at_depths(rows, found.position), self.hole[rows], means)

    def _filled(self) -> "Drilling":
        """A location that a hole's rows give only once, or always alike, holds for all of them."""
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

    def _usable(self, top: Array, bottom: Array, columns: Mapping[str, Array]) -> Array:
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
        return _some(np.flatnonzero(usable))

    def _counts_from_collar(self, rows: Array, top: Array) -> bool:
        """Whether holes begin nearer to 0 than to their collars, and so hold no elevations."""
        if self.collar is None or top[rows].max() > 0:
            return False
        rows = rows[np.argsort(-top[rows], kind="stable")]
        first = rows[np.unique(self.hole[rows], return_index=True)[1]]
        return bool(np.mean(np.abs(top[first]) < np.abs(top[first] - self.collar[first])) > 0.5)


def _some(rows: Array) -> Array:
    if not len(rows):
        raise InputError("No interval has a location, a top, a bottom and a value.")
    return rows


def _codes(columns: Sequence[Array]) -> Array:
    """A number for each distinct row."""
    import pandas as pd

    return (
        pd.DataFrame(dict(enumerate(columns)))
        .groupby(list(range(len(columns))), sort=False, dropna=False)
        .ngroup()
        .to_numpy()
    )


def _usual_length(intervals: Intervals) -> float:
    step = float(f"{np.quantile(intervals.end - intervals.start, 0.5, method='lower'):.4g}")
    notice(f"The values are composited over lengths of {step:g}; --step changes that.")
    return step


def _fine_step(intervals: Intervals) -> float:
    """The largest of 1, 2 or 5 times a power of ten that puts two samples in most intervals."""
    size = float(np.quantile(intervals.end - intervals.start, 0.25)) / 2
    power = 10.0 ** np.floor(np.log10(size))
    step = float(max(m * power for m in (1, 2, 5) if m * power <= size * (1 + 1e-9)))
    notice(f"The logs are sampled every {step:g}; --step changes that.")
    return step


def holes_of(labels: Array | None, plan: Array) -> tuple[Array, list[str]]:
    """Each row's hole, and the holes' names: by their labels, or else by their locations."""
    import pandas as pd

    if labels is not None:
        number, names = pd.factorize(labels)
        return number, list(map(str, names))
    number, places = pd.factorize(plan @ [1, 1j])
    return number, [f"at ({each.real:.12g}, {each.imag:.12g})" for each in places]
