"""Sequential Gaussian simulation."""

from dataclasses import replace
from functools import partial

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Targets, space_of
from spark_geostat.data.points import space_without_samples, unmasked_indices
from spark_geostat.fitting.transforms import model_space
from spark_geostat.methods.simulation.checkpoint import AutomaticModel
from spark_geostat.methods.simulation.gaussian_fit import GaussianSimulation
from spark_geostat.methods.simulation.nodes import nodes_of, snap_to_cells
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.options.routes import COLLOCATED, Route, require
from spark_geostat.process.reprojection import convert_to_space
from spark_geostat.results.ensembles import Ensemble
from spark_geostat.run.ensembles import Conditioning, Identity, draw_ensemble
from spark_geostat.run.inputs import require_numeric, with_collocated
from spark_geostat.run.job import Call, open_job
from spark_geostat.run.processes import simulated_process


def simulate(call: Call[SimulateOptions]) -> Ensemble:
    options = call.options
    process = simulated_process(options, call.samples is not None)
    with open_job(call, check=partial(require_numeric, fewest=1)) as job:
        samples, targets, survey = job.given, job.targets, job.survey
        if samples is None:
            space, coords, data = space_without_samples(call.targets), _some_coords(targets), None
            process = convert_to_space(process, space, coords)
        else:
            if survey and any(each.name in targets.columns for each in samples.secondaries):
                require(Route.PARTITIONED, call.command, COLLOCATED)
            samples = with_collocated(samples, targets)
            space = space_of(samples)
            coords = samples.coords
            data = snap_to_cells(samples, targets, options.zones)
            job = replace(job, given=samples)
        if survey and not (survey.is_whole or process.transform.is_identity or options.tails):
            options = options.replaced(tails=(survey.totals.lowest, survey.totals.highest))
        simulation = GaussianSimulation(process, options).resolve(samples, job.engine)
        names = tuple(each.name for each in simulation.process.secondaries)
        space = model_space(simulation.process, space, coords)
        nodes = nodes_of(data, targets, space, len(names) + 1, tiled=options.path == "tiled")
        rule = simulation.fit(samples, data, nodes, job.engine)
        zones = rule.zones and rule.zones.zone_of_sample
        automatic = AutomaticModel(str(simulation.process.model), partial(rule.honours, nodes))
        identity = Identity(
            (str(rule.model), rule.observed, rule.data, zones),
            None if process.variogram else automatic,
        )
        conditioning = Conditioning(data, rule.states, rule.observed)
        field, seed = draw_ensemble(
            job, options, nodes, rule, conditioning, identity, secondaries=names
        )
        provenance = job.provenance(rule.process, seed=seed)
    return Ensemble(field, provenance, data, rule)


def _some_coords(targets: Targets) -> Array:
    """The coordinates of about a thousand of the targets."""
    step = targets.size // 999 + 1
    return targets.coords(
        np.arange(0, targets.size, step)
        if targets.mask is None
        else unmasked_indices(targets)[::step]
    )
