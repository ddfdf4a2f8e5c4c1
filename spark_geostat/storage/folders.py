"""Replacing a folder of part files where renaming is not atomic, as on an object store.

Files move one by one: first the earlier result out to a sibling folder, then the new one in. A
folder is complete if and only if it holds the MARKER file, which is removed first and written last,
so at any moment the earlier result or the new one has it. Meanwhile a NOTE file in the destination,
named like a part, makes other tools fail rather than read half a map, and says where the complete
result is.
"""

import re
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path

from spark_geostat.base import InputError, warn
from spark_geostat.storage.places import Place
from spark_geostat.storage.systems import locked

MARKER = "_WRITTEN_BY_SPARK_GEOSTAT"
NOTE = "0-UNFINISHED"
_THREADS = 16
_CACHE = re.compile(r"(?i)(\.aux\.xml|\.gmac|^thumbs\.db|^desktop\.ini)$")
"""Names of the cache files that GIS tools and file managers leave in a folder."""


def new_staging(folder: Place) -> Place:
    """A unique hidden sibling of `folder`, in which to write its replacement."""
    return folder.parent / f".{folder.name}.partial-{uuid.uuid4().hex[:12]}"


@contextmanager
def claim_staging(staged: Place) -> Iterator[None]:
    """Mark a local staging folder as in use, so that no other run takes it for a leftover."""
    if not staged.is_local:
        yield
        return
    claim = Path(f"{staged}.lock")
    staged.parent.make_folder()
    claim.touch()
    try:
        with locked(claim):
            yield
    finally:
        claim.unlink(missing_ok=True)


def _delete_leftover(leftover: Place) -> None:
    """Delete what an earlier run left, unless that run is still at work."""
    claim = Path(f"{leftover}.lock")
    with locked(claim, wait=False) if leftover.is_local else nullcontext(True) as is_free:
        if is_free:
            leftover.delete()
            if leftover.is_local:
                claim.unlink(missing_ok=True)


def check_replaceable(folder: Place) -> None:
    """Raise InputError if the folder holds anything that this package did not write."""
    names = [each.name for each in folder.entries()]
    if names and MARKER not in names and _note(folder).name not in names:
        raise InputError(
            f"{folder} is a folder that spark-geostat did not write, and is left alone. "
            "Name another."
        )
    if added := _foreign_names(folder, names):
        raise InputError(
            f"{folder} would be replaced whole, but holds {added[0]}, which spark-geostat did not "
            "write. Move that out, or name another folder."
        )


def _foreign_names(folder: Place, names: list[str]) -> list[str]:
    """The `names` in a folder that its marker does not list, except hidden and cache files.

    An empty marker, as release 0.1.0 wrote, accepts every name.
    """
    if MARKER not in names:
        return []
    with (folder / MARKER).open() as file:
        own = set(file.read().decode(errors="replace").splitlines())
    others = (name for name in names if own and name not in own)
    return [
        each for each in others if not (each.startswith((".", "_", NOTE)) or _CACHE.search(each))
    ]


def replace_folder(folder: Place, staged: Place) -> None:
    """Replace `folder` with `staged`, a finished folder from `new_staging`."""
    check_replaceable(folder)
    earlier, note = folder.parent / f"{folder.name}.earlier-{staged.name[-12:]}", _note(folder)
    expected = staged.files()
    (staged / MARKER).write_bytes(b"")
    if (found := folder.entry()) and not found.is_folder:
        folder.move(earlier)
    note.write_bytes(
        f"A run stopped while it was replacing this folder. The whole result is in {folder.name}, "
        f"{folder.name}.earlier-* or .{folder.name}.partial-*, whichever holds {MARKER}.\n".encode()
    )
    if (folder / MARKER).entry():
        _move_files(folder, earlier)
    for each in folder.entries():  # empty subfolders, or what an interrupted run had moved in
        if each.name != note.name:
            (folder / each.name).delete()
    _move_files(staged, folder, expected)
    note.delete()
    staged.delete()
    for leftover in _leftovers(folder):
        _delete_leftover(leftover)


def complete_version(folder: Place) -> Place:
    """The folder to read: `folder`, or its complete sibling if a run died while replacing it."""
    found = folder.entry()
    if found and (not found.is_folder or (folder / MARKER).entry() or not _note(folder).entry()):
        return folder
    for other in _leftovers(folder):
        if ((found := other.entry()) and not found.is_folder) or (other / MARKER).entry():
            warn(f"A run stopped while it was replacing {folder}, so {other} is read instead.")
            return other
    if _note(folder).entry():
        raise InputError(f"A run stopped while it was writing {folder}. Run that job again.")
    return folder


def _note(folder: Place) -> Place:
    """The NOTE file, which is in a folder only while that is being replaced."""
    return folder / f"{NOTE}{folder.suffix}"


def _leftovers(folder: Place) -> list[Place]:
    """The earlier results and staging folders that lie beside `folder`."""
    name = re.escape(folder.name)
    pattern = rf"({name}\.earlier|\.{name}\.partial)-[0-9a-f]{{12}}"
    beside = dict.fromkeys(each.name.removesuffix(".lock") for each in folder.parent.entries())
    return [folder.parent / each for each in beside if re.fullmatch(pattern, each)]


def _move_files(source: Place, destination: Place, expected: dict[str, int] | None = None) -> None:
    """Move all files of `source` to `destination`, and then write the marker there.

    `expected`, the size of each file, is given when a new result moves in, and is checked. Metadata
    files, such as _SUCCESS or .zgroup, then move last, and otherwise first, so that the result's
    folder never has them without their data.
    """
    (source / MARKER).delete()
    paths = [path for path in source.files() if not path.startswith(NOTE)]
    metadata = [path for path in paths if path.rpartition("/")[2].startswith((".", "_"))]
    phases = [metadata, sorted(set(paths) - set(metadata))]
    for inner in sorted({(destination / path).parent for path in paths}):
        inner.make_folder()
    with ThreadPoolExecutor(_THREADS) as pool:
        for phase in phases if expected is None else phases[::-1]:
            list(pool.map(lambda path: (source / path).move(destination / path), phase))
    arrived = {path: n for path, n in destination.files().items() if not path.startswith(NOTE)}
    if expected is not None and arrived != expected:
        raise InputError(f"Another run is writing {destination} too. Run this job again, alone.")
    names = sorted({path.partition("/")[0] for path in paths})
    (destination / MARKER).write_bytes("\n".join(names).encode())
