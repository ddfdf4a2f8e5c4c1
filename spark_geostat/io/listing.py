"""Expanding a source into its files. A source is a file, folder or glob, at a path or a URI.

Local runs and Spark runs read the same list.
"""

import re
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from spark_geostat.base import InputError, notice, suggestion
from spark_geostat.io.kinds import (
    PARQUET_SUFFIXES,
    RASTER_SUFFIXES,
    TEXT_SUFFIXES,
    VECTOR_SUFFIXES,
    WORKBOOK_SUFFIXES,
    unzip,
)
from spark_geostat.io.tables.delta import live_files
from spark_geostat.storage.copies import SIDECARS
from spark_geostat.storage.folders import NOTE, complete_version
from spark_geostat.storage.places import Place

OTHER_SUFFIXES = (*WORKBOOK_SUFFIXES, *VECTOR_SUFFIXES, *RASTER_SUFFIXES, ".ags", ".zip")
"""Extensions of the readable formats that are neither Parquet nor text tables."""
CATALOG = "table:"
"""The prefix of a source that names a table in Spark's catalog."""
_GLOB_SYNTAX = re.compile(r"[*?[]|\{[^}]*,")


class Listing(NamedTuple):
    """Files with their sizes in bytes. With a `folder`, they are the parts of a Parquet table.

    `partitions` has the partition values of each file that a table's log names.
    """

    files: dict[Place, int]
    folder: Place | None = None
    partitions: Mapping[Place, Mapping[str, Any]] = {}


def is_glob(source: object) -> bool:
    return bool(_GLOB_SYNTAX.search(str(source)))


def list_source_files(source: object) -> Listing:
    """List the data files that a file name, folder or glob stands for."""
    place = Place.of(str(source))
    found = place.entry()
    if found and not found.is_folder:
        return Listing({place: found.size})
    if not found and is_glob(place):
        return _list_glob(place)
    if (whole := complete_version(place)) != place:
        return list_source_files(whole)
    if not found:
        near = [each.name for each in place.parent.entries()]
        raise InputError(f"There is no file {source}.{suggestion(place.name, near)}")
    return _list_folders(place, [place])


def sole_member(archive: Path, layer: str | None) -> Path:
    """Extract a zip file, and return its only data file, or the one named `layer`."""
    files = sorted(each for each in unzip(archive).rglob("*") if each.is_file())
    files = [f for f in files if _is_data(f.name) and "__MACOSX" not in f.parts]
    for suffixes in ((*OTHER_SUFFIXES[:-1], *PARQUET_SUFFIXES), TEXT_SUFFIXES):
        if found := [each for each in files if each.suffix.lower() in suffixes]:
            files = found
            break
    named = [
        each
        for each in files
        if layer and layer.casefold() in (each.stem.casefold(), each.name.casefold())
    ]
    if not files:
        raise InputError(f"{archive} holds no file of samples.")
    first, *others = files = named or files
    if others:
        raise InputError(
            f"{archive} holds {', '.join(each.name for each in files)}. Choose one with --layer, "
            "or unpack it."
        )
    return first


def _list_folders(base: Place, folders: list[Place]) -> Listing:
    """List the data files in `folders`, which all lie at or under `base`."""
    every = {folder: folder.files() for folder in folders}
    data = {
        folder / path: size
        for folder, files in every.items()
        for path, size in files.items()
        if _is_data(path)
    }
    files, logged = live_files(data, folders, whole=True)
    # Files of their own are checked one by one, since their columns and CRS may differ.
    parts = logged or any(
        each.name.startswith("part-") or "=" in each.text.removeprefix(base.text) for each in files
    )
    if files and parts and all(each.suffix in PARQUET_SUFFIXES for each in files):
        return Listing(files, base, logged)
    readable = (*PARQUET_SUFFIXES, *TEXT_SUFFIXES, *OTHER_SUFFIXES)
    if others := [each.name for each in files if each.suffix not in readable]:
        notice(f"Not read, in {base}: {', '.join(others)}.")
    if len(others) == len(files):
        raise InputError(f"The folder {base} holds no file of samples.")
    return Listing({each: size for each, size in files.items() if each.suffix in readable})


def _list_glob(pattern: Place) -> Listing:
    """List the files that match a glob; or, if only folders match, the files in those."""
    base, names = pattern, list[str]()
    while is_glob(base) and not base.entry():
        base, names = base.parent, [base.name, *names]
    found = {place: size for place, size in _matches(base, names) if _is_data(place.name)}
    files = {place: size for place, size in sorted(found.items()) if size is not None}
    if files:
        for folder in {each.parent for each in files}:
            if complete_version(folder) != folder:
                raise InputError(f"{folder} is not whole. Name the folder itself, not its parts.")
        files = live_files(files, [base], whole=False)[0]
    if not files and found and None in found.values():
        return _list_folders(base, sorted(complete_version(p) for p in found if found[p] is None))
    if not files:
        raise InputError(f"There is no file {pattern}.")
    return Listing(files)


def _matches(folder: Place, names: list[str]) -> Iterator[tuple[Place, int | None]]:
    """Yield what matches the glob components `names`, with its size, or None for a folder."""
    first, *rest = names
    if first == "**":
        yield from _matches(folder, rest or ["*"])
    for name, size, is_folder in folder.entries():
        if name.startswith(".") and not first.startswith("."):
            continue
        if first == "**":
            yield from _matches(folder / name, names) if is_folder else ()
        elif any(fnmatchcase(name, each) for each in _expand_braces(first)):
            if rest:
                yield from _matches(folder / name, rest)
            else:
                yield folder / name, None if is_folder else size


def _expand_braces(pattern: str) -> list[str]:
    """Expand {a,b} in a glob into one pattern for each alternative, as Hadoop does."""
    if not (choice := re.search(r"\{([^{}]*,[^{}]*)\}", pattern)):
        return [pattern]
    before, after = pattern[: choice.start()], pattern[choice.end() :]
    return [each for one in choice[1].split(",") for each in _expand_braces(before + one + after)]


def _is_data(path: str) -> bool:
    """Whether a relative path is neither hidden nor a sidecar file.

    As for Spark, a leading _ hides a name, unless that is of a key=value folder.
    """
    *folders, name = path.split("/")
    names = [name, *(each.lstrip("_") if "=" in each else each for each in folders)]
    hidden = any(each.startswith((".", "_", "~$", NOTE)) for each in names)
    return not hidden and not path.lower().endswith(SIDECARS)
