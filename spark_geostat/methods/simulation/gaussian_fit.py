"""All that a Gaussian simulation learns from its samples: scores, model, zones and conditioning."""

from dataclasses import dataclass, replace

import numpy as np

from spark_geostat.base import InputError, limits, recording, warn
from spark_geostat.data import Samples
from spark_geostat.data.subsets import (
    sort_by_location,
    summed_column,
    variables_of,
    with_secondaries,
    with_space,
    with_values,
)
from spark_geostat.engines import Engine
from spark_geostat.fitting.fitting import modelled_values
from spark_geostat.fitting.transforms import cell_weights, fit_transform
from spark_geostat.fitting.variables import match_to_samples
from spark_geostat.methods.kriging.automatic.completion import fit_missing_variogram
from spark_geostat.methods.kriging.regularization import is_too_smooth, with_nugget
from spark_geostat.methods.kriging.system import check_model
from spark_geostat.methods.searching import search_of, simulation_neighbors
from spark_geostat.methods.simulation.checkpoint import remembered_model
from spark_geostat.methods.simulation.gaussian import GaussianRule
from spark_geostat.methods.simulation.nodes import Nodes, snap_to_cells
from spark_geostat.methods.simulation.zones import fit_zones
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.process import Process, Transform, Variable, VariogramModel
from spark_geostat.process.reasons import Why
from spark_geostat.process.variogram import is_bounded, search_ellipsoid

_LEAST_NUGGET = 1e-5


@dataclass(frozen=True)
class GaussianSimulation:
    """The settings of a Gaussian simulation. Call `resolve` for its variogram, and then `fit`."""

    process: Process
    options: SimulateOptions

    def resolve(self, samples: Samples | None, engine: Engine) -> "GaussianSimulation":
        """Return the simulation with a variogram, which is fitted if none was given.

        The variogram has point support, so it is fitted before samples are averaged into cells.
        """
        if not samples:
            return self
        if self.process.transform.is_standardized:
            reason = "with normal scores, whose mean is 0; it needs --transform none"
            self.options.refuse(["mean"], reason)
        process, options = match_to_samples(self.process, samples), self.options
        if samples.secondaries:
            options.refuse(["zones"], "with --secondary")
        if process.variogram:
            return replace(self, process=process)
        if options.checkpoint and (text := remembered_model(options.checkpoint)):
            return replace(self, process=process.with_fitted(VariogramModel.parse(text)))
        samples = sort_by_location(samples)
        plain = match_to_samples(Process(transform=process.transform, trend="none"), samples)
        fitted = fit_missing_variogram(
            plain, samples, engine, whole=True, transformed=self._transform_samples
        )
        reasons = tuple(r for r in fitted.reasons if r.kind not in (Why.LOCAL_SCALE, Why.LEVEL))
        return replace(self, process=replace(process, reasons=reasons).with_fitted(fitted.model))

    def _transform_samples(self, process: Process, samples: Samples) -> Samples:
        """Transform the samples to the values that are simulated, with any declustering weights."""
        if not (self.options.weights or self.options.decluster):
            return modelled_values(process, samples)
        first, *others = (
            with_values(each, self._fit_transform(each, number).of_samples(each.values))
            for number, each in enumerate(variables_of(samples))
        )
        scores = with_secondaries(first, others)
        return modelled_values(match_to_samples(Process(), scores), scores)

    def fit(
        self, samples: Samples | None, data: Samples | None, nodes: Nodes, engine: Engine
    ) -> GaussianRule:
        """Fit transforms, means and zones. `data` are the samples as `snap_to_cells` gives them."""
        process, options = self.process, self.options
        if not is_bounded(process.model):
            raise InputError(f"Simulation needs a model with a sill, which {process.model} lacks.")
        check_model(process.model, nodes.space)
        process = replace(process, variogram=_regularize_if_smooth(process.model))
        neighbors = simulation_neighbors(options.search, nodes.variables)
        search = search_of(options.search, neighbors, nodes.space, search_ellipsoid(process.model))
        if search.is_global:
            what = "earlier cells as neighbours"
            limits.check(nodes.size - 1, limits.NEIGHBORS, what, "Use --neighbors 48.")
        ordinary = options.kriging == "ordinary"
        rule = GaussianRule(process, search, np.empty(0), np.empty(0), ordinary)
        if not (samples and data):
            return rule
        if rule.ordinary and not options.radius:
            options.refuse(["mean"], "with ordinary kriging from samples")
        variables, modelled, state, cells = list(process.variables), [], [], variables_of(data)
        for number, (own, held) in enumerate(zip(variables_of(samples), cells, strict=True)):
            name, transform, mean, _ = variables[number]
            if not transform.is_identity:
                (transform, held), mean = self._transform_cells(own, held, number, nodes), 0.0
            mean = float(held.values.mean()) if mean is None else mean
            variables[number] = Variable(name, transform, mean)
            modelled.append(with_space(held, nodes.space))
            state.append((held.values - mean) * rule.scales[number])
        if options.zones:
            zones = fit_zones(modelled[0], options.zones, process.model, engine)
            rule = replace(rule, zones=zones)
        process = process.with_variables(variables)
        observed = np.concatenate([each.values for each in cells])
        return replace(rule, process=process, data=np.concatenate(state), observed=observed)

    def _transform_cells(
        self, samples: Samples, data: Samples, number: int, nodes: Nodes
    ) -> tuple[Transform, Samples]:
        """A variable's fitted transform, and `data` with the mean transformed value of each cell.

        Averages have lighter tails than the points that are simulated, so it is fitted to those.
        """
        own = data if len(data) == len(samples) else sort_by_location(samples)
        transform = self._fit_transform(own, number)
        scores = with_values(own, transform.of_samples(own.values))
        if own is data:
            return transform, scores
        with recording(silent=True):
            return transform, snap_to_cells(scores, nodes.targets, self.options.zones)

    def _fit_transform(self, samples: Samples, number: int) -> Transform:
        """Fit the transform of variable `number`. Stated weights and tails apply to the first."""
        options, weights = self.options, None
        if len(samples) < 2:
            raise InputError(
                f"There is only one conditioning sample of {samples.name}, which has no "
                "distribution. Use --transform none."
            )
        if options.weights and not number:
            weights = summed_column(samples, options.weights)
        elif options.decluster:
            weights = cell_weights(samples, options.decluster)
        tails = None if number else options.tails
        return fit_transform(self.process.transform, samples, weights, tails)


def _regularize_if_smooth(model: VariogramModel) -> VariogramModel:
    """Add a small nugget to a very smooth model.

    Without one, the errors of limited neighbourhoods would feed on each other.
    """
    if not is_too_smooth(model):
        return model
    warn(
        "The model is very smooth, so it was regularised with a nugget of "
        f"{_LEAST_NUGGET:g} of its sill."
    )
    return with_nugget(model, _LEAST_NUGGET)
