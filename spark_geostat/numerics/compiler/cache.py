"""Where object code is kept: a folder named after a digest of all that the code depends on.

That is the kernels' sources, numba's release and the processor. No path is part of it, so the
folder serves every Spark application, and an image's may be copied to like machines.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from spark_geostat.base import notice

on_first_build: list[Callable[[], None]] = []
"""What to do when this process finds that it has to build."""


class Code(NamedTuple):
    symbol: str
    data: bytes


@cache
def _digest() -> str:
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    settings = sorted(
        each for each in os.environ.items() if each[0].startswith(("NUMBA_CPU", "NUMBA_OPT"))
    )
    # numba takes from the host whichever of these two is not set; for "generic", no feature.
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name.lower() == "generic" else features)
    processor = binding.get_process_triple(), name, features
    digest = hashlib.sha256(repr((sys.version, settings, processor)).encode())
    numba = find_spec("numba")
    with suppress(OSError):
        digest.update(Path(str(numba and numba.origin)).with_name("_version.py").read_bytes())
    for package in ("compiler", "kernels", "search"):
        sources = files(f"spark_geostat.numerics.{package}").iterdir()
        for source in sorted(sources, key=lambda each: each.name):
            if source.name.endswith(".py"):
                digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _folders() -> Iterator[Path]:
    """In NUMBA_CACHE_DIR, the user's cache and the package."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), user, Path(__file__).parent / "__pycache__"):
        if root:
            yield Path(root, "spark-geostat", _digest())


@cache
def cache_folder() -> Path | None:
    """The first that is writable."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None


def load_or_build(name: str, kind: str, build: Callable[[], Code]) -> Code:
    """Read a kernel's code from the cache, or build it and keep it there if that is possible."""
    name = (
        f"{name.partition('numerics.')[2] or name}-{hashlib.sha256(kind.encode()).hexdigest()[:12]}"
    )
    own = cache_folder()
    for folder in _folders():
        if code := _read(folder / name):
            return code
        if folder == own:
            break
    _announce()
    if own is None:
        return build()
    with _sole_builder(own / f"{name}.lock"):
        if not (code := _read(own / name)):
            _write(own / name, code := build())
    return code


@cache
def _announce() -> None:
    where = "for later runs" if cache_folder() else "nowhere: set NUMBA_CACHE_DIR"
    notice(f"Compiling kernels, which takes some seconds. They are cached {where}.")
    for action in on_first_build:
        action()


def _read(path: Path) -> Code | None:
    """A file is a checksum, the symbol and the code. One that is damaged counts as absent."""
    try:
        checksum, _, rest = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    symbol, _, data = rest.partition(b"\n")
    return Code(symbol.decode(), data) if checksum == _checksum(rest) else None


def _write(path: Path, code: Code) -> None:
    rest = code.symbol.encode() + b"\n" + code.data
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            Path(folder, path.name).write_bytes(_checksum(rest) + b"\n" + rest)
            Path(folder, path.name).replace(path)
    except OSError as error:
        notice(f"Compiled kernels could not be cached: {error.strerror}.")


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()


@contextmanager
def _sole_builder(path: Path) -> Iterator[None]:
    """Wait for any process that is building the same, such as another worker of this host."""
    descriptor = None
    with suppress(OSError, ImportError):
        import fcntl

        descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)
