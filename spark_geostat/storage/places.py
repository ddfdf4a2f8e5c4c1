"""Files and folders on local or remote storage, behind one interface."""

import io
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

from spark_geostat.base import InputError
from spark_geostat.storage.hadoop import HadoopSystem, hadoop_system
from spark_geostat.storage.systems import (
    ArrowSystem,
    Entry,
    LocalSystem,
    System,
    hidden_name,
)

_ROOT = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+:(//[^/]*|(?=/))")
_READ_BYTES = 2**24


def is_uri(location: object) -> bool:
    return bool(_ROOT.match(str(location)))


@dataclass(frozen=True, order=True)
class Place:
    """The location of a file or folder, with the operations on it.

    `text` is a local path, or a URI other than file:. A URI is taken literally, as Spark does. It
    is reached through Hadoop if this process is a Spark driver with a connector for it, and
    otherwise through pyarrow. `_found` caches that file system.
    """

    text: str
    _found: list[System] = field(default_factory=list, compare=False, repr=False)

    @classmethod
    def of(cls, location: "str | os.PathLike[str] | Place") -> "Place":
        """Make a place from a path or URI. A file: URI becomes a local path."""
        if isinstance(location, Place):
            return location
        text = os.fspath(location)
        if local := re.match(r"(?i)file:(//(localhost)?)?(?=/)", text):
            text = text[local.end() :]
            text = text if os.path.exists(text) else unquote(text)
        if not is_uri(text):
            try:
                os.fsencode(text)
            except UnicodeEncodeError as error:
                raise InputError(
                    f"The path {text!r} cannot be written in {error.encoding}, this system's "
                    "encoding for file names. Rename it, or set PYTHONUTF8=1."
                ) from None
        return cls(text.rstrip("/") if is_uri(text) else str(Path(text)))

    def __str__(self) -> str:
        return self.text

    def __reduce__(self) -> tuple[type["Place"], tuple[str]]:
        """Pickle only the absolute location.

        Another process has another working folder, and finds its own file system.
        """
        return Place, (self.absolute,)

    def __truediv__(self, name: str) -> "Place":
        return Place(str(Path(self.text, name)) if self.is_local else f"{self}/{name}", self._found)

    @property
    def is_local(self) -> bool:
        return not is_uri(self.text)

    @property
    def by_hadoop(self) -> bool:
        """Whether this place is reached through Hadoop, in the driver's JVM."""
        return isinstance(self._system, HadoopSystem)

    @property
    def name(self) -> str:
        return Path(self.text).name if self.is_local else self.text.rpartition("/")[2]

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    @property
    def parent(self) -> "Place":
        """The enclosing folder. A root is its own parent."""
        if root := _ROOT.match(self.text):
            return Place(max(root[0], self.text.rpartition("/")[0], key=len), self._found)
        return Place(str(Path(self.text).parent))

    @property
    def absolute(self) -> str:
        return str(Path(self.text).absolute()) if self.is_local else self.text

    @property
    def uri(self) -> str:
        """The URI to give to Spark, which would look for a bare path on its default file system."""
        path = self.absolute.replace(os.path.sep, "/").lstrip("/")
        return f"file:///{path}" if self.is_local else self.text

    def entry(self) -> Entry | None:
        """The name, size and kind of what is at this place, or None if nothing is."""
        with self._explain_failure("reach"):
            return self._system.entry(self.absolute)

    def entries(self) -> list[Entry]:
        """The folder's entries, sorted by name; empty if this is a file or does not exist."""
        with self._explain_failure("list"):
            found = self.entry()
            return sorted(self._system.entries(self.absolute)) if found and found.is_folder else []

    def files(self) -> dict[str, int]:
        """The size of every file in this folder and its subfolders, by relative path."""
        found: dict[str, int] = {}
        for name, size, is_folder in self.entries():
            inner = (self / name).files() if is_folder else {"": size}
            found |= {f"{name}/{path}".rstrip("/"): size for path, size in inner.items()}
        return found

    def open(self) -> IO[bytes]:
        """Open the file as a seekable binary stream for reading."""
        with self._explain_failure("read"):
            if self.is_local:
                return open(self.text, "rb")
            if not (found := self.entry()) or found.is_folder:
                raise OSError("there is no such file")
            return io.BufferedReader(_RangeReader(self._system, self.text, found.size), 2**18)

    def read_bytes(self) -> bytes:
        with self.open() as file, self._explain_failure("read"):
            return file.read()

    def write_bytes(self, data: bytes | memoryview) -> None:
        """Write the file atomically: a killed writer leaves no partial file under this name."""
        self.parent.make_folder()
        with self._explain_failure("write"), tempfile.TemporaryDirectory() as scratch:
            local = Path(self.parent.absolute if self.is_local else scratch, hidden_name())
            try:
                local.write_bytes(data)
                self._system.upload(local, self.absolute)
            finally:
                local.unlink(missing_ok=True)

    def download(self, local: Path) -> None:
        with self._explain_failure("read"):
            local.parent.mkdir(parents=True, exist_ok=True)
            self._system.download(self.absolute, local)

    def upload(self, local: Path) -> None:
        with self._explain_failure("write"):
            self._system.upload(local, self.absolute)

    def move(self, to: "Place") -> None:
        with self._explain_failure("move"):
            self._system.move(self.absolute, to.absolute)

    def make_folder(self) -> None:
        with self._explain_failure("write to"):
            self._system.make_folder(self.absolute)

    def delete(self) -> None:
        with self._explain_failure("delete"):
            self._system.delete(self.absolute)

    @property
    def _system(self) -> System:
        if not (root := _ROOT.match(self.text)):
            return LocalSystem()
        if not self._found:
            with self._explain_failure("reach"):
                self._found.append(hadoop_system(root[0]) or _arrow_system(root[0]))
        return self._found[0]

    @contextmanager
    def _explain_failure(self, verb: str) -> Iterator[None]:
        """Turn an OSError into an InputError that names the operation and this place."""
        try:
            yield
        except OSError as error:
            reason = str(error.strerror or error).rstrip(".")
            raise InputError(f"Cannot {verb} {self}: {reason}.") from None


@cache
def _arrow_system(root: str) -> ArrowSystem:
    scheme = root.partition(":")[0]
    if scheme not in ArrowSystem.SCHEMES:
        raise OSError(
            f"no file system is known for the scheme {scheme!r}. Use a path, or file, s3, gs, "
            "abfs or hdfs; under Spark, any that the session has a connector for"
        )
    if "://" not in root and scheme != "hdfs":
        raise OSError(f"it names no bucket or host. Write {scheme}://, as text and not as a Path")
    return ArrowSystem(root)


class _RangeReader(io.RawIOBase):
    """A seekable stream over a remote file, which fetches byte ranges on demand."""

    def __init__(self, system: System, path: str, size: int) -> None:
        self._system, self._path, self._size, self._position = system, path, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self.read(_READ_BYTES), b""))

    def readinto(self, buffer: Any) -> int:
        length = min(len(buffer), self._size - self._position)
        data = self._system.read(self._path, self._position, length) if length > 0 else b""
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
