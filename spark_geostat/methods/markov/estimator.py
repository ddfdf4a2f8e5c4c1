"""All that the Markov methods learn from their samples: the chain, its search and its rule."""

from dataclasses import dataclass, replace

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Points, Samples, space_of
from spark_geostat.data.space import tangent_space
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.engines import Engine, driver_engine
from spark_geostat.methods.markov.chain_fit import fit_chain
from spark_geostat.methods.markov.conditional import (
    KRIGING,
    MarkovPredictor,
    MarkovRule,
    anisotropy,
)
from spark_geostat.methods.markov.quenching import Levelled, Quench
from spark_geostat.methods.searching import (
    MARKOV_NEIGHBORS,
    MARKOV_SIMULATION_NEIGHBORS,
    neighbor_count,
    search_of,
)
from spark_geostat.methods.simulation.nodes import Nodes
from spark_geostat.numerics.search import Search
from spark_geostat.options.categorical import FitMarkovOptions, MarkovOptions
from spark_geostat.process import MarkovModel

_CELLS_PER_LEVEL = 128


@dataclass(frozen=True)
class MarkovChain:
    """The estimator of categories by a Markov chain. If `model` is None, one is fitted."""

    model: MarkovModel | None
    options: MarkovOptions

    def fit(self, samples: Samples, engine: Engine) -> MarkovPredictor:
        samples, options = sort_by_location(samples), self.options
        model, space = (
            self._given_or_fitted_model(samples, engine),
            tangent_space(space_of(samples), samples.coords),
        )
        neighbors = neighbor_count(options.search, MARKOV_NEIGHBORS)
        points = space.embed(samples.coords)
        search = search_of(options.search, neighbors, space, anisotropy(model))
        rule = MarkovRule.of(model, options.method, search, samples, space)
        return MarkovPredictor(rule, points, space)

    def fit_simulation(
        self, samples: Samples, data: Samples, nodes: Nodes, quench: int, engine: Engine
    ) -> MarkovRule:
        """Fit the rule of a simulation, with at most `quench` sweeps of quenching.

        `data` are the `samples` as `in_cells` gives them.
        """
        model, options = (
            self._given_or_fitted_model(sort_by_location(samples), engine),
            self.options,
        )
        neighbors = neighbor_count(options.search, MARKOV_SIMULATION_NEIGHBORS)
        search = search_of(options.search, neighbors, nodes.space, anisotropy(model))
        rule = MarkovRule.of(model, options.method, search, data, nodes.space, nodes.size)
        if not quench:
            return rule
        nodes = levelled.nodes if (levelled := Levelled.of(nodes)) else nodes
        wanted = (
            None if options.method in KRIGING else _proportions_by_level(model, data, nodes, engine)
        )
        return replace(rule, quench=Quench(model, quench, wanted, levelled))

    def _given_or_fitted_model(self, samples: Samples, engine: Engine) -> MarkovModel:
        names = ("ratio", "horizontal_lengths", "proportions")
        stated = FitMarkovOptions.of({name: getattr(self.options, name) for name in names})
        return self.model or fit_chain(samples, stated, engine)


def _proportions_by_level(model: MarkovModel, data: Samples, nodes: Nodes, engine: Engine) -> Array:
    """The proportions that cokriging predicts in each level of a grid, or each row of a map.

    The product rules count their neighbours' evidence many times over, and drift away from these.
    """
    grid = nodes.targets
    levels, across = grid.shape[0], grid.size // grid.shape[0]
    level = np.repeat(np.arange(levels), min(across, _CELLS_PER_LEVEL))
    uniforms = draws.uniform(0, draws.Stream.SUBSAMPLE, np.arange(len(level)))
    cells = level * across + (uniforms * across).astype(np.int64)
    search = Search(MARKOV_SIMULATION_NEIGHBORS, ellipsoid=anisotropy(model))
    rule = MarkovRule.of(model, "cokriging", search, data, nodes.space)
    predictor = MarkovPredictor(rule, nodes.data.coords, nodes.space)
    found = predictor.predict_all(Points(grid.coords(cells)), driver_engine(engine)).layers.T
    weights = 1e-9 + (np.ones(len(cells)) if grid.mask is None else grid.mask.ravel()[cells])
    sums = (found * weights[:, None]).reshape(levels, -1, found.shape[1]).sum(axis=1)
    return sums / sums.sum(axis=1, keepdims=True)
