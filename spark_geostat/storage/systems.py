"""The file system interface, and its two implementations without Java: local and pyarrow."""

import ctypes
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple, Protocol

_LARGEST_S3_COPY = 5 * 2**30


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


def hidden_name() -> str:
    """A unique hidden name, for a file that is being written."""
    return f".partial-{uuid.uuid4().hex}"


def hidden_sibling(uri: str) -> str:
    """A unique hidden place in the same folder as a URI."""
    return f"{uri.rpartition('/')[0]}/{hidden_name()}"


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Hold a local file or folder against other processes. Yield False if one holds it already.

    Where there is no such file, or the system has no locks, nothing is held.
    """
    with ExitStack() as stack:
        is_free = True
        try:
            import fcntl

            stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except (OSError, ImportError) as error:
            is_free = not isinstance(error, BlockingIOError)
        yield is_free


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
        """Upload under a hidden name and rename, since some stores show a file from its start."""
        hidden = path if self._is_too_large_to_copy(local.stat().st_size) else hidden_sibling(path)
        try:
            with local.open("rb") as file:
                self._stream(file, hidden)
            if hidden != path:
                self.move(hidden, path)
        finally:
            if hidden != path:
                self.delete(hidden)

    def move(self, path: str, to: str) -> None:
        source = self._path(path)
        if (
            self._root.startswith("s3")
            and (found := self.entry(path))
            and self._is_too_large_to_copy(found.size)
        ):
            with self._system.open_input_stream(source, compression=None) as file:
                self._stream(file, to)
        else:
            try:
                return self._system.move(source, self._path(to))
            except NotImplementedError:  # as on Azure without a hierarchical namespace
                self._system.copy_file(source, self._path(to))
        return self._system.delete_file(source)

    def _is_too_large_to_copy(self, size: int) -> bool:
        return self._root.startswith("s3") and size > _LARGEST_S3_COPY

    def _stream(self, file: IO[bytes], path: str) -> None:
        """Write a file, which S3 shows only once its stream is closed.

        pyarrow cannot abort a stream, and closes one that it frees. So a failed one is never freed.
        """
        stream = self._system.open_output_stream(self._path(path), compression=None)
        try:
            shutil.copyfileobj(file, stream, 2**24)
        except BaseException:
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(stream))
            raise
        stream.close()

    def make_folder(self, path: str) -> None:
        """S3 and Google's store need no folders, and a role may be limited to its prefix."""
        if not self._root.startswith(("s3", "gs", "gcs")):
            self._system.create_dir(self._path(path))

    def delete(self, path: str) -> None:
        if found := self.entry(path):
            remove = self._system.delete_dir if found.is_folder else self._system.delete_file
            remove(self._path(path))
