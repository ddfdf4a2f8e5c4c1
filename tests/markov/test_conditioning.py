"""Ensembles against answers that neither the sequential rule nor the quench aims at."""

import itertools

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import chain

RATES = np.array([[-0.1, 0.1], [0.2, -0.2]])
CHAIN = sg.MarkovModel(["clay", "sand"], {"x": RATES / 20, "y": RATES / 20, "z": RATES})
NAMES = np.array(CHAIN.categories)


def thicknesses(volumes):
    return np.bincount(volumes.ravel()) / np.bincount(
        volumes[np.diff(volumes, axis=1, prepend=-1) != 0]
    )


@pytest.mark.parametrize(
    ("gap", "codes"), [(10, [1] * 8 + [0] + [1] * 3), (4, [0, 1] * 12), (25, [0, 1, 1])]
)
def test_in_a_column_an_ensemble_is_the_markov_bridge(gap, codes):
    samples = sg.Samples([(0.5, 0.5, gap * i + 0.5) for i in range(len(codes))], NAMES[codes])
    odds = np.array(
        [
            CHAIN.transition([0, 0, d])[a] * CHAIN.transition([0, 0, gap - d])[:, b]
            for a, b in itertools.pairwise(codes)
            for d in range(gap)
        ]
    )
    column = sg.Grid.from_bounds((0, 0, 0, 1, 1, len(odds) + 1), 1)
    drawn = sg.simulate_markov(
        samples, column, CHAIN, realizations=500, seed=1, path="shared"
    ).values
    found = drawn.reshape(500, -1).mean(axis=0)[:-1]
    assert np.abs(found - odds[:, 1] / odds.sum(axis=1)).max() < 0.08


@pytest.mark.parametrize(
    "method", ["cokriging", "indicator-kriging", "random-path", "fixed-path", "multinomial"]
)
def test_holes_of_pure_sand_give_a_sandy_site(method):
    holes = [(x, y, z + 0.5) for x in (27.5, 77.5) for y in (27.5, 77.5) for z in range(10)]
    grid = sg.Grid.from_bounds((0, 0, 0, 100, 100, 10), (5, 5, 1))
    sand = sg.simulate_markov(
        sg.Samples(holes, ["sand"] * 40), grid, CHAIN, method=method, realizations=12, seed=1
    ).values
    assert sand.mean() > 0.88
    assert sand[:, :, 5, 6].mean() > 0.93


def test_far_from_samples_proportions_vary_as_the_covariance_says():
    grid = sg.Grid.from_bounds((0, 0, 0, 200, 200, 16), (25, 25, 1))
    far = sg.Samples([[0, 0, 1e4]], ["sand"])
    shares = sg.simulate_markov(
        far, grid, CHAIN, realizations=150, seed=0, path="shared"
    ).values.mean(axis=(1, 2, 3))
    cells = grid.coords() * [0.015, 0.015, 0.3]
    variance = 2 / 9 * np.exp(-np.linalg.norm(cells[:, None] - cells, axis=-1)).mean()
    assert shares.mean() == pytest.approx(1 / 3, abs=0.05)
    assert shares.std() == pytest.approx(variance**0.5, rel=0.2)


def test_ties_in_a_cell_do_not_depend_on_names():
    coords = [(x + 5, 5, -z / 2 - 0.25) for x in range(0, 200, 10) for z in range(20)]
    grid, found = sg.Grid.from_bounds((0, 0, -10, 200, 10, 0), (10, 10, 1)), []
    for other in ("clay", "silt"):
        samples = sg.Samples(coords, [(other, "sand")[(i + 1) // 2 % 2] for i in range(400)])
        drawn = sg.simulate_markov(samples, grid, ratio=10, seed=1)
        found.append(drawn.values == drawn.categories.index("sand"))
    np.testing.assert_array_equal(*found)
    assert found[0].mean() == pytest.approx(0.5, abs=0.1)


def test_a_soft_sample_has_its_chances_and_informs_its_surroundings(tmp_path):
    (tmp_path / "s.csv").write_text(
        "x,y,z,clay,sand\n.5,.5,.5,0.2,0.8\n.5,.5,1.5,0.2,0.8\n.5,.5,99.5,1,0\n"
    )
    samples = sg.read_samples(tmp_path / "s.csv", z="z", indicators=True)
    column = sg.Grid.from_bounds((0, 0, 0, 1, 1, 8), 1)
    expected = [0.8] + [[0.2, 0.8] @ CHAIN.transition([0, 0, d])[:, 1] for d in range(7)]
    for method, first in (("cokriging", 0), ("random-path", 2)):
        found = sg.predict_markov(samples, column.coords()[first:], CHAIN, method=method)
        np.testing.assert_allclose(found.probabilities[1], expected[first:], atol=1e-4)
    drawn = sg.simulate_markov(
        samples, column, CHAIN, realizations=800, seed=0, path="shared"
    ).values
    np.testing.assert_allclose(drawn.mean(axis=0).ravel(), expected, atol=0.05)
    assert (drawn[:, 0] == drawn[:, 1]).all()


def logs(sand, holes=12, seed=0):
    """Independent holes of beds 3 m thick, each of sand with the chance sand(x, z)."""
    random = np.random.default_rng(seed)
    coords = np.array([(*xy, z) for xy in random.uniform(0, 1000, (holes, 2)) for z in range(90)])
    luck = random.random((holes, 32)).repeat(3, axis=1)
    luck = np.concatenate(
        [
            own[start : start + 90]
            for own, start in zip(luck, random.integers(0, 3, holes), strict=True)
        ]
    )
    return coords, NAMES[(luck < sand(coords[:, 0], coords[:, 2])).astype(int)]


def test_layers_are_learnt_kept_in_the_file_and_simulated(tmp_path, engine):
    def sand(x, z):
        return np.where((z > 30) & (z < 60), 0.9, 0.1)

    samples = sg.Samples(*logs(sand))
    sg.fit_markov(samples).save(tmp_path / "m.json")
    far = np.array([[1800, 500, z] for z in (15, 45, 75)])
    found = sg.predict_markov(samples, far, tmp_path / "m.json", engine=engine).probabilities
    np.testing.assert_array_equal(found, sg.predict_markov(samples, far).probabilities)
    np.testing.assert_allclose(found[1], [0.1, 0.9, 0.1], atol=0.15)
    assert np.ptp(sg.predict_markov(samples, far, proportions="constant").probabilities[1]) < 0.3
    grid = sg.Grid.from_bounds((1500, 0, 0, 2500, 1000, 90), (100, 100, 1))
    drawn = sg.simulate_markov(samples, grid, realizations=4, seed=0, engine=engine).values
    np.testing.assert_allclose(
        drawn.reshape(4, 3, -1).mean(axis=(0, 2)), [0.1, 0.9, 0.1], atol=0.12
    )


@pytest.mark.parametrize("crs", [None, 4326])
def test_proportions_vary_from_place_to_place_where_the_holes_show_it(crs):
    coords, rocks = logs(lambda x, z: np.where(x > 500, 0.85, 0.15), holes=40)
    between = np.array([[x, 500, 45.0] for x in (150, 850)])
    if crs:
        coords, between = (c * [9e-6, 9e-6, 1] + [179.996, 0, 0] for c in (coords, between))
        coords[:, 0] = (coords[:, 0] + 180) % 360 - 180
    found = sg.predict_markov(sg.Samples(coords, rocks, crs=crs), between, ratio=5)
    np.testing.assert_allclose(found.probabilities[1], [0.15, 0.85], atol=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_logs_without_layering_get_none(seed):
    places = np.random.default_rng(seed).uniform(0, 1000, (10, 2))
    coords = [(*xy, z) for xy in places for z in range(100)]
    rocks = np.concatenate([chain(RATES, 100, 1, 10 * seed + hole) for hole in range(10)])
    assert "vary" not in str(sg.fit_markov(sg.Samples(coords, NAMES[rocks])))


def test_validation_leaves_out_whole_holes_from_the_model_too(cli):
    coords, rocks = logs(lambda x, z: z / 90, holes=5)
    found, model = sg.validate(sg.Samples(coords, rocks)), sg.fit_markov(sg.Samples(coords, rocks))
    alone = sg.predict_markov(sg.Samples(coords[90:], rocks[90:]), coords[:90]).probabilities
    np.testing.assert_allclose(found.probabilities[:, :90], alone)
    truth = np.array([rocks == name for name in NAMES])
    assert found.scores["brier"] == pytest.approx(
        ((found.probabilities - truth) ** 2).sum(axis=0).mean()
    )
    assert found.scores["accuracy"] == np.mean(NAMES[found.probabilities.argmax(axis=0)] == rocks)
    changed = sg.Samples(coords, np.r_[["sand"] * 90, rocks[90:]])
    first, second = (
        sg.validate(each, model).probabilities[:, :90]
        for each in (changed, sg.Samples(coords, rocks))
    )
    np.testing.assert_array_equal(first, second)
    pd.DataFrame(coords, columns=[*"xyz"]).assign(rock=rocks).to_csv("s.csv", index=False)
    assert f"{found.scores['brier']:.3f}" in cli("validate s.csv --z z --out v.csv --out v.html")
    assert "no use with categories" in cli("validate s.csv --z z --trend linear --out v.csv", 2)


@pytest.fixture
def acm(shared):
    return sg.read_samples(shared / "data/acm.csv", "MAT3", z="Z", categorical=True)


def test_acm_holes_are_predicted_from_the_others(acm):
    scores = sg.validate(acm).scores
    assert scores["accuracy"] >= 0.78
    assert scores["brier"] <= 0.34


def test_acm_realizations_follow_the_logs_at_every_depth_and_keep_their_beds(acm):
    grid = sg.Grid.from_bounds((2294015, 5051700, -401.5, 2294320, 5052190, -0.5), (20, 20, 1))
    model = sg.fit_markov(acm)
    drawn = sg.simulate_markov(acm, grid, model, realizations=4, seed=1, path="shared").values
    predicted = sg.predict_markov(acm, grid, model, neighbors=12).probabilities.mean(axis=(2, 3))
    for code, expected in enumerate(predicted):
        misses = (drawn == code).mean(axis=(0, 2, 3)) - expected
        assert np.abs(np.convolve(misses, np.ones(30) / 30, "valid")).max() < 0.06
    assert (drawn[:, 346:376] == 1).mean() > 0.75  # the logs are 83% gravel there, and 30% in all
    np.testing.assert_allclose(thicknesses(drawn), [15.7, 10.4, 6.8], rtol=0.25)
