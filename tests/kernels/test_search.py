import numpy as np
import pytest

from spark_geostat.data import Space
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.process import Ellipsoid

random = np.random.default_rng(0)
LATTICE = np.indices((20, 20, 1)).reshape(3, -1).T * 1.0
CLOUDS = {
    "uniform": random.uniform(0, 20, (700, 3)) * [1, 1, 0],
    "solid": random.uniform(0, 20, (700, 3)),
    "lattice": LATTICE,
    "clusters": (random.normal(0, 0.05, (600, 3)) + random.uniform(0, 20, (3, 3)).repeat(200, 0))
    * [1, 1, 0],
    "line": np.outer(np.arange(300) / 15, [1, 0, 0]),
    "few": random.uniform(0, 20, (3, 3)) * [1, 1, 0],
    "powers": np.outer(2.0 ** -np.arange(400), [20, 20, 0]),
}
WALK = np.column_stack([np.arange(-80, 720) / 32, 9 + np.arange(800) // 200 / 2, np.zeros(800)])
TARGETS = np.vstack(
    [WALK, LATTICE[::7], LATTICE[::11] + np.array([0.5, 0.5, 0]), random.uniform(-30, 50, (50, 3))]
)


def found(points, search, dims=2, targets=TARGETS, **limits):
    neighborhoods = SearchIndex(points, search, Space(("x", "y", "z")[:dims])).find(
        targets, **limits
    )
    return [
        neighborhoods.members[s, : neighborhoods.sizes[s]].tolist() for s in neighborhoods.set_of
    ]


def squared(points, target):
    dx, dy, dz = (points - target).T
    return dx * dx + dy * dy + dz * dz


def closest(distances, allowed, k):
    """Distances that agree to 32 bits tie, and the earlier point wins."""
    fraction, exponent = np.frexp(distances)
    order = np.argsort(np.ldexp(np.round(fraction * 2**32), exponent), kind="stable")
    return sorted(order[allowed[order]][:k].tolist())


@pytest.mark.parametrize("cloud", CLOUDS)
@pytest.mark.parametrize(
    ("k", "radius"), [(1, np.inf), (7, np.inf), (16, 2.0), (70, np.inf), (None, 3.0)]
)
def test_indexed_search_equals_brute_force(cloud, k, radius):
    points = CLOUDS[cloud]
    expected = [closest(d := squared(points, t), d <= radius**2, k) for t in TARGETS]
    assert found(points, Search(k, radius)) == expected


def test_only_earlier_points_count_and_one_can_be_skipped():
    points, ids = random.permutation(LATTICE), np.arange(400)
    earlier = [closest(squared(points, points[i]), ids < i, 12) for i in ids]
    others = [closest(squared(points, points[i]), ids != i, 12) for i in ids]
    assert found(points, Search(12), targets=points, before=ids) == earlier
    assert found(points, Search(12), targets=points, skip=ids) == others


def test_distance_is_measured_in_the_ellipsoid():
    points, (s, c) = CLOUDS["uniform"], (np.sin(np.radians(30)), np.cos(np.radians(30)))
    lags = [points - t for t in TARGETS]
    distances = [
        (lag @ [s, c, 0]) ** 2 + (lag @ [c, -s, 0] / 0.2) ** 2 + lag[:, 2] ** 2 for lag in lags
    ]
    expected = [closest(d, d <= 36, 9) for d in distances]
    assert found(points, Search(9, 6.0, ellipsoid=Ellipsoid(30, 0.2))) == expected


@pytest.mark.parametrize(("k", "radius"), [(14, np.inf), (32, 3.0)])
@pytest.mark.parametrize(
    ("cloud", "sectors"),
    [("uniform", n) for n in (2, 3, 4)] + [(c, 8) for c in ("lattice", "clusters", "solid", "few")],
)
def test_each_sector_gives_its_share(cloud, sectors, k, radius):
    points, expected = CLOUDS[cloud], []
    for target in TARGETS:
        lag, distances = points - target, squared(points, target)
        sector = (
            np.floor(np.arctan2(lag[:, 1], lag[:, 0]) / (2 * np.pi) * sectors + 1e-12) % sectors
        )
        sector = (lag < 0) @ [1, 2, 4] if cloud == "solid" else sector
        sector[distances > radius**2] = -1
        shares = [
            i for s in range(sectors) for i in closest(distances, sector == s, -(-k // sectors))
        ]
        expected.append(closest(distances, np.isin(np.arange(len(points)), shares), k))
    assert found(points, Search(k, radius, sectors), 3 if cloud == "solid" else 2) == expected


def test_cones_give_the_nearest_along_each_half_axis():
    points, expected = CLOUDS["solid"], []
    for target in TARGETS:
        lag = points - target
        axis = np.abs(lag).argmax(axis=1)
        cone = 2 * axis + (lag[np.arange(len(lag)), axis] < 0)
        expected.append(
            sorted(i for c in range(6) for i in closest(squared(points, target), cone == c, 1))
        )
    assert found(points, Search(6, cones=True), 3) == expected
