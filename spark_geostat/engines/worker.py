"""The Python process in which Spark runs a task."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from zipimport import zipimporter

from spark_geostat.engines.machine import serial_blas


@contextmanager
def on_executor() -> Iterator[None]:
    """Surround the computing that a Spark task does."""
    with serial_blas():
        yield
    _freeze(len(sys.modules))
    _forget_zips()


def _forget_zips() -> None:
    """Before every task, PySpark 3.5 has each importer of a zip read its whole directory again.

    There is one per subpackage, and that takes far longer than a small task. Python makes them anew
    if they are needed.
    """
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimporter):
            sys.path_importer_cache.pop(path, None)


@cache
def _freeze(modules: int) -> None:
    """Hide what has been imported from the garbage collector, once per set of modules.

    PySpark collects after every task, and walking numba's and SciPy's objects takes 0.1 s.
    """
    gc.collect()
    gc.freeze()
