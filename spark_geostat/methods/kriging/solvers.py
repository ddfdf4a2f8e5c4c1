"""Which solver a system of all samples gets, from the options and the job's size alone."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from spark_geostat.engines.planner import RATES, Work
from spark_geostat.methods.searching import FEW_SAMPLES
from spark_geostat.numerics.linalg.blockmatrix import LARGEST_TILE
from spark_geostat.options.requests import LayerRequest, SearchRequest, SolverRequest

Solver = Literal["direct", "driver", "iterative", "wide"]
"""`driver` is direct, and never distributed. With `wide`, a wide neighbourhood stands in."""

_SMALL, _LARGE = 4_096, 8_000
"""The most samples that are solved directly unasked; and where that matters more."""
_AFFORDABLE, _DEAR = 3.0, 30.0
"""The seconds of one core that an exact variance is worth; and for blocks, or under a transform."""
_ITERATIONS = 30


class Demand(NamedTuple):
    """What a fit is for: `targets`, which may stay `on_executors`; or `leaving_out` samples.

    The targets have these `columns`.
    """

    targets: int
    on_executors: bool = False
    leaving_out: bool = False
    columns: tuple[str, ...] = ()


class Problem(NamedTuple):
    """The size of a kriging job with all samples, and what is asked of it."""

    samples: int
    dims: int
    demand: Demand
    solving: SolverRequest
    layers: LayerRequest
    transformed: bool

    @property
    def needs_variance(self) -> bool:
        return self.layers.needs_variance or self.transformed


def choose_solver(problem: Problem, request: SearchRequest, fits: Callable[[], bool]) -> Solver:
    """`fits` tells whether the matrix can be held. No choice depends on a machine's speed."""
    samples, _, demand, solving, layers, transformed = problem
    otherwise: Solver = "wide" if demand.leaving_out else "iterative"
    if solving.stated:
        return otherwise if solving.solver == "iterative" else "direct"
    if request.neighbors == "all":
        too_large = demand.on_executors and samples > _SMALL
        return "direct" if not too_large and fits() else otherwise
    if samples <= FEW_SAMPLES or (demand.leaving_out and samples <= _LARGE):
        return "driver"
    direct, iterative = (
        sum(RATES[unit] * count for unit, count in work.units.items())
        for work in (direct_work(problem), iterative_work(problem))
    )
    most, allowance = _SMALL, _AFFORDABLE
    if layers.block or transformed:
        most, allowance = _SMALL if demand.on_executors else _LARGE, _DEAR
    affordable = direct <= iterative + allowance * problem.needs_variance
    return "driver" if samples <= most and affordable else otherwise


def direct_work(problem: Problem) -> Work:
    n, m, inverting = problem.samples, problem.demand.targets, not problem.solving.inverse
    variance = problem.demand.leaving_out or problem.needs_variance
    units = {
        "target": 2 * m,
        "entry": n * (2 * n + m * (1 + variance)),
        "flop": n**2 * (n / 3 * inverting + m * variance),
    }
    fetched = 8 * n**3 / LARGEST_TILE  # two tiles for each product of tiles
    return Work(units, 16 * m + 8 * n**2 * inverting, 16 * m, fetched * inverting)


def iterative_work(problem: Problem) -> Work:
    n, m, variance = problem.samples, problem.demand.targets, problem.needs_variance
    k, solves, depth = 44 * (problem.dims - 1), 1 + variance, 1 if problem.dims == 2 else 4
    units = {
        "call": 40,
        "row": n * (_ITERATIONS * solves * depth + 20),
        "target": m * solves * depth,
        "set": m * variance,
        "set_k2": m * variance * k**2,
    }
    return Work(units, 16 * m + 900 * n, 16 * m + 200 * n)
