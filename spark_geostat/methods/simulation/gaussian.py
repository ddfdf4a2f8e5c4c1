"""Sequential Gaussian simulation: a node is its kriging estimate plus noise of that variance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array
from spark_geostat.data.samples import Samples
from spark_geostat.fitting.scores import NormalScores
from spark_geostat.methods.simulation.nodes import Nodes
from spark_geostat.methods.simulation.sequential import Chunk
from spark_geostat.methods.simulation.tiled.windows import Finishing
from spark_geostat.methods.simulation.zones import Zones
from spark_geostat.numerics.kernels.covariance import Covariance, compile_model, variables_at
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.sweeps import gaussian_sweep
from spark_geostat.numerics.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.numerics.search.index import Search
from spark_geostat.numerics.search.neighbors import Neighborhoods
from spark_geostat.process.coregionalization import combined
from spark_geostat.process.model import Model
from spark_geostat.process.process import Process


class Margin(NamedTuple):
    """How a variable's values relate to its state, which is (score or value - mean)·scale."""

    mean: float
    scores: NormalScores | None = None
    scale: float = 1.0

    def values(self, state: Array) -> Array:
        values = (state if self.scale == 1 else state / self.scale) + self.mean
        return self.scores.back(values) if self.scores else values

    def states(self, samples: Samples) -> Array:
        """Of other samples than those that the scores were made of."""
        if self.scores is None:
            return (samples.values - self.mean) * self.scale
        return (
            self.scores.scored(samples.values, draws.at_locations(0, samples.coords)) * self.scale
        )


@dataclass(frozen=True, eq=False)
class GaussianRule:
    """There is one of the `margins` per variable. Their scales give all the first one's sill.

    `observed` are the data's own values, which conditioning cells get exactly.
    """

    process: Process
    search: Search
    margins: tuple[Margin, ...]
    data: Array
    observed: Array
    ordinary: bool = False
    zones: Zones | None = None
    chunk_size: int = 2_048
    needs_halo: bool = False

    @property
    def model(self) -> Model:
        return self.process.model

    @cached_property
    def _covariances(self) -> list[Covariance]:
        model = self.model
        if len(self.margins) > 1:
            model = combined(model, np.diag([each.scale for each in self.margins]))
        return [compile_model(each) for each in (self.zones.models if self.zones else [model])]

    def states(self, samples: Samples, variable: int) -> Array:
        return self.margins[variable].states(samples)

    def initial(self, seed: int, realizations: Array) -> Array:
        return self.data[:, None]

    def weigh(self, points: Array, chunk: Chunk, neighborhoods: Neighborhoods) -> tuple[Array, ...]:
        own = points[chunk.first : chunk.first + len(chunk.cells)]
        zone = self.zones.at(own, chunk.cells, chunk.seed, chunk.path) if self.zones else None
        count = len(self.margins)
        # A spare row keeps a row per variable from being taken for a row per point.
        terms = np.eye(count + (len(points) == count > 1), count * self.ordinary)
        data = Data(points, np.empty(0), np.empty(0), terms, 0, -1.0)

        def solve(model: Covariance, rows: Array | slice) -> tuple[Array, Array]:
            sites = Sites(
                own[rows, None], terms[variables_at(own[rows])], model.variances_at(own[rows])
            )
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
        variables = (
            0
            if nodes.variables == 1
            else np.append(variables_at(nodes.data), nodes.free % nodes.variables)
        )
        found = np.full(len(values) + 1, np.nan)
        for number, margin in enumerate(self.margins):
            own = (
                slice(len(values)) if nodes.variables == 1 else np.flatnonzero(variables == number)
            )
            found[own] = margin.values(values[own])
        found[: len(self.observed)] = self.observed
        return found[nodes.source]

    def kinds(self, points: Array, chunk: Chunk) -> Array | None:
        return self.zones.at(points, chunk.cells, chunk.seed, chunk.path) if self.zones else None

    def finish_window(self, window: Finishing) -> Array:
        state = window.window.values
        return np.stack([m.values(state[..., i]) for i, m in enumerate(self.margins)], axis=-1)
