"""Sequential Gaussian simulation."""

from collections.abc import Sequence
from typing import Literal

from spark_geostat.api.keywords import NORMAL_SCORES, OWN_PATHS, SIMPLE, with_options
from spark_geostat.data.given import (
    EngineLike,
    Neighbors,
    Numbers,
    PathLike,
    SamplesLike,
    TargetsLike,
    TimesLike,
)
from spark_geostat.options.base import TransformChoice, TrendName
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.process.given import ModelLike
from spark_geostat.results.ensembles import Ensemble
from spark_geostat.run.runner import run


@with_options(SimulateOptions)
def simulate(
    samples: SamplesLike | None,
    targets: TargetsLike,
    model: ModelLike = "auto",
    *,
    realizations: int = 1,
    seed: int | None = None,
    path: Literal["independent", "shared", "tiled"] = OWN_PATHS,
    multigrid: bool = True,
    checkpoint: PathLike | None = None,
    transform: TransformChoice = NORMAL_SCORES,
    conditioning: Literal["auto", "kriging", "sequential"] = "auto",
    trend: TrendName | None = None,
    drift: str | Sequence[str] = (),
    error: float | str | None = None,
    merge: Numbers | None = None,
    block: Numbers | None = None,
    floor: float | str | None = None,
    ceiling: float | str | None = None,
    kriging: Literal["simple", "ordinary"] = SIMPLE,
    mean: Numbers | None = None,
    weights: str | None = None,
    decluster: float | Literal["auto", "none"] | None = None,
    tails: Sequence[float] | None = None,
    zones: str | None = None,
    neighbors: Neighbors = None,
    radius: float | None = None,
    sectors: int | None = None,
    ellipsoid: str | None = None,
    domain: str | None = None,
    by: str | None = None,
    times: TimesLike | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Ensemble:
    """Gaussian simulation: each realization is the kriged map plus a draw of its error.

    With a given model that has no trend, drift, error or local variance, the samples instead
    condition the sequential sweep itself, and a cell with samples holds their mean.

    With a model of several variables, or samples with secondaries, it draws them all together.

    Args:
        samples: The measurements, or None for an unconditional simulation.
        targets: A Grid, an (n, d) array, or a pandas frame.
        model: "auto", a Model, its text or file: of the normal scores, if these are simulated.

    >>> import spark_geostat as sg
    >>> samples = sg.Samples([[0, 0], [10, 0]], [1, 3])
    >>> grid = sg.Grid.from_bounds((-1, -1, 11, 5), cell=2)
    >>> drawn = sg.simulate(samples, grid, "exponential(1, 30)", realizations=4, seed=1).values
    >>> drawn.shape, drawn[:, 0, 0].tolist()
    ((4, 3, 6), [1.0, 1.0, 1.0, 1.0])
    """
    return run("simulate", samples, targets, SimulateOptions.among(locals()))
