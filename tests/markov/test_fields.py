import numpy as np
import pytest

import spark_geostat as sg
from tests.obvious import boreholes

METHODS = ["cokriging", "indicator-kriging", "fixed-path", "random-path", "multinomial"]
HOLES = sg.Samples.from_frame(boreholes(), "rock", z="z")
GRID = sg.Grid.from_bounds((0, 0, 0, 1200, 200, 60), (50, 50, 1))
RATES = np.array([[-0.2, 0.15, 0.05], [0.05, -0.25, 0.2], [0.3, 0.1, -0.4]])
CHAIN = sg.MarkovModel("ABC", {"x": RATES / 3, "y": RATES / 2, "z": RATES})


def test_cokriging_solves_the_system_of_all_indicators():
    z, codes, p = np.array([0.0, 3, 4, 9, 6]), [0, 1, 2, 0], CHAIN.proportions
    blocks = p[:, None] * (CHAIN.transition((z - z[:, None])[..., None] * [0, 0, 1]) - p)
    covariances = blocks.transpose(0, 2, 1, 3).reshape(15, 15)
    weights = np.linalg.pinv(covariances[:12, :12], 1e-10) @ covariances[:12, 12:]
    samples = sg.Samples(np.outer(z[:4], [0, 0, 1]), [*"ABCA"])
    found = sg.predict_markov(samples, [[0, 0, 6], [0, 0, 4]], CHAIN).probabilities.T
    np.testing.assert_allclose(
        found, [p + (np.eye(3)[codes] - p).ravel() @ weights, [0, 0, 1]], atol=1e-6
    )


def test_between_two_samples_on_a_line_the_path_method_gives_the_markov_bridge():
    samples = sg.Samples([[0, 0, -5], [0, 0, 0], [0, 0, 5], [0, 0, 6]], [*"BACB"])
    bridge = CHAIN.transition([0, 0, 2])[0] * CHAIN.transition([0, 0, 3])[:, 2]
    found = sg.predict_markov(samples, [[0, 0, 2], [0, 0, 5]], CHAIN, method="random-path")
    np.testing.assert_allclose(found.probabilities.T, [bridge / bridge.sum(), [0, 0, 1]], atol=1e-6)
    assert found.entropy[0] == pytest.approx(
        -(found.probabilities[:, 0] * np.log(found.probabilities[:, 0])).sum()
    )


@pytest.mark.parametrize("neighbors", [12, "all"])
def test_multinomial_is_the_product_of_transition_probabilities(neighbors):
    random = np.random.default_rng(0)
    coords, codes, targets = (
        random.uniform(0, 20, (12, 3)),
        np.arange(12) % 3,
        random.uniform(0, 20, (11, 3)),
    )
    products = CHAIN.proportions * CHAIN.transition(coords[:, None] - targets)[
        np.arange(12), :, :, codes
    ].prod(axis=0)
    found = sg.predict_markov(
        sg.Samples(coords, np.array([*"ABC"])[codes]),
        targets,
        CHAIN,
        method="multinomial",
        neighbors=neighbors,
    )
    np.testing.assert_allclose(
        found.probabilities.T, products / products.sum(axis=1, keepdims=True), atol=1e-6
    )


def test_indicator_kriging_is_simple_kriging_of_each_indicator():
    z, codes, p = np.array([0.0, 3, 4, 9]), np.array([0, 1, 2, 0]), CHAIN.proportions
    auto = CHAIN.transition(np.abs(np.r_[z, 6][:, None] - z)[..., None] * [0, 0, 1])
    kriged = [
        p[j]
        + np.linalg.solve(auto[:4, :, j, j] - p[j], auto[4, :, j, j] - p[j]) @ ((codes == j) - p[j])
        for j in range(3)
    ]
    found = sg.predict_markov(
        sg.Samples(np.outer(z, [0, 0, 1]), [*"ABCA"]),
        [[0, 0, 6]],
        CHAIN,
        method="indicator-kriging",
    )
    np.testing.assert_allclose(found.probabilities[:, 0], np.array(kriged) / sum(kriged), atol=1e-6)


@pytest.mark.parametrize("method", ["random-path", "fixed-path"])
def test_a_simulated_column_is_the_chain_itself_across_all_chunks(method):
    column = sg.Grid.from_bounds((0, 0, 0, 1, 1, 60_000), 1)
    drawn = sg.simulate_markov(
        sg.Samples([[0.5] * 3], ["A"]), column, CHAIN, method=method, quench=0, seed=0
    ).values.ravel()
    counts = np.histogram2d(drawn[:-1], drawn[1:], 3)[0]
    np.testing.assert_allclose(
        counts / counts.sum(axis=1, keepdims=True), CHAIN.transition([0, 0, 1]), atol=0.015
    )


@pytest.mark.parametrize(
    "options",
    [
        *({"method": each} for each in METHODS),
        {"method": "multinomial", "neighbors": "all"},
        {"path": "shared"},
    ],
)
def test_one_seed_gives_the_same_categories_and_honours_the_samples(engine, options):
    expected = sg.simulate_markov(
        HOLES, GRID, ratio=40, seed=3, realizations=2, engine="local", workers=1, **options
    ).values
    found = sg.simulate_markov(HOLES, GRID, ratio=40, seed=3, engine=engine, **options)
    np.testing.assert_array_equal(found.values[0], expected[0])
    cells = tuple((HOLES.coords // GRID.cell).astype(int).T[::-1])
    np.testing.assert_array_equal(found.values[0][cells], HOLES.values)


def test_engines_predict_alike_and_ensembles_give_probabilities(spark):
    local, distributed = (sg.predict_markov(HOLES, GRID, engine=each) for each in ("local", spark))
    np.testing.assert_array_equal(local.probabilities, distributed.probabilities)
    drawn = sg.simulate_markov(
        HOLES, GRID.where(np.indices(GRID.shape)[0] < 50), realizations=5, seed=0
    )
    np.testing.assert_array_equal(
        drawn.statistics()["p_sand"][:50], (drawn.values == 2).mean(axis=0)[:50]
    )
    assert set(drawn.to_pandas()["realization_4"]) == {"clay", "gravel", "sand"}
    assert (drawn.values[:, 50:] == -1).all()


def test_boreholes_in_degrees_match_those_in_metres_across_the_date_line():
    def degrees(coords):
        lon = (179.995 + coords[:, 0] / 111_195.08 + 180) % 360 - 180
        return np.column_stack([lon, coords[:, 1] / 111_195.08, coords[:, 2]])

    labels, targets = (
        np.array(HOLES.categories)[HOLES.values.astype(int)],
        GRID.coords()[::37] + 0.21,
    )
    expected = sg.predict_markov(HOLES, targets, ratio=40).probabilities
    found = sg.predict_markov(
        sg.Samples(degrees(HOLES.coords), labels, crs=4326), degrees(targets), ratio=40
    )
    np.testing.assert_allclose(found.probabilities, expected, atol=1e-4)
