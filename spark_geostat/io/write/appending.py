"""--append: joining a result that is staged with the cube or the table that is already there.

The result is first written whole, as if nothing were there. A file is then joined beside its
destination, and replaces it in one move. A Zarr folder has a chunk per time, so later times are
moved in and its metadata is replaced last: until then, readers see the earlier cube.
"""

import csv
import gzip
import io
import json
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, recording
from spark_geostat.data.time.clock import Clock
from spark_geostat.data.time.parsing import read_times
from spark_geostat.io.extras import require
from spark_geostat.io.write import formats
from spark_geostat.io.write.zarr import ZARR, write_chunks, write_documents
from spark_geostat.storage.copies import local_copy, temporary_copies
from spark_geostat.storage.folders import complete_version
from spark_geostat.storage.places import Place
from spark_geostat.storage.staging import Staging, holds_data

_CUBES, _TABLES = (".nc", ZARR), (".csv", ".parquet")
_COMPARED = ("units", "calendar", "long_name", "crs_wkt")


class _Variable(NamedTuple):
    """What must agree between two cubes. `values` are those of a coordinate."""

    dims: tuple[str, ...]
    attributes: Mapping[str, Any]
    values: Array | None


def check_appendable(path: str) -> None:
    """Refuse a format of data that cannot be added to. Pictures and reports are replaced."""
    if formats.extension(path) not in (*_CUBES, *_TABLES, *formats.PICTURES, formats.REPORT):
        raise InputError(f"--append cannot add to {path}. Write {', '.join((*_CUBES, *_TABLES))}.")


def append_on_commit(staging: Staging, path: str, clock: Clock | None) -> None:
    """Have a staged output joined with what is at its destination when the outputs move in."""
    check_appendable(path)
    if clock is None:
        raise InputError("--append adds times, and this result has none. Give --time.")
    joins: dict[str, Callable[[Place, Place], Any]] = {".nc": _join_netcdf, ZARR: _join_zarr}
    joins |= {".csv": partial(_join_csv, clock), ".parquet": partial(_join_parquet, clock)}
    if join := joins.get(formats.extension(path)):
        staging.join_on_commit(path, join)


def cube_axes(path: str) -> list[Array]:
    """The rising cell centres along x, y[, z] of the cube at a path, if there is one."""
    place, kind = Place.of(path), formats.extension(path)
    if kind not in _CUBES or not holds_data(place):
        return []
    with temporary_copies(), recording(silent=True):
        found = (
            _zarr_variables(complete_version(place))[0]
            if kind == ZARR
            else _netcdf_variables(local_copy(place), place)
        )
    axes = {
        each.attributes.get("axis"): each.values
        for name, each in found.items()
        if each.dims == (name,)
    }
    return [np.sort(own) for axis in "XYZ" if (own := axes.get(axis)) is not None]


def _joined_times(
    old: Mapping[str, _Variable], new: Mapping[str, _Variable], place: Place
) -> tuple[Array, Array, Array]:
    """All times of two cubes that agree otherwise, and the positions of the old and the new."""
    if any(each.get("time", _Variable((), {}, None)).dims != ("time",) for each in (old, new)):
        raise InputError(f"--append needs an axis of time, in {place} and in this result.")
    if old.keys() != new.keys():
        raise InputError(
            f"{place} has {', '.join(sorted(old))}, and this job {', '.join(sorted(new))}. Give "
            "the same options."
        )
    for name, ours in new.items():
        theirs, compared = old[name], _COMPARED[: 2 if ours.values is not None else None]
        same = ours.dims == theirs.dims and all(
            ours.attributes.get(k) == theirs.attributes.get(k) for k in compared
        )
        if not (same and (name == "time" or _same_values(ours.values, theirs.values))):
            raise InputError(
                f"{place} and this job differ in {name}, so nothing was added. Give the same "
                "targets, CRS and --value."
            )
    _say_what_changes(np.asarray(old["time"].values), np.asarray(new["time"].values), place)
    times = np.union1d(np.asarray(old["time"].values), np.asarray(new["time"].values))
    before, added = (np.searchsorted(times, np.asarray(each["time"].values)) for each in (old, new))
    return times, before, added


def _say_what_changes(old: Array, new: Array, where: object) -> None:
    replaced = int(np.isin(new, old).sum())
    notice(f"In {where}, {counted(len(new) - replaced, 'time')} added and {replaced:,} replaced.")


def _same_values(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None or first.shape != second.shape or first.dtype.kind != "f":
        return bool(np.array_equal(np.asarray(first), np.asarray(second)))
    return bool(
        np.allclose(first, second, rtol=1e-12, atol=1e-9 * np.nanmax(np.abs(first)), equal_nan=True)
    )


def _netcdf_variables(path: Path, place: Place) -> dict[str, _Variable]:
    try:
        with require("netCDF4", "Appending to NetCDF").Dataset(path) as file:
            file.set_auto_mask(False)
            return {
                name: _Variable(
                    each.dimensions, vars(each), np.asarray(each[:]) if each.ndim == 1 else None
                )
                for name, each in file.variables.items()
            }
    except (OSError, RuntimeError):
        raise InputError(
            f"{place} is no cube that can be read, so nothing was added to it."
        ) from None


def _join_netcdf(staged: Place, destination: Place) -> None:
    """Rewrite the staged file with the earlier cube's other times, a slice at a time."""
    netcdf, path = require("netCDF4", "Appending to NetCDF"), Path(staged.text)
    added = path.with_name(f"{path.name}.added")
    with temporary_copies():
        earlier = local_copy(destination)
        times, *positions = _joined_times(
            _netcdf_variables(earlier, destination), _netcdf_variables(path, staged), destination
        )
        path.rename(added)
        with (
            netcdf.Dataset(earlier) as old,
            netcdf.Dataset(added) as new,
            netcdf.Dataset(path, "w") as joined,
        ):
            for file in (old, new, joined):
                file.set_auto_mask(False)
            joined.setncatts(vars(old))
            for name, size in old.dimensions.items():
                joined.createDimension(name, len(times) if name == "time" else len(size))
            for name, own in old.variables.items():
                attributes, chunks = dict(vars(own)), own.chunking()
                copy = joined.createVariable(
                    name,
                    own.dtype,
                    own.dimensions,
                    zlib=bool(own.filters()["zlib"]),
                    complevel=1,
                    chunksizes=None if chunks == "contiguous" or own.ndim < 3 else chunks,
                    fill_value=attributes.pop("_FillValue", None),
                )
                copy.setncatts(attributes)
                if "time" not in own.dimensions:
                    copy[...] = own[...]
                    continue
                lead = (slice(None),) * own.dimensions.index("time")
                for source, places in zip((own, new[name]), positions, strict=True):
                    for step, position in enumerate(places.tolist()):
                        copy[(*lead, position)] = source[(*lead, step)]
    added.unlink()


def _zarr_variables(folder: Place) -> tuple[dict[str, _Variable], dict[str, Any]]:
    """The variables of a folder that this package wrote, and its documents of metadata."""
    try:
        metadata, found = json.loads((folder / ".zmetadata").read_bytes())["metadata"], {}
        for name in (key.removesuffix("/.zarray") for key in metadata if key.endswith("/.zarray")):
            array, attributes, values = (
                metadata[f"{name}/.zarray"],
                metadata[f"{name}/.zattrs"],
                None,
            )
            if len(array["shape"]) == 1:
                chunks = (
                    (folder / f"{name}/{n}").read_bytes()
                    for n in range(-(-array["shape"][0] // array["chunks"][0]))
                )
                values = np.frombuffer(b"".join(map(gzip.decompress, chunks)), array["dtype"])[
                    : array["shape"][0]
                ]
            found[name] = _Variable(tuple(attributes["_ARRAY_DIMENSIONS"]), attributes, values)
    except (InputError, OSError, ValueError, KeyError, EOFError):
        raise InputError(
            f"{folder} is no cube as spark-geostat writes them, so nothing was added to it."
        ) from None
    return found, metadata


def _join_zarr(staged: Place, destination: Place) -> Callable[[], None] | None:
    """Return what moves the staged times in; or else make the staged folder the whole cube.

    That is needed if a time goes before an earlier one, whose chunks then get other numbers.
    """
    source = complete_version(destination)
    (old, metadata), (new, _) = _zarr_variables(source), _zarr_variables(staged)
    times, old_positions, new_positions = _joined_times(old, new, destination)
    axes = {name: each.dims.index("time") for name, each in old.items() if "time" in each.dims}

    def chunks(folder: Place, positions: Array | None = None) -> list[tuple[int, str, str]]:
        """For each chunk of a layer: its time's position, its path, and its path there."""
        found = []
        for path in folder.files():
            name, _, numbers = path.partition("/")
            if name in axes.keys() - {"time"} and numbers.replace(".", "").isdigit():
                parts = numbers.split(".")
                step = int(parts[axes[name]])
                if positions is None or step < len(positions):  # a killed run may have left more
                    parts[axes[name]] = str(
                        step := step if positions is None else int(positions[step])
                    )
                    found.append((step, path, f"{name}/{'.'.join(parts)}"))
        return sorted(found, reverse=True)

    for name, axis in axes.items():
        metadata[f"{name}/.zarray"]["shape"][axis] = len(times)
    added, replaced = chunks(staged, new_positions), set(new_positions.tolist())
    write_chunks("time", times, staged)
    write_documents(metadata, staged)
    if source != destination or old_positions[-1] >= len(old_positions):
        for _, path, renamed in (each for each in added if each[1] != each[2]):
            (staged / path).move(staged / renamed)
        for _, path, renamed in (
            each for each in chunks(source, old_positions) if each[0] not in replaced
        ):
            (staged / renamed).write_bytes((source / path).read_bytes())
        return None
    moves = {renamed: path for _, path, renamed in added}
    stale = [
        path for step, path, _ in chunks(destination) if step in replaced and path not in moves
    ]
    moves |= {
        path: path for path in staged.files() if path.startswith("time/") and "/." not in path
    }
    moves |= {path: path for path in (*(f"{name}/.zarray" for name in axes), ".zmetadata")}

    def move_in() -> None:
        for path in stale:
            (destination / path).delete()
        for renamed, path in moves.items():
            if destination.is_local:
                os.replace((staged / path).text, (destination / renamed).text)
            else:  # where a move cannot replace a file, and a write can
                (destination / renamed).write_bytes((staged / path).read_bytes())

    return move_in


def _kept_rows(old: Any, new: Any, clock: Clock) -> Array:
    """Sort the old and then the new rows by time, without the old ones that are replaced."""
    import pandas as pd

    spelling = (
        clock.calendar if clock.spelling == clock.calendar else None if clock.calendar else "number"
    )
    before, added = (
        read_times(pd.Series(each), clock.name, spelling).values if len(each) else np.empty(0)
        for each in (old, new)
    )
    if np.isin(before, added).sum() != np.isin(added, before).sum():
        raise InputError(
            "The table has other rows at these times than this job has, so nothing was replaced. "
            "Give the same targets or regions."
        )
    _say_what_changes(np.unique(before), np.unique(added), "the table")
    kept = np.flatnonzero(np.append(~np.isin(before, added), np.ones(len(added), bool)))
    return kept[np.argsort(np.append(before, added)[kept], kind="stable")]


def _time_column(old: list[str], new: list[str], clock: Clock, place: Place) -> int:
    if old != new or clock.name not in new:
        raise InputError(
            f"{place} has the columns {', '.join(old)}, and this job {', '.join(new)}. --append "
            f"needs the same, with {clock.name}."
        )
    return new.index(clock.name)


def _join_csv(clock: Clock, staged: Place, destination: Place) -> None:
    texts = (each.read_bytes().decode(errors="replace") for each in (destination, staged))
    (header, *old), (own, *new) = (
        [row for row in csv.reader(io.StringIO(text, newline="")) if row] or [[]] for text in texts
    )
    column, rows = _time_column(header, own, clock, destination), old + new
    if any(len(row) != len(header) for row in old):
        raise InputError(
            f"{destination} has rows of differing lengths, so nothing was added to it."
        )
    order = _kept_rows([row[column] for row in old], [row[column] for row in new], clock)
    with open(staged.text, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *map(rows.__getitem__, order)])


def _join_parquet(clock: Clock, staged: Place, destination: Place) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        old, new = (
            parquet.read_table(pa.BufferReader(each.read_bytes())) for each in (destination, staged)
        )
        column = _time_column(old.column_names, new.column_names, clock, destination)
        joined = pa.concat_tables([old, new], promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"Nothing was added to {destination}: {error}") from None
    parquet.write_table(
        joined.take(_kept_rows(old[column].to_pandas(), new[column].to_pandas(), clock)),
        staged.text,
    )
