"""Sequential Gaussian simulation: a node is its kriging estimate plus noise of that variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array
from spark_geostat.kernels.covariance import Covariance, compile_model
from spark_geostat.kernels.factoring import Data
from spark_geostat.kernels.neighbors import Neighborhoods
from spark_geostat.kernels.search import Search
from spark_geostat.kernels.sweeps import gaussian_sweep
from spark_geostat.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.kriging.regularization import is_too_smooth
from spark_geostat.models.model import Model, nugget
from spark_geostat.reporting import warn
from spark_geostat.simulation.nodes import Nodes
from spark_geostat.simulation.scores import NormalScores
from spark_geostat.simulation.sequential import Chunk
from spark_geostat.simulation.zones import Zones

_LEAST_NUGGET = 1e-5


@dataclass(frozen=True, eq=False)
class GaussianRule:
    """The state is the score, or without a `transform` the value, less `mean`.

    `observed` are the data's own values, which conditioning cells get exactly.
    """

    model: Model
    search: Search
    data: Array
    observed: Array
    mean: float
    ordinary: bool = False
    transform: NormalScores | None = None
    zones: Zones | None = None
    chunk_size: int = 2_048

    @cached_property
    def _covariances(self) -> list[Covariance]:
        return [
            compile_model(model) for model in (self.zones.models if self.zones else [self.model])
        ]

    def weigh(self, points: Array, chunk: Chunk, hoods: Neighborhoods) -> tuple[Array, ...]:
        own = points[chunk.first : chunk.first + len(chunk.cells)]
        zone = self.zones.at(own, chunk.cells, chunk.seed, chunk.path) if self.zones else None
        terms = np.ones((1, int(self.ordinary)))
        data = Data(points, np.empty(0), np.empty(0), terms, 0, -1.0)

        def solve(model: Covariance, rows: Array | slice) -> tuple[Array, Array]:
            sites = Sites(own[rows, None], terms.repeat(len(own[rows]), axis=0), model.variance)
            solution, weights = solve_systems(
                model, data, hoods._replace(set_of=hoods.set_of[rows]), sites, weights=True
            )
            return weights, np.sqrt(solution[VARIANCE])

        if zone is None:
            weights, spread = solve(self._covariances[0], slice(None))
        else:
            weights, spread = np.empty((len(own), hoods.members.shape[1])), np.empty(len(own))
            for number in np.unique(zone):
                weights[zone == number], spread[zone == number] = solve(
                    self._covariances[number], zone == number
                )
        return *hoods.per_target(), weights, spread

    def sweep(
        self, state: Array, chunk: Chunk, weights: tuple[Array, ...], realizations: Array
    ) -> None:
        *geometry, spread = weights
        noise = draws.normal(chunk.seed, draws.Stream.VALUE, realizations, chunk.cells[:, None])
        np.multiply(noise, spread[:, None], out=state[chunk.first : chunk.first + len(spread)])
        gaussian_sweep(state, chunk.first, *geometry)

    def finish(self, nodes: Nodes, values: Array, seed: int, realization: int) -> Array:
        values = values + self.mean
        values = np.append(self.transform.back(values) if self.transform else values, np.nan)
        values[: len(self.observed)] = self.observed
        return values[nodes.source]


def stable(model: Model) -> Model:
    """Under a very smooth model, the errors of limited neighbourhoods would feed on each other."""
    if not is_too_smooth(model):
        return model
    warn(
        "The model is very smooth, so it was regularised with a nugget of "
        f"{_LEAST_NUGGET:g} of its sill."
    )
    return nugget(_LEAST_NUGGET * model.sill) + model
