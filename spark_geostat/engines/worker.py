"""The Python process in which Spark runs a task."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from spark_geostat.engines.machine import serial_blas


@contextmanager
def on_executor() -> Iterator[None]:
    """Surround the computing that a Spark task does."""
    with serial_blas():
        yield
    _freeze(len(sys.modules))


@cache
def _freeze(modules: int) -> None:
    """Hide what has been imported from the garbage collector, once per set of modules.

    PySpark collects after every task, and walking numba's and SciPy's objects takes 0.1 s.
    """
    gc.collect()
    gc.freeze()
