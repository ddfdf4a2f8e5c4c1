"""Sequential Gaussian simulation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spark_geostat import limits
from spark_geostat.api.defaults import SIMULATION_NEIGHBORS, neighbor_count, search_of
from spark_geostat.api.ensembles import Realizations, realized
from spark_geostat.api.execution import engine_for, local_engine
from spark_geostat.api.inputs import (
    aligned,
    check_transform,
    checked_targets,
    given_model,
    measurements,
)
from spark_geostat.api.results import FieldResult, noted
from spark_geostat.api.run import Run
from spark_geostat.api.validation import method_sections
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.kriging.system import Kriging, check_model
from spark_geostat.models.model import Model, is_bounded, rescaled, search_ellipsoid
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.plots.page import Section
from spark_geostat.reporting import warn
from spark_geostat.simulation import ensemble
from spark_geostat.simulation.comparison import compared_variograms
from spark_geostat.simulation.gaussian import GaussianRule, stable
from spark_geostat.simulation.nodes import Nodes, in_cells, nodes_of
from spark_geostat.simulation.scores import NormalScores, cell_weights
from spark_geostat.simulation.zones import fit_zones
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.points import space_without_samples
from spark_geostat.spatial.samples import Samples, space_of, summed_column, with_values
from spark_geostat.variography.fitting import Fitting, fit_model


class Ensemble(Realizations):
    """Realizations of a Gaussian simulation.

    `model` is that of the normal scores, if these were used.
    """

    def __init__(self, field: Field, run: Run, data: Samples | None, rule: GaussianRule) -> None:
        super().__init__(field, run)
        self._data, self._rule = data, rule

    def statistics(
        self, quantiles: Sequence[float] = (), thresholds: Sequence[float] = ()
    ) -> FieldResult:
        """Per target: "mean", "std", and such as "q0.9" and "p_above_500"."""
        quantiles, thresholds = (np.atleast_1d(each).tolist() for each in (quantiles, thresholds))
        if not all(0 <= each <= 1 for each in quantiles):
            raise InputError("Quantiles are shares from 0 to 1, such as 0.9.")
        layers = ensemble.statistics(
            self._stack, list(dict.fromkeys(quantiles)), list(dict.fromkeys(thresholds))
        )
        return FieldResult(self._summary(layers), self._run)

    def plot_diagnostics(self) -> Any:
        """The distribution and variogram of some realizations beside the data's, or the model's."""
        from spark_geostat.plots.diagnostics import ensemble_figure

        curves = compared_variograms(self._field, self._data, local_engine())
        return ensemble_figure(
            self._field, self._data, *curves, None if self._rule.transform else self.model
        )

    def _report(self) -> list[Section]:
        checks = []
        if self._data and len(self._data) > 2:
            scores = with_values(self._data, self._rule.data)
            scores.name = f"normal scores of {scores.name}" if self._rule.transform else scores.name
            method = Kriging.of(
                scores, self.model, self._rule.search, mean=None if self._rule.ordinary else 0.0
            )
            checks = method_sections(method, scores)
        return [
            *checks,
            Section("Realizations and data", [self.plot_diagnostics()]),
            self._shown(self.statistics()),
        ]


@noted
def simulate(
    samples: Samples | None, targets: Any, model: Any = "auto", **options: Any
) -> Ensemble:
    """Sequential Gaussian simulation: conditional on the samples, or unconditional with None.

    On a grid, samples are first averaged into their cells. The options are those of the command.
    """
    chosen = SimulateOptions.of({"model": model, **options})
    stated = given_model(chosen.model)
    if samples is None:
        chosen.refuse(["weights", "decluster", "tails", "zones"], "without samples")
        if stated is None:
            raise InputError("An unconditional simulation has nothing to fit. Give --model.")
        space = space_without_samples(targets)
        targets, data = checked_targets(targets, space), None
    else:
        samples, targets = aligned(measurements(samples, fewest=1), targets)
        space, data = space_of(samples), in_cells(samples, targets, chosen.zones)
    nodes = nodes_of(data, targets, space)
    with engine_for(chosen, samples, targets) as engine:
        rule = _rule(chosen, data, stated, nodes, engine)
        zones = rule.zones and rule.zones.zone_of_sample
        described = str(rule.model), rule.observed, rule.data, zones
        field, seed = realized(nodes, rule, chosen, engine, described)
        run = Run.of("simulate", chosen, engine, samples, rule.model, targets, seed=seed)
    return Ensemble(
        replace(field, name=samples.name if samples else "value", samples=samples), run, data, rule
    )


def _rule(
    options: SimulateOptions,
    data: Samples | None,
    model: Model | None,
    nodes: Nodes,
    engine: Engine,
) -> GaussianRule:
    scores, mean, modelled = None, options.mean, data
    if data and options.transform == "normal-score":
        scores = _normal_scores(data, options)
        modelled, mean = with_values(data, scores.scores), 0.0
        model = model and _of_unit_sill(model)
    elif data and model:
        check_transform(model, "none")
    if data and options.kriging == "ordinary" and not options.radius:
        options.refuse(["mean"], "with ordinary kriging from samples")
    if mean is None:
        mean = float(data.values.mean()) if data else 0.0
    if model is None:
        assert modelled
        model = fit_model(modelled, Fitting(), engine)
    if not is_bounded(model):
        raise InputError(f"Simulation needs a model with a sill, which {model} lacks.")
    check_model(model, nodes.space)
    model = stable(model)
    search = search_of(
        options, neighbor_count(options, SIMULATION_NEIGHBORS), nodes.space, search_ellipsoid(model)
    )
    if search.is_global:
        limits.check(
            nodes.size - 1, limits.NEIGHBORS, "earlier cells as neighbours", "Use --neighbors 48."
        )
    zones = (
        fit_zones(modelled, options.zones, model, engine) if options.zones and modelled else None
    )
    state, observed = (
        (modelled.values - mean, data.values) if data and modelled else (np.empty(0), np.empty(0))
    )
    return GaussianRule(
        model, search, state, observed, mean, options.kriging == "ordinary", scores, zones
    )


def _normal_scores(data: Samples, options: SimulateOptions) -> NormalScores:
    options.refuse(["mean"], "with normal scores, whose mean is 0; it needs --transform none")
    if len(data) < 2:
        raise InputError(
            "There is only one conditioning sample, which has no distribution. "
            "Use --transform none."
        )
    weights = None
    if options.weights:
        weights = summed_column(data, options.weights)
    elif options.decluster:
        weights = cell_weights(data, options.decluster)
    return NormalScores.of(data, weights, options.tails)


def _of_unit_sill(model: Model) -> Model:
    if not is_bounded(model) or model.sill == 0 or 0.5 <= model.sill <= 2:
        return model
    warn(
        f"Normal scores have variance 1, so the model's sill of {model.sill:g} was scaled to "
        "that. Use --transform none to simulate the values themselves."
    )
    return rescaled(model, 1 / model.sill)
