"""Array types, and storage for results that may outgrow memory."""

import hashlib
import math
import mmap
import shutil
import tempfile
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from spark_geostat.errors import InputError, size_text

Array = NDArray[Any]

IN_MEMORY_BYTES = 256 * 2**20


def allocate(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Return an uninitialised array, backed by an unnamed temporary file if it is large."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= IN_MEMORY_BYTES:
        return np.empty(shape, dtype)
    free = shutil.disk_usage(tempfile.gettempdir()).free
    if size > free:
        raise InputError(
            f"The result needs {size_text(size)} of temporary storage; {size_text(free)} is free. "
            "Use larger cells or fewer realizations, or point TMPDIR at a larger disk."
        )
    with tempfile.TemporaryFile() as file:
        file.truncate(size)
        return np.ndarray(shape, dtype, buffer=mmap.mmap(file.fileno(), size))


def release(array: Array) -> None:
    """Hand the pages of a file-backed array back to the system. Its content stays."""
    base: Any = array
    while isinstance(base, np.ndarray):
        base = base.base
    if isinstance(base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        base.madvise(mmap.MADV_DONTNEED)


def fingerprint(*parts: object) -> str:
    """Return a digest of arrays and plain values, which ties stored work to its inputs."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode() + np.ascontiguousarray(part).tobytes())
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()


def spans(size: int, tile: int) -> list[slice]:
    return [slice(start, min(start + tile, size)) for start in range(0, size, tile)]


def fill(array: Array, value: float) -> None:
    """Set every entry, without drawing all of a file-backed array into memory."""
    flat = array.reshape(-1)
    for start in range(0, len(flat), 2**23):
        flat[start : start + 2**23] = value
        release(array)
