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
    """Context for a Spark task's computation: one BLAS thread, and less overhead afterwards."""
    with serial_blas():
        yield
    _freeze_imports(len(sys.modules))
    _drop_zip_importers()


def _drop_zip_importers() -> None:
    """Remove cached zip importers, which Python makes anew if they are needed.

    Before every task, PySpark 3.5 has each of them read its zip's whole directory again. There is
    one per subpackage, so that takes far longer than a small task.
    """
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimporter):
            sys.path_importer_cache.pop(path, None)


@cache
def _freeze_imports(modules: int) -> None:
    """Hide what has been imported from the garbage collector, once per set of modules.

    PySpark collects after every task, and walking numba's and SciPy's objects takes 0.1 s.
    """
    gc.collect()
    gc.freeze()
