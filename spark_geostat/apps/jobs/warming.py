"""Compiling kernels before they are needed: all of them, or the slowest beside a first job."""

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


def _systems() -> None:
    points, none, one = Locations(np.eye(3)), np.empty(0), np.ones(1, np.int32)
    near = Neighborhoods(np.zeros((1, 1), np.int32), one, 0 * one, none)
    data = Data(points, none, none, np.ones((3, 1)), 0, -1.0)
    sites = Sites(points.take(slice(1)).as_targets(), np.ones((1, 1)), 1.0)
    solve_systems(compile_model(VariogramModel.parse(_MODEL)), data, near, sites)


def _covariances() -> None:
    covariance_matrix(compile_model(VariogramModel.parse(_MODEL)), *[Locations(np.eye(3))] * 2)


def _survey() -> tuple[sg.Samples, sg.Grid]:
    random = np.random.default_rng(0)
    coords = random.uniform(0, 100, (3_000, 2))
    values = np.sin(coords / 9).sum(axis=1) + random.normal(0, 0.3, len(coords))
    return sg.Samples(coords, values), sg.Grid((0, 0), (5, 5), (20, 20))


def _searches() -> None:
    for sectors in (4, 1):
        sg.idw(*_survey(), sectors=sectors, engine="local")
    sg.variogram(_survey()[0], engine="local")


def _sums() -> None:
    sg.krige(*_survey(), _MODEL, solver="iterative", engine="local")


def _values() -> None:
    samples, grid = _survey()
    sg.krige(samples, grid, solver="iterative", engine="local")
    sg.simulate(samples, grid, _MODEL, engine="local")
    sg.simulate(samples, grid, _MODEL, path="tiled", engine="local")


def _categories() -> None:
    coords = [[x, 3 * x % 7, z] for x in range(4) for z in range(30)]
    logs = sg.Samples(coords, [("A", "B")[(z + x) // 4 % 2] for x, _, z in coords])
    grid = sg.Grid((0, 0, 0), (1, 2, 2), (4, 4, 15))
    sg.simulate_markov(logs, grid, engine="local")
    sg.predict_markov(logs, grid, method="multinomial", neighbors="all", engine="local")


JOBS: dict[str, Callable[[], None]] = {
    job.__name__[1:]: job
    for job in (_systems, _covariances, _searches, _sums, _categories, _values)
}
"""Each needs kernels that those before it do not. Processes wait for each other's."""


def _started(*jobs: str) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-m", __name__, *jobs]
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )


def compile_all() -> str:
    """Return the cache's folder."""
    if not (folder := cache.cache_folder()):
        raise sg.InputError("No folder for the kernels is writable. Set NUMBA_CACHE_DIR.")

    def run(job: str) -> None:
        process = _started(job)
        said = process.communicate()[1].decode(errors="replace")
        if process.returncode:
            raise OSError(f"Compiling failed: {said[-300:]}")

    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(run, JOBS))
    return str(folder)


def start_ahead(*lists: Sequence[str]) -> None:
    """Have a process per list of jobs compile what is needed later, while this one starts."""
    if cores() > 1 and cache.cache_folder():
        for jobs in filter(None, lists):
            atexit.register(_started(*jobs).kill)


if __name__ == "__main__":
    with recording(silent=True):
        for name in sys.argv[1:]:
            JOBS[name]()
