"""Which solver a system of all samples gets, from the options and the job's size alone."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from spark_geostat.engines.planner import RATES, Work
from spark_geostat.methods.searching import FEW_SAMPLES
from spark_geostat.numerics.linalg.blockmatrix import LARGEST_TILE
from spark_geostat.options.common import MatrixOptions
from spark_geostat.options.continuous import KrigeOptions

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


def solver_for(
    options: KrigeOptions, samples: int, dims: int, demand: Demand, fits: Callable[[], bool]
) -> Solver:
    """`fits` tells whether the matrix can be held. No choice depends on a machine's speed."""
    otherwise: Solver = "wide" if demand.leaving_out else "iterative"
    if options.solver == "iterative":
        return otherwise
    if options.solver == "direct" or any(map(options.given, MatrixOptions.model_fields)):
        return "direct"
    if options.neighbors == "all":
        too_large = demand.on_executors and samples > _SMALL
        return "direct" if not too_large and fits() else otherwise
    if samples <= FEW_SAMPLES or (demand.leaving_out and samples <= _LARGE):
        return "driver"
    direct, iterative = (
        sum(RATES[unit] * count for unit, count in work.units.items())
        for work in (
            direct_work(options, samples, demand),
            iterative_work(options, samples, dims, demand),
        )
    )
    most, allowance = _SMALL, _AFFORDABLE
    if options.block or options.transform != "none":
        most, allowance = _SMALL if demand.on_executors else _LARGE, _DEAR
    affordable = direct <= iterative + allowance * _needs_variance(options)
    return "driver" if samples <= most and affordable else otherwise


def direct_work(options: KrigeOptions, n: int, demand: Demand) -> Work:
    m, inverting = demand.targets, not options.inverse
    variance = demand.leaving_out or _needs_variance(options)
    units = {
        "target": 2 * m,
        "entry": n * (2 * n + m * (1 + variance)),
        "flop": n**2 * (n / 3 * inverting + m * variance),
    }
    fetched = 8 * n**3 / LARGEST_TILE  # two tiles for each product of tiles
    return Work(units, 16 * m + 8 * n**2 * inverting, 16 * m, fetched * inverting)


def iterative_work(options: KrigeOptions, n: int, dims: int, demand: Demand) -> Work:
    m, variance, k = demand.targets, _needs_variance(options), 44 * (dims - 1)
    solves, depth = 1 + variance, 1 if dims == 2 else 4
    units = {
        "call": 40,
        "row": n * (_ITERATIONS * solves * depth + 20),
        "target": m * solves * depth,
        "set": m * variance,
        "set_k2": m * variance * k**2,
    }
    return Work(units, 16 * m + 900 * n, 16 * m + 200 * n)


def _needs_variance(options: KrigeOptions) -> bool:
    return (
        bool(options.variance or options.quantiles or options.thresholds)
        or options.transform != "none"
    )
