import numpy as np
import pytest

import spark_geostat as sg
from spark_geostat.engines import SERIAL
from spark_geostat.fitting.pairs import InMemory, budgeted_sums
from spark_geostat.numerics.kernels.pairs import SQUARES, Lags
from tests.obvious import pairs, scattered


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("bins", [1, 7, 200])
@pytest.mark.parametrize(
    "options", [{}, {"azimuth": 60, "tolerance": 20}, {"estimator": "cressie-hawkins"}]
)
def test_bins_equal_a_list_of_all_pairs(dims, bins, options):
    coords, values = scattered(900, dims)
    lags, first, second = pairs(coords, values)
    distance, difference = np.linalg.norm(lags, axis=1), np.abs(first - second)
    kept = distance <= 45
    if "azimuth" in options:
        kept &= np.abs(lags[:, :2] @ [3**0.5 / 2, 0.5]) >= distance * np.cos(np.radians(20))
    number = np.ceil(distance / 45 * bins)
    groups = [kept & (number == each) for each in np.unique(number[kept])]
    robust = [np.mean(difference[g] ** 0.5) ** 4 / (0.457 + 0.494 / g.sum()) / 2 for g in groups]
    found = sg.variogram(sg.Samples(coords, values), max_lag=45, bins=bins, **options)
    assert found.pairs.tolist() == [g.sum() for g in groups]
    np.testing.assert_allclose(found.lag, [distance[g].mean() for g in groups], rtol=1e-12)
    expected = (
        robust if "estimator" in options else [np.mean(difference[g] ** 2) / 2 for g in groups]
    )
    np.testing.assert_allclose(found.gamma, expected, rtol=1e-11)


@pytest.mark.parametrize("step", [1.0, 0.1, 0.7])
def test_a_pair_on_an_edge_belongs_to_the_bin_below(step):
    line = sg.Samples(np.outer(np.arange(200) * step, [1, 0]), np.arange(200))
    found = sg.variogram(line, max_lag=5 * step, bins=5)
    assert found.pairs.tolist() == [199, 198, 197, 196, 195]
    assert found.gamma.tolist() == [0.5, 2, 4.5, 8, 12.5]


@pytest.mark.parametrize("azimuth, step", [(0, 1), (90, 1), (45, 2**0.5), (315, 2**0.5)])
def test_a_narrow_direction_keeps_every_pair_along_a_lattice(azimuth, step):
    lattice = sg.Samples(np.indices((60, 60)).reshape(2, -1).T + 5e6, np.arange(3600))
    found = sg.variogram(lattice, max_lag=40 * step, bins=40, azimuth=azimuth, tolerance=0.01)
    lines = [60 if step == 1 else 60 - lag for lag in range(1, 41)]
    assert found.pairs.tolist() == [count * (59 - i) for i, count in enumerate(lines)]


def test_blocks_engines_and_row_order_change_nothing(engine):
    from scipy.spatial import cKDTree

    coords, values = scattered(13_000)
    tree = cKDTree(coords)
    found = sg.variogram(sg.Samples(coords, values), max_lag=20, bins=4, engine=engine)
    other = sg.variogram(
        sg.Samples(coords[::-1], values[::-1]), max_lag=20, bins=4, engine="local", workers=1
    )
    assert (
        found.pairs.tolist()
        == (np.diff(tree.count_neighbors(tree, [0, 5, 10, 15, 20])) // 2).tolist()
    )
    np.testing.assert_allclose(found.gamma, other.gamma, rtol=1e-12)


def test_beyond_the_budget_a_seeded_subsample_stands_in():
    source, lags = InMemory(sg.Samples(*scattered(5_000))), Lags(SQUARES, 3, 10.0)
    exact = budgeted_sums(source, lags, SERIAL)
    with pytest.warns(sg.GeostatWarning, match="subsample"):
        first, again, other = (budgeted_sums(source, lags, SERIAL, 4e5, seed) for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert first[:, 0].sum() == pytest.approx(4e5, rel=0.15)
    np.testing.assert_allclose(first[:, 2] / first[:, 0], exact[:, 2] / exact[:, 0], rtol=0.1)


def test_directions_on_the_sphere_are_compass_bearings():
    cross = sg.Samples([[179.5, 60], [-179.5, 60], [179.5, 61]], [0, 2, 4], crs=4326)
    east, north = (sg.variogram(cross, max_lag=2e5, azimuth=a, tolerance=10) for a in (90, 0))
    assert (east.gamma.tolist(), north.gamma.tolist()) == ([2], [8])
    assert east.lag[0] == pytest.approx(55_597, abs=1)


def test_map_holds_each_pair_at_both_its_lags():
    coords, values = scattered(400)
    lags, first, second = pairs(coords, values)
    near = np.linalg.norm(lags, axis=1) <= 40
    both, squares = np.vstack([lags[near], -lags[near]]), np.tile((first - second)[near] ** 2, 2)
    edges = np.arange(-4.5, 5) * 10
    counts, sums = (
        np.histogram2d(both[:, 1], both[:, 0], [edges] * 2, weights=w)[0] for w in (None, squares)
    )
    found = sg.variogram_map(sg.Samples(coords, values), max_lag=40, bins=4)
    np.testing.assert_array_equal(found["pairs"], counts)
    np.testing.assert_allclose(
        found["gamma"][counts > 0], sums[counts > 0] / counts[counts > 0] / 2
    )
