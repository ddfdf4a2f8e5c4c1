import json

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import boreholes, chain, log_of, pairs

RATES = np.array([[-0.2, 0.15, 0.05], [0.05, -0.25, 0.2], [0.3, 0.1, -0.4]])
HOLES = sg.Samples.from_frame(boreholes(), "rock", z="z")


def test_acm_agrees_with_spmc(shared):
    known = json.loads((shared / "reference/acm_mat3.json").read_text())
    samples = sg.read_samples(shared / "data/acm.csv", "MAT3", z="Z", categorical=True)
    down = sg.strata(samples, direction="down")
    assert list(down.categories) == known["categories"]
    np.testing.assert_allclose(down.proportions, known["proportions"], atol=1e-9)
    np.testing.assert_allclose(down.embedded, known["downward_embedded_probabilities"], atol=1e-9)
    np.testing.assert_allclose(down.mean_lengths(), known["mean_thickness"], rtol=0.01)
    upside_down = sg.Samples(
        samples.coords * [1, 1, -1], np.array(samples.categories)[samples.values.astype(int)]
    )
    np.testing.assert_allclose(
        sg.fit_markov(upside_down, method="mean-length").rates["z"],
        known["downward_rates_mean_length"],
        rtol=0.01,
    )
    model = sg.MarkovModel(known["categories"], known["axis_rates"], known["proportions"])
    np.testing.assert_allclose(
        model.transition(known["lags"]), known["transition_probabilities"], atol=1e-6
    )


@pytest.mark.parametrize("method", ["mean-length", "maximum-entropy", "least-squares"])
def test_rates_of_a_long_chain_are_recovered(method):
    model = sg.fit_markov(log_of(chain(RATES, 400_000, 0.1, 0), 0.1), method=method, ratio=5)
    np.testing.assert_allclose(model.rates["z"], RATES, rtol=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ratio": (20, 50), "azimuth": 30},
        {"horizontal_lengths": [200, 150, 100]},
        {"method": "least-squares"},
        {"lengths": "median"},
    ],
)
def test_the_fit_keeps_the_proportions_on_every_axis(options):
    model = sg.fit_markov(HOLES, **options)
    np.testing.assert_allclose(
        model.proportions, np.bincount(HOLES.values.astype(int)) / len(HOLES)
    )
    for rates in model.rates.values():
        np.testing.assert_allclose(model.proportions @ rates, 0, atol=1e-12)
    if "ratio" in options:
        np.testing.assert_allclose(model.mean_lengths["y"], 50 * model.mean_lengths["z"])
        along = model.transition([25, 25 * 3**0.5, 0])
        np.testing.assert_allclose(
            along, sg.MarkovModel(model.categories, model.rates).transition([0, 50, 0]), atol=1e-9
        )
    if "horizontal_lengths" in options:
        np.testing.assert_allclose(model.mean_lengths["x"], [200, 150, 100], rtol=1e-3)


def test_two_categories_have_a_closed_form(tmp_path):
    sg.fit_markov(log_of("AABBBB" * 50), ratio=1).save(tmp_path / "m.json")
    model = sg.MarkovModel.load(tmp_path / "m.json")
    np.testing.assert_allclose(model.proportions, [1 / 3, 2 / 3])
    assert model.transition([0, 0, 1])[0, 0] == pytest.approx(0.648244, abs=1e-6)


def test_a_cycle_upward_is_the_reverse_cycle_downward():
    samples, cycle = log_of("AABBCC" * 30), np.roll(np.eye(3), 1, axis=1)
    np.testing.assert_array_equal(sg.strata(samples).embedded, cycle)
    np.testing.assert_array_equal(sg.strata(samples, direction="-z").embedded, cycle.T)
    up, down = sg.fit_markov(samples, ratio=1).transition([[0, 0, 0.5], [0, 0, -0.5]])
    assert up[0, 1] > 5 * up[0, 2]
    np.testing.assert_allclose(down, up.T, atol=1e-9)


@pytest.mark.parametrize("method", ["mean-length", "maximum-entropy", "least-squares"])
def test_a_category_seen_only_at_the_end_gives_no_nan(method):
    samples = log_of("AAABBAABBBAAAC")
    model = sg.fit_markov(samples, method=method, lengths="likelihood", ratio=3)
    found = sg.predict_markov(samples, [[1, 1, 12.5], [50, 0, 3]], model)
    np.testing.assert_allclose(found.probabilities.sum(axis=0), 1)
    assert found.probabilities[2, 0] > found.probabilities[2, 1]


def test_censored_likelihood_sees_past_the_ends_of_short_logs():
    random, rows = np.random.default_rng(0), []
    for hole in range(400):
        contacts = np.cumsum(random.lognormal(1.5, 0.5, 12))
        rows += [
            (hole, 0, z, "AB"[(hole + np.searchsorted(contacts, z)) % 2])
            for z in np.arange(0.05, 12, 0.1)
        ]
    found = sg.strata(sg.Samples.from_frame(pd.DataFrame(rows, columns=[*"xyzv"]), "v", z="z"))
    truth = np.exp(1.5 + 0.125)
    np.testing.assert_allclose(found.mean_lengths("likelihood"), truth, rtol=0.06)
    assert (found.mean_lengths("average") < 0.85 * truth).all()


def test_robust_lengths_ignore_one_thick_bed():
    found = sg.strata(log_of("AABBB" * 19 + "A" * 42 + "BBB"))
    assert [found.mean_lengths(how)[0] for how in ("average", "trimmed", "median")] == [4, 2, 2]


@pytest.mark.parametrize("direction", [(0, 0, 1), (0, 0, -1), (1, 0, 0)])
def test_transiogram_equals_a_list_of_all_pairs(direction, engine):
    lags, first, second = pairs(HOLES.coords, HOLES.values.astype(int))
    lags, first, second = np.vstack([lags, -lags]), np.r_[first, second], np.r_[second, first]
    distance, reach = np.linalg.norm(lags, axis=1), 600 if direction[0] else 12
    kept = (lags @ direction >= distance * np.cos(np.radians(10))) & (distance <= reach)
    counts = np.zeros((6, 3, 3))
    np.add.at(
        counts, (np.ceil(distance[kept] / reach * 6).astype(int) - 1, first[kept], second[kept]), 1
    )
    counts = counts[counts.any(axis=(1, 2))]
    found = sg.transiogram(
        HOLES, direction=direction, max_lag=reach, bins=6, tolerance=10, engine=engine
    )
    np.testing.assert_array_equal(found.pairs, counts)
    hits, misses = counts[0, 0, 0], counts[0, 0, 1:].sum()
    assert found.upper[0, 0, 0] == pytest.approx(
        1 / (1 + misses / hits * np.exp(-1.959964 * np.sqrt(1 / hits + 1 / misses)))
    )
    assert list(found.to_pandas()) == [
        "lag",
        "from",
        "to",
        "probability",
        "lower",
        "upper",
        "pairs",
    ]


def test_a_2d_map_is_fitted_along_both_axes():
    stripes = chain(RATES, 300, 1, 0)[:, None] + chain(RATES / 3, 300, 1, 1)
    coords = np.indices(stripes.shape).reshape(2, -1).T
    lengths = sg.fit_markov(
        sg.Samples(coords, (stripes % 3).ravel(), categorical=True)
    ).mean_lengths
    assert 2 < lengths["y"].mean() / lengths["x"].mean() < 4


LOGS = pd.DataFrame(
    {
        "well": ["a", "a", "b"],
        "x": [0, 0, 9],
        "y": 0,
        "from": [0, 2, 0],
        "to": [2, 3, 1],
        "ground": [10, 10, 20],
        "rock": ["clay", "sand", "clay"],
    }
)


def test_depths_below_a_collar_and_elevations_give_the_same_samples():
    elevations = LOGS.assign(**{"from": LOGS.ground - LOGS["from"], "to": LOGS.ground - LOGS["to"]})
    for frame, collar in ((LOGS, "ground"), (elevations, None)):
        samples = sg.samples_from_logs(
            frame, "rock", top="from", bottom="to", hole="well", collar=collar, step=1
        )
        assert samples.coords[:, 2].tolist() == [7.5, 8.5, 9.5, 19.5]
        assert [samples.categories[int(code)] for code in samples.values] == [
            "sand",
            "clay",
            "clay",
            "clay",
        ]


def test_unusable_logs_get_a_clear_message(cli):
    LOGS.to_csv("short.csv", index=False)
    LOGS.assign(rock="clay").to_csv("one.csv", index=False)
    boreholes(60).assign(rock=np.arange(3600) / 7).to_csv("numbers.csv", index=False)
    logs = "--value rock --top from --bottom to --hole well --out m.json"
    assert "Too few transitions" in cli(f"fit-markov short.csv {logs}", 2)
    assert "only one category" in cli(f"fit-markov one.csv {logs}", 2)
    assert "3,600 categories" in cli("fit-markov numbers.csv --value rock --z z --out m.json", 2)
