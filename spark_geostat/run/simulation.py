"""Sequential Gaussian simulation."""

from dataclasses import replace
from functools import partial

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Field, Space, Targets, space_of
from spark_geostat.data.points import as_points, space_without_samples, unmasked_indices
from spark_geostat.data.subsets import variables_of
from spark_geostat.data.tiles import HEIGHT
from spark_geostat.fitting.transforms import model_space
from spark_geostat.fitting.variables import check_time
from spark_geostat.methods.simulation.blocks import Blocks
from spark_geostat.methods.simulation.checkpoint import Beginning
from spark_geostat.methods.simulation.gaussian import GaussianRule
from spark_geostat.methods.simulation.gaussian_fit import GaussianSimulation
from spark_geostat.methods.simulation.nodes import Conditioning, Nodes
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.options.routes import COLLOCATED, Route, require
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.process import Declustering, process_content
from spark_geostat.process.reprojection import convert_to_space
from spark_geostat.process.transforms import UNDECIDED
from spark_geostat.results.ensembles import Ensemble
from spark_geostat.run.costs import size_of
from spark_geostat.run.ensembles import Identity, draw_ensemble
from spark_geostat.run.inputs import require_numeric, with_collocated
from spark_geostat.run.job import Call, Job, open_job
from spark_geostat.run.processes import simulated_process
from spark_geostat.run.room import check_room
from spark_geostat.run.simulation_defaults import with_defaults


def simulate(call: Call[SimulateOptions]) -> Ensemble:
    began = Beginning.of(call.options.checkpoint)
    options = with_defaults(call.options, began, call.samples, timed=call.is_timed)
    stated = simulated_process(options, call.samples is not None)
    call = replace(call, options=options)
    with open_job(call, stated, partial(require_numeric, fewest=1)) as job:
        asked = job
        if job.series is not None or HEIGHT in job.targets.columns:
            if options.path == "tiled":
                raise InputError(
                    "--path tiled needs a level grid, and this one lies on a surface. Use "
                    "--path shared."
                )
            job = replace(job, placed=as_points(job.targets, job.series))
        samples, targets, totals = job.given, job.targets, job.survey.totals if job.survey else None
        process = _as_it_began(stated, began)
        if samples is None:
            space, coords = space_without_samples(call.targets), _some_coords(targets)
            process = convert_to_space(process, space, coords)
            check_time(process.model, timed=call.is_timed)
        else:
            if totals and any(each.name in targets.columns for each in samples.secondaries):
                require(Route.PARTITIONED, call.command, COLLOCATED)
            if samples.secondaries:
                options.refuse(["zones"], "with --secondary")
            samples = with_collocated(samples, targets)
            space, coords, job = space_of(samples), samples.coords, replace(job, given=samples)
        if totals and job.survey and not (job.survey.is_whole or process.tails):
            process = replace(process, tails=(totals.lowest, totals.highest))
        subsample = totals if job.survey and not job.survey.is_whole else None
        simulation = GaussianSimulation(process, options).resolve(samples, job.engine, subsample)
        names = tuple(each.name for each in simulation.process.secondaries)
        space = model_space(simulation.process, space, coords)
        blocks = _blocks(job, options, simulation.process, space)
        nodes, rule, conditioning, unsolved = simulation.prepare(
            samples, blocks.points if blocks else targets, space, job.engine, subsample
        )
        nodes = replace(nodes, blocks=blocks)
        automatic = None if stated.variogram else simulation.process
        identity = Identity(
            _described(nodes, rule, conditioning),
            Beginning(str(automatic.model) if automatic else None, automatic, options.conditioning),
            partial(rule.honours, nodes),
        )
        field, seed, tally = draw_ensemble(
            job, options, nodes, rule, conditioning, identity, secondaries=names, unsolved=unsolved
        )
        provenance = replace(asked, given=job.given).provenance(rule.process, seed=seed)
        field = asked.as_result(field) if isinstance(field, Field) else field
    return Ensemble(field, provenance, conditioning, rule, tally)


def _blocks(job: Job, options: SimulateOptions, process: Process, space: Space) -> Blocks | None:
    """The targets as blocks, if they are; checked against this machine's room for their points."""
    if not options.block:
        return None
    blocks = Blocks.of(job.targets, options.block, process, space, options.bound_columns)
    if options.path == "tiled":
        blocks.check_tiled()
    if not job.survey:
        check_room(options, size_of(job.given, blocks.points), blocks.points.size, kept=False)
    return blocks


def _as_it_began(stated: Process, began: Beginning | None) -> Process:
    """The process, with any automatic choices that its checkpoint began with."""
    if stated.variogram or not (began and began.model):
        return stated
    kept = (began.process or stated).with_fitted(VariogramModel.parse(began.model))
    undecided = stated.transform is UNDECIDED
    open_choice = stated.declustering == Declustering(None)
    process = replace(
        stated,
        variogram=kept.variogram,
        transform=kept.transform if undecided else stated.transform,
        secondaries=kept.secondaries if undecided else stated.secondaries,
        declustering=kept.declustering if open_choice else stated.declustering,
    )
    return replace(process, trend=stated.trend or kept.trend, scale=kept.scale, steps=kept.steps)


def _described(nodes: Nodes, rule: GaussianRule, conditioning: Conditioning) -> tuple[object, ...]:
    """The model and the conditioning values, for a checkpoint's digest."""
    if conditioning.in_cells or not (data := conditioning.data):
        zones = rule.zones and rule.zones.zone_of_sample
        bounds = [nodes.targets.columns[name] for name in rule.request.bound_columns]
        bounds += [conditioning.data.values] if bounds and conditioning.data else []
        return str(rule.model), rule.observed, rule.data, zones, *bounds
    process, columns = rule.process, nodes.targets.columns
    given = [each.values for each in variables_of(data)]
    given += [each[name] for each in (data.columns, columns) for name in sorted(each)]
    return str(rule.model), process_content(process)["variables"], *given


def _some_coords(targets: Targets) -> Array:
    """The coordinates of about a thousand of the targets."""
    step = targets.size // 999 + 1
    return targets.coords(
        np.arange(0, targets.size, step)
        if targets.mask is None
        else unmasked_indices(targets)[::step]
    )
