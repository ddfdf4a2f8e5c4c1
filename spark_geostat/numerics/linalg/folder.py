"""Arrays and tiles as .npy files in a folder."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.engines.classic import RddRecords
from spark_geostat.engines.files import escape_glob, write_files
from spark_geostat.engines.session import active_session
from spark_geostat.storage.places import Place

Key = Any
"""A tile's index: a tuple of integers."""


@dataclass(frozen=True)
class TileFolder:
    """A local or remote folder of .npy files: named arrays, and tiles indexed by key."""

    place: Place

    @classmethod
    def at(cls, location: str | Path) -> "TileFolder":
        return cls(Place.of(location))

    def __truediv__(self, name: str) -> "TileFolder":
        return TileFolder(self.place / name)

    def names(self) -> list[str]:
        if (found := self.place.entry()) and not found.is_folder:
            raise InputError(f"{self.place} is a file, and is left alone. Name a folder.")
        return [each.name for each in self.place.entries()]

    def write_bytes(self, name: str, data: bytes) -> None:
        (self.place / name).write_bytes(data)

    def read_bytes(self, name: str) -> bytes:
        try:
            return (self.place / name).read_bytes()
        except InputError:
            raise InputError(
                f"Cannot read {name} in {self.place}. The folder must be whole, and on storage "
                "that every executor reaches."
            ) from None

    def write_array(self, name: str, array: Array) -> None:
        self.write_bytes(f"{name}.npy", _encode_npy(array))

    def read_array(self, name: str) -> Array:
        return _decode_npy(self.read_bytes(f"{name}.npy"), f"{name}.npy in {self.place}")

    def write(self, record: tuple[Key, Array]) -> None:
        """Write one (key, tile) record."""
        self.write_bytes(*_as_file(record))

    def read(self, key: Key) -> tuple[Key, Array]:
        """Read one tile, as a (key, tile) record."""
        return key, self.read_array(_tile_name(key))

    def write_all(self, tiles: Any, count: int) -> None:
        """Have the executors write an RDD of `count` tiles."""
        write_files(RddRecords(active_session(), tiles.map(_as_file)), count, self.place)

    def read_all(self, context: Any, count: int) -> Any:
        """The RDD of the `count` tiles, read by the executors' JVMs."""
        if (found := sum(name.endswith(".npy") for name in self.names())) != count:
            raise InputError(f"{self.place} holds {found:,} tiles of {count:,}. Make it anew.")
        return context.binaryFiles(f"{escape_glob(self.place)}/tile-*.npy", count).map(_as_tile)

    def delete(self) -> None:
        self.place.delete()


def _encode_npy(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def _decode_npy(data: bytes, source: str) -> Array:
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError):
        raise InputError(f"{source} is damaged. Make it anew.") from None


def _as_file(record: tuple[Key, Array]) -> tuple[str, bytes]:
    return f"{_tile_name(record[0])}.npy", _encode_npy(record[1])


def _tile_name(key: Key) -> str:
    return "-".join(map(str, ("tile", *key)))


def _as_tile(file: tuple[str, bytes]) -> tuple[Key, Array]:
    path, data = file
    key = tuple(map(int, re.findall(r"\d+", path.rpartition("/")[2])))
    return key, _decode_npy(data, path)
