"""The file system interface, and its two implementations without Java: local and pyarrow."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol


class Entry(NamedTuple):
    name: str
    size: int
    is_folder: bool


class System(Protocol):
    """The operations that a file system must offer.

    Paths are absolute, or whole URIs. Every failure raises OSError.
    """

    def entry(self, path: str) -> Entry | None: ...

    def entries(self, folder: str) -> Iterator[Entry]: ...

    def read(self, path: str, start: int, length: int) -> bytes: ...

    def download(self, path: str, local: Path) -> None: ...

    def upload(self, local: Path, path: str) -> None:
        """Store a local file at `path` atomically, replacing any other. `local` may be moved."""

    def move(self, path: str, to: str) -> None:
        """Move a file to a free name in a folder that exists."""

    def make_folder(self, path: str) -> None: ...

    def delete(self, path: str) -> None:
        """Delete a file, or a folder with all that it holds, if there is one."""


def hidden_sibling(path: str) -> str:
    """A unique hidden path in the same folder as `path`, for a file that is being written."""
    return f"{path.rpartition('/')[0]}/.partial-{uuid.uuid4().hex}"


class LocalSystem:
    def entry(self, path: str) -> Entry | None:
        file = Path(path)
        return Entry(file.name, file.stat().st_size, file.is_dir()) if file.exists() else None

    def entries(self, folder: str) -> Iterator[Entry]:
        return filter(None, (self.entry(f"{folder}/{name}") for name in os.listdir(folder)))

    def read(self, path: str, start: int, length: int) -> bytes:
        with open(path, "rb") as file:
            file.seek(start)
            return file.read(length)

    def download(self, path: str, local: Path) -> None:
        shutil.copyfile(path, local)

    def upload(self, local: Path, path: str) -> None:
        os.replace(local, path)

    def move(self, path: str, to: str) -> None:
        os.rename(path, to)

    def make_folder(self, path: str) -> None:
        os.makedirs(path, exist_ok=True)

    def delete(self, path: str) -> None:
        with suppress(FileNotFoundError):
            (shutil.rmtree if os.path.isdir(path) and not os.path.islink(path) else os.remove)(path)


class ArrowSystem:
    """The store at `root`, such as s3://bucket, with the credentials that pyarrow finds."""

    SCHEMES = ("s3", "s3a", "gs", "gcs", "hdfs", "viewfs", "abfs", "abfss")

    def __init__(self, root: str) -> None:
        from pyarrow import ArrowException
        from pyarrow.fs import FileSystem

        try:
            self._system, base = FileSystem.from_uri(root.replace("s3a:", "s3:", 1) + "/")
        except ArrowException as error:
            raise OSError(str(error)) from None
        self._root, self._base = root, base.rstrip("/")

    def _path(self, uri: str) -> str:
        return self._base + uri.removeprefix(self._root)

    def entry(self, path: str) -> Entry | None:
        from pyarrow.fs import FileType

        found = self._system.get_file_info(self._path(path))
        if found.type == FileType.NotFound:
            return None
        return Entry(found.base_name, found.size or 0, not found.is_file)

    def entries(self, folder: str) -> Iterator[Entry]:
        from pyarrow.fs import FileSelector

        for each in self._system.get_file_info(FileSelector(self._path(folder))):
            yield Entry(each.base_name, each.size or 0, not each.is_file)

    def read(self, path: str, start: int, length: int) -> bytes:
        with self._system.open_input_file(self._path(path)) as file:
            return bytes(file.read_at(length, start))

    def download(self, path: str, local: Path) -> None:
        with (
            self._system.open_input_stream(self._path(path), compression=None) as source,
            local.open("wb") as file,
        ):
            shutil.copyfileobj(source, file, 2**24)

    def upload(self, local: Path, path: str) -> None:
        """Upload under a hidden name and rename, since even a failed stream is published."""
        hidden = hidden_sibling(path)
        try:
            with (
                local.open("rb") as file,
                self._system.open_output_stream(self._path(hidden), compression=None) as stream,
            ):
                shutil.copyfileobj(file, stream, 2**24)
            self.move(hidden, path)
        finally:
            self.delete(hidden)

    def move(self, path: str, to: str) -> None:
        self._system.move(self._path(path), self._path(to))

    def make_folder(self, path: str) -> None:
        self._system.create_dir(self._path(path))

    def delete(self, path: str) -> None:
        if found := self.entry(path):
            remove = self._system.delete_dir if found.is_folder else self._system.delete_file
            remove(self._path(path))
