"""Measured values at locations."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spark_geostat.base import Array, InputError, counted, limits, warn
from spark_geostat.base.errors import checking_keywords
from spark_geostat.data.censoring import LIMIT
from spark_geostat.data.columns import (
    as_floats,
    as_names,
    find_column,
    frame_crs,
    is_spark_frame,
    quote_column,
    with_elevations,
    with_point_columns,
)
from spark_geostat.data.coordinates import coordinate_columns, declared_crs
from spark_geostat.data.duplicates import (
    duplicate_candidates,
    group_means,
    group_modes,
    number_locations,
    representatives,
    steps_and_places,
    tie_breakers,
)
from spark_geostat.data.missing import (
    Nodata,
    is_nodata,
    warn_of_coordinate_codes,
    warn_of_sentinels,
)
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.secondaries import check_secondaries, named_secondaries, secondary_coords
from spark_geostat.data.space import Space, bounding_box, resolution
from spark_geostat.data.suspects import check_category_count, warn_of_directions
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.data.time.parsing import read_times
from spark_geostat.data.values import (
    blank_nodata_texts,
    encode_column,
    is_text,
    read_limits,
    warn_of_depths,
    warn_of_lookalikes,
)


class Originals(NamedTuple):
    """The rows that were merged into others: the sample that each became, and what it held."""

    owner: Array
    values: Array
    columns: Mapping[str, Array]

    def take(self, rows: Array, owner: Array) -> "Originals":
        """Some rows, whose samples have been renumbered: sample i is now owner[i]."""
        columns = {key: column[rows] for key, column in self.columns.items()}
        return Originals(owner[self.owner[rows]], self.values[rows], columns)


class Unmerged(NamedTuple):
    """The rows as they were given, which `by` splits into groups: a station has one in each day.

    With `categories`, the `values` are positions in these.
    """

    coords: Array
    values: Array
    categories: tuple[str, ...]
    columns: Mapping[str, Array]
    secondaries: Mapping[str, Array]


class Samples:
    """Values or categories at distinct 2D or 3D locations.

    Rows with a missing coordinate, value or entry of `columns` are dropped, and samples at one
    location are merged: numbers by their mean, categories by majority. `dropped` and `merged` count
    the rows lost. `columns` holds further data per sample, such as drifts, errors or zones.
    `secondaries` are the samples of further variables, for cokriging and cosimulation.

    Args:
        coords: An (n, 2) or (n, 3) array.
        values: Numbers, or the labels of categories. Among numbers, "<0.5" is a detection limit.
        time: Each row's date, time or number. Only rows of one place and time are then merged.
        time_format: How these are spelt, if that is in doubt: "day-first", say.
        columns: Further data per sample, by name.
        secondary: Further variables by name: a value per row, or `Samples` at places of their own.
            A missing entry drops that value, and not its row.
        names: The names of the coordinates. Default: x, y and z.
        name: The name of the values.
        crs: The coordinates' CRS, such as "EPSG:28992". Default: plain x and y.
        nodata: A number or a text that means missing, or several.
        duplicates: "mean" merges samples at one location, and "error" refuses them.
        categorical: Take the values as labels, even if they are numbers.

    >>> Samples([[0, 0], [10, 0]], [1.5, 3.0], name="zinc")
    <Samples: 2 of zinc in 2D>
    """

    _tolerance: float | None = None
    _order: Array | None = None
    _originals: Originals | None = None
    _carried: Mapping[str, Any] | None = None
    """The other columns of the file that they came from, if these are to be written again."""
    _raster: tuple[str, Any] | None = None
    """Of a secondary from a raster: its path, and the hints for reading it."""
    _unmerged: Unmerged | None = None
    _steps: Times | None = None
    """The distinct times of all rows, dropped ones too. Each sample's is in the column TIME."""
    _units: dict[str, str]
    """The units of the values and the coordinates, by name, where their file states them."""

    def __init__(
        self,
        coords: ArrayLike,
        values: ArrayLike,
        *,
        time: ArrayLike | Times | None = None,
        time_format: str | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
        secondary: "Mapping[str, ArrayLike | Samples] | None" = None,
        names: Sequence[str] | None = None,
        name: str = "value",
        crs: Any = None,
        nodata: Nodata = None,
        duplicates: Literal["mean", "error"] = "mean",
        categorical: bool = False,
    ) -> None:
        if duplicates not in ("mean", "error"):
            raise InputError(f"duplicates is 'mean' or 'error', not {duplicates!r}.")
        where = as_floats(coords, "Coordinates")
        if where.ndim != 2 or where.shape[1] not in (2, 3):
            raise InputError(f"Coordinates must have shape (n, 2) or (n, 3), not {where.shape}.")
        if names is not None and len(names) != where.shape[1]:
            raise InputError(f"{len(names)} names were given for {where.shape[1]} coordinates.")
        self.name, self._units = name, {}
        self._space = Space.of(tuple(names or "xyz"[: where.shape[1]]), crs)
        what, labels = encode_column(values, name, nodata, as_labels=categorical)
        if labels and not categorical and (limited := read_limits(values, name, nodata)):
            what, labels, columns = limited[0], (), {**(columns or {}), **limited[1]}
        self.categories = labels
        extra = {
            key: encode_column(each, key, nodata, is_text(each))
            for key, each in (columns or {}).items()
        }
        self._labels = {key: own for key, (_, own) in extra.items() if own}
        data = {key: column for key, (column, _) in extra.items()}
        if time is not None:
            own = str(getattr(time, "name", None) or "time")
            data[TIME], clock = (
                time if isinstance(time, Times) else read_times(time, own, time_format, nodata)
            )
            self._steps = Times(np.unique(data[TIME][np.isfinite(data[TIME])]), clock)
        elif time_format:
            raise InputError("time_format has no use without time. Leave it out.")

        complete = np.ones(len(where), bool)
        for column in (*where.T, what, *data.values()):
            if column.shape != complete.shape:
                raise InputError(f"{len(where)} locations do not match values of {column.shape}.")
            complete &= np.isfinite(column)
        if nodata is not None:
            where = np.where(is_nodata(where, nodata), np.nan, where)
            complete &= np.isfinite(where).all(axis=1)
        self.secondaries, used = self._secondaries(where, secondary or {}, nodata, duplicates)
        self.dropped = int((~(complete | used)).sum())
        if not complete.any():
            reason = f"all {len(where):,} rows lack" if len(where) else "there is no row with"
            raise InputError(f"There are no samples: {reason} a coordinate or a value of {name}.")
        if self.dropped:
            warn(f"{counted(self.dropped, 'row')} dropped: a coordinate or a value is missing.")
        whole = complete.all()
        self.coords = np.array(where, order="C") if whole else np.compress(complete, where, axis=0)
        self.values = what.copy() if whole else what[complete]
        self.columns = {key: column[complete] for key, column in data.items()}
        self._space.check(self.coords)
        warn_of_coordinate_codes(self.coords, self.names)
        warn_of_depths(self.names, self.coords)
        if self.categories:
            present, codes = np.unique(self.values, return_inverse=True)
            self.categories = tuple(self.categories[int(code)] for code in present)
            self.values = codes.astype(float)
            check_category_count(self.categories, name)
            warn_of_lookalikes(self.categories)
        else:
            warn_of_sentinels(self.values, name)
            warn_of_directions(self.values, name)
        for key in self.columns.keys() - {*self._labels, TIME, LIMIT}:
            warn_of_sentinels(self.columns[key], key)
        self._copies = np.ones(len(self.values), np.int32)
        self._merge(duplicates)
        if data and not self._steps and (self.merged or self.secondaries):
            beside = {k: c for k, c in (secondary or {}).items() if not isinstance(c, Samples)}
            others = {
                key: encode_column(each, key, nodata, False)[0] for key, each in beside.items()
            }
            copies = {key: column.copy() for key, column in data.items()}
            self._unmerged = Unmerged(where.copy(), what.copy(), labels, copies, others)
        for array in (self.coords, self.values, *self.columns.values()):
            array.flags.writeable = False

    @classmethod
    @checking_keywords
    def from_frame(
        cls,
        frame: Any,
        value: str,
        *,
        x: str | None = None,
        y: str | None = None,
        z: str | None = None,
        depth: str | None = None,
        time: str | None = None,
        time_format: str | None = None,
        columns: Sequence[str] = (),
        secondary: "str | Samples | Sequence[str | Samples | PartitionedSamples]" = (),
        crs: Any = None,
        partitioned: bool | None = None,
        nodata: Nodata = None,
        duplicates: Literal["mean", "error"] = "mean",
        categorical: bool = False,
    ) -> "Samples | PartitionedSamples":
        """Take samples from a pandas, GeoPandas or Spark frame.

        A Spark frame of over 5,000,000 rows, or any with `partitioned`, stays on the cluster. The
        manual's page on routes says which methods and options take it from there.

        Args:
            frame: The table.
            value: The column of values.
            x: The column of x. Default: x, easting, lon or the like; or the geometry's.
            y: The column of y. Default: y, northing, lat or the like; or the geometry's.
            z: The column of z. Data are 3D only if this is given.
            depth: Or that of depths, which count downward.
            time: The column of dates, times or numbers, for a model in space and time.
            time_format: How these are spelt, if that is in doubt: "day-first", say.
            columns: Further columns to keep, such as drifts, errors or zones.
            secondary: Further variables, for cokriging: columns, or samples of their own.
            crs: The coordinates' CRS, or "none". Default: the frame's, or what the names imply.
            partitioned: Whether a Spark frame stays on the cluster. Default: by its size.
            nodata: A number or a text that means missing, or several.
            duplicates: "mean" merges samples at one location, and "error" refuses them.
            categorical: Take the values as labels, even if they are numbers.

        >>> import pandas as pd
        >>> Samples.from_frame(pd.DataFrame({"x": [0, 9], "y": [0, 0], "zinc": [1, 3]}), "zinc")
        <Samples: 2 of zinc in 2D>
        """
        if is_spark_frame(frame):
            crs = frame_crs(frame) if crs is None else crs
        elif hasattr(frame, "geometry") and hasattr(frame, "crs") and not (x or y):
            crs = frame.crs if crs is None else crs
            frame, x, y = with_point_columns(frame, z), "x", "y"
        if depth:
            frame, z = with_elevations(frame, depth, z), "z"
        present = list(frame.columns)
        names = coordinate_columns(present, x, y, z, "The frame")
        value = find_column(value, present, "The frame")
        extra = {key: find_column(key, present, "The frame") for key in as_names(columns)}
        others = named_secondaries(secondary, present, "The frame", value)
        beside = [name for name, own in others.items() if own is None]
        when = [find_column(time, present, "The frame")] if time else []
        if is_spark_frame(frame):
            needed = list(dict.fromkeys([*names, value, *extra.values(), *beside, *when]))
            frame = frame.select(*map(quote_column, needed))
            if partitioned or (
                partitioned is None and not time and frame.count() > limits.BROADCAST_ROWS
            ):
                space = Space.of(names, declared_crs(crs, names))
                spread = PartitionedSamples(
                    frame, space, value, extra, nodata, duplicates, automatic=not partitioned
                )
                spread = spread.timed(when[0], time_format) if when else spread
                return spread.coded() if categorical else spread.with_secondaries(others)
            frame = frame.toPandas()
        elif partitioned:
            raise InputError("Only a Spark frame can stay partitioned.")
        coords = np.column_stack(
            [
                as_floats(blank_nodata_texts(frame[key], nodata), f"The entries of {key}")
                for key in names
            ]
        )
        return cls(
            coords,
            frame[value],
            time=frame[when[0]] if when else None,
            time_format=time_format,
            columns={key: frame[found] for key, found in extra.items()},
            secondary={key: frame[key] if own is None else own for key, own in others.items()},
            names=[str(key) for key in names],
            name=str(value),
            crs=declared_crs(crs, names, np.where(is_nodata(coords, nodata), np.nan, coords)),
            nodata=nodata,
            duplicates=duplicates,
            categorical=categorical,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return self._space.names

    @property
    def crs(self) -> str | None:
        return self._space.crs

    @property
    def times(self) -> Array | None:
        """Each sample's date or number, if the samples have times. Dates with a zone are in UTC."""
        return self._steps.clock.decode(self.columns[TIME]) if self._steps else None

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(each):,} of {each.name}" for each in (self, *self.secondaries))
        steps = f", at {counted(len(self._steps.values), 'time')}" if self._steps else ""
        return f"<Samples: {counts} in {self._space.dims}D{steps}>"

    def _secondaries(
        self, where: Array, given: Mapping[str, Any], nodata: Nodata, duplicates: Any
    ) -> tuple[tuple["Samples", ...], Array]:
        """The further variables, and the rows that any of them has a value in."""
        found, used = [], np.zeros(len(where), bool)
        check_secondaries(self.name, list(given), bool(self.categories))
        for name, own in given.items():
            if isinstance(own, PartitionedSamples):
                raise InputError(f"{name} is partitioned, and {self.name} is not. Make them alike.")
            if isinstance(own, Samples):
                coords, column = secondary_coords(self._space, own._space, own.coords), own.values
                labels = own.categories
            else:
                coords, (column, labels) = where, encode_column(own, name, nodata, False)
            if labels or column.shape != (len(coords),):
                raise InputError(f"The secondary {name} needs a number, or nothing, in each row.")
            known = np.isfinite(column) & np.isfinite(coords).all(axis=1)
            used |= known if coords is where else False
            common = {"names": self.names, "name": name, "crs": self.crs, "duplicates": duplicates}
            found.append(Samples(coords[known], column[known], **common))
            if isinstance(own, Samples) and own.columns:  # so that `by` can split it too
                rows = own._unmerged or Unmerged(own.coords, own.values, (), own.columns, {})
                moved = secondary_coords(self._space, own._space, rows.coords)
                found[-1]._unmerged, found[-1]._labels = rows._replace(coords=moved), own._labels
        return tuple(found), used

    def _merge(self, duplicates: str, before: Array | None = None) -> None:
        """`before` are the coordinates that the samples were moved from."""
        points = self._space.embed(self.coords) if self._space.geographic else self.coords
        tolerance = self._tolerance or resolution(bounding_box(points))
        if self._steps:
            points, tolerance = steps_and_places(points, self.columns[TIME], tolerance), 0.25
        rows = duplicate_candidates(points, tolerance)
        place = number_locations(points[rows], tolerance) if len(rows) else rows
        self.merged = len(place) - int(place.max(initial=-1)) - 1
        self._order = None
        if self.merged:
            several = np.bincount(place)[place] > 1
            shared, group = rows[several], np.unique(place[several], return_inverse=True)[1]
            if duplicates == "error":
                example = ", ".join(f"{c:.12g}" for c in self.coords[shared[0]])
                raise InputError(
                    f"{counted(len(shared), 'sample')} share a location, such as ({example}). "
                    "Remove them, or use --duplicates mean."
                )
            how = "merged by majority" if self.categories else "averaged"
            layered = len(self.names) == 2 and self.merged > 0.9 * len(points)
            hint = " If they differ in depth or in time, give --z or --time." if layered else ""
            warn(
                f"{counted(self.merged, 'duplicate sample')} {how} with others at one "
                f"location{' and time' * bool(self._steps)}.{hint}"
            )
            staying = shared[representatives(group, self.coords[shared])]
            kept = np.ones(len(points), bool)
            kept[shared], kept[staying] = False, True
            if not self.categories:
                owner = np.cumsum(kept) - 1
                owner[shared] = owner[staying][group]
                self._originals = self._with_originals(shared, owner)

            def merged(column: Array, combine: Callable[[Array, Array], Array]) -> Array:
                column = column.copy()
                column[staying] = combine(group, column[shared])
                return column[kept]

            def voted(codes: Array) -> Array:
                luck = tie_breakers(self.coords if before is None else before, codes)[shared]
                return merged(codes, partial(group_modes, luck=luck))

            self.values = (
                voted(self.values) if self.categories else merged(self.values, group_means)
            )
            times = {TIME: self.columns[TIME][kept]} if self._steps else {}
            self.columns = {
                key: voted(column) if key in self._labels else merged(column, group_means)
                for key, column in self.columns.items()
            } | times
            self._copies = merged(self._copies, np.bincount)
            self.coords = np.compress(kept, self.coords, axis=0)

    def _with_originals(self, merging: Array, owner: Array) -> Originals:
        """The originals, once the rows `merging` have joined them and row i has become owner[i]."""
        earlier = self._originals
        own = Originals(np.arange(len(owner)), self.values, self.columns)
        if earlier is None:
            return own.take(merging, owner)
        added = own.take(np.setdiff1d(merging, earlier.owner), owner)
        return Originals(
            np.concatenate([owner[earlier.owner], added.owner]),
            np.concatenate([earlier.values, added.values]),
            {key: np.concatenate([earlier.columns[key], c]) for key, c in added.columns.items()},
        )


def space_of(samples: Samples) -> Space:
    return samples._space
