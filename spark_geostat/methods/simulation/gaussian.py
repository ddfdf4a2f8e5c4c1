"""Sequential Gaussian simulation: a node is its kriging estimate plus noise of that variance."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Locations, Samples
from spark_geostat.methods.kriging.kriged_map import KrigedMap, add_error
from spark_geostat.methods.simulation.nodes import Nodes
from spark_geostat.methods.simulation.sequential import Chunk
from spark_geostat.methods.simulation.tiled.windows import Finishing
from spark_geostat.methods.simulation.zones import Zones
from spark_geostat.numerics.kernels.covariance import Covariance, compile_model
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.sweeps import gaussian_sweep
from spark_geostat.numerics.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.numerics.search import Neighborhoods, Search
from spark_geostat.options.requests import Bounds, LayerRequest
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.coregionalization import combine_variables, total_sills


@dataclass(frozen=True, eq=False)
class GaussianRule:
    """The `Rule` of a Gaussian simulation, whose process has fitted transforms.

    A variable's state is (transformed value - mean)·scale, which gives it the first one's sill.
    That mean is the process's constant, or else the `kriged` map, whose error the state then is.

    data: the state of the conditioning points.
    observed: the values that every realization shows there, in the data's units; or NaN.
    ordinary: whether nodes are estimated by ordinary rather than simple kriging.
    errors: the variance of each one's measurement error, if any has one.
    tolerance: a node this close to a noisy sample is at it.
    request: has the floor and the ceiling of the values.
    kriged: the map, if tiles are finished with it. Otherwise the nodes or windows have its layers.
    """

    process: Process
    search: Search
    data: Array
    observed: Array
    ordinary: bool = False
    zones: Zones | None = None
    errors: Array | None = None
    tolerance: float = 0.0
    request: LayerRequest = field(default_factory=LayerRequest)
    kriged: KrigedMap | None = None
    chunk_size: int = 2_048
    needs_halo: bool = False

    @property
    def model(self) -> VariogramModel:
        return self.process.model

    @cached_property
    def _covariances(self) -> list[Covariance]:
        model = self.model
        if self.search.speeds:
            steps = self.process.steps
            return [
                compile_model(steps.loaded(model) if steps else model, self.tolerance, timed=True)
            ]
        if self.process.secondaries:
            model = combine_variables(model, np.diag(self.scales))
        if self.errors is not None:
            return [compile_model(model, self.tolerance, repeats=True)]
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

    def shown(self, samples: Samples, variable: int) -> Array:
        """See `observed`. The map decides where a target's drift or bound may be another."""
        if variable:
            return samples.values
        if self.process.drift or self.request.bound_columns:
            return np.full(len(samples), np.nan)
        return np.asarray(self.request.bounds({}).clip(samples.values))

    def _to_values(
        self, state: Array, kriged: Array | None, bounds: Bounds, seed: int, realization: int
    ) -> Array:
        """Turn one realization's (targets, variables) state into values, with the map's layers."""
        values = np.empty(state.shape)
        for number, (_, transform, mean, _) in enumerate(self.process.variables):
            swept = state[:, number] / self.scales[number] if number else state[:, 0]
            if kriged is None:
                values[:, number] = transform.back(swept + (mean or 0.0))
            else:
                values[:, number] = transform.back(
                    add_error(kriged[number], swept, seed, realization)
                )
        values[:, 0] = bounds.clip(values[:, 0])
        return values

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
        known, errors = self.errors if chunk.errors is None else chunk.errors, np.empty(0)
        if known is not None and len(known):
            errors = np.zeros(points.size)
            errors[: len(known)] = known
        data = Data(points, np.empty(0), errors, terms, 0, -1.0)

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
        same_mask = np.array_equal(np.isnan(realization), nodes.source < 0)
        return same_mask and np.array_equal(
            realization[nodes.held], self.observed[nodes.source[nodes.held]]
        )

    def finish(self, nodes: Nodes, values: Array, seed: int, realization: int) -> Array:
        state = np.append(values, np.nan)[nodes.source]  # masked targets take the last entry
        state, bounds = (
            state.reshape(-1, nodes.variables),
            self.request.bounds(nodes.targets.columns),
        )
        found = self._to_values(state, nodes.kriged, bounds, seed, realization)
        observed = self.observed[nodes.source[nodes.held]]
        found.ravel()[nodes.held[~np.isnan(observed)]] = observed[~np.isnan(observed)]
        return nodes.blocks.means(found, nodes.variables) if nodes.blocks else found.ravel()

    def weight_labels(self, points: Array, chunk: Chunk) -> Array | None:
        return self.zones.at(points, chunk.cells, chunk.seed, chunk.path) if self.zones else None

    def finish_window(self, window: Finishing) -> Array:
        values, kriged = np.empty_like(window.window.values), window.kriged
        state = window.window.values[window.core]
        bounds = self.request.bounds(window.targets.columns)
        if self.kriged:
            kriged = self.kriged.at(window.targets).layers
        for i, number in enumerate(window.realizations):
            own = self._to_values(
                state[..., i].reshape(-1, state.shape[3]), kriged, bounds, window.seed, number
            )
            values[window.core][..., i] = own.reshape(state.shape[:4])
        return values
