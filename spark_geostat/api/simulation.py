"""Sequential Gaussian simulation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from spark_geostat.api.keywords import with_options
from spark_geostat.arrays import Array
from spark_geostat.errors import InputError
from spark_geostat.execution.engines import engine_for, surveyed
from spark_geostat.execution.ensembles import Conditioning, Job, realized, stays_spread
from spark_geostat.execution.given import (
    EngineLike,
    ModelLike,
    Neighbors,
    PathLike,
    SamplesLike,
    TargetsLike,
)
from spark_geostat.execution.inputs import aligned, measurements
from spark_geostat.execution.processes import simulated_process
from spark_geostat.models.process import Process
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.partitioned.conditioning import conditioning_rows
from spark_geostat.partitioned.survey import PILOT, Survey
from spark_geostat.results.ensembles import Ensemble
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import noted
from spark_geostat.simulation.checkpoint import Automatic
from spark_geostat.simulation.gaussian_fit import GaussianSimulation
from spark_geostat.simulation.nodes import in_cells, nodes_of
from spark_geostat.spatial.partitioned import PartitionedSamples
from spark_geostat.spatial.points import Targets, as_targets, space_without_samples, wanted
from spark_geostat.spatial.samples import space_of
from spark_geostat.spatial.space import same_crs
from spark_geostat.variography.transforms import frame_of


@with_options(SimulateOptions)
def simulate(
    samples: SamplesLike | None,
    targets: TargetsLike,
    model: ModelLike = "auto",
    *,
    realizations: int = 1,
    seed: int | None = None,
    path: Literal["independent", "shared", "tiled"] = "independent",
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
    if not isinstance(given, PartitionedSamples):
        return _simulated(given, where, options, stays_spread(options))
    if options.path != "tiled":
        raise InputError("Partitioned samples need --path tiled. Give that, or --no-partitioned.")
    crs = getattr(where, "crs", None)
    if isinstance(crs, str) and given.space.crs and not same_crs(crs, given.space.crs):
        raise InputError("Partitioned samples are not reprojected. Give targets in their CRS.")
    with surveyed(given, options, Process()) as survey:
        options = options.part(SimulateOptions, engine=survey.engine.session)
        if survey.count > PILOT and options.transform != "none" and not options.tails:
            options = options.part(
                SimulateOptions, tails=(survey.totals.lowest, survey.totals.highest)
            )
        return _simulated(survey.pilot, where, options, True, survey)


def _simulated(
    given: SamplesLike | None,
    where: TargetsLike,
    options: SimulateOptions,
    lasting: bool,
    survey: Survey | None = None,
) -> Ensemble:
    """With a `survey`, the given samples are its pilot, from which all is learnt."""
    estimator = GaussianSimulation(simulated_process(options, given is not None), options)
    if given is None:
        samples, space = None, space_without_samples(where)
        targets = as_targets(where, space)
    else:
        samples, targets = aligned(measurements(given, fewest=1), where)
        space = space_of(samples)
    with engine_for(options, samples, targets) as engine:
        fits = estimator.process.variogram is None
        data = in_cells(samples, targets, options.zones) if samples else None
        estimator = estimator.settled(samples, engine)
        frame = frame_of(estimator.process, space, samples.coords if samples else _some(targets))
        nodes = nodes_of(data, targets, frame, tiled=options.path == "tiled")
        rule = estimator.fit(samples, data, nodes, engine)
        described: tuple[object, ...] = (
            str(rule.model),
            rule.observed,
            rule.data,
            rule.zones and rule.zones.zone_of_sample,
        )
        conditioning = Conditioning(data, rule.observed)
        if survey and survey.count > PILOT:
            conditioning = conditioning._replace(rows=partial(conditioning_rows, survey, rule))
            described += (survey.totals,)
        automatic = Automatic(str(estimator.process.model), partial(rule.honours, nodes))
        job = Job(described, automatic if fits else None)
        field, seed = realized(nodes, rule, conditioning, options, engine, job, lasting=lasting)
        provenance = Provenance.of(
            "simulate", options, engine.name, survey or samples, rule.model, targets, seed=seed
        )
    field = replace(field, name=samples.name if samples else "value", samples=samples)
    return Ensemble(field, provenance, data, rule)


def _some(targets: Targets) -> Array:
    """The coordinates of about a thousand of the targets."""
    step = targets.size // 999 + 1
    return targets.coords(
        np.arange(0, targets.size, step) if targets.mask is None else wanted(targets)[::step]
    )
