"""Choosing the solver for kriging from all samples, from the options and the job's size alone."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from spark_geostat.engines.planner import RATES, Work
from spark_geostat.methods.searching import FEW_SAMPLES
from spark_geostat.numerics.linalg.blockmatrix import LARGEST_TILE
from spark_geostat.options.requests import LayerRequest, SearchRequest, SolverRequest

Solver = Literal["direct", "driver", "iterative", "wide", "network"]
"""`driver` is direct, and never distributed. With `wide`, a wide neighbourhood stands in.
`network` is iterative, for stations and steps."""

_DIRECT_LIMIT, _RAISED_DIRECT_LIMIT = 4_096, 8_000
"""The most samples that are solved directly by default. The raised limit applies where an exact
variance matters more: in validation, for blocks, or under a transform."""
_ALLOWANCE, _RAISED_ALLOWANCE = 3.0, 30.0
"""The core-seconds that an exact variance is worth. It is raised for transforms."""
_ITERATIONS = 30


class Demand(NamedTuple):
    """What a fit will be used for.

    targets: the number of targets.
    on_executors: whether the targets stay on the executors.
    leaving_out: whether it is for leave-one-out validation.
    columns: the names of the targets' columns.
    series: whether the targets are the same places at many times.
    """

    targets: int
    on_executors: bool = False
    leaving_out: bool = False
    columns: tuple[str, ...] = ()
    series: bool = False


class Problem(NamedTuple):
    """The size of a kriging job with all samples, and what is asked of it."""

    samples: int
    dims: int
    demand: Demand
    solving: SolverRequest
    layers: LayerRequest
    transformed: bool
    block_points: int = 0

    @property
    def support(self) -> int:
        """The points per target: `block_points` once the model is known, else the fewest."""
        return self.block_points or (4**self.dims if self.layers.block else 1)

    @property
    def needs_variance(self) -> bool:
        return self.layers.needs_variance or self.transformed


def choose_solver(problem: Problem, request: SearchRequest, fits: Callable[[], bool]) -> Solver:
    """Choose a solver, regardless of the machine's speed. `fits` says if the matrix can be held."""
    samples, _, demand, solving, layers, transformed, _ = problem
    otherwise: Solver = "wide" if demand.leaving_out else "iterative"
    if solving.stated:
        return otherwise if solving.solver == "iterative" else "direct"
    if request.neighbors == "all":
        too_large = demand.on_executors and samples > _DIRECT_LIMIT
        return "direct" if not too_large and fits() else otherwise
    few = samples * (1 + problem.support // 16) <= FEW_SAMPLES or samples <= FEW_SAMPLES // 10
    if few or (demand.leaving_out and samples <= _RAISED_DIRECT_LIMIT):
        return "driver"
    direct, iterative = _seconds(direct_work(problem)), _seconds(iterative_work(problem))
    most, allowance = _DIRECT_LIMIT, _ALLOWANCE
    if layers.block or transformed:
        most = _DIRECT_LIMIT if demand.on_executors else _RAISED_DIRECT_LIMIT
        allowance = _RAISED_ALLOWANCE if transformed else allowance
    affordable = direct <= iterative + allowance * problem.needs_variance
    return "driver" if samples <= most and affordable else otherwise


def _seconds(work: Work) -> float:
    return sum(RATES[unit] * count for unit, count in work.units.items())


def direct_work(problem: Problem) -> Work:
    n, m, inverting = problem.samples, problem.demand.targets, not problem.solving.inverse
    variance = problem.demand.leaving_out or problem.needs_variance
    units = {
        "target": 2 * m,
        "entry": n * (2 * n + m * (1 + variance) * (1 + (problem.support - 1) / 4)),
        "flop": n**2 * (n / 3 * inverting + m * variance),
    }
    fetched = 8 * n**3 / LARGEST_TILE  # two tiles for each product of tiles
    return Work(units, 16 * m + 8 * n**2 * inverting, 16 * m, fetched * inverting)


def iterative_work(problem: Problem) -> Work:
    n, m, variance = problem.samples, problem.demand.targets, problem.needs_variance
    k, solves, depth = 44 * (problem.dims - 1), 1 + variance, 1 if problem.dims == 2 else 4
    points = 2**problem.dims if problem.layers.block else 1
    units = {
        "call": 40,
        "row": n * (_ITERATIONS * solves * depth + 20),
        "target": m * solves * depth * points,
        "set": m * variance,
        "set_k2": m * variance * (k * (2 if problem.layers.block else 1)) ** 2,
    }
    return Work(units, 16 * m + 900 * n, 16 * m + 200 * n)
