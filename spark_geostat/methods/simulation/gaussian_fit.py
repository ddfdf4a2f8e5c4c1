"""All that a Gaussian simulation learns from its samples: scores, model, zones and conditioning."""

from dataclasses import dataclass, replace

import numpy as np

from spark_geostat import limits
from spark_geostat.data.samples import Samples
from spark_geostat.data.subsets import (
    canonical,
    measured_in,
    summed_column,
    variables_of,
    with_secondaries,
    with_values,
)
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.fitting.fitting import modelled_values
from spark_geostat.fitting.scores import NormalScores, cell_weights
from spark_geostat.fitting.variables import for_samples
from spark_geostat.methods.kriging.automatic.completion import completed
from spark_geostat.methods.kriging.regularization import is_too_smooth, with_nugget
from spark_geostat.methods.kriging.system import check_model
from spark_geostat.methods.searching import search_of, simulation_neighbors
from spark_geostat.methods.simulation.checkpoint import remembered_model
from spark_geostat.methods.simulation.gaussian import GaussianRule, Margin
from spark_geostat.methods.simulation.nodes import Nodes, in_cells
from spark_geostat.methods.simulation.zones import fit_zones
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.process.coregionalization import total_sills
from spark_geostat.process.model import Model, is_bounded, search_ellipsoid
from spark_geostat.process.process import Process
from spark_geostat.reporting import recording, warn

_LEAST_NUGGET = 1e-5


@dataclass(frozen=True)
class GaussianSimulation:
    process: Process
    options: SimulateOptions

    def settled(self, samples: Samples | None, engine: Engine) -> "GaussianSimulation":
        """With a model. That is one of points, so it is fitted before samples meet in cells."""
        if not samples:
            return self
        process, options = for_samples(self.process, samples, self.options.means), self.options
        if samples.secondaries:
            options.refuse(["zones"], "with --secondary")
        if process.variogram:
            return replace(self, process=process)
        if options.checkpoint and (text := remembered_model(options.checkpoint)):
            return replace(self, process=process.fitted_as(Model.parse(text)))
        samples = canonical(samples)
        plain = for_samples(Process(transform=process.transform, trend="none"), samples)
        fitted = completed(plain, samples, engine, whole=True, transformed=self._transformed)
        reasons = tuple(each for each in fitted.reasons if "the model's" not in each)
        return replace(self, process=replace(process, reasons=reasons).fitted_as(fitted.model))

    def _transformed(self, process: Process, samples: Samples) -> Samples:
        """The values that are simulated. Weights change their normal scores."""
        if process.transform == "none" or not (self.options.weights or self.options.decluster):
            return modelled_values(process, samples)
        first, *others = (
            with_values(each, self._normal_scores(each, number).scores)
            for number, each in enumerate(variables_of(samples))
        )
        scores = with_secondaries(first, others)
        return modelled_values(for_samples(Process(), scores), scores)

    def fit(
        self, samples: Samples | None, data: Samples | None, nodes: Nodes, engine: Engine
    ) -> GaussianRule:
        """Of a settled simulation. `data` are the `samples` as `in_cells` gives them, if any."""
        process, options = self.process, self.options
        if not is_bounded(process.model):
            raise InputError(f"Simulation needs a model with a sill, which {process.model} lacks.")
        check_model(process.model, nodes.space)
        process = replace(process, variogram=_stable(process.model))
        neighbors = simulation_neighbors(options, nodes.variables)
        search = search_of(options, neighbors, nodes.space, search_ellipsoid(process.model))
        if search.is_global:
            what = "earlier cells as neighbours"
            limits.check(nodes.size - 1, limits.NEIGHBORS, what, "Use --neighbors 48.")
        ordinary, sills = options.kriging == "ordinary", total_sills(process.model).diagonal()
        scales = np.sqrt(
            np.divide(sills[0], sills, np.ones(len(sills)), where=sills * sills[0] > 0)
        )
        means = [process.mean, *(each.mean for each in process.secondaries)]
        if not (samples and data):
            margins = [Margin(m or 0.0, None, s) for m, s in zip(means, scales, strict=True)]
            return GaussianRule(process, search, tuple(margins), np.empty(0), np.empty(0), ordinary)
        if ordinary and not options.radius:
            options.refuse(["mean"], "with ordinary kriging from samples")
        margins, modelled, cells = [], [], variables_of(data)
        for number, (own, held) in enumerate(zip(variables_of(samples), cells, strict=True)):
            scores, mean = None, means[number]
            if process.transform == "normal-score":
                (scores, held), mean = self._scored(own, held, number, nodes), 0.0
            mean = float(held.values.mean()) if mean is None else mean
            margins.append(Margin(mean, scores, float(scales[number])))
            modelled.append(measured_in(held, nodes.space))
        zones = (
            fit_zones(modelled[0], options.zones, process.model, engine) if options.zones else None
        )
        state = [(s.values - m.mean) * m.scale for s, m in zip(modelled, margins, strict=True)]
        observed = np.concatenate([each.values for each in cells])
        return GaussianRule(
            process, search, tuple(margins), np.concatenate(state), observed, ordinary, zones
        )

    def _scored(
        self, samples: Samples, data: Samples, number: int, nodes: Nodes
    ) -> tuple[NormalScores, Samples]:
        """The distribution of a variable's samples, and `data` with the mean score of each cell.

        Averages have lighter tails than the points that are simulated, so they do not define it.
        """
        if len(data) == len(samples):
            scores = self._normal_scores(data, number)
            return scores, with_values(data, scores.scores)
        samples = canonical(samples)
        scores = self._normal_scores(samples, number)
        with recording(silent=True):
            return scores, in_cells(
                with_values(samples, scores.scores), nodes.targets, self.options.zones
            )

    def _normal_scores(self, samples: Samples, number: int) -> NormalScores:
        """Weights and tails that were stated are the first variable's."""
        options = self.options
        options.refuse(["mean"], "with normal scores, whose mean is 0; it needs --transform none")
        if len(samples) < 2:
            raise InputError(
                f"There is only one conditioning sample of {samples.name}, which has no "
                "distribution. Use --transform none."
            )
        weights = None
        if options.weights and not number:
            weights = summed_column(samples, options.weights)
        elif options.decluster:
            weights = cell_weights(samples, options.decluster)
        return NormalScores.of(samples, weights, None if number else options.tails)


def _stable(model: Model) -> Model:
    """Under a very smooth model, the errors of limited neighbourhoods would feed on each other."""
    if not is_too_smooth(model):
        return model
    warn(
        "The model is very smooth, so it was regularised with a nugget of "
        f"{_LEAST_NUGGET:g} of its sill."
    )
    return with_nugget(model, _LEAST_NUGGET)
