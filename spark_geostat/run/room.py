"""Refusing, before the work, a job that this machine cannot hold."""

from spark_geostat.base import InputError, limits
from spark_geostat.base.arrays import check_storage
from spark_geostat.base.errors import size_text
from spark_geostat.engines.machine import cores, free_memory
from spark_geostat.methods.simulation.ensemble import LARGEST_TASK
from spark_geostat.options.categorical import MarkovOptions
from spark_geostat.options.common import EnsembleOptions, ExecutionOptions
from spark_geostat.options.continuous import KrigeOptions
from spark_geostat.run.costs import Size

_BYTES_PER_NODE = 110
"""Memory per simulated cell when the whole random path is held at once."""
_USE_TILED = "Use --path tiled."


def check_room(options: ExecutionOptions, size: Size, cells: int, *, kept: bool = True) -> None:
    """Raise InputError if a job would not fit in this machine's memory or temporary storage.

    Unlike `size.targets`, `cells` counts the targets that are masked out too. Realizations that are
    not `kept` need no storage.
    """
    cell_bytes = 1 if isinstance(options, MarkovOptions) else 8 * size.variables
    if not isinstance(options, EnsembleOptions):
        limits.check_cells(cells)
        check_storage(8 * cells * _layer_count(options, size), f"A result for {cells:,} targets")
        return
    results, job = cell_bytes * cells * options.realizations * kept, f"Simulating {cells:,} cells"
    may_be_local = options.engine in ("auto", "local")
    if options.path == "tiled":
        if may_be_local:  # on Spark, the executors hold all of it
            check_storage(results + 1.5 * cell_bytes * cells, job, "--engine spark")
        return
    limits.check(cells, limits.SIMULATED_CELLS, "cells to simulate", _USE_TILED)
    at_once = may_be_local and options.path != "shared" and size.targets <= LARGEST_TASK
    paths = min(options.workers or cores(), options.realizations) if at_once else 1
    needed = _BYTES_PER_NODE * size.targets * size.variables * paths + 12 * (cells - size.targets)
    free = free_memory()
    if needed > free:
        raise InputError(
            f"{job} needs {size_text(needed)}; {size_text(free)} is free. {_USE_TILED}"
        )
    state = (
        cell_bytes * size.targets * min(options.realizations if options.path == "shared" else 1, 32)
    )
    check_storage(results + state, job, "fewer realizations")


def _layer_count(options: ExecutionOptions, size: Size) -> int:
    if isinstance(options, KrigeOptions):
        return 1 + options.variance + len(options.quantiles) + len(options.thresholds)
    return size.categories + 1 if isinstance(options, MarkovOptions) else 1
