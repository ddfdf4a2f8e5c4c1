"""The jobs that the product and its peers are all given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import spark_geostat as sg
from benchmarks.measure import data_file
from spark_geostat.base import Array

SPHERICAL = "nugget(0.1) + spherical(0.9, 200)"
GREENLAND = sg.Grid.from_bounds((-300_300, -1_800_300, -150_300, -1_650_300), 600)


@dataclass(frozen=True)
class Workload:
    """`kind` is kriging, variogram or simulation. No `neighbors` means all."""

    kind: str
    data: Callable[[], tuple[Array, Array]]
    targets: Callable[[], sg.Grid | Array] = lambda: np.empty((0, 2))
    model: str = SPHERICAL
    neighbors: int | None = None
    realizations: int = 1
    path: str = "independent"
    secondary: Callable[[], tuple[Array, Array]] | None = None

    def points(self) -> Array:
        """The targets as the peers take them. Cells that hold a sample are not simulated."""
        targets = self.targets()
        points = targets.coords() if isinstance(targets, sg.Grid) else targets
        if self.kind == "simulation":
            return points[~np.isin(points @ [1, 1j], self.data()[0] @ [1, 1j])]
        return points


def uniform(count: int, dims: int = 2, seed: int = 1) -> tuple[Array, Array]:
    """Noisy waves in a square or cube of side 1000."""
    random = np.random.default_rng(seed)
    coords = random.uniform(0, 1000, (count, dims))
    return coords, np.sin(coords[:, 0] / 70) + np.cos(coords[:, 1] / 90) + random.normal(
        0, 0.3, count
    )


def square(side: int, dims: int = 2) -> sg.Grid:
    return sg.Grid.from_bounds([0] * dims + [1000] * dims, 1000 / side)


def radar_scores() -> tuple[Array, Array]:
    from scipy import stats

    bed = sg.read_samples(data_file("greenland_bed.csv"), "bed")
    return bed.coords.copy(), stats.norm.ppf((stats.rankdata(bed.values) - 0.5) / len(bed))


def between_cells() -> sg.Grid:
    """Off the samples' lattice, since peers break ties between neighbours in their own ways."""
    return sg.Grid.from_bounds((-300_017.3, -1_800_041.9, -150_017.3, -1_650_041.9), 300)


def _kriging(
    samples: int, side: int, neighbors: int | None, model: str = SPHERICAL, dims: int = 2
) -> Workload:
    return Workload(
        "kriging", partial(uniform, samples, dims), partial(square, side, dims), model, neighbors
    )


_SCORES = "nugget(0.02) + exponential(0.98, 30000)"
_COREGIONALIZED = "nugget([[0.1, 0.02], [0.02, 0.1]]) + spherical([[0.9, 0.7], [0.7, 0.9]], 200)"
_NESTED = (
    "nugget(0.1) + spherical(0.5, 200, azimuth=40, ratio=0.4) + exponential(0.4, 60, "
    "azimuth=40, ratio=0.4)"
)
_simulation = partial(Workload, "simulation", radar_scores, lambda: GREENLAND, _SCORES, 48)

WORKLOADS = {
    "sparse": _kriging(2_000, 1000, 16),
    "dense": _kriging(200_000, 500, 32),
    "cokriging": replace(
        _kriging(5_000, 500, 16, _COREGIONALIZED), secondary=partial(uniform, 50_000, seed=3)
    ),
    "global": _kriging(8_000, 100, None),
    "variogram": Workload("variogram", partial(uniform, 50_000)),
    "sgs": _simulation(),
    "ensemble-shared": _simulation(100, "shared"),
    "ensemble-independent": _simulation(100),
    "clustered": Workload("kriging", radar_scores, between_cells, _SCORES, 32),
    "3d": _kriging(50_000, 60, 32, dims=3),
    "nested": _kriging(50_000, 400, 32, _NESTED),
    "matern": _kriging(50_000, 200, 32, "nugget(0.1) + matern(0.9, 200, nu=1.3)"),
    "scattered": Workload(
        "kriging", partial(uniform, 50_000), lambda: uniform(200_000, seed=2)[0], neighbors=32
    ),
    "64-neighbors": _kriging(50_000, 300, 64),
}
MAX_LAG, BINS, RADIUS = 450.0, 15, 30_000.0
