"""The least time that a workload's arithmetic could take here, from its operations and two rates.

A floor counts covariances or distances at the rate of a vector square root, and factorisations and
solves at the rate of DGEMM, on all cores. It leaves out searching, gathering and Python.
"""

from functools import cache

import numpy as np

import spark_geostat as sg
from benchmarks.measure import timed
from benchmarks.workloads import BINS, MAX_LAG, Workload
from spark_geostat.data import Space
from spark_geostat.engines.machine import cores
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.process import VariogramModel
from spark_geostat.process.variogram import continuous_structures, search_ellipsoid


@cache
def rates() -> tuple[float, float]:
    """Floating-point operations and square roots per second."""
    matrix, numbers, out = np.ones((3_000, 3_000)), np.linspace(1, 2, 16_000), np.empty(16_000)
    product = timed(lambda: matrix @ matrix.T.copy(), 3).seconds
    roots = timed(lambda: [np.sqrt(numbers, out) for _ in range(2_000)], 3).seconds
    return 2 * 3_000**3 / product, cores() * 16_000 * 2_000 / roots


def lapack_kriging(samples: int, targets: int) -> float:
    """One factorisation, and a triangular solve per target."""
    from scipy.linalg import blas, lapack

    matrix, sides = np.asfortranarray(np.eye(samples) + 1), np.ones((samples, targets), order="F")
    return timed(
        lambda: blas.dtrsm(
            1.0, lapack.dpotrf(matrix, lower=1, overwrite_a=1)[0], sides, lower=1, overwrite_b=1
        )
    ).seconds


def floor(job: Workload) -> float:
    (flops, roots), (coords, values), points = rates(), job.data(), job.points()
    if job.kind == "variogram":
        return float(
            sg.variogram(sg.Samples(coords, values), max_lag=MAX_LAG, bins=BINS).pairs.sum() / roots
        )
    if job.neighbors is None:
        return lapack_kriging(len(coords), len(points))
    model, k = VariogramModel.parse(job.model), job.neighbors
    solves = systems = len(points) * (1 if job.path == "shared" else job.realizations)
    if job.kind == "kriging":
        space = Space(("x", "y", "z")[: coords.shape[1]])
        index = SearchIndex(
            space.embed(coords), Search(k, ellipsoid=search_ellipsoid(model)), space
        )
        systems = len(index.find(space.embed(points)).sizes)
    if job.secondary:  # its neighbours change with nearly every target
        k, systems = 2 * k, len(points)
    covariances = len(continuous_structures(model)) * (systems * k * (k - 1) / 2 + solves * k)
    operations = (
        systems * (k**3 / 3 + 2 * k**2) + solves * k**2 + 2 * k * len(points) * job.realizations
    )
    return covariances / roots + operations / flops
