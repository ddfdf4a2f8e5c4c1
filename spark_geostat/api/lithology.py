"""Categories: their strata, transitions, Markov model, prediction and simulation."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from spark_geostat.api.keywords import with_options
from spark_geostat.arrays import Array
from spark_geostat.data.field import Field
from spark_geostat.data.grid import Grid
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.data.space import flattened
from spark_geostat.data.subsets import canonical, canonical_rows, recoded
from spark_geostat.engines.local import SERIAL
from spark_geostat.errors import InputError
from spark_geostat.fitting import empirical
from spark_geostat.methods.kriging.estimator import warn_of
from spark_geostat.methods.markov.chain_fit import fit_chain
from spark_geostat.methods.markov.conditional import summarized
from spark_geostat.methods.markov.estimator import MarkovChain
from spark_geostat.methods.markov.held_out_holes import hole_folds, leave_holes_out
from spark_geostat.methods.markov.strata import find_runs
from spark_geostat.methods.markov.transiogram import (
    directions_of,
    parse_direction,
    transitions_along,
)
from spark_geostat.methods.partitioned.conditioning import conditioning_rows
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.simulation.checkpoint import Automatic, remembered_model
from spark_geostat.methods.simulation.nodes import in_cells, nodes_of
from spark_geostat.options.categorical import (
    FitMarkovOptions,
    MarkovMethod,
    PredictMarkovOptions,
    SimulateMarkovOptions,
    StrataOptions,
    TransiogramOptions,
)
from spark_geostat.options.continuous import ValidateOptions
from spark_geostat.process.markov import MarkovModel, as_content, from_content
from spark_geostat.results.categories import CategoryEnsemble, CategoryMap
from spark_geostat.results.category_validation import CategoryValidation
from spark_geostat.results.models import FittedChain
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import noted
from spark_geostat.results.strata import Strata
from spark_geostat.results.transiograms import Transiogram
from spark_geostat.run.engines import engine_for
from spark_geostat.run.ensembles import (
    Conditioning,
    Job,
    conditioned_on,
    realized,
    stays_spread,
)
from spark_geostat.run.given import (
    ChainLike,
    EngineLike,
    Neighbors,
    Numbers,
    PathLike,
    SamplesLike,
    TargetsLike,
)
from spark_geostat.run.inputs import aligned, categories, in_memory
from spark_geostat.run.processes import given_chain

_QUENCH_SWEEPS = 20
_OLD_QUENCH = "were quenched toward the model's overall proportions, against the boreholes"
Direction = str | Sequence[float]


@with_options(StrataOptions)
def strata(samples: SamplesLike, *, direction: Direction | None = None) -> Strata:
    """Group samples into lines along `direction`, and measure the strata. It always runs locally.

    Args:
        samples: The categories.

    >>> import spark_geostat as sg
    >>> log = sg.Samples([[0, 0, z] for z in range(24)], list("AAABBB" * 4))
    >>> sg.strata(log).mean_lengths().tolist()
    [3.0, 3.0]
    """
    return run_strata(samples, StrataOptions.among(locals()))


@with_options(TransiogramOptions)
def transiogram(
    samples: SamplesLike,
    *,
    direction: Direction | Sequence[Direction] = (),
    plane: Literal["xy", "xz", "yz"] | None = None,
    max_lag: float | None = None,
    bins: int = 20,
    tolerance: float | None = None,
    confidence: float = 0.95,
    model: ChainLike | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Transiogram:
    """Empirical transition probabilities.

    Args:
        samples: The categories.
        model: A MarkovModel, or its file, to draw beside the data.

    >>> import spark_geostat as sg
    >>> log = sg.Samples([[0, 0, z] for z in range(24)], list("AAABBB" * 4))
    >>> sg.transiogram(log, max_lag=1, bins=1).probability[0, 0].round(3).tolist()
    [0.667, 0.333]
    """
    return run_transiogram(samples, TransiogramOptions.among(locals()))


@with_options(FitMarkovOptions)
def fit_markov(
    samples: SamplesLike,
    *,
    method: Literal["maximum-entropy", "mean-length", "least-squares"] = "maximum-entropy",
    lengths: Literal["average", "trimmed", "median", "likelihood"] = "average",
    ratio: Numbers | None = None,
    horizontal_lengths: Sequence[float] | None = None,
    proportions: Literal["auto", "constant"] = "auto",
    azimuth: float = 0.0,
    dip: float = 0.0,
    roll: float = 0.0,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> MarkovModel:
    """Fit the transition rates of a Markov chain.

    Args:
        samples: The categories.

    >>> import spark_geostat as sg
    >>> log = sg.Samples([[0, 0, z] for z in range(24)], list("AAABBB" * 4))
    >>> sg.fit_markov(log, ratio=10).mean_lengths["x"].round(3).tolist()
    [30.0, 30.0]
    """
    return run_fit_markov(samples, FitMarkovOptions.among(locals())).model


@with_options(PredictMarkovOptions)
def predict_markov(
    samples: SamplesLike,
    targets: TargetsLike,
    model: ChainLike = "auto",
    *,
    method: MarkovMethod = "cokriging",
    ratio: Numbers | None = None,
    horizontal_lengths: Sequence[float] | None = None,
    proportions: Literal["auto", "constant"] = "auto",
    neighbors: Neighbors = None,
    radius: float | None = None,
    sectors: int | None = None,
    ellipsoid: str | None = None,
    min_neighbors: int = 1,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> CategoryMap:
    """Each category's probability, from the samples alone.

    Args:
        samples: The categories.
        targets: A Grid, an (n, d) array, or a pandas frame.
        model: "auto", a MarkovModel or its file.

    >>> import spark_geostat as sg
    >>> log = sg.Samples([[0, 0, z] for z in range(24)], list("AAABBB" * 4))
    >>> found = sg.predict_markov(log, [[1, 0, 4]], ratio=10)
    >>> found.categories[found.category[0]]
    'B'
    """
    return run_predict_markov(samples, targets, PredictMarkovOptions.among(locals()))


@with_options(SimulateMarkovOptions)
def simulate_markov(
    samples: SamplesLike,
    targets: TargetsLike,
    model: ChainLike = "auto",
    *,
    realizations: int = 1,
    seed: int | None = None,
    path: Literal["independent", "shared", "tiled"] = "independent",
    multigrid: bool = True,
    checkpoint: PathLike | None = None,
    method: MarkovMethod = "cokriging",
    quench: int | None = None,
    ratio: Numbers | None = None,
    horizontal_lengths: Sequence[float] | None = None,
    proportions: Literal["auto", "constant"] = "auto",
    neighbors: Neighbors = None,
    radius: float | None = None,
    sectors: int | None = None,
    ellipsoid: str | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> CategoryEnsemble:
    """Sequential simulation of categories. On a grid, samples first move to their cells' centres.

    Args:
        samples: The categories.
        targets: A Grid, an (n, d) array, or a pandas frame.
        model: "auto", a MarkovModel or its file.

    >>> import spark_geostat as sg
    >>> log = sg.Samples([[0, 0, z] for z in range(24)], list("AAABBB" * 4))
    >>> found = sg.simulate_markov(log, [[0, 0, 4], [50, 0, 4]], ratio=10, realizations=3, seed=1)
    >>> found.values[:, 0].tolist()
    [1, 1, 1]
    """
    return run_simulate_markov(samples, targets, SimulateMarkovOptions.among(locals()))


@noted
def run_strata(given: SamplesLike, options: StrataOptions) -> Strata:
    samples = categories(given)
    runs = find_runs(samples, parse_direction(options.direction, len(samples.names)))
    if not runs.transitions.any():
        raise InputError(
            "Too few transitions: no line of samples in that direction crosses a contact."
        )
    counts = {"lines": len(np.unique(runs.run_line)), "strata": len(runs.length)}
    return Strata(
        samples, runs, Provenance.of("strata", options, SERIAL.name, samples, counts=counts)
    )


@noted
def run_transiogram(given: SamplesLike, options: TransiogramOptions) -> Transiogram:
    model = given_chain(options.model)
    samples = categories(given, model)
    directions = directions_of(options, len(samples.names))
    with engine_for(options, samples) as engine:
        found = [transitions_along(samples, each, options, engine) for each in directions]
        empirical.require_pairs(sum(len(each.lag) for each in found))
        provenance = Provenance.of("transiogram", options, engine.name, samples, model)
    return Transiogram(samples, found, options, provenance)


@noted
def run_fit_markov(given: SamplesLike, options: FitMarkovOptions) -> FittedChain:
    samples = categories(given)
    with engine_for(options, samples) as engine:
        model = fit_chain(canonical(samples), options, engine)
        return FittedChain(
            model, samples, Provenance.of("fit-markov", options, engine.name, samples, model)
        )


@noted
def run_predict_markov(
    given: SamplesLike, where: TargetsLike, options: PredictMarkovOptions
) -> CategoryMap:
    estimator = MarkovChain(given_chain(options.model), options)
    samples, targets = aligned(categories(given, estimator.model), where)
    with engine_for(options, samples, targets) as engine:
        fitted = estimator.fit(samples, engine)
        chances, events = fitted.predict_all(targets, engine)
        model, counts = fitted.rule.model, {MISSING: events[MISSING]}
        provenance = Provenance.of(
            "predict-markov", options, engine.name, samples, model, targets, counts=counts
        )
    warn_of(events)
    layers = summarized(model.categories, chances)
    field = Field(targets, fitted.space, layers, samples.name, model.categories, samples)
    return CategoryMap(field, provenance, replace(estimator, model=model))


@noted
def run_simulate_markov(
    given: SamplesLike, where: TargetsLike, options: SimulateMarkovOptions
) -> CategoryEnsemble:
    if isinstance(given, PartitionedSamples) and not given.categories:
        given = given.coded()
    with conditioned_on(given, where, options) as (samples, survey, options):
        return _simulated(in_memory(samples), where, options, survey)


def _simulated(
    given: Samples, where: TargetsLike, options: SimulateMarkovOptions, survey: Survey | None
) -> CategoryEnsemble:
    """With a `survey`, the given samples are its pilot, from which all is learnt."""
    estimator = MarkovChain(given_chain(options.model), options)
    samples, targets = aligned(categories(given, estimator.model), where)
    on_grid = isinstance(targets, Grid)
    if options.quench and not on_grid:
        raise InputError("--quench needs a grid, and the targets are points. Use --cell.")
    quench = _QUENCH_SWEEPS * on_grid if options.quench is None else options.quench
    with engine_for(options, samples, targets) as engine:
        data, space = in_cells(samples, targets), flattened(space_of(samples), samples.coords)
        nodes = nodes_of(data, targets, space, tiled=options.path == "tiled")
        fits = estimator.model is None
        if fits and options.checkpoint and (kept := remembered_model(options.checkpoint)):
            estimator = replace(estimator, model=from_content(json.loads(kept)))
        rule = estimator.fit_simulation(samples, data, nodes, quench, engine)
        content, soft = as_content(rule.model), [rule.soft.chances] if rule.soft else []
        automatic = Automatic(json.dumps(content), partial(rule.honours, nodes)) if fits else None
        described, conditioning = (content, rule.data, *soft), Conditioning(data)
        if survey and not survey.is_whole:
            if rule.all_samples is not None:
                raise InputError("Partitioned samples need a count of --neighbors.")
            codes = partial(_codes, rule.model.categories)
            conditioning = Conditioning(data, rows=partial(conditioning_rows, survey, codes))
            described += (survey.totals,)
        job = Job(described, automatic, _OLD_QUENCH * bool(quench))
        fixed = options.method == "fixed-path"
        field, seed = realized(
            nodes,
            rule,
            conditioning,
            options,
            engine,
            job,
            fixed_path=fixed,
            lasting=stays_spread(options),
        )
        provenance = Provenance.of(
            "simulate-markov",
            options,
            engine.name,
            survey or samples,
            rule.model,
            targets,
            seed=seed,
        )
    field = replace(field, name=samples.name, categories=rule.model.categories, samples=samples)
    return CategoryEnsemble(field, provenance, replace(estimator, model=rule.model))


def _codes(names: tuple[str, ...], samples: Samples, _: int) -> Array:
    return recoded(samples, names).values


@noted
def run_validate_markov(given: SamplesLike, options: ValidateOptions) -> CategoryValidation:
    if options.method in ("idw", "spline"):
        raise InputError(f"--method {options.method} needs numbers, and these are categories.")
    stated = {k: v for k, v in options.stated().items() if k in PredictMarkovOptions.model_fields}
    own = PredictMarkovOptions.of(
        stated | ({"method": None} if options.method == "kriging" else {})
    )
    unused = set(ValidateOptions.model_fields) - {*stated, "folds", "fold_size", "seed", "refit"}
    options.refuse(sorted(unused), "with categories")
    estimator = MarkovChain(given_chain(own.model), own.part(PredictMarkovOptions, engine="auto"))
    samples = categories(given, estimator.model)
    ordered = canonical(samples)
    folds = hole_folds(ordered, options.folds, options.fold_size, options.seed)
    with engine_for(own, samples) as engine:
        model = estimator.fit(ordered, engine).rule.model
        found = np.empty((2, len(samples), len(samples.categories)))
        found[:, canonical_rows(samples)] = leave_holes_out(estimator, ordered, folds, engine)
        counts = {"folds": int(folds.max()) + 1, MISSING: int(np.isnan(found[0, :, 0]).sum())}
        provenance = Provenance.of("validate", options, engine.name, samples, model, counts=counts)
    return CategoryValidation(samples, found[0], found[1], provenance)
