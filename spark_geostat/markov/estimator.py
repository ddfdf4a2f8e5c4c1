"""All that the Markov methods learn from their samples: the chain, its search and its rule."""

from dataclasses import dataclass

from spark_geostat.engines.engine import Engine
from spark_geostat.markov.chain_fit import fit_chain
from spark_geostat.markov.conditional import MarkovPredictor, MarkovRule, anisotropy
from spark_geostat.models.markov import MarkovModel
from spark_geostat.options.categorical import FitMarkovOptions, MarkovOptions
from spark_geostat.searching import (
    MARKOV_NEIGHBORS,
    MARKOV_SIMULATION_NEIGHBORS,
    neighbor_count,
    search_of,
)
from spark_geostat.simulation.nodes import Nodes
from spark_geostat.spatial.samples import Samples, canonical, space_of
from spark_geostat.spatial.space import flattened


@dataclass(frozen=True)
class MarkovChain:
    """`model` is None if it is to be fitted."""

    model: MarkovModel | None
    options: MarkovOptions

    def fit(self, samples: Samples, engine: Engine) -> MarkovPredictor:
        samples, options = canonical(samples), self.options
        model, space = self._model(samples, engine), flattened(space_of(samples), samples.coords)
        neighbors, points = neighbor_count(options, MARKOV_NEIGHBORS), space.embed(samples.coords)
        search = search_of(options, neighbors, space, anisotropy(model))
        rule = MarkovRule.of(model, options.method, search, points, samples.values)
        return MarkovPredictor(rule, points, space)

    def fit_simulation(
        self, samples: Samples, data: Samples, nodes: Nodes, quench: int, engine: Engine
    ) -> MarkovRule:
        """`data` are the `samples` as `in_cells` gives them."""
        model, options = self._model(canonical(samples), engine), self.options
        neighbors = neighbor_count(options, MARKOV_SIMULATION_NEIGHBORS)
        search = search_of(options, neighbors, nodes.space, anisotropy(model))
        return MarkovRule.of(
            model, options.method, search, nodes.data, data.values, quench, nodes.size
        )

    def _model(self, samples: Samples, engine: Engine) -> MarkovModel:
        lengths = {
            "ratio": self.options.ratio,
            "horizontal_lengths": self.options.horizontal_lengths,
        }
        return self.model or fit_chain(samples, FitMarkovOptions.of(lengths), engine)
