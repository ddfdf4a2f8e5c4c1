"""Categories: their strata, transitions, Markov model, prediction and simulation."""

import json
from dataclasses import replace
from functools import partial

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Field, Grid, Samples, space_of
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.space import tangent_space
from spark_geostat.data.subsets import recode_categories, sort_by_location
from spark_geostat.engines import SERIAL
from spark_geostat.fitting.empirical import require_pairs
from spark_geostat.methods.kriging.estimator import warn_of_events
from spark_geostat.methods.markov.chain_fit import fit_chain
from spark_geostat.methods.markov.conditional import category_layers
from spark_geostat.methods.markov.estimator import MarkovChain
from spark_geostat.methods.markov.strata import find_runs
from spark_geostat.methods.markov.transiogram import (
    directions_of,
    parse_direction,
    transitions_along,
)
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.simulation.checkpoint import Beginning
from spark_geostat.methods.simulation.nodes import Conditioning, nodes_of, snap_to_cells
from spark_geostat.options.categorical import (
    FitMarkovOptions,
    MarkovOptions,
    PredictMarkovOptions,
    SimulateMarkovOptions,
    StrataOptions,
    TransiogramOptions,
)
from spark_geostat.options.routes import ALL_OF_MANY, Route, require
from spark_geostat.process.given import given_chain
from spark_geostat.process.markov import as_content, from_content
from spark_geostat.results.categories import CategoryEnsemble, CategoryMap
from spark_geostat.results.models import FittedChain
from spark_geostat.results.strata import Strata
from spark_geostat.results.transiograms import Transiogram
from spark_geostat.run.ensembles import Identity, draw_ensemble
from spark_geostat.run.inputs import categories
from spark_geostat.run.job import Call, Job, open_job

_QUENCH_SWEEPS = 20
_OLD_QUENCH = "were quenched toward the model's overall proportions, against the boreholes"


def chain_estimator(options: MarkovOptions) -> MarkovChain:
    """An estimator travels to executors, so it does not keep a session that `engine` may be."""
    return MarkovChain(given_chain(options.model), options.replaced(engine=None))


def strata(call: Call[StrataOptions]) -> Strata:
    samples = categories(call.samples)
    runs = find_runs(samples, parse_direction(call.options.direction, len(samples.names)))
    if not runs.transitions.any():
        raise InputError(
            "Too few transitions: no line of samples in that direction crosses a contact."
        )
    counts = {"lines": len(np.unique(runs.run_line)), "strata": len(runs.length)}
    return Strata(samples, runs, Job(call, SERIAL, samples).provenance(counts=counts))


def transiogram(call: Call[TransiogramOptions]) -> Transiogram:
    options, model = call.options, given_chain(call.options.model)
    with open_job(call, check=partial(categories, model=model)) as job:
        directions = directions_of(options, len(job.samples.names))
        found = [transitions_along(job.samples, each, options, job.engine) for each in directions]
        require_pairs(sum(len(each.lag) for each in found))
        return Transiogram(job.samples, found, options, job.provenance(model))


def fit_markov(call: Call[FitMarkovOptions]) -> FittedChain:
    with open_job(call, check=categories) as job:
        model = fit_chain(sort_by_location(job.samples), call.options, job.engine)
        return FittedChain(model, job.samples, job.provenance(model))


def predict_markov(call: Call[PredictMarkovOptions]) -> CategoryMap:
    estimator = chain_estimator(call.options)
    with open_job(call, check=partial(categories, model=estimator.model)) as job:
        fitted = estimator.fit(job.samples, job.engine)
        chances, events = fitted.predict_all(job.targets, job.engine)
        provenance = job.provenance(model := fitted.rule.model, counts={MISSING: events[MISSING]})
    warn_of_events(events)
    layers = category_layers(model.categories, chances)
    field = Field(
        job.targets, fitted.space, layers, job.samples.name, model.categories, job.samples
    )
    return CategoryMap(field, provenance, replace(estimator, model=model))


def simulate_markov(call: Call[SimulateMarkovOptions]) -> CategoryEnsemble:
    options, estimator = call.options, chain_estimator(call.options)
    if isinstance(call.samples, PartitionedSamples) and not call.samples.categories:
        call = replace(call, samples=call.samples.coded())
    with open_job(call, check=partial(categories, model=estimator.model)) as job:
        samples, targets, on_grid = job.samples, job.targets, isinstance(job.targets, Grid)
        if options.quench and not on_grid:
            raise InputError("--quench needs a grid, and the targets are points. Use --cell.")
        quench = _QUENCH_SWEEPS * on_grid if options.quench is None else options.quench
        data, space = (
            snap_to_cells(samples, targets),
            tangent_space(space_of(samples), samples.coords),
        )
        nodes = nodes_of(data, targets, space, tiled=options.path == "tiled")
        fits = estimator.model is None
        if fits and (began := Beginning.of(options.checkpoint)) and began.model:
            estimator = replace(estimator, model=from_content(json.loads(began.model)))
        rule = estimator.fit_simulation(samples, data, nodes, quench, job.engine)
        if job.survey and not job.survey.is_whole and rule.all_samples is not None:
            require(Route.PARTITIONED, "simulate-markov", ALL_OF_MANY)
        content, soft = as_content(rule.model), [rule.soft.chances] if rule.soft else []
        identity = Identity(
            (content, rule.data, *soft),
            Beginning(json.dumps(content) if fits else None),
            partial(rule.honours, nodes),
            _OLD_QUENCH * bool(quench),
        )
        conditioning = Conditioning(data, partial(_category_codes, rule.model.categories))
        if reduction := call.reduction:
            job = replace(
                job,
                call=replace(call, reduction=reduction.of_categories(len(rule.model.categories))),
            )
        field, seed, tally = draw_ensemble(job, options, nodes, rule, conditioning, identity)
        provenance = job.provenance(rule.model, seed=seed)
    field = replace(field, categories=rule.model.categories)
    return CategoryEnsemble(field, provenance, replace(estimator, model=rule.model), tally)


def _category_codes(names: tuple[str, ...], samples: Samples, _: int) -> Array:
    return recode_categories(samples, names).values
