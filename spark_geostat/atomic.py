"""Outputs that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from spark_geostat.errors import InputError


def check_not_input(path: Path, inputs: Sequence[Path]) -> None:
    for each in inputs:
        if each.exists() and (
            (path.exists() and path.samefile(each)) or each.resolve() in path.resolve().parents
        ):
            raise InputError(
                f"{path} would overwrite or join the input {each}. Write somewhere else."
            )


def check_destination(path: Path, inputs: Sequence[Path] = ()) -> None:
    """Refuse a path that no file can, or may, be written to."""
    check_not_input(path, inputs)
    if path.is_dir():
        raise InputError(f"{path} is a folder, and is left alone. Give --out the name of a file.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file, and is left alone.")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"Cannot write {path}: {parent} is not a writable folder.")


class Staging:
    """Stand-ins for files. If the block succeeds they all move into place; if not, none does.

    A stand-in has its final name in a hidden folder beside its destination, so the move is a
    rename, and files that a writer puts beside it (a .prj, say) move with it.
    """

    def __init__(self, inputs: Sequence[Path] = ()) -> None:
        self._inputs = inputs
        self._folders: dict[Path, Path] = {}
        self.moved: list[Path] = []

    def add(self, destination: str | Path) -> Path:
        path = Path(destination)
        check_destination(path, self._inputs)
        if path.parent not in self._folders:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._folders[path.parent] = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.parent))
        return self._folders[path.parent] / path.name

    def __enter__(self) -> "Staging":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                self._commit()
        finally:
            for folder in self._folders.values():
                shutil.rmtree(folder, ignore_errors=True)

    def _commit(self) -> None:
        moves = {
            file: home / file.name
            for home, folder in self._folders.items()
            for file in sorted(folder.iterdir())
        }
        for destination in moves.values():
            check_destination(destination, self._inputs)
        for file, destination in moves.items():
            os.replace(file, destination)
            self.moved.append(destination)


def write_text(path: str | Path, text: str) -> None:
    with Staging() as staging:
        staging.add(path).write_text(text, encoding="utf-8")
