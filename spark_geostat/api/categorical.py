"""Fitting Markov models, and predicting and simulating categories with them."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from spark_geostat.api import defaults
from spark_geostat.api.description import along, categories, given_chain
from spark_geostat.api.inputs import aligned, engine_for
from spark_geostat.api.results import FieldResult, noted
from spark_geostat.api.run import Run, counts_of, target_options
from spark_geostat.api.simulation import Realizations, realized
from spark_geostat.api.variography import Fitted, local_engine
from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.kriging.local import MISSING
from spark_geostat.kriging.predict import report
from spark_geostat.markov.conditional import (
    MarkovRule,
    anisotropy,
    predict_probabilities,
    summarized,
)
from spark_geostat.markov.fitting import MarkovFitting, fit_chain
from spark_geostat.markov.validation import leave_holes_out
from spark_geostat.models.markov import MarkovModel, as_content, frame
from spark_geostat.options.categorical import (
    FitMarkovOptions,
    PredictMarkovOptions,
    SimulateMarkovOptions,
    TransiogramOptions,
)
from spark_geostat.plots.page import Section
from spark_geostat.simulation.ensemble import frequencies
from spark_geostat.simulation.nodes import in_cells, nodes_of
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.grid import Grid
from spark_geostat.spatial.points import wanted_count
from spark_geostat.spatial.samples import Samples, canonical, space_of
from spark_geostat.spatial.space import flattened

_QUENCH_SWEEPS = 20


class FittedChain(Fitted):
    def plot(self) -> Any:
        return _fit_figure(self._modelled, self.model)


def fit_markov(samples: Samples, **options: Any) -> MarkovModel:
    """Fit transition rates.

    Options: method, lengths, ratio or horizontal_lengths, azimuth, dip, roll.
    """
    return fit_markov_result(samples, **options).model


@noted
def fit_markov_result(samples: Samples, **options: Any) -> FittedChain:
    chosen, samples = FitMarkovOptions.of(options), categories(samples)
    with engine_for(chosen, samples) as engine:
        fitting = MarkovFitting(
            **{each.name: getattr(chosen, each.name) for each in fields(MarkovFitting)}
        )
        model = fit_chain(canonical(samples), fitting, engine)
        return FittedChain(
            samples,
            Run("fit-markov", chosen.part(), engine.name, samples, model, counts_of(samples)),
        )


class CategoryMap(FieldResult):
    """`category` holds positions in `categories`, or -1.

    `probabilities` has them on its first axis.
    """

    def __init__(self, field: Field, chances: Array, run: Run, rule: MarkovRule) -> None:
        super().__init__(field, run)
        self.categories, self.model, self._rule = field.categories, run.model, rule
        self.category, self.entropy = self["category"], self["entropy"]
        self.probabilities = chances.reshape(len(chances), *field.targets.shape)

    def _report(self) -> list[Section]:
        return [*_checks(self._run, self._rule), *super()._report()]


class CategoryEnsemble(Realizations):
    """`values` holds positions in `categories`, or -1 where masked."""

    def __init__(self, field: Field, run: Run, rule: MarkovRule) -> None:
        super().__init__(field, run)
        self.categories, self._rule = field.categories, rule

    def statistics(self) -> CategoryMap:
        """How often each target has each category, with the most frequent one and the entropy."""
        shares = frequencies(self._stack, len(self.categories))
        return CategoryMap(
            self._summary(summarized(self.categories, shares)), shares, self._run, self._rule
        )

    def plot_diagnostics(self) -> Any:
        """The proportions and bed thicknesses of some realizations beside the data's."""
        from spark_geostat.plots.lithology import reproduction_figure

        return reproduction_figure(self._field, self.model)

    def _report(self) -> list[Section]:
        compared = Section("Realizations and model", [self.plot_diagnostics()])
        return [*_checks(self._run, self._rule), compared, self._shown(self.statistics())]


@noted
def predict_markov(
    samples: Samples, targets: Any, model: Any = "auto", **options: Any
) -> CategoryMap:
    """Each category's probability from the samples alone. The options are those of the command."""
    chosen = PredictMarkovOptions.of({"model": model, **options})
    stated = given_chain(chosen.model)
    samples, targets = aligned(categories(samples, stated), targets)
    with engine_for(chosen, samples, targets) as engine:
        ordered, space = canonical(samples), flattened(space_of(samples), samples.coords)
        chain, points = stated or _fitted(ordered, chosen, engine), space.embed(ordered.coords)
        neighbors = defaults.neighbor_count(chosen, defaults.MARKOV_NEIGHBORS)
        rule = MarkovRule.of(
            chain,
            chosen.method,
            defaults.search_of(chosen, neighbors, space, anisotropy(chain)),
            points,
            ordered.values,
        )
        chances, events = predict_probabilities(rule, points, space, targets, engine)
        report(events)
        counts = counts_of(samples, targets=wanted_count(targets), missing=events[MISSING])
        run = Run(
            "predict-markov",
            chosen.part() | target_options(targets),
            engine.name,
            samples,
            chain,
            counts,
        )
    field = Field(
        targets,
        space,
        summarized(chain.categories, chances),
        samples.name,
        chain.categories,
        samples,
    )
    return CategoryMap(field, chances, run, rule)


@noted
def simulate_markov(
    samples: Samples, targets: Any, model: Any = "auto", **options: Any
) -> CategoryEnsemble:
    """Sequential simulation of categories.

    On a grid, samples first move to their cells' centres.
    """
    chosen = SimulateMarkovOptions.of({"model": model, **options})
    stated = given_chain(chosen.model)
    samples, targets = aligned(categories(samples, stated), targets)
    on_grid = isinstance(targets, Grid)
    if chosen.quench and not on_grid:
        raise InputError("--quench needs a grid, and the targets are points. Use --cell.")
    data, space = in_cells(samples, targets), flattened(space_of(samples), samples.coords)
    nodes = nodes_of(data, targets, space)
    with engine_for(chosen, samples, targets) as engine:
        chain = stated or _fitted(canonical(samples), chosen, engine)
        neighbors = defaults.neighbor_count(chosen, defaults.MARKOV_SIMULATION_NEIGHBORS)
        search = defaults.search_of(chosen, neighbors, space, anisotropy(chain))
        quench = _QUENCH_SWEEPS * on_grid if chosen.quench is None else chosen.quench
        rule = MarkovRule.of(
            chain, chosen.method, search, nodes.data, data.values, quench, nodes.size
        )
        order = (
            "fixed"
            if chosen.method == "fixed-path"
            else "multigrid"
            if chosen.multigrid
            else "random"
        )
        field, seed = realized(nodes, rule, chosen, engine, order, (as_content(chain), rule.data))
        given = chosen.part() | target_options(targets) | {"seed": seed}
        run = Run(
            "simulate-markov",
            given,
            engine.name,
            samples,
            chain,
            counts_of(samples, targets=wanted_count(targets)),
        )
    return CategoryEnsemble(
        replace(field, name=samples.name, categories=chain.categories, samples=samples), run, rule
    )


def _fitted(samples: Samples, options: Any, engine: Engine) -> MarkovModel:
    return fit_chain(
        samples,
        MarkovFitting(ratio=options.ratio, horizontal_lengths=options.horizontal_lengths),
        engine,
    )


def _fit_figure(samples: Samples, model: MarkovModel) -> Any:
    """The transiogram beside the model, along the best-sampled axis."""
    from spark_geostat.plots.lithology import transiogram_figure

    direction = np.array([0.0, 0.0, 1.0]) if len(model.rates) == 3 else frame(model)[0]
    found = along(samples, direction, TransiogramOptions(bins=40), local_engine())
    return transiogram_figure([found], 0.95, model.categories, model, space_of(samples))


def _checks(run: Run, rule: MarkovRule) -> list[Section]:
    assert run.samples
    samples = canonical(run.samples)
    search = replace(rule.search, neighbors=None) if rule.all_samples is not None else rule.search
    scores = leave_holes_out(samples, rule.model, rule.method, search, local_engine())
    table = {
        name: f"{value:.3f}" for name, value in scores.items()
    } or "There is only one borehole."
    return [
        Section("Transiogram and model", [_fit_figure(samples, rule.model)]),
        Section("Cross-validation, leaving out whole boreholes", [table]),
    ]
