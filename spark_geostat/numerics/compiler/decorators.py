"""The decorators that make kernels: Python functions that numba turns into machine code.

Importing and starting numba takes longer than most jobs. So a kernel's object code is cached, and
is loaded and called without numba. Where that code cannot be built, the process falls back to
numba's ordinary dispatch, which gives the same results and compiles anew in each run.
"""

import ctypes
import functools
import os
import threading
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from spark_geostat.base import warn
from spark_geostat.numerics.compiler import arguments, cache

_building = threading.RLock()
_ordinary = threading.Event()
"""Set once this process has fallen back to numba's ordinary dispatch."""


class _Deferred:
    """Stands for a numba object that kernels call, until numba asks for its `_numba_type_`."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make, self._made = make, dict[bool, Any]()

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        if (mode := _ordinary.is_set()) not in self._made:  # a type refers to it only weakly
            self._made[mode] = self._make()
        return cpu_target.typing_context.resolve_value_type(self._made[mode])


def _module(name: str) -> Any:
    import_module(f"{__package__}.intrinsics")  # numba must know them before it starts to compile
    return import_module(f"{__package__}.{name}")


def _jit(function: Callable[..., Any], **options: bool) -> Any:
    import numba

    _module("intrinsics")
    numba.config.DISABLE_JIT = False  # the vector type of kernels exists only in compiled code
    return numba.njit(function, error_model="numpy", nogil=True, **options)


def helper(function: Callable[..., Any], **options: bool) -> Any:
    """Mark a function that only kernels call."""

    def make() -> Any:
        return (_jit if _ordinary.is_set() else _module("building").dispatcher)(function, **options)

    return _Deferred(make)


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a small helper, which is compiled into its callers."""
    return helper(function, forceinline=True)


def intrinsics(*names: str) -> list[Any]:
    """The functions of the module `intrinsics` with these names, without importing numba yet."""
    return [_Deferred(partial(_intrinsic, name)) for name in names]


def _intrinsic(name: str) -> Any:
    return getattr(_module("intrinsics"), name)


def kernel(function: Callable[..., Any]) -> Any:
    """Mark an entry point, which Python calls with arrays, numbers and tuples of these.

    It returns nothing, a whole number or a truth value, and runs without the GIL.
    """
    loaded: dict[arguments.Kind, Any] = {}
    ordinary = functools.cache(partial(_jit, function))

    @functools.wraps(function)
    def call(*given: Any) -> int:
        flat: list[Any] = []
        kind = arguments.flattened(given, flat)
        if kind not in loaded:
            with _building:
                loaded[kind] = loaded.get(kind) or _load(function, kind, flat)
        if loaded[kind] is None:
            return int(ordinary()(*given) or 0)
        result, error = ctypes.c_int64(), ctypes.c_void_p()
        if loaded[kind](ctypes.byref(result), ctypes.byref(error), *flat) > 0:
            raise RuntimeError(f"The kernel {function.__name__} failed.")
        return result.value

    return call


def _load(function: Callable[..., Any], kind: arguments.Kind, flat: list[Any]) -> Any:
    """The kernel as a C function; or None, if numba's ordinary dispatch has to serve."""

    def build() -> cache.Code:
        if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
            raise RuntimeError("NUMBA_DISABLE_JIT is set, and kernels only run compiled")
        return _module("building").build(function, kind, len(flat))

    if _ordinary.is_set():
        return None
    try:
        code = cache.load_or_build(f"{function.__module__}.{function.__name__}", repr(kind), build)
    except Exception as error:  # whatever a release of numba may raise
        _ordinary.set()
        warn(
            f"The kernels cannot be built for the cache ({error!s:.200}). numba's ordinary "
            "dispatch stands in, with the same results, and compiles them anew in each run."
        )
        return None
    types = (ctypes.c_double if isinstance(each, float) else ctypes.c_int64 for each in flat)
    return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *types)(_link(code))


_engines: list[Any] = []


def _link(code: cache.Code) -> int:
    """The address of the code's function, in memory that is never freed."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        jit=True
    )
    _engines.append(engine := binding.create_mcjit_compiler(binding.parse_assembly(""), machine))
    engine.add_object_file(binding.ObjectFileRef.from_data(code.data))
    engine.finalize_object()
    return int(engine.get_function_address(code.symbol))
