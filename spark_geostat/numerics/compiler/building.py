"""Compiling a kernel to object code that runs without numba.

This relies on classes of numba that are not public. If a release changes them, the import or the
check in `build` fails, and `decorators` falls back to numba's ordinary dispatch.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import from_dtype
from numba.core import codegen, compiler, types
from numba.core.registry import CPUDispatcher

from spark_geostat.numerics.compiler.arguments import Kind
from spark_geostat.numerics.compiler.cache import Code

_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    "_nrt": False,  # without reference counting, code needs nothing of numba's, but cannot allocate
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_RESULTS = (types.none, types.int64, types.boolean)
_MATHEMATICS = {"sin", "exp", "log", "pow", "sqrt", "ceil", "floor", "fabs", "log2", "exp2", "fmod"}


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile the function once more for each constant that it is called with.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _HelperLibrary(codegen.JITCodeLibrary):
    """Stays unoptimised IR. numba would optimise a helper and make its machine code, and then do
    both again in each of its callers.
    """

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _WithoutEnvironments:
    def __init__(self, own: Any) -> None:
        self._own = own

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._own, name)


class _HelperCompiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        super().__init__(typing, target, _HelperLibrary(target.codegen(), "helper"), *others)


def dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    return _Dispatcher(function, targetoptions=_OPTIONS | options, pipeline_class=_HelperCompiler)


def build(function: Callable[..., Any], kind: Kind, words: int) -> Code:
    """Compile a kernel for one kind of arguments, and check that the code is safe to load."""
    compiled = _Dispatcher(function, targetoptions=dict(_OPTIONS))
    compiled.compile(tuple(map(_type_of, kind[1:])))
    (result,) = compiled.overloads.values()
    library, symbol = result.library, result.fndesc.llvm_func_name
    needed = {each.name for each in library._final_module.functions if each.is_declaration}
    foreign = {name for name in needed - _MATHEMATICS if not name.startswith("llvm.")}
    takes = len(list(library.get_function(symbol).arguments)) - 2
    if foreign or takes != words or result.signature.return_type not in _RESULTS:
        raise RuntimeError(
            f"{function.__name__} takes {takes} arguments for {words}, and calls {sorted(foreign)}"
        )
    return Code(symbol, library.serialize_using_object_code()[2][0])


def _type_of(kind: Kind) -> Any:
    if isinstance(kind, str):
        return getattr(types, kind)
    if isinstance(kind[0], str):
        return types.Array(from_dtype(np.dtype(kind[0])), kind[1], "C" if kind[2] else "A")
    return types.BaseTuple.from_types(list(map(_type_of, kind[1:])), kind[0])
