"""How kernels are compiled and cached.

numba's own cache notices a change only in a function's own file, fails on import where it finds no
writable folder, and is keyed by path, which differs for every Spark application. So kernels are
cached in one folder named after a digest of all their sources, or not at all.
"""

import hashlib
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, types
from numba.core.registry import CPUDispatcher

from spark_geostat.reporting import notice

# Without reference counting (_nrt) a call costs no atomic operations, but cannot allocate.
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": False}
_announced = threading.Event()


@cache
def cache_folder() -> Path | None:
    """The first writable one of NUMBA_CACHE_DIR, the user's cache and the package's folder."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for source in sorted(files("spark_geostat.kernels").iterdir(), key=lambda each: each.name):
        if source.name.endswith(".py"):
            digest.update(source.read_bytes())
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), user, Path(__file__).parent / "__pycache__"):
        if not root:
            continue
        folder = Path(root, "spark-geostat", digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None


class _Locator:
    """Tells numba where a function's cache is."""

    def __init__(self, source: str) -> None:
        self._py_file = source

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        return cls(source)

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImplementation

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
        except OSError as error:
            notice(f"Compiled kernels could not be cached: {error.strerror}.")


class _Helper(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        if not _announced.is_set():
            _announced.set()
            kept = "for later runs" if cache_folder() else "nowhere: set NUMBA_CACHE_DIR"
            notice(f"Compiling kernels, which takes some seconds. They are cached {kept}.")
        # numba would compile the function once more for each constant that it is called with.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point, which Python calls."""
    dispatcher = CPUDispatcher(function, targetoptions=_OPTIONS | {"no_cfunc_wrapper": True})
    if cache_folder():
        dispatcher._cache = _Cache(function)
    return dispatcher


def helper(function: Callable[..., Any], **options: bool) -> Any:
    """Compile a function that only kernels call."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _Helper(function, targetoptions=_OPTIONS | unwrapped | options)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small helper into its callers."""
    return helper(function, forceinline=True)
