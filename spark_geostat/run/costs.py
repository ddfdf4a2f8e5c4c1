"""Predicting a job's work and memory, in the planner's units, from its size and options alone."""

import math
from typing import NamedTuple

import numpy as np

from spark_geostat.base import recording
from spark_geostat.data import Samples, Space, Targets, space_of
from spark_geostat.data.points import unmasked_count
from spark_geostat.data.subsets import total_count
from spark_geostat.engines.machine import free_memory
from spark_geostat.engines.planner import Profile, Work
from spark_geostat.fitting.likelihood import EXACT_UP_TO
from spark_geostat.fitting.pairs import PAIR_BUDGET
from spark_geostat.fitting.selection import TERMS
from spark_geostat.methods import searching
from spark_geostat.methods.kriging.blocks import Block
from spark_geostat.methods.kriging.solvers import (
    Demand,
    Problem,
    choose_solver,
    direct_work,
    iterative_work,
)
from spark_geostat.methods.simulation.tiled.ensemble import BATCH_VALUES
from spark_geostat.options import categorical, continuous
from spark_geostat.options.base import Options
from spark_geostat.options.common import EnsembleOptions
from spark_geostat.process.given import given_model
from spark_geostat.process.model import process_of
from spark_geostat.run.inputs import rough_box

_PROCESS_BYTES = 250 * 2**20
_SOLVED_PER_SAMPLE = 80
"""On a tiled path, the cells per sample whose neighbourhood needs its own kriging system."""


class Size(NamedTuple):
    """The size of a job.

    samples: the number of samples, of all variables together.
    targets: the number of targets that are not masked out.
    extent: the diagonal of the samples' bounding box.
    partitioned: whether the samples stay on a cluster.
    """

    samples: int
    targets: int = 0
    dims: int = 2
    extent: float = 1.0
    categories: int = 0
    partitioned: bool = False
    variables: int = 1


def work_of(options: Options, size: Size) -> Work:
    """Predict the work of the command that these options belong to."""
    n = size.samples
    if isinstance(options, continuous.PairOptions):
        reach = (options.max_lag or size.extent / 3) / size.extent
        pairs = n**2 / 2 * (1 - math.exp(-(5.5 if size.dims == 2 else 16) * reach**size.dims))
        work = Work({"pair": pairs if options.exact else min(pairs, PAIR_BUDGET)}, transfer=40 * n)
    elif isinstance(options, continuous.EstimatorOptions):
        work = _estimation_work(options, size)
    elif isinstance(options, continuous.SimulateOptions):
        work = _simulation_work(options, size)
    elif isinstance(options, categorical.MarkovOptions):
        work = _markov_work(options, size)
    else:
        work = Work({"pair": n**2 / 8 * isinstance(options, categorical.TransiogramOptions)})
    fitting = _fitting_terms(n) * size.variables**2 * _fits_variogram(options)
    units = {"call": 1, "sample": n, "fit": fitting, **work.units}
    return Work(units, _PROCESS_BYTES + 200 * n + work.memory, work.transfer, work.shuffle)


def _fitting_terms(samples: int) -> float:
    """The work of fitting a variogram by likelihood, in the planner's unit "fit".

    The exact likelihood grows as n². The subsampled one costs between TERMS and twice that.
    """
    if samples <= EXACT_UP_TO:
        return 2 * TERMS * (0.05 + (samples / EXACT_UP_TO) ** 2)
    return TERMS + min(samples, TERMS)


def _fits_variogram(options: Options) -> bool:
    if isinstance(options, continuous.KrigingOptions | continuous.SimulateOptions):
        kriging = getattr(options, "estimator_name", "kriging") == "kriging"
        return kriging and isinstance(options.model, str) and options.model == "auto"
    return isinstance(options, continuous.FitOptions)


def _estimation_work(options: continuous.EstimatorOptions, size: Size) -> Work:
    """The work of kriging or inverse distance weighting; without targets, of validating it."""
    n, m = size.samples, size.targets or size.samples
    is_idw, result_bytes = options.estimator_name == "idw", 16 * m
    support = _block_points(options, size.dims)
    open_search = options.search.is_open and not (is_idw or size.partitioned)
    wants_all = open_search or bool(options.solving.stated)
    k, sectors = searching.estimation_neighborhood(
        options.search, n, kriging=not is_idw, wants_all=wants_all
    )
    if k is None and not options.radius:
        if is_idw:
            return Work({"target": m, "entry": n * m}, result_bytes, result_bytes)
        transformed = isinstance(options, continuous.KrigingOptions) and options.given("transform")
        demand = Demand(m, leaving_out=not size.targets)
        problem = Problem(
            n, size.dims, demand, options.solving, options.layers, transformed, support
        )
        master = options.master or Profile.load().master
        on_cluster = options.engine not in ("auto", "local") or bool(master)
        solver = choose_solver(
            problem, options.search, lambda: on_cluster or 8 * n**2 < 0.9 * free_memory()
        )
        if solver != "wide":
            return iterative_work(problem) if solver == "iterative" else direct_work(problem)
        k, sectors = searching.WIDE_NEIGHBORS, searching.KRIGING_SECTORS
    k = min((k or 32) * size.variables, n)
    # n points have about 2kn distinct neighbourhoods in the plane, and far more in 3D.
    distinct = 2 * k * n if size.dims == 2 else 10 * k**2 * n
    sets = m * distinct / (m + distinct)
    k2 = 0 if is_idw else k**2
    units = {
        "target": m,
        "target_k": m * k * (1 + (support - 1) / 8),
        "target_k2": m * k2,
        "set": sets,
        "set_k2": sets * k2,
    }
    # Targets that are dense beside the samples share most of a search by sectors.
    units["sector"] = m * sectors * (sectors > 1) * (0.3 + 0.7 * n / (n + m))
    return Work(units, result_bytes, result_bytes + 100 * n)


def _block_points(options: continuous.EstimatorOptions, dims: int) -> int:
    """The points that stand for a target. For a model that is yet to be fitted, the fewest."""
    if not (isinstance(options, continuous.KrigeOptions) and options.block):
        return 1
    if not (model := given_model(options.model)):
        return int(4**dims)
    with recording(silent=True):
        return len(
            Block.of(options.block, process_of(model).model, Space(tuple("xyz"[:dims]))).offsets
        )


def _simulation_work(options: continuous.SimulateOptions, size: Size) -> Work:
    m, count = size.targets * size.variables * (64 if options.block else 1), options.realizations
    k = size.variables * (searching.simulation_neighbors(options.search, size.variables) or m)
    if options.path == "tiled":
        solved = min(1.0, 0.02 + _SOLVED_PER_SAMPLE * size.samples / m)
        batched = options.conditioning == "kriging" or _fits_variogram(options)
        paths = math.ceil(count / BATCH_VALUES) if batched else count
        own = {"node": m * paths * (0.15 + solved), "node_k2": m * paths * solved * k**2}
        return Work(own | {"draw": m * count}, 2**29, 8 * m * count)
    by_default = "path" not in options.stated() and _fits_variogram(options)
    paths = 1 if options.path == "shared" or by_default else count
    draws = m * (count if paths == 1 else 1)
    units = {"node": m * paths, "node_k2": m * paths * k**2, "draw": draws}
    transfer = 8 * m * count + 12 * k * m * (paths == 1)
    return Work(units, 130 * m + min(8 * m * count, 2**29), transfer)


def _markov_work(options: categorical.MarkovOptions, size: Size) -> Work:
    m, categories, count, path = size.targets, size.categories, 1, ""
    if simulating := isinstance(options, EnsembleOptions):
        count, path = options.realizations, options.path
    usual = searching.MARKOV_SIMULATION_NEIGHBORS if simulating else searching.MARKOV_NEIGHBORS
    by_count = searching.neighbor_count(options.search, usual) or size.samples
    k = 6 if options.method.endswith("path") else by_count
    paths = 1 if path == "shared" else count
    matrices = k * (k + 1) / 2 if options.method.endswith("kriging") else k
    transitions = m * paths * matrices * categories**3
    units = {"node": m * paths, "transition": transitions, "draw": m * count * simulating}
    memory = 2**29 if path == "tiled" else 130 * m + m * count
    return Work(units, memory, m * (count + 8 * categories))


def size_of(samples: Samples | None, targets: Targets | None = None) -> Size:
    count = 0 if targets is None else unmasked_count(targets)
    if samples is None:
        return Size(0, count)
    space, (low, high) = space_of(samples), rough_box(samples)
    extent = float(np.linalg.norm(high - low)) or 1.0
    categories, variables = len(samples.categories), 1 + len(samples.secondaries)
    return Size(total_count(samples), count, space.dims, extent, categories, variables=variables)
