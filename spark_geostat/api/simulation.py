"""Sequential Gaussian simulation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

from spark_geostat.api.keywords import with_options
from spark_geostat.execution.engines import engine_for
from spark_geostat.execution.ensembles import realized
from spark_geostat.execution.given import (
    EngineLike,
    ModelLike,
    Neighbors,
    PathLike,
    SamplesLike,
    TargetsLike,
)
from spark_geostat.execution.inputs import aligned, checked_targets, measurements
from spark_geostat.execution.processes import simulated_process
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.results.ensembles import Ensemble
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import noted
from spark_geostat.simulation.checkpoint import Automatic
from spark_geostat.simulation.gaussian_fit import GaussianSimulation
from spark_geostat.simulation.nodes import in_cells, nodes_of
from spark_geostat.spatial.points import space_without_samples, wanted
from spark_geostat.spatial.samples import space_of
from spark_geostat.variography.transforms import frame_of


@with_options(SimulateOptions)
def simulate(
    samples: SamplesLike | None,
    targets: TargetsLike,
    model: ModelLike = "auto",
    *,
    realizations: int = 1,
    seed: int | None = None,
    path: Literal["independent", "shared"] = "independent",
    multigrid: bool = True,
    checkpoint: PathLike | None = None,
    transform: Literal["normal-score", "none"] = "normal-score",
    kriging: Literal["simple", "ordinary"] = "simple",
    mean: float | None = None,
    weights: str | None = None,
    decluster: float | None = None,
    tails: Sequence[float] | None = None,
    zones: str | None = None,
    neighbors: Neighbors = None,
    radius: float | None = None,
    sectors: int | None = None,
    ellipsoid: str | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Ensemble:
    """Sequential Gaussian simulation. On a grid, a cell with samples holds their mean.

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
    return run_simulate(samples, targets, SimulateOptions.among(locals()))


@noted
def run_simulate(
    given: SamplesLike | None, where: TargetsLike, options: SimulateOptions
) -> Ensemble:
    estimator = GaussianSimulation(simulated_process(options, given is not None), options)
    if given is None:
        samples, data, space = None, None, space_without_samples(where)
        targets = checked_targets(where, space)
    else:
        samples, targets = aligned(measurements(given, fewest=1), where)
        space, data = space_of(samples), in_cells(samples, targets, options.zones)
    with engine_for(options, samples, targets) as engine:
        fits = estimator.process.variogram is None
        estimator = estimator.settled(samples, engine)
        around = (
            samples.coords
            if samples
            else targets.coords(wanted(targets)[:: targets.size // 999 + 1])
        )
        nodes = nodes_of(data, targets, frame_of(estimator.process, space, around))
        rule = estimator.fit(samples, data, nodes, engine)
        zones = rule.zones and rule.zones.zone_of_sample
        described = str(rule.model), rule.observed, rule.data, zones
        automatic = (
            Automatic(str(estimator.process.model), partial(rule.honours, nodes)) if fits else None
        )
        field, seed = realized(nodes, rule, options, engine, described, automatic=automatic)
        provenance = Provenance.of(
            "simulate", options, engine.name, samples, rule.model, targets, seed=seed
        )
    field = replace(field, name=samples.name if samples else "value", samples=samples)
    return Ensemble(field, provenance, data, rule)
