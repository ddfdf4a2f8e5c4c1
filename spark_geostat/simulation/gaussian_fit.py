"""All that a Gaussian simulation learns from its samples: scores, model, zones and conditioning."""

from dataclasses import dataclass, replace

import numpy as np

from spark_geostat import limits
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.kriging.automatic import completed
from spark_geostat.kriging.regularization import is_too_smooth
from spark_geostat.kriging.system import check_model
from spark_geostat.models.model import Model, is_bounded, nugget, search_ellipsoid
from spark_geostat.models.process import Process
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.reporting import recording, warn
from spark_geostat.searching import SIMULATION_NEIGHBORS, neighbor_count, search_of
from spark_geostat.simulation.checkpoint import remembered_model
from spark_geostat.simulation.gaussian import GaussianRule
from spark_geostat.simulation.nodes import Nodes, in_cells
from spark_geostat.simulation.zones import fit_zones
from spark_geostat.spatial.samples import (
    Samples,
    canonical,
    measured_in,
    summed_column,
    with_values,
)
from spark_geostat.variography.scores import NormalScores, cell_weights

_LEAST_NUGGET = 1e-5


@dataclass(frozen=True)
class GaussianSimulation:
    process: Process
    options: SimulateOptions

    def settled(self, samples: Samples | None, engine: Engine) -> "GaussianSimulation":
        """With a model. That is one of points, so it is fitted before samples meet in cells."""
        if self.process.variogram or not samples:
            return self
        if self.options.checkpoint and (text := remembered_model(self.options.checkpoint)):
            return replace(self, process=self.process.fitted_as(Model.parse(text)))
        samples, transform = canonical(samples), self.process.transform
        if not (self.options.weights or self.options.decluster) or transform == "none":
            fitted = completed(Process(transform=transform, trend="none"), samples, engine)
        else:
            scores = with_values(samples, self._normal_scores(samples).scores)
            fitted = completed(Process(trend="none"), scores, engine)
        reasons = tuple(each for each in fitted.reasons if "the model's" not in each)
        return replace(self, process=replace(self.process, reasons=reasons).fitted_as(fitted.model))

    def fit(
        self, samples: Samples | None, data: Samples | None, nodes: Nodes, engine: Engine
    ) -> GaussianRule:
        """Of a settled simulation. `data` are the `samples` as `in_cells` gives them, if any."""
        process, options = self.process, self.options
        scores, modelled = None, data
        if samples and data:
            if options.kriging == "ordinary" and not options.radius:
                options.refuse(["mean"], "with ordinary kriging from samples")
            if process.transform == "normal-score":
                scores, modelled = self._scored(samples, data, nodes)
        if process.mean is None:
            process = replace(
                process, mean=float(data.values.mean()) if data and not scores else 0.0
            )
        if not is_bounded(process.model):
            raise InputError(f"Simulation needs a model with a sill, which {process.model} lacks.")
        check_model(process.model, nodes.space)
        process = replace(process, variogram=_stable(process.model))
        neighbors = neighbor_count(options, SIMULATION_NEIGHBORS)
        search = search_of(options, neighbors, nodes.space, search_ellipsoid(process.model))
        if search.is_global:
            what = "earlier cells as neighbours"
            limits.check(nodes.size - 1, limits.NEIGHBORS, what, "Use --neighbors 48.")
        ordinary = options.kriging == "ordinary"
        if not (data and modelled):
            return GaussianRule(process, search, np.empty(0), np.empty(0), ordinary)
        modelled = measured_in(modelled, nodes.space)
        zones = fit_zones(modelled, options.zones, process.model, engine) if options.zones else None
        state = modelled.values - process.mean
        return GaussianRule(process, search, state, data.values, ordinary, scores, zones)

    def _scored(
        self, samples: Samples, data: Samples, nodes: Nodes
    ) -> tuple[NormalScores, Samples]:
        """The distribution of the samples, and `data` with the mean score of each cell.

        Averages have lighter tails than the points that are simulated, so they do not define it.
        """
        if len(data) == len(samples):
            scores = self._normal_scores(data)
            return scores, with_values(data, scores.scores)
        samples = canonical(samples)
        scores = self._normal_scores(samples)
        with recording(silent=True):
            return scores, in_cells(
                with_values(samples, scores.scores), nodes.targets, self.options.zones
            )

    def _normal_scores(self, samples: Samples) -> NormalScores:
        options = self.options
        options.refuse(["mean"], "with normal scores, whose mean is 0; it needs --transform none")
        if len(samples) < 2:
            raise InputError(
                "There is only one conditioning sample, which has no distribution. "
                "Use --transform none."
            )
        weights = None
        if options.weights:
            weights = summed_column(samples, options.weights)
        elif options.decluster:
            weights = cell_weights(samples, options.decluster)
        return NormalScores.of(samples, weights, options.tails)


def _stable(model: Model) -> Model:
    """Under a very smooth model, the errors of limited neighbourhoods would feed on each other."""
    if not is_too_smooth(model):
        return model
    warn(
        "The model is very smooth, so it was regularised with a nugget of "
        f"{_LEAST_NUGGET:g} of its sill."
    )
    return nugget(_LEAST_NUGGET * model.sill) + model
