"""Kernels: Python functions that numba turns into machine code once, for each kind of arguments.

Importing and starting numba takes longer than most jobs. So a kernel's object code is kept in the
cache, and is loaded and called without it. Everything here stands for its numba counterpart only
once that asks for its type.
"""

import ctypes
import functools
import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any

from spark_geostat.numerics.compiler import arguments, cache

_building = threading.RLock()


class _Deferred:
    """What kernels may call. numba takes an object's type from `_numba_type_`."""

    def __init__(self, made: Callable[[Any], Any]) -> None:
        self._made = made

    @functools.cached_property
    def _numba_type_(self) -> Any:
        building = import_module("spark_geostat.numerics.compiler.building")
        self._kept = self._made(building)  # a type refers to it only weakly
        return building.typeof(self._kept)


def helper(function: Callable[..., Any], **options: bool) -> Any:
    """A function that only kernels call."""
    return _Deferred(lambda building: building.dispatcher(function, **options))


def inlined(function: Callable[..., Any]) -> Any:
    """A small helper, which is compiled into its callers."""
    return helper(function, forceinline=True)


def intrinsics(*names: str) -> list[Any]:
    return [_Deferred(functools.partial(_intrinsic, name)) for name in names]


def _intrinsic(name: str, building: Any) -> Any:
    return getattr(building.intrinsics, name)


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point, which Python calls with arrays, numbers and tuples of these.

    It returns nothing, a whole number or a truth value, and runs without the GIL.
    """
    loaded: dict[arguments.Kind, Any] = {}

    @functools.wraps(function)
    def call(*given: Any) -> int:
        flat: list[Any] = []
        kind = arguments.flattened(given, flat)
        if kind not in loaded:
            with _building:
                loaded[kind] = loaded.get(kind) or _entry(function, kind, flat)
        result, error = ctypes.c_int64(), ctypes.c_void_p()
        if loaded[kind](ctypes.byref(result), ctypes.byref(error), *flat) > 0:
            raise RuntimeError(f"The kernel {function.__name__} failed.")
        return result.value

    return call


def _entry(function: Callable[..., Any], kind: arguments.Kind, flat: list[Any]) -> Any:
    def build() -> cache.Code:
        return import_module("spark_geostat.numerics.compiler.building").built(
            function, kind, len(flat)
        )

    code = cache.kept(f"{function.__module__}.{function.__name__}", repr(kind), build)
    types = (ctypes.c_double if isinstance(each, float) else ctypes.c_int64 for each in flat)
    return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *types)(_linked(code))


_engines: list[Any] = []


def _linked(code: cache.Code) -> int:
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
