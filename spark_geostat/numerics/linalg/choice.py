"""Choosing how to solve a matrix on an engine, and refusing one that cannot fit."""

import os
import shutil
import socket
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard, TypeVar

from spark_geostat.base import Array, notice, warn
from spark_geostat.base.errors import size_text
from spark_geostat.engines import Engine, driver_engine
from spark_geostat.engines.classic import ClassicEngine
from spark_geostat.engines.files import check_shared_storage
from spark_geostat.engines.machine import free_memory
from spark_geostat.engines.settings import is_dynamic
from spark_geostat.engines.spark import SparkEngine
from spark_geostat.numerics.linalg.blockmatrix import (
    LARGEST_TILE,
    BlockMatrix,
    default_tile,
    stored_tiles,
)
from spark_geostat.numerics.linalg.cholesky import CholeskySolver
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.inverse import InverseSolver, TilesOnExecutors
from spark_geostat.numerics.linalg.inversion import invert
from spark_geostat.numerics.linalg.saved import check_replaceable
from spark_geostat.numerics.linalg.solver import Solver
from spark_geostat.numerics.linalg.tiles import Source
from spark_geostat.options.requests import SolverRequest
from spark_geostat.storage.places import Place
from spark_geostat.storage.staging import check_writable

T = TypeVar("T")

DISK_PER_ENTRY = 12
"""Bytes of executor disk per matrix entry. The quarters that are kept at once take 7 to 9."""
_MOST_TILES = 512


def _distributes(engine: Engine, size: int, solving: SolverRequest) -> TypeGuard[ClassicEngine]:
    """A matrix of one default tile has nothing to distribute: it is factored and broadcast."""
    return isinstance(engine, ClassicEngine) and (
        size > LARGEST_TILE or solving.tile_size is not None
    )


def check_storage(size: int, engine: Engine, solving: SolverRequest) -> None:
    """Refuse folders that the inverse or its tiles could not be kept in."""
    if solving.save_inverse:
        check_replaceable(TileFolder.at(solving.save_inverse))
        check_writable(Place.of(solving.save_inverse))
    if _distributes(engine, size, solving):
        for folder in filter(None, (solving.save_inverse, solving.checkpoint)):
            check_shared_storage(engine, Place.of(folder))
    elif solving.tile_size or solving.checkpoint:
        warn("This matrix is solved on one machine, so --tile-size and --checkpoint have no use.")


def lack_of_room(size: int, engine: Engine, solving: SolverRequest) -> str | None:
    """Why a matrix of this size cannot be held, if it cannot."""
    if solving.inverse:
        return None
    job, remedy = f"Solving directly for {size:,} samples", "Use --solver iterative."
    if not _distributes(engine, size, solving):
        needed, free = 8 * size**2 * (2 if solving.save_inverse else 1), free_memory()
        if needed > 0.9 * free:
            return f"{job} needs {size_text(needed)}; {size_text(free)} is free. {remedy}"
        return None
    tile = solving.tile_size or default_tile(size)
    disk, memory = DISK_PER_ENTRY * size**2, 8 * tile * (size + 8 * tile)
    rooms = list(engine.map(_room, None, range(engine.workers), "Checking the executors"))
    free_disk, free = total_room(rooms)
    if is_dynamic(engine.setting):  # executors that are yet to come bring disks of their own
        free_disk = max(free_disk, disk)
    if disk > free_disk or memory > free:
        return (
            f"{job} needs {size_text(disk)} of the executors' disks and {size_text(memory)} of "
            f"memory per task; {size_text(free_disk)} and {size_text(free)} are free. {remedy}"
        )
    if size > _MOST_TILES * tile:
        return f"{job} in tiles of {tile} would be too many tasks. Raise --tile-size."
    return None


class Room(NamedTuple):
    """What one task finds free: on each disk, and in the memory of its host or container."""

    disks: dict[tuple[str, int], int]
    host: str
    worker: int
    memory: int


def total_room(rooms: Sequence[Room]) -> tuple[int, int]:
    """The free bytes of all disks, each counted once; and the least memory that a task has."""
    disks = {disk: free for room in rooms for disk, free in room.disks.items()}
    tasks = Counter(host for host, _ in {(room.host, room.worker) for room in rooms})
    return sum(disks.values()), min(room.memory // tasks[room.host] for room in rooms)


def _room(_: None, __: int) -> Room:
    """Containers on one machine differ in their host names, but share its kernel and devices."""
    host, boot = socket.gethostname(), Path("/proc/sys/kernel/random/boot_id")
    machine = boot.read_text() if boot.exists() else host
    folders = os.environ.get("SPARK_LOCAL_DIRS", tempfile.gettempdir()).split(",")
    usages = [shutil.disk_usage(folder) for folder in folders]
    # Overlays and bind mounts give one disk many device numbers, but never another size.
    disks = {(machine, each.total): each.free for each in usages}
    if len({os.stat(folder).st_dev for folder in folders}) > len(disks):
        disks = {(machine, os.stat(f).st_dev): u.free for f, u in zip(folders, usages, strict=True)}
    return Room(disks, host, os.getpid(), free_memory())


@contextmanager
def factored(source: Source, engine: Engine, solving: SolverRequest) -> Iterator[Solver]:
    if not _distributes(engine, source.size, solving):
        if isinstance(engine, SparkEngine) and source.size > LARGEST_TILE:
            notice(
                "The block inversion needs RDDs, which Spark Connect lacks, so this machine solves."
            )
            engine = driver_engine(engine)
        yield CholeskySolver(source, engine, driver_engine(engine))
        return
    began = time.perf_counter()
    with engine.sharing(source) as handle:
        tile, shape = partial(_tile, handle), (source.size, source.size)
        matrix = BlockMatrix.from_function(
            engine.session, tile, shape, solving.tile_size, symmetric=True
        )
        inverse = invert(matrix, solving.checkpoint)
        try:
            notice(
                f"Inverted {source.size:,} x {source.size:,} covariances in tiles of "
                f"{matrix.tile_size:,}, in {time.perf_counter() - began:.1f} s."
            )
            tiles = TilesOnExecutors(stored_tiles(inverse), engine)
            yield InverseSolver(tiles, source.size, matrix.tile_size)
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
