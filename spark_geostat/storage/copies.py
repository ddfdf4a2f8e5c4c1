"""Local copies of remote files, for the libraries that read only paths."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from spark_geostat.base import InputError
from spark_geostat.base.reporting import rewording
from spark_geostat.storage.places import Place

SIDECARS = (
    ".prj",
    ".dbf",
    ".shx",
    ".cpg",
    ".qix",
    ".xml",
    ".ovr",
    ".crc",
    ".tfw",
    ".msk",
    ".hdr",
    ".sgrd",
    ".rdc",
    ".sbn",
    ".sbx",
    ".xsd",
    ".gfs",
    ".mid",
)
"""Suffixes of the companion files that belong to a data file with the same stem."""
_WITHOUT_SIDECARS = (".parquet", ".pq", ".csv", ".gz")
_folder: ContextVar[Path | None] = ContextVar("copies", default=None)


@contextmanager
def temporary_copies() -> Iterator[None]:
    """Provide a temporary folder for copies of remote files during a `with` block.

    Messages and input errors from the block name the original URIs instead of the copies.
    """
    if _folder.get():
        yield
        return
    with tempfile.TemporaryDirectory(prefix="spark-geostat-") as folder:

        def with_original_uris(text: str) -> str:
            return re.sub(rf"{re.escape(folder)}/([^/]+)/(_/)?", r"\1://", text)

        token = _folder.set(Path(folder))
        try:
            with rewording(with_original_uris):
                yield
        except InputError as error:
            error.args = (with_original_uris(str(error)),)
            raise
        finally:
            _folder.reset(token)


def copy_path(place: Place) -> Path:
    """The local path of a place: its own, or the one that a remote file is copied to.

    Copies keep the folder structure of their originals.
    """
    if place.is_local:
        return Path(place.text)
    folder, (scheme, _, rest) = _folder.get(), place.text.partition(":")
    assert folder
    parts = rest.split("/")[2:] if rest.startswith("//") else rest.split("/")
    if ".." in parts:
        raise InputError(f"{place} has .. in it. Give the URI in full.")
    return folder.joinpath(scheme, *(part or "_" for part in parts))


def scratch_path(path: Path, scheme: str) -> Path:
    """Temporary path for a file derived from `path`. Messages show it as scheme:///path."""
    folder = _folder.get()
    assert folder
    return folder.joinpath(scheme, "_", *path.absolute().resolve().parts[1:])


def local_copy(location: str | Path | Place) -> Path:
    """A local path to read a file from. A remote file is downloaded with its sidecar files."""
    place = Place.of(location)
    copy = copy_path(place)
    if place.is_local or copy.exists():
        return copy
    if not (found := place.entry()) or found.is_folder:
        raise InputError(f"There is no file {place}.")
    place.download(copy)
    for name, _, is_folder in [] if place.suffix in _WITHOUT_SIDECARS else place.parent.entries():
        beside = name != place.name and name.startswith(f"{copy.stem}.") and not is_folder
        if beside and name.lower().endswith(SIDECARS):
            (place.parent / name).download(copy.with_name(name))
    return copy
