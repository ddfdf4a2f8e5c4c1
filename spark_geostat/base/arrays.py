"""Array types, and storage for results that may outgrow memory."""

import hashlib
import math
import mmap
import shutil
import sys
import tempfile
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from spark_geostat.base.errors import InputError, size_text

Array = NDArray[Any]

IN_MEMORY_BYTES = 256 * 2**20


def allocate(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Return an uninitialised array, backed by an unnamed temporary file if it is large."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= IN_MEMORY_BYTES:
        return np.empty(shape, dtype)
    check_storage(size, "The result")
    with tempfile.TemporaryFile() as file:
        file.truncate(size)
        return np.ndarray(shape, dtype, buffer=mmap.mmap(file.fileno(), size))


def check_storage(size: float, what: str, other: str = "") -> None:
    """Raise InputError if `allocate` could not provide `size` bytes.

    In the message, `what` names what needs them, and `other` is a further remedy.
    """
    if size <= IN_MEMORY_BYTES:
        return
    disk, mappable = shutil.disk_usage(tempfile.gettempdir()).free, free_address_space()
    if size <= min(disk, mappable):
        return
    where, free, remedy = "address space", mappable, "raise ulimit -v"
    if size > disk:
        where, free, remedy = "temporary storage", disk, "point TMPDIR at a larger disk"
    raise InputError(
        f"{what} needs {size_text(size)} of {where}; {size_text(free)} is free. "
        f"Use larger cells{f', {other},' * bool(other)} or {remedy}."
    )


def free_address_space() -> float:
    """The bytes of address space left under ulimit -v. Memory-mapped files count against it."""
    if sys.platform == "win32":
        return math.inf
    import resource

    import psutil

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit < 0 else max(limit - psutil.Process().memory_info().vms, 0)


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
    """Cut range(size) into consecutive slices of length `tile`; the last may be shorter."""
    return [slice(start, min(start + tile, size)) for start in range(0, size, tile)]


def fill(array: Array, value: float) -> None:
    """Set every entry, without drawing all of a file-backed array into memory."""
    flat = array.reshape(-1)
    for start in range(0, len(flat), 2**23):
        flat[start : start + 2**23] = value
        release(array)
