"""Predicting and simulating categories with a Markov model."""

from dataclasses import replace
from typing import Any

from spark_geostat.api import defaults
from spark_geostat.api.ensembles import Realizations, realized
from spark_geostat.api.execution import engine_for, local_engine
from spark_geostat.api.inputs import aligned, categories, given_chain
from spark_geostat.api.markov_fitting import chain_figure
from spark_geostat.api.results import FieldResult, noted
from spark_geostat.api.run import Run
from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.kriging.local import MISSING
from spark_geostat.kriging.predict import warn_of
from spark_geostat.markov.conditional import (
    MarkovRule,
    anisotropy,
    predict_probabilities,
    summarized,
)
from spark_geostat.markov.fitting import MarkovFitting, fit_chain
from spark_geostat.markov.validation import leave_holes_out
from spark_geostat.models.markov import MarkovModel, as_content
from spark_geostat.options.categorical import (
    MarkovOptions,
    PredictMarkovOptions,
    SimulateMarkovOptions,
)
from spark_geostat.plots.page import Section
from spark_geostat.simulation.ensemble import frequencies
from spark_geostat.simulation.nodes import in_cells, nodes_of
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.grid import Grid
from spark_geostat.spatial.samples import Samples, canonical, space_of
from spark_geostat.spatial.space import flattened

_QUENCH_SWEEPS = 20
_ONE_HOLE = "There is only one borehole."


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
        search = defaults.search_of(chosen, neighbors, space, anisotropy(chain))
        rule = MarkovRule.of(chain, chosen.method, search, points, ordered.values)
        chances, events = predict_probabilities(rule, points, space, targets, engine)
        counts = {MISSING: events[MISSING]}
        run = Run.of("predict-markov", chosen, engine, samples, chain, targets, counts=counts)
    warn_of(events)
    layers = summarized(chain.categories, chances)
    field = Field(targets, space, layers, samples.name, chain.categories, samples)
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
        described = as_content(chain), rule.data
        fixed = chosen.method == "fixed-path"
        field, seed = realized(nodes, rule, chosen, engine, described, fixed_path=fixed)
        run = Run.of("simulate-markov", chosen, engine, samples, chain, targets, seed=seed)
    return CategoryEnsemble(
        replace(field, name=samples.name, categories=chain.categories, samples=samples), run, rule
    )


def _fitted(samples: Samples, options: MarkovOptions, engine: Engine) -> MarkovModel:
    fitting = MarkovFitting(ratio=options.ratio, horizontal_lengths=options.horizontal_lengths)
    return fit_chain(samples, fitting, engine)


def _checks(run: Run, rule: MarkovRule) -> list[Section]:
    assert run.samples
    samples = canonical(run.samples)
    search = replace(rule.search, neighbors=None) if rule.all_samples is not None else rule.search
    scores = leave_holes_out(samples, rule.model, rule.method, search, local_engine())
    table = {name: f"{value:.3f}" for name, value in scores.items()}
    return [
        Section("Transiogram and model", [chain_figure(samples, rule.model)]),
        Section("Cross-validation, leaving out whole boreholes", [table or _ONE_HOLE]),
    ]
