"""Choosing how to solve a matrix on an engine, and refusing one that cannot fit."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeGuard, TypeVar

from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import on_driver
from spark_geostat.engines.machine import free_memory
from spark_geostat.engines.session import local_cores
from spark_geostat.engines.spark import SparkEngine
from spark_geostat.errors import size_text
from spark_geostat.linalg.blockmatrix import LARGEST_TILE, BlockMatrix, default_tile
from spark_geostat.linalg.cholesky import CholeskySolver
from spark_geostat.linalg.inverse import InverseSolver, OnExecutors
from spark_geostat.linalg.inversion import invert
from spark_geostat.linalg.solver import Solver
from spark_geostat.linalg.tiles import Source
from spark_geostat.options.common import MatrixOptions
from spark_geostat.reporting import notice, warn

T = TypeVar("T")

DISK_PER_ENTRY = 12
"""Bytes of executor disk per matrix entry. The quarters that are kept at once take 7 to 9."""
_MOST_TILES = 512


def _distributes(engine: Engine, size: int, options: MatrixOptions) -> TypeGuard[SparkEngine]:
    """A matrix of one default tile has nothing to distribute: it is factored and broadcast."""
    return isinstance(engine, SparkEngine) and (
        size > LARGEST_TILE or options.tile_size is not None
    )


def lack_of_room(size: int, engine: Engine, options: MatrixOptions) -> str | None:
    """Why a matrix of this size cannot be held, if it cannot."""
    if options.inverse:
        return None
    job, remedy = f"Solving directly for {size:,} samples", "Use --solver iterative."
    if not _distributes(engine, size, options):
        needed, free = 8 * size**2 * (2 if options.save_inverse else 1), free_memory()
        if needed > 0.9 * free:
            return f"{job} needs {size_text(needed)}; {size_text(free)} is free. {remedy}"
        return None
    tile = options.tile_size or default_tile(size)
    disk, memory = DISK_PER_ENTRY * size**2, 8 * tile * (size + 8 * tile)
    count = engine.workers if local_cores(engine.context.master) else min(engine.workers, 64)
    rooms = list(engine.map(_room, None, range(count), "Checking the executors"))
    hosts = {host: free for host, free, _ in rooms}
    free_disk = sum(hosts.values()) * engine.workers / count
    free = min(free for _, _, free in rooms) * len(hosts) // count
    if disk > free_disk or memory > free:
        return (
            f"{job} needs {size_text(disk)} of the executors' disks and {size_text(memory)} of "
            f"memory per task; {size_text(free_disk)} and {size_text(free)} are free. {remedy}"
        )
    if size > _MOST_TILES * tile:
        return f"{job} in tiles of {tile} would be too many tasks. Raise --tile-size."
    return None


def _room(_: None, __: int) -> tuple[str, int, int]:
    import socket

    folder = os.environ.get("SPARK_LOCAL_DIRS", tempfile.gettempdir()).split(",")[0]
    return socket.gethostname(), shutil.disk_usage(folder).free, free_memory()


@contextmanager
def factored(source: Source, engine: Engine, options: MatrixOptions) -> Iterator[Solver]:
    if not _distributes(engine, source.size, options):
        yield CholeskySolver(source, engine, on_driver(engine))
        return
    began = time.perf_counter()
    with engine.sharing(source) as handle:
        tile, shape = partial(_tile, handle), (source.size, source.size)
        matrix = BlockMatrix.from_function(
            engine.session, tile, shape, options.tile_size, symmetric=True
        )
        inverse = invert(matrix, options.checkpoint)
        try:
            notice(
                f"Inverted {source.size:,} x {source.size:,} covariances in tiles of "
                f"{matrix.tile_size:,}, in {time.perf_counter() - began:.1f} s."
            )
            yield InverseSolver(OnExecutors(inverse, engine), source.size, matrix.tile_size)
        finally:
            inverse.unpersist()


def _tile(handle: Any, rows: slice, columns: slice) -> Array:
    return handle.value.tile(rows, columns)


def surviving_lost_tiles(work: Callable[[], T]) -> T:
    """Tiles without a checkpoint folder die with their executor; the work can then start again."""
    for _ in range(2):
        try:
            return work()
        except Exception as error:
            if "Checkpoint block" not in str(error):
                raise
            warn(
                "An executor was lost with its tiles, so the inversion starts again. "
                "--checkpoint avoids that."
            )
    return work()
