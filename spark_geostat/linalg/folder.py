"""Tiles as .npy files in a folder that the driver and all executors can reach."""

import io
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError
from spark_geostat.linalg.tiles import Key


@dataclass(frozen=True)
class TileFolder:
    """`location` is an absolute path, or a URI that pyarrow opens (file, s3, gs, hdfs)."""

    location: str

    @classmethod
    def at(cls, location: str | Path) -> "TileFolder":
        text = str(location)
        return cls(text.rstrip("/") if "://" in text else str(Path(text).absolute()))

    def __truediv__(self, name: str) -> "TileFolder":
        return TileFolder(f"{self.location}/{name}")

    def names(self) -> list[str] | None:
        """What the folder holds, or None if nothing is at its place."""
        from pyarrow.fs import FileSelector, FileType

        system, path = self._open()
        kind = system.get_file_info(path).type
        if kind == FileType.File:
            raise InputError(f"{self.location} is a file, and is left alone. Name a folder.")
        if kind == FileType.NotFound:
            return None
        return [entry.base_name for entry in system.get_file_info(FileSelector(path))]

    def write_bytes(self, name: str, data: bytes | memoryview) -> None:
        """Write under another name first, so that a killed writer leaves no part of a file."""
        system, path = self._open()
        partial = f"{path}/.partial-{uuid.uuid4().hex}"
        try:
            system.create_dir(path)
            with system.open_output_stream(partial, compression=None) as stream:
                stream.write(data)
            system.move(partial, f"{path}/{name}")
        except OSError as error:
            raise InputError(f"Cannot write to {self.location}: {error}.") from None

    def read_bytes(self, name: str) -> bytes:
        system, path = self._open()
        try:
            with system.open_input_file(f"{path}/{name}") as stream:
                return bytes(stream.read())
        except OSError:
            raise InputError(
                f"Cannot read {name} in {self.location}. The folder must be whole, and on storage "
                "that every executor reaches."
            ) from None

    def write_array(self, name: str, array: Array) -> None:
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        self.write_bytes(f"{name}.npy", buffer.getbuffer())

    def read_array(self, name: str) -> Array:
        data = self.read_bytes(f"{name}.npy")
        try:
            return np.load(io.BytesIO(data), allow_pickle=False)
        except (ValueError, EOFError):
            raise InputError(f"{name}.npy in {self.location} is damaged. Make it anew.") from None

    def write(self, record: tuple[Key, Array]) -> None:
        (i, j), tile = record
        self.write_array(f"tile-{i}-{j}", tile)

    def read(self, key: Key) -> tuple[Key, Array]:
        return key, self.read_array(f"tile-{key[0]}-{key[1]}")

    def delete(self) -> None:
        system, path = self._open()
        if self.names() is not None:
            system.delete_dir(path)

    def _open(self) -> tuple[Any, str]:
        from pyarrow import ArrowInvalid
        from pyarrow.fs import FileSystem, LocalFileSystem

        if "://" not in self.location:
            return LocalFileSystem(), self.location
        try:
            return FileSystem.from_uri(self.location.replace("s3a://", "s3://", 1))
        except (ArrowInvalid, OSError) as error:
            raise InputError(f"Cannot open {self.location}: {error}.") from None
