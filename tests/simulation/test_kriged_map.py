"""Ensembles that are conditioned by kriging, beside the textbook's equations in NumPy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import spark_geostat as sg
from spark_geostat.base import limits
from spark_geostat.methods.simulation.tiled import ensemble, levels
from spark_geostat.methods.validation.simulated import score_ensemble
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.local_scale import LocalScale
from spark_geostat.process.model import model_of
from tests.obvious import gaussian_field, scattered

TEXT = "nugget(0.1) + exponential(1, 60)"
JOINT = "nugget([[0.1, 0], [0, 0.4]]) + exponential([[1, 1.6], [1.6, 4]], 60)"
GRID = sg.Grid.from_bounds((0, 0, 140, 100), 20)
CELLS = GRID.coords()
RANDOM = np.random.default_rng(0)
PLACES = np.vstack([RANDOM.uniform(0, 100, (13, 2)), CELLS[[1, 16]]])
OTHERS = RANDOM.uniform(0, 140, (12, 2))
VALUES, SECONDS = RANDOM.normal(size=15) + PLACES[:, 0] / 40, RANDOM.normal(5, 2, 12)
ERRORS = np.r_[RANDOM.uniform(0, 0.6, 14), 0]


def drift(coords):
    return np.sin(coords[:, 1] / 15)


def covariance(first, second, variables=(0, 0)):
    lags = cdist(first, second)
    nugget, sill = np.array([[[0.1, 0], [0, 0.4]], [[1, 1.6], [1.6, 4]]])[
        :, variables[0], variables[1]
    ]
    return nugget * (lags == 0) + sill * np.exp(-lags / 20)


def kriged(known, cross, own, terms, wanted, values):
    """The mean at the cells, and the covariance of its errors, from the bordered system."""
    bordered = np.block([[known, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
    sides = np.vstack([cross, wanted.T])
    weights = np.linalg.solve(bordered, sides)
    return weights[: len(values)].T @ values, own - weights.T @ sides


def expected(terms=lambda at: np.ones((len(at), 1)), errors=0.0, values=VALUES):
    known = covariance(PLACES, PLACES) + np.diag(errors + 0 * values)
    matrices = known, covariance(PLACES, CELLS), covariance(CELLS, CELLS)
    return kriged(*matrices, terms(PLACES), terms(CELLS), values)


def check(drawn, mean, errors):
    """Every mean and covariance is within sampling error, in units of the largest variance."""
    drawn, count = drawn.reshape(len(drawn), -1), len(drawn)
    variances = np.maximum(errors.diagonal(), 1e-12)
    assert (np.abs(drawn.mean(axis=0) - mean) < 4.5 * np.sqrt(variances / count) + 1e-6).all()
    sd = np.sqrt((np.outer(variances, variances) + errors**2) / count)
    assert (np.abs(np.cov(drawn.T) - errors) < 5 * sd).all()
    assert np.cov(drawn.T).trace() == pytest.approx(errors.trace(), rel=6 / count**0.5)


def simulate(path, values=VALUES, model=TEXT, secondary=None, **options):
    samples = sg.Samples(
        PLACES, values, columns={"d": drift(PLACES), "e": ERRORS}, secondary=secondary
    )
    targets = GRID.with_columns({"d": drift(CELLS).reshape(GRID.shape)})
    if path == "points":
        targets = pd.DataFrame({"x": CELLS[:, 0], "y": CELLS[:, 1], "d": drift(CELLS)})
    settings = {"realizations": 600 if path == "independent" else 3_000, "transform": "none"}
    settings |= {"path": path.replace("points", "shared"), "conditioning": "kriging"} | options
    return sg.simulate(samples, targets, model, seed=1, engine="local", **settings)


@pytest.fixture(params=["shared", "independent", "tiled", "points"])
def path(request, monkeypatch):
    monkeypatch.setattr(ensemble, "BATCH_VALUES", 1_000)
    return request.param


FEATURES = {
    "ordinary": ({}, {}),
    "simple": ({"mean": 0}, {"terms": lambda at: np.empty((len(at), 0))}),
    "trend": ({"trend": "linear"}, {"terms": lambda at: np.c_[np.ones(len(at)), at]}),
    "drift": ({"drift": "d"}, {"terms": lambda at: np.c_[np.ones(len(at)), drift(at)]}),
    "error": ({"error": 0.5}, {"errors": 0.5}),
    "errors": ({"error": "e"}, {"errors": ERRORS}),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_an_ensemble_has_the_mean_and_the_covariances_of_kriging(path, feature):
    options, stated = FEATURES[feature]
    check(simulate(path, **options).values, *expected(**stated))


def test_the_iterative_solver_gives_them_too(monkeypatch):
    monkeypatch.setattr(
        "spark_geostat.methods.kriging.kriging.choose_solver", lambda *_: "iterative"
    )
    found = simulate("shared", trend="linear", error="e")
    assert any("iterations" in each for each in found.notices)
    check(found.values, *expected(**FEATURES["trend"][1], errors=ERRORS))


def test_logarithms_and_bounds(path):
    drawn = simulate(path, np.exp(VALUES), transform="log").values
    check(np.log(drawn), *expected())
    bounded = simulate(path, np.exp(VALUES), transform="log", floor=0.1, ceiling=50, realizations=9)
    np.testing.assert_allclose(bounded.values, drawn[:9].clip(0.1, 50))


def test_the_local_variance(path):
    process = Process(scale=LocalScale.constant(3.0)).with_fitted(VariogramModel.parse(TEXT))
    mean, errors = expected()
    check(simulate(path, model=model_of(process), conditioning="auto").values, mean, 3 * errors)


def test_secondaries(path):
    found = simulate(path, model=JOINT, secondary={"b": sg.Samples(OTHERS, SECONDS)})
    known, cells = (PLACES, OTHERS), (CELLS, CELLS)
    matrices = [
        np.block([[covariance(a[i], b[j], (i, j)) for j in (0, 1)] for i in (0, 1)])
        for a, b in ((known, known), (known, cells), (cells, cells))
    ]
    terms = [np.repeat(np.eye(2), list(map(len, each)), axis=0) for each in (known, cells)]
    drawn = np.stack([found.values, found.secondaries["b"]], axis=1)
    check(drawn, *kriged(*matrices, *terms, np.r_[VALUES, SECONDS]))


@pytest.mark.parametrize("path", ["shared", "independent", "tiled"])
def test_the_engines_agree_and_more_realizations_extend_fewer(spark, monkeypatch, path):
    monkeypatch.setattr(levels, "TILE_NODES", 256)
    samples = sg.Samples(*scattered(80), columns={"d": drift(scattered(80)[0])})
    grid = sg.Grid.from_bounds((0, 0, 100, 100), 4)
    grid = grid.with_columns({"d": drift(grid.coords()).reshape(grid.shape)})
    options = {"path": path, "seed": 3, "drift": "d", "error": 0.1, "neighbors": 12}
    local = sg.simulate(samples, grid, TEXT, realizations=19, engine="local", **options)
    spread = sg.simulate(samples, grid, TEXT, realizations=3, engine=spark, **options)
    np.testing.assert_allclose(spread.values, local.values[:3], atol=1e-9)


def test_partitioned_samples_beyond_the_subsample_are_honoured(spark, monkeypatch):
    monkeypatch.setattr(limits, "PILOT_SAMPLES", 40)
    grid = sg.Grid.from_bounds((0, 0, 100, 100), 4)
    rows = RANDOM.choice(grid.size, 200, replace=False)
    coords = grid.coords(rows)
    values = gaussian_field(sg.Model.parse(TEXT), coords, 1) + coords[:, 0] / 10
    frame = spark.createDataFrame(np.c_[coords, values].tolist(), [*"xyv"])
    samples = sg.Samples.from_frame(frame, "v", partitioned=True)
    options = {"trend": "linear", "realizations": 16, "seed": 1, "path": "tiled"}
    drawn = sg.simulate(samples, grid, TEXT, **options).values.reshape(16, -1)
    np.testing.assert_allclose(drawn[:, rows], np.tile(values, (16, 1)))
    exact = sg.krige(sg.Samples(coords, values), grid, TEXT, trend="linear")
    misses = drawn.mean(axis=0) - exact.estimate.ravel()
    assert np.mean(misses**2) < 1.3 * exact.variance.mean() / 16


def skewed(count, seed):
    coords = scattered(count, seed=seed)[0]
    return coords, np.exp(1.5 * gaussian_field(sg.Model.parse("exponential(1, 30)"), coords, seed))


def test_the_transform_is_chosen_for_skewed_values_and_not_for_a_slope():
    coords, values = skewed(150, 2)
    assert sg.simulate(sg.Samples(coords, values), GRID, realizations=20).values.min() > 0
    assert sg.krige(sg.Samples(coords, values), GRID, quantiles=0.05)["q0.05"].min() > 0
    assert sg.krige(sg.Samples(coords, values), GRID).model.transform == "none"
    heads = sg.Samples(coords, 50 - 0.1 * coords[:, 0] + 0.1 * np.log(values))
    drawn = sg.simulate(heads, [[130, 50]], realizations=50, seed=1)
    assert drawn.model.transform == "none"
    assert drawn.values.mean() == pytest.approx(37, abs=0.5)


def test_scores_reproduce_the_declustered_histogram_and_honour_the_samples():
    grid = sg.Grid.from_bounds((0, 0, 100, 100), 2)
    field = sg.simulate(None, grid, "exponential(1, 12)", seed=4).values.ravel()
    truth, (x, y) = np.exp(field), grid.coords().T
    even = (x % 8 == 3) & (y % 8 == 3)
    rich = cdist(grid.coords(), grid.coords()[even & (truth > 3)]).min(axis=1) < 3
    rows = even | rich
    found = sg.simulate(
        sg.Samples(grid.coords()[rows], truth[rows]),
        grid,
        transform="normal-score",
        realizations=30,
        seed=1,
    )
    assert any("declustering moves their mean" in each for each in found.notices)
    drawn = found.values.reshape(30, -1)
    np.testing.assert_array_equal(drawn[:, rows], np.tile(truth[rows], (30, 1)))
    assert stats.ks_2samp(truth[rows], truth).statistic > 0.2
    assert stats.ks_2samp(drawn.ravel(), truth).statistic < 0.1


def test_a_checkpoint_resumes_with_all_that_was_chosen(cli):
    coords, values = skewed(120, 2)
    pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "v": values}).to_csv("s.csv", index=False)
    job = "simulate s.csv --cell 10 --seed 1"
    cli(f"{job} --checkpoint kept --out o.csv")
    assert "was chosen. The held-out" not in cli(
        f"{job} --realizations 3 --checkpoint kept --out o.csv"
    )
    cli(f"{job} --realizations 3 --out whole.csv")
    pd.testing.assert_frame_equal(pd.read_csv("o.csv"), pd.read_csv("whole.csv"))
    assert json.loads(Path("kept/ensemble.json").read_text())["conditioning"] == "kriging"
    assert "other data" in cli(f"{job} --floor 0 --checkpoint kept --out o.csv", 2)


def test_the_scores_of_an_ensemble_are_those_of_its_distribution():
    drawn, observed = RANDOM.normal(size=(40_000, 3)), np.array([0.0, 1.0, -2.0])
    *_, zscore, crps = score_ensemble(drawn, observed)
    exact = observed * (2 * stats.norm.cdf(observed) - 1) + 2 * stats.norm.pdf(observed)
    np.testing.assert_allclose([zscore, crps], [observed, exact - np.pi**-0.5], atol=0.03)


def test_validation_finds_a_model_that_is_too_rough():
    coords = scattered(400)[0]
    samples = sg.Samples(coords, gaussian_field(sg.Model.parse(TEXT), coords, 1))
    options = {"method": "simulation", "transform": "none", "fold_size": 20}
    right, rough = (sg.validate(samples, each, **options) for each in (TEXT, f"{TEXT} + nugget(2)"))
    assert right.scores["coverage"] == pytest.approx(0.95, abs=0.04)
    assert right.scores["roughness"] == pytest.approx(1, abs=0.15)
    assert min(rough.roughness.values()) > 1.8
    by_kriging = sg.validate(samples, TEXT, fold_size=20).scores["crps"]
    assert right.scores["crps"] == pytest.approx(by_kriging, rel=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"conditioning": "sequential", "trend": "linear"},
        {"zones": "auto", "error": 0.1},
        {"transform": "auto"},
    ],
)
def test_what_cannot_be_done_is_refused_by_name(options):
    with pytest.raises(sg.InputError, match=f"--{list(options)[-1]}"):
        sg.simulate(sg.Samples(PLACES, VALUES), GRID, TEXT, **options)


def test_a_very_smooth_model_gets_the_nugget_that_kriging_gives_it():
    samples, model = sg.Samples(*skewed(60, 1)), "gaussian(1, 60)"
    exact = sg.krige(samples, GRID, model)
    drawn = sg.simulate(
        samples, GRID, model, conditioning="kriging", realizations=400, seed=1
    ).values
    assert (np.abs(drawn.mean(axis=0) - exact.estimate) < 0.25 * exact.variance**0.5).all()
    assert np.mean(drawn.var(axis=0) / exact.variance) == pytest.approx(1, abs=0.1)


def test_one_sample_gives_no_automatic_ensemble():
    with pytest.raises(sg.InputError, match="only one"):
        sg.simulate(sg.Samples([[0, 0]], [1]), GRID)


def test_a_tile_without_samples_has_no_measurement_errors(monkeypatch):
    monkeypatch.setattr(levels, "TILE_NODES", 64)
    coords, values = scattered(600)
    grid = sg.Grid.from_bounds((0, 0, 128, 128), 4)
    options = {"path": "tiled", "neighbors": 8, "realizations": 16, "seed": 1, "mean": 0}
    clear, noisy = (
        sg.simulate(sg.Samples(coords / 50, values), grid, "spherical(1, 9)", error=each, **options)
        for each in (1e-6, 9)
    )
    np.testing.assert_allclose(noisy.values[:, 20:, 20:], clear.values[:, 20:, 20:], atol=0.01)


def test_a_mean_that_is_taken_as_known_is_the_declustered_one():
    coords = np.vstack([scattered(100)[0], scattered(300, seed=1)[0] / 20])
    samples = sg.Samples(coords, np.repeat([0.0, 1.0], [100, 300]))
    options = {
        "conditioning": "kriging",
        "kriging": "simple",
        "transform": "none",
        "decluster": "auto",
    }
    assert sg.simulate(samples, [[500, 500]], "nugget(0.0001)", **options).values.item() < 0.15
