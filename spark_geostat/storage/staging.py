"""Outputs that appear whole or not at all."""

import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from spark_geostat.base import InputError, recording
from spark_geostat.storage import folders
from spark_geostat.storage.places import Place
from spark_geostat.storage.systems import hidden_name, locked

Join = Callable[[Place, Place], Callable[[], None] | None]
"""Takes a staged output and its destination. It adds the destination's content to what is staged,
or else returns a function that adds the staged content to the destination."""


def check_destination(place: Place, inputs: Sequence[Place] = (), *, folder: bool = False) -> None:
    """Raise InputError if an output cannot be written at `place`, or would overlap an input.

    With `folder`, the output is a folder of part files instead of a single file.
    """
    for each in inputs:
        if _overlaps(place, each):
            raise InputError(
                f"{place} would overwrite or join the input {each}. Write somewhere else."
            )
    if folder:
        folders.check_replaceable(place)
    elif (found := place.entry()) and found.is_folder:
        raise InputError(f"{place} is a folder, and is left alone. Give --out the name of a file.")
    if place.is_local:
        path = Path(place.text)
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path} is not a regular file, and is left alone.")
        parent = next(each for each in path.absolute().parents if each.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"Cannot write {path}: {parent} is not a writable folder.")


def check_not_nested(replaced: Sequence[Place], written: Sequence[Place]) -> None:
    """Refuse to write into a folder that the same job replaces."""
    for folder, place in itertools.product(replaced, written):
        if _is_inside(place, folder):
            raise InputError(f"{place} is inside {folder}, which is replaced whole. Put it beside.")


def check_writable(place: Place) -> None:
    """Test that remote storage accepts files, by writing and deleting an empty one."""
    if not place.is_local:
        trial = place.parent / hidden_name()
        trial.write_bytes(b"")
        trial.delete()


def _canonical_prefix(place: Place) -> str:
    """A normalised spelling of the place, which is a prefix of that of everything inside it."""
    text = Path(place.text).resolve().as_posix() if place.is_local else place.uri
    return f"{text.rstrip('/')}/".replace("s3a://", "s3://")


def _is_inside(place: Place, folder: Place) -> bool:
    own, other = _canonical_prefix(place), _canonical_prefix(folder)
    return own != other and own.startswith(other)


def _overlaps(output: Place, source: Place) -> bool:
    first, second = _canonical_prefix(output), _canonical_prefix(source)
    same_file = all(each.is_local and os.path.exists(each.text) for each in (output, source))
    same_file = same_file and os.path.samefile(output.text, source.text)
    return same_file or first.startswith(second) or second.startswith(first)


class Staging:
    """Temporary locations for outputs, which move into place only if the `with` block succeeds.

    A file is staged under its final name in a local folder, so that files which a writer puts
    beside it (a .prj, say) move with it. That folder is beside the destination, if this is local.
    Runs that write to one local folder move their outputs in one at a time.
    `moved` lists the outputs that have reached their destinations.
    """

    def __init__(self, inputs: Sequence[Place] = ()) -> None:
        self._inputs = inputs
        self._files: dict[Place, Path] = {}
        self._folders: dict[Place, Place] = {}
        self._joins: dict[Place, Join] = {}
        self._locks, self._last = ExitStack(), ""
        self.moved: list[Place] = []

    def add(self, destination: str | Path) -> Path:
        """Return the temporary local path at which to write the file `destination`."""
        place = Place.of(destination)
        check_destination(place, self._inputs)
        if (home := place.parent) not in self._files:
            home.make_folder()
            near = home.text if home.is_local else None
            self._files[home] = Path(tempfile.mkdtemp(prefix=".partial-", dir=near))
        self._last = place.text
        return self._files[home] / place.name

    def add_folder(self, destination: str | Path) -> Place:
        """Return the temporary folder, on the same storage, in which to write `destination`."""
        place = Place.of(destination)
        check_destination(place, self._inputs, folder=True)
        if place not in self._folders:
            self._folders[place], self._last = folders.new_staging(place), place.text
            self._locks.enter_context(folders.claim_staging(self._folders[place]))
        return self._folders[place]

    def join_on_commit(self, destination: str | Path, join: Join) -> None:
        """Have a staged output joined with any earlier one at its destination, under the lock."""
        self._joins[Place.of(destination)] = join

    def __enter__(self) -> "Staging":
        return self

    def __exit__(self, _: object, failure: object, __: object) -> None:
        try:
            if failure is None:
                homes = {*self._files, *(each.parent for each in self._folders)}
                for home in sorted({Path(each.text).resolve() for each in homes if each.is_local}):
                    self._locks.enter_context(locked(home))
                self._commit()
            elif reason := self._write_failure(failure):
                raise OSError(
                    f"Cannot write {self._last}: {reason}. Earlier results are untouched."
                ) from None
        finally:
            for folder in self._files.values():
                shutil.rmtree(folder, ignore_errors=True)
            for staged in self._folders.values():
                with suppress(InputError):
                    staged.delete()
            self._locks.close()

    def _write_failure(self, failure: object) -> str | None:
        """The cause of an error in writing a staged output; None for any other error."""
        if isinstance(failure, OSError) and self._last:
            return str(failure.strerror or failure).rstrip(".")
        starts = tuple(f"Cannot write {staged}" for staged in self._folders.values())
        if isinstance(failure, InputError) and str(failure).startswith(starts):
            return str(failure).partition(": ")[2].rstrip(".")
        return None

    def _commit(self) -> None:
        moves = {
            file: home / file.name
            for home, folder in self._files.items()
            for file in sorted(folder.iterdir())
        }
        check_not_nested(list(self._folders), [*self._folders, *moves.values()])
        for destination in [*self._folders, *moves.values()]:
            check_destination(destination, self._inputs, folder=destination in self._folders)
        staged = self._folders | {
            destination: Place.of(file) for file, destination in moves.items()
        }
        in_place = {
            place: join(staged[place], place)
            for place, join in self._joins.items()
            if holds_data(place)
        }
        for destination in list(self._folders):
            if move_in := in_place.get(destination):
                move_in()
                self.moved.append(destination)
                continue
            # From here on the staged folder may be the only whole result, so a failure keeps it.
            folders.replace_folder(destination, self._folders.pop(destination))
            self.moved.append(destination)
        for file, destination in sorted(moves.items(), key=lambda move: move[1].is_local):
            destination.upload(file)
            self.moved.append(destination)


def holds_data(place: Place) -> bool:
    """Whether there is an earlier result, and not just the note of a first run that was killed."""
    if not (found := place.entry()) or not found.is_folder:
        return bool(found)
    try:
        with recording(silent=True):
            return bool(folders.complete_version(place).entries())
    except InputError:
        return False


def write_text(path: str | Path, text: str) -> None:
    """Write a UTF-8 text file atomically."""
    with Staging() as staging:
        staging.add(path).write_text(text, encoding="utf-8")
