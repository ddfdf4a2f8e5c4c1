"""Compiling kernels ahead of use: all of them, or the slowest ones while a first job starts."""

import atexit
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import spark_geostat as sg
from spark_geostat.base import recording
from spark_geostat.data import Locations
from spark_geostat.engines.machine import cores
from spark_geostat.numerics.compiler import cache
from spark_geostat.numerics.kernels.covariance import compile_model, covariance_matrix
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.systems import Sites, solve_systems
from spark_geostat.numerics.search import Neighborhoods
from spark_geostat.process import VariogramModel

_MODEL = "nugget(0.1) + exponential(1, 30)"


def _compile_systems() -> None:
    points, none, one = Locations(np.eye(3)), np.empty(0), np.ones(1, np.int32)
    near = Neighborhoods(np.zeros((1, 1), np.int32), one, 0 * one, none)
    data = Data(points, none, none, np.ones((3, 1)), 0, -1.0)
    sites = Sites(points.take(slice(1)).as_targets(), np.ones((1, 1)), 1.0)
    solve_systems(compile_model(VariogramModel.parse(_MODEL)), data, near, sites)


def _compile_covariances() -> None:
    covariance_matrix(compile_model(VariogramModel.parse(_MODEL)), *[Locations(np.eye(3))] * 2)


def _random_survey() -> tuple[sg.Samples, sg.Grid]:
    random = np.random.default_rng(0)
    coords = random.uniform(0, 100, (3_000, 2))
    values = np.sin(coords / 9).sum(axis=1) + random.normal(0, 0.3, len(coords))
    return sg.Samples(coords, values), sg.Grid((0, 0), (5, 5), (20, 20))


def _compile_searches() -> None:
    for sectors in (4, 1):
        sg.idw(*_random_survey(), sectors=sectors, engine="local")
    sg.variogram(_random_survey()[0], engine="local")


def _compile_sums() -> None:
    sg.krige(*_random_survey(), _MODEL, solver="iterative", engine="local")


def _compile_values() -> None:
    samples, grid = _random_survey()
    sg.krige(samples, grid, solver="iterative", engine="local")
    sg.simulate(samples, grid, _MODEL, engine="local")
    sg.simulate(samples, grid, _MODEL, path="tiled", engine="local")


def _compile_categories() -> None:
    coords = [[x, 3 * x % 7, z] for x in range(4) for z in range(30)]
    logs = sg.Samples(coords, [("A", "B")[(z + x) // 4 % 2] for x, _, z in coords])
    grid = sg.Grid((0, 0, 0), (1, 2, 2), (4, 4, 15))
    sg.simulate_markov(logs, grid, engine="local")
    sg.predict_markov(logs, grid, method="multinomial", neighbors="all", engine="local")


JOBS: dict[str, Callable[[], None]] = {
    "systems": _compile_systems,
    "covariances": _compile_covariances,
    "searches": _compile_searches,
    "sums": _compile_sums,
    "categories": _compile_categories,
    "values": _compile_values,
}
"""Tiny jobs by name, each of which compiles kernels that those before it do not.

A process waits for a kernel that another is compiling.
"""


def _start_process(*jobs: str) -> "subprocess.Popen[bytes]":
    """Start a Python process that runs the named `JOBS` in turn."""
    command = [sys.executable, "-m", __name__, *jobs]
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )


def compile_all() -> str:
    """Compile all kernels in parallel processes, and return the folder that caches them."""
    if not (folder := cache.cache_folder()):
        raise sg.InputError("No folder for the kernels is writable. Set NUMBA_CACHE_DIR.")

    def run(job: str) -> None:
        process = _start_process(job)
        errors = process.communicate()[1].decode(errors="replace")
        if process.returncode:
            raise OSError(f"Compiling failed: {errors[-300:]}")

    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(run, JOBS))
    return str(folder)


def compile_in_background(*lists: Sequence[str]) -> None:
    """Start a background process for each list of names in `JOBS`. They end with this one."""
    if cores() > 1 and cache.cache_folder():
        for jobs in filter(None, lists):
            atexit.register(_start_process(*jobs).kill)


if __name__ == "__main__":
    with recording(silent=True):
        for name in sys.argv[1:]:
            JOBS[name]()
