"""Which files a source means: a file, a folder or a glob, at a path or a URI.

One machine and Spark read the same list.
"""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from spark_geostat.errors import InputError, suggestion
from spark_geostat.io.kinds import (
    PARQUET_SUFFIXES,
    RASTER_SUFFIXES,
    TEXT_SUFFIXES,
    VECTOR_SUFFIXES,
    WORKBOOK_SUFFIXES,
    unpacked,
)
from spark_geostat.io.tables.delta import live_files
from spark_geostat.reporting import notice
from spark_geostat.storage.copies import SIDECARS
from spark_geostat.storage.folders import NOTE, whole_version
from spark_geostat.storage.places import Place

OTHER_SUFFIXES = (*WORKBOOK_SUFFIXES, *VECTOR_SUFFIXES, *RASTER_SUFFIXES, ".zip")
CATALOG = "table:"
"""What comes before the name of a table in Spark's catalog."""
_MAGIC = re.compile(r"[*?[]|\{[^}]*,")


class Listing(NamedTuple):
    """The size of each file. With a `folder`, they are the Parquet parts of one table in it."""

    files: dict[Place, int]
    folder: Place | None = None


def is_glob(source: object) -> bool:
    return bool(_MAGIC.search(str(source)))


def listed(source: object) -> Listing:
    place = Place.of(str(source))
    found = place.entry()
    if found and not found.is_folder:
        return Listing({place: found.size})
    if not found and is_glob(place):
        return _matched(place)
    if (whole := whole_version(place)) != place:
        return listed(whole)
    if not found:
        near = [each.name for each in place.parent.entries()]
        raise InputError(f"There is no file {source}.{suggestion(place.name, near)}")
    return _in_folders(place, [place])


def sole_member(archive: Path, layer: str | None) -> Path:
    """The one file of samples in a zip file, or the one whose name is `layer`."""
    files = sorted(each for each in unpacked(archive).rglob("*") if each.is_file())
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


def _in_folders(base: Place, folders: list[Place]) -> Listing:
    every = {folder: folder.files() for folder in folders}
    data = {
        folder / path: size
        for folder, files in every.items()
        for path, size in files.items()
        if _is_data(path)
    }
    files, logged = live_files(data, folders)
    # Files of their own are checked one by one, since their columns and CRS may differ.
    parts = logged or any(
        each.name.startswith("part-") or "=" in each.text.removeprefix(base.text) for each in files
    )
    if files and parts and all(each.suffix in PARQUET_SUFFIXES for each in files):
        return Listing(files, base)
    readable = (*PARQUET_SUFFIXES, *TEXT_SUFFIXES, *OTHER_SUFFIXES)
    if others := [each.name for each in files if each.suffix not in readable]:
        notice(f"Not read, in {base}: {', '.join(others)}.")
    if len(others) == len(files):
        raise InputError(f"The folder {base} holds no file of samples.")
    return Listing({each: size for each, size in files.items() if each.suffix in readable})


def _matched(pattern: Place) -> Listing:
    """The files that match; or else what the folders that match hold."""
    base, names = pattern, list[str]()
    while is_glob(base) and not base.entry():
        base, names = base.parent, [base.name, *names]
    found = {place: size for place, size in _matches(base, names) if _is_data(place.name)}
    files = {place: size for place, size in sorted(found.items()) if size is not None}
    if files:
        for folder in {each.parent for each in files}:
            if whole_version(folder) != folder:
                raise InputError(f"{folder} is not whole. Name the folder itself, not its parts.")
        files = live_files(files, [base])[0]
    if not files and found and None in found.values():
        return _in_folders(base, sorted(whole_version(p) for p in found if found[p] is None))
    if not files:
        raise InputError(f"There is no file {pattern}.")
    return Listing(files)


def _matches(folder: Place, names: list[str]) -> Iterator[tuple[Place, int | None]]:
    """Each match with its size, or None if it is a folder."""
    first, *rest = names
    if first == "**":
        yield from _matches(folder, rest or ["*"])
    for name, size, is_folder in folder.entries():
        if name.startswith(".") and not first.startswith("."):
            continue
        if first == "**":
            yield from _matches(folder / name, names) if is_folder else ()
        elif any(fnmatchcase(name, each) for each in _alternatives(first)):
            if rest:
                yield from _matches(folder / name, rest)
            else:
                yield folder / name, None if is_folder else size


def _alternatives(pattern: str) -> list[str]:
    """{a,b} stands for either, as in Hadoop."""
    if not (choice := re.search(r"\{([^{}]*,[^{}]*)\}", pattern)):
        return [pattern]
    before, after = pattern[: choice.start()], pattern[choice.end() :]
    return [each for one in choice[1].split(",") for each in _alternatives(before + one + after)]


def _is_data(path: str) -> bool:
    """As for Spark, a leading _ hides a name, unless that is of a key=value folder."""
    *folders, name = path.split("/")
    names = [name, *(each.lstrip("_") if "=" in each else each for each in folders)]
    hidden = any(each.startswith((".", "_", "~$", NOTE)) for each in names)
    return not hidden and not path.lower().endswith(SIDECARS)
