"""Sequential Gaussian simulation: a node is its kriging estimate plus noise of that variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Locations, Samples
from spark_geostat.methods.simulation.nodes import Nodes
from spark_geostat.methods.simulation.sequential import Chunk
from spark_geostat.methods.simulation.tiled.windows import Finishing
from spark_geostat.methods.simulation.zones import Zones
from spark_geostat.numerics.kernels.covariance import Covariance, compile_model
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.sweeps import gaussian_sweep
from spark_geostat.numerics.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.numerics.search import Neighborhoods, Search
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.coregionalization import combine_variables, total_sills


@dataclass(frozen=True, eq=False)
class GaussianRule:
    """The `Rule` of a Gaussian simulation, whose process has fitted transforms and known means.

    A variable's state is (transformed value - mean)·scale, which gives it the first one's sill.

    data: the state of the conditioning cells.
    observed: their values in the data's units, which every realization reproduces.
    ordinary: whether nodes are estimated by ordinary rather than simple kriging.
    """

    process: Process
    search: Search
    data: Array
    observed: Array
    ordinary: bool = False
    zones: Zones | None = None
    chunk_size: int = 2_048
    needs_halo: bool = False

    @property
    def model(self) -> VariogramModel:
        return self.process.model

    @cached_property
    def _covariances(self) -> list[Covariance]:
        model = self.model
        if self.process.secondaries:
            model = combine_variables(model, np.diag(self.scales))
        return [compile_model(each) for each in (self.zones.models if self.zones else [model])]

    @cached_property
    def scales(self) -> Array:
        """The factor that gives each variable the sill of the first."""
        sills = total_sills(self.model).diagonal()
        return np.sqrt(np.divide(sills[0], sills, np.ones(len(sills)), where=sills * sills[0] > 0))

    def states(self, samples: Samples, variable: int) -> Array:
        """Convert any samples of a variable to state, with the transform as it was fitted."""
        _, transform, mean, _ = self.process.variables[variable]
        transformed = transform.forward(samples.values, draws.uniform_at(0, samples.coords))
        return (transformed - (mean or 0.0)) * self.scales[variable]

    def _back_transform(self, state: Array, variable: int) -> Array:
        _, transform, mean, _ = self.process.variables[variable]
        residual = state / self.scales[variable] if variable else state
        return transform.back(residual + (mean or 0.0))

    def initial_state(self, seed: int, realizations: Array) -> Array:
        return self.data[:, None]

    def weigh(
        self, points: Locations, chunk: Chunk, neighborhoods: Neighborhoods
    ) -> tuple[Array, ...]:
        """Each node's neighbours, their count, their kriging weights, and the kriging sd."""
        own = points.take(slice(chunk.first, chunk.first + len(chunk.cells)))
        zone = self.weight_labels(own.coords, chunk)
        count = len(self.scales)
        # A spare row keeps a row per variable from being taken for a row per point.
        terms = np.eye(count + (points.size == count > 1), count * self.ordinary)
        data = Data(points, np.empty(0), np.empty(0), terms, 0, -1.0)

        def solve(model: Covariance, rows: Array | slice) -> tuple[Array, Array]:
            sites = Sites.at_points(model, own.take(rows), terms[own.variable_numbers[rows]])
            neighbors = neighborhoods._replace(set_of=neighborhoods.set_of[rows])
            solution, weights = solve_systems(model, data, neighbors, sites, weights=True)
            return weights, np.sqrt(solution[VARIANCE])

        if zone is None:
            weights, sd = solve(self._covariances[0], slice(None))
        else:
            weights, sd = np.empty((own.size, neighborhoods.members.shape[1])), np.empty(own.size)
            for number in np.unique(zone):
                in_zone = zone == number
                weights[in_zone], sd[in_zone] = solve(self._covariances[number], in_zone)
        return *neighborhoods.per_target(), weights, sd

    def sweep(
        self, state: Array, chunk: Chunk, weights: tuple[Array, ...], realizations: Array
    ) -> None:
        *geometry, sd = weights
        noise = draws.normal(chunk.seed, draws.Stream.VALUE, realizations, chunk.cells[:, None])
        np.multiply(noise, sd[:, None], out=state[chunk.first : chunk.first + len(sd)])
        gaussian_sweep(state, chunk.first, *geometry)

    def honours(self, nodes: Nodes, realization: Array) -> bool:
        """Whether a realization has these targets' shape and mask, and the samples' values."""
        if realization.shape != nodes.source.shape:
            return False
        held = (nodes.source >= 0) & (nodes.source < len(self.observed))
        same_mask = np.array_equal(np.isnan(realization), nodes.source < 0)
        return same_mask and np.array_equal(realization[held], self.observed[nodes.source[held]])

    def finish(self, nodes: Nodes, values: Array, seed: int, realization: int) -> Array:
        found = np.full(len(values) + 1, np.nan)  # masked targets take the last entry
        if nodes.variables == 1:
            found[:-1] = self._back_transform(values, 0)
        else:
            variables = np.append(nodes.data.variables, nodes.free % nodes.variables)
            for number in range(nodes.variables):
                own = np.flatnonzero(variables == number)
                found[own] = self._back_transform(values[own], number)
        found[: len(self.observed)] = self.observed
        return found[nodes.source]

    def weight_labels(self, points: Array, chunk: Chunk) -> Array | None:
        return self.zones.at(points, chunk.cells, chunk.seed, chunk.path) if self.zones else None

    def finish_window(self, window: Finishing) -> Array:
        state = window.window.values
        layers = [self._back_transform(state[..., i], i) for i in range(len(self.scales))]
        return np.stack(layers, axis=-1)
