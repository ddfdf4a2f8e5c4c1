"""Sequential Gaussian simulation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from spark_geostat.api.keywords import with_options
from spark_geostat.arrays import Array
from spark_geostat.data.points import Targets, as_targets, space_without_samples, wanted
from spark_geostat.data.samples import space_of
from spark_geostat.fitting.transforms import frame_of
from spark_geostat.methods.partitioned.conditioning import conditioning_rows
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.simulation.checkpoint import Automatic
from spark_geostat.methods.simulation.gaussian_fit import GaussianSimulation
from spark_geostat.methods.simulation.nodes import in_cells, nodes_of
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.results.ensembles import Ensemble
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import noted
from spark_geostat.run.engines import engine_for
from spark_geostat.run.ensembles import (
    Conditioning,
    Job,
    conditioned_on,
    realized,
    stays_spread,
)
from spark_geostat.run.given import (
    EngineLike,
    ModelLike,
    Neighbors,
    Numbers,
    PathLike,
    SamplesLike,
    TargetsLike,
)
from spark_geostat.run.inputs import aligned, measurements, with_rasters
from spark_geostat.run.processes import simulated_process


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
    mean: Numbers | None = None,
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
    return run_simulate(samples, targets, SimulateOptions.among(locals()))


@noted
def run_simulate(
    given: SamplesLike | None, where: TargetsLike, options: SimulateOptions
) -> Ensemble:
    with conditioned_on(given, where, options) as (samples, survey, options):
        if survey and not survey.is_whole and options.transform != "none" and not options.tails:
            tails = survey.totals.lowest, survey.totals.highest
            options = options.part(SimulateOptions, tails=tails)
        return _simulated(samples, where, options, survey)


def _simulated(
    given: SamplesLike | None,
    where: TargetsLike,
    options: SimulateOptions,
    survey: Survey | None,
) -> Ensemble:
    """With a `survey`, the given samples are its pilot, from which all is learnt."""
    estimator = GaussianSimulation(simulated_process(options, given is not None), options)
    if given is None:
        samples, space = None, space_without_samples(where)
        targets = as_targets(where, space)
    else:
        samples, targets = aligned(measurements(given, fewest=1), where)
        samples, space = with_rasters(samples, targets), space_of(samples)
    with engine_for(options, samples, targets) as engine:
        fits = estimator.process.variogram is None
        data = in_cells(samples, targets, options.zones) if samples else None
        estimator = estimator.settled(samples, engine)
        names = tuple(each.name for each in estimator.process.secondaries)
        frame = frame_of(estimator.process, space, samples.coords if samples else _some(targets))
        nodes = nodes_of(data, targets, frame, len(names) + 1, tiled=options.path == "tiled")
        rule = estimator.fit(samples, data, nodes, engine)
        described: tuple[object, ...] = (
            str(rule.model),
            rule.observed,
            rule.data,
            rule.zones and rule.zones.zone_of_sample,
        )
        conditioning = Conditioning(data, rule.observed)
        if survey and not survey.is_whole:
            conditioning = conditioning._replace(
                rows=partial(conditioning_rows, survey, rule.states)
            )
            described += (survey.totals,)
        automatic = Automatic(str(estimator.process.model), partial(rule.honours, nodes))
        job = Job(described, automatic if fits else None)
        field, seed = realized(
            nodes,
            rule,
            conditioning,
            options,
            engine,
            job,
            lasting=stays_spread(options),
            secondaries=names,
        )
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
