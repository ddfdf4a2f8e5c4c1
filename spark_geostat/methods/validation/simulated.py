"""A Gaussian simulation as an estimator, whose ensemble is scored at held-out samples."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Locations, Samples, Targets, Tile, space_of
from spark_geostat.data.censoring import nearest_allowed
from spark_geostat.data.measurement_error import ERROR_VARIANCE_COLUMN, OBSERVED_VALUE
from spark_geostat.data.time.clock import TIME
from spark_geostat.engines import Engine
from spark_geostat.fitting.time.speeds import search_speeds
from spark_geostat.fitting.transforms import model_space
from spark_geostat.methods.kriging.estimator import Fitted, Totals
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.simulation.ensemble import simulate_realizations
from spark_geostat.methods.simulation.gaussian_fit import GaussianSimulation
from spark_geostat.methods.simulation.sequential import Simulation
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.search import Search, index_of
from spark_geostat.process import Process


@dataclass(frozen=True)
class SimulationEstimator:
    """The `Estimator` of an ensemble. It is fitted anew for each fold."""

    simulation: GaussianSimulation
    search: Search | None = None
    pools_values: bool = True

    @property
    def process(self) -> Process:
        return self.simulation.process

    def resolve(
        self, samples: Samples, engine: Engine, demand: Demand, totals: Totals | None = None
    ) -> "SimulationEstimator":
        return replace(
            self, simulation=self.simulation.resolve(samples, engine), search=Search(None)
        )

    def fit(self, samples: Samples, engine: Engine, totals: Totals | None = None) -> Fitted:
        return _HeldOutEnsemble(self.simulation.resolve(samples, engine), samples)


class _HeldOutEnsemble(Fitted):
    """Draws all held-out samples together, and scores the ensemble at each.

    The last two layers are the absolute difference from the nearest other held-out sample: its
    mean in the realizations, and the observed one.
    """

    layers = ("estimate", "variance", "zscore", "crps", "roughness", "observed roughness")

    def __init__(self, simulation: GaussianSimulation, samples: Samples) -> None:
        self._simulation, self._samples = simulation, samples
        self.space = model_space(simulation.process, space_of(samples), samples.coords)

    def predict_all(self, targets: Targets, engine: Engine) -> Prediction:
        options = self._simulation.options
        nodes, rule, *_ = self._simulation.prepare(self._samples, targets, self.space, engine)
        seed, count = options.seed or 0, options.realizations
        drawn = simulate_realizations(
            Simulation(nodes, rule, seed, shared_path=True), count, engine
        )[:, :: nodes.variables]
        if (errors := targets.columns.get(ERROR_VARIANCE_COLUMN)) is not None:
            transform, keys = rule.process.transform, np.indices(drawn.shape)
            noise = np.sqrt(errors) * draws.normal(seed, draws.Stream.ERROR, *keys)
            drawn = rule.request.bounds(targets.columns).clip(
                transform.back(transform.forward(drawn) + noise)
            )
        observed, other = targets.columns[OBSERVED_VALUE], np.arange(targets.size)
        observed = nearest_allowed(observed, targets.columns, np.median(drawn, axis=0))
        if targets.size > 1:
            points, speeds = Locations(self.space.embed(targets.coords())), tuple[float, ...]()
            if TIME in targets.columns:  # the nearest of the same time
                points = Locations.at_times(points.coords, targets.columns[TIME])
                speeds = search_speeds(points.coords, points.times)[:1]
            found = index_of(points, Search(1, speeds=speeds), self.space).around(
                points, skip=other
            )
            other = found.per_target()[0][:, 0]
        steps = np.abs(drawn - drawn[:, other]).mean(axis=0), np.abs(observed - observed[other])
        layers = np.array([*score_ensemble(drawn, observed), *steps])
        return Prediction(layers, Counter({MISSING: int(np.isnan(layers[0]).sum())}))

    def predict(self, tile: Tile) -> Prediction:
        raise AssertionError("the targets of a simulation are drawn all together")

    def leave_one_out(self, engine: Engine, wanted: Array | None = None) -> Prediction:
        raise AssertionError("a simulation is validated by folds")


def score_ensemble(drawn: Array, observed: Array) -> list[Array]:
    """The mean and variance of (realizations, n) values, and the z-score and CRPS of the observed.

    The z-score is that of the rank, and among ties the nearest to 0. The CRPS is the fair one,
    which does not depend on the size of the ensemble.
    """
    from scipy.special import ndtri

    count = len(drawn)
    ranks = (
        (each.sum(axis=0) + 0.5) / (count + 1) for each in (drawn < observed, drawn <= observed)
    )
    zscore = np.clip(0.0, *map(ndtri, ranks))
    spread = (2 * np.arange(count) - count + 1) @ np.sort(drawn, axis=0) / (count * (count - 1))
    crps = np.abs(drawn - observed).mean(axis=0) - spread
    return [drawn.mean(axis=0), drawn.var(axis=0, ddof=1), zscore + 0 * crps, crps]
