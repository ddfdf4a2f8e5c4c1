"""Sequential Gaussian simulation: a node is its kriging estimate plus noise of that variance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array
from spark_geostat.kernels.covariance import Covariance, compile_model
from spark_geostat.kernels.factoring import Data
from spark_geostat.kernels.neighbors import Neighborhoods
from spark_geostat.kernels.search import Search
from spark_geostat.kernels.sweeps import gaussian_sweep
from spark_geostat.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.models.model import Model
from spark_geostat.models.process import Process
from spark_geostat.simulation.nodes import Nodes
from spark_geostat.simulation.sequential import Chunk
from spark_geostat.simulation.zones import Zones
from spark_geostat.variography.scores import NormalScores


@dataclass(frozen=True, eq=False)
class GaussianRule:
    """The state is the score, or without a `transform` the value, less the process's mean.

    `observed` are the data's own values, which conditioning cells get exactly.
    """

    process: Process
    search: Search
    data: Array
    observed: Array
    ordinary: bool = False
    transform: NormalScores | None = None
    zones: Zones | None = None
    chunk_size: int = 2_048
    needs_halo: bool = False

    @property
    def model(self) -> Model:
        return self.process.model

    @cached_property
    def _covariances(self) -> list[Covariance]:
        return [
            compile_model(model) for model in (self.zones.models if self.zones else [self.model])
        ]

    def initial(self, seed: int, realizations: Array) -> Array:
        return self.data[:, None]

    def weigh(self, points: Array, chunk: Chunk, neighborhoods: Neighborhoods) -> tuple[Array, ...]:
        own = points[chunk.first : chunk.first + len(chunk.cells)]
        zone = self.zones.at(own, chunk.cells, chunk.seed, chunk.path) if self.zones else None
        terms = np.ones((1, int(self.ordinary)))
        data = Data(points, np.empty(0), np.empty(0), terms, 0, -1.0)

        def solve(model: Covariance, rows: Array | slice) -> tuple[Array, Array]:
            sites = Sites(own[rows, None], terms.repeat(len(own[rows]), axis=0), model.variance)
            solution, weights = solve_systems(
                model,
                data,
                neighborhoods._replace(set_of=neighborhoods.set_of[rows]),
                sites,
                weights=True,
            )
            return weights, np.sqrt(solution[VARIANCE])

        if zone is None:
            weights, sd = solve(self._covariances[0], slice(None))
        else:
            weights, sd = np.empty((len(own), neighborhoods.members.shape[1])), np.empty(len(own))
            for number in np.unique(zone):
                weights[zone == number], sd[zone == number] = solve(
                    self._covariances[number], zone == number
                )
        return *neighborhoods.per_target(), weights, sd

    def sweep(
        self, state: Array, chunk: Chunk, weights: tuple[Array, ...], realizations: Array
    ) -> None:
        *geometry, sd = weights
        noise = draws.normal(chunk.seed, draws.Stream.VALUE, realizations, chunk.cells[:, None])
        np.multiply(noise, sd[:, None], out=state[chunk.first : chunk.first + len(sd)])
        gaussian_sweep(state, chunk.first, *geometry)

    def honours(self, nodes: Nodes, realization: Array) -> bool:
        """Whether a realization is one over these targets, with their mask and their samples."""
        if realization.shape != nodes.source.shape:
            return False
        held = (nodes.source >= 0) & (nodes.source < len(self.observed))
        same_mask = np.array_equal(np.isnan(realization), nodes.source < 0)
        return same_mask and np.array_equal(realization[held], self.observed[nodes.source[held]])

    def finish(self, nodes: Nodes, values: Array, seed: int, realization: int) -> Array:
        values = np.append(self._values(values), np.nan)
        values[: len(self.observed)] = self.observed
        return values[nodes.source]

    def kinds(self, points: Array, chunk: Chunk) -> Array | None:
        return self.zones.at(points, chunk.cells, chunk.seed, chunk.path) if self.zones else None

    def finish_window(
        self, realization: Any, window: Any, free: Array, held: tuple[Array, ...]
    ) -> Array:
        return self._values(window.values)

    def _values(self, state: Array) -> Array:
        values = state + self.process.mean
        return self.transform.back(values) if self.transform else values
