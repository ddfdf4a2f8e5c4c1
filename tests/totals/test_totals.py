"""Totals and blocks, beside the kriging equations in NumPy and beside sums by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import spark_geostat as sg
from spark_geostat.methods.simulation.tiled import levels
from spark_geostat.methods.totals import covariance_sums, kriged
from tests.obvious import boreholes, gaussian_field, scattered, write_samples

TEXT = "nugget(0.2) + exponential(1, 30)"
GRID = sg.Grid.from_bounds((0, 0, 100, 100), 2.5)
CELLS = GRID.coords()
SHARES = {
    "all": np.ones(GRID.size),
    "strip": 0.5 * (CELLS[:, 0] < 30),
    "disc": 1.0 * (np.linalg.norm(CELLS - 60, axis=1) < 6),
}
REGIONS = {name: each.reshape(GRID.shape) for name, each in SHARES.items()}
JOB = f"s.csv --model '{TEXT}' --bounds 0,0,100,100 --cell 5"


def covariance(first, second):
    lags = cdist(first, second)
    return 0.2 * (lags == 0) + np.exp(-lags / 10)


def survey(count):
    coords = np.vstack([scattered(count - 3)[0], CELLS[[5, 99, 984]]])
    return coords, 5 + gaussian_field(sg.Model.parse(TEXT), coords, 1) + coords[:, 0] / 50


@pytest.mark.parametrize("way", ["direct", "nearest", "iterative", "fast sums"])
@pytest.mark.parametrize("options", [{}, {"trend": "linear", "error": 0.3}])
def test_kriged_totals_are_those_of_the_equations(monkeypatch, way, options):
    coords, values = survey(900)
    if way != "direct":
        monkeypatch.setattr(kriged, "_DIRECT_SAMPLES", 10)
        monkeypatch.setattr(kriged, "_FEW_REGIONS", 0)
        monkeypatch.setattr(kriged, "_MOST_NEAR", 800 if way == "nearest" else 10)
    if way == "fast sums":
        monkeypatch.setattr(covariance_sums, "_MOST_PAIRS", 200_000)
    found = sg.krige(sg.Samples(coords, values), GRID, TEXT, **options).totals(
        REGIONS, quantiles=0.975
    )
    count, weights = 3 if options else 1, 6.25 * np.array(list(SHARES.values()))
    terms, wanted = (np.c_[np.ones(len(at)), at][:, :count] for at in (coords, CELLS))
    known = covariance(coords, coords) + options.get("error", 0) * np.eye(len(coords))
    sides = np.vstack([covariance(coords, CELLS), wanted.T]) @ weights.T
    solved = np.linalg.solve(np.block([[known, terms], [terms.T, np.zeros((count, count))]]), sides)
    sd = np.sqrt(np.diag(weights @ covariance(CELLS, CELLS) @ weights.T - solved.T @ sides))
    np.testing.assert_allclose(found["total"], values @ solved[:-count], rtol=1e-5)
    np.testing.assert_allclose(found["total_sd"], sd, rtol=1e-6 if way == "direct" else 2e-3)
    np.testing.assert_allclose(found["mean_sd"] * weights.sum(axis=1), found["total_sd"])
    np.testing.assert_allclose(found["total_q0.975"] - found["total"], 1.96 * sd, rtol=3e-3)


@pytest.mark.parametrize("way", ["direct", "iterative"])
def test_with_secondaries_kriged_totals_match_the_ensembles(monkeypatch, way):
    if way == "iterative":
        monkeypatch.setattr(kriged, "_DIRECT_SAMPLES", 10)
        monkeypatch.setattr(kriged, "_MOST_NEAR", 10)
        monkeypatch.setattr(covariance_sums, "_MOST_PAIRS", 10_000)
    model = "nugget([[0.2, 0.1], [0.1, 0.2]]) + exponential([[1, 0.9], [0.9, 1]], 30)"
    coords, values = survey(200)
    samples = sg.Samples(coords[:20], values[:20], secondary={"b": sg.Samples(coords, values)})
    exact = sg.krige(samples, GRID, model).totals(REGIONS)
    options = {"conditioning": "kriging", "transform": "none", "realizations": 1_500, "seed": 1}
    drawn = sg.simulate(samples, GRID, model, **options).totals(REGIONS)
    assert (np.abs(drawn["total"] - exact["total"]) < 0.1 * exact["total_sd"]).all()
    np.testing.assert_allclose(drawn["total_sd"], exact["total_sd"], rtol=0.08)


def test_the_total_of_one_block_has_the_variance_of_block_kriging():
    result = sg.krige(sg.Samples(*survey(50)), [[40, 50]], TEXT, block=(20, 10))
    found = result.totals()
    expected = [200, result.estimate[0], result.variance[0] ** 0.5]
    np.testing.assert_allclose([found[name][0] for name in ("size", "mean", "mean_sd")], expected)


@pytest.mark.parametrize("option", ["--cutoffs 1", "--transform normal-score", "--floor 0"])
def test_krige_names_the_command_for_what_is_not_linear(cli, option):
    write_samples("s.csv", 30)
    said = " ".join(cli(f"krige {JOB} {option} --totals t.csv", 2).split())
    assert option.split()[0] in said
    assert "simulate with --totals" in said


@pytest.mark.parametrize("path", ["independent", "shared", "tiled"])
def test_reduced_realizations_give_what_kept_ones_do(cli, engine, monkeypatch, path):
    monkeypatch.setattr(levels, "TILE_NODES", 128)
    write_samples("s.csv", 40)
    job = (
        f"simulate {JOB} --mask 12 --realizations 20 --seed 1 --path {path} --conditioning kriging"
    )
    cli(f"{job} --engine local --out o.csv")
    cli(f"{job} --engine {engine} --totals t.csv --cutoffs 0.5 --density 2")
    drawn = pd.read_csv("o.csv").filter(like="realization").values
    for row, above in zip(
        pd.read_csv("t.csv").itertuples(), (drawn > -99, drawn > 0.5), strict=True
    ):
        size, total = 50 * above.sum(axis=0), 50 * (drawn * above).sum(axis=0)
        expected = [size.mean(), size.std(ddof=1), total.mean(), total.std(ddof=1)]
        np.testing.assert_allclose([row.size, row.size_sd, row.total, row.total_sd], expected)
        assert row.mean == pytest.approx(total.sum() / size.sum())
    if engine == "local" or path != "tiled":
        cli(f"{job} --engine {engine} --statistics m.csv --thresholds 0.5")
        expected = np.c_[drawn.mean(axis=1), drawn.std(axis=1, ddof=1), (drawn > 0.5).mean(axis=1)]
        np.testing.assert_allclose(pd.read_csv("m.csv").iloc[:, 2:], expected, atol=1e-12)


def test_realizations_on_the_executors_are_summed_there(spark, monkeypatch):
    monkeypatch.setattr(levels, "TILE_NODES", 512)
    options = {"path": "tiled", "realizations": 3, "seed": 1, "neighbors": 8, "block": 2.5}
    local, spread = (
        sg.simulate(None, GRID, TEXT, engine=each, **options) for each in ("local", spark)
    )
    pd.testing.assert_frame_equal(
        spread.totals(REGIONS).to_pandas(), local.totals(REGIONS).to_pandas()
    )
    assert "_field" not in vars(spread)
    np.testing.assert_allclose(spread.values, local.values)


def test_categories_have_volumes(cli):
    boreholes().to_csv("b.csv", index=False)
    job = "simulate-markov b.csv --value rock --z z --cell 100,100,2 --realizations 5 --seed 1"
    cli(f"{job} --out o.csv --statistics kept.csv")
    cli(f"{job} --totals t.csv --quantiles 0.5 --statistics reduced.csv")
    drawn, found = pd.read_csv("o.csv").filter(like="realization"), pd.read_csv("t.csv")
    volumes = np.array([20_000 * (drawn == name).sum() for name in found.category])
    expected = np.c_[volumes.mean(axis=1), volumes.std(axis=1, ddof=1), np.median(volumes, axis=1)]
    np.testing.assert_allclose(found[["total", "total_sd", "total_q0.5"]], expected)
    pd.testing.assert_frame_equal(pd.read_csv("reduced.csv"), pd.read_csv("kept.csv"))


def test_groups_share_a_table_and_reports_show_totals(cli):
    coords, values = scattered(60)
    table = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "v": values, "day": [1, 2] * 30})
    table.to_csv("s.csv", index=False)
    cli(f"krige {JOB} --value v --by day --totals t.csv --out m.csv")
    sums = 25 * pd.read_csv("m.csv").groupby("day").estimate.sum()
    np.testing.assert_allclose(pd.read_csv("t.csv").set_index("day").total, sums)
    said = cli(
        f"simulate {JOB} --value v --realizations 20 --cutoffs 0,1 --totals t.png --out r.html"
    )
    assert "90% interval" in said
    assert "that of a point" in said
    assert all(f">{title}<" in Path("r.html").read_text() for title in ("Totals", "Swaths"))


@pytest.mark.parametrize("kind", ["cells", "tiled", "points"])
def test_simulated_blocks_have_the_mean_and_variance_of_block_kriging(kind):
    samples, grid = sg.Samples(*survey(40)), sg.Grid.from_bounds((20, 20, 60, 50), 10)
    targets = grid.coords() if kind == "points" else grid
    exact = sg.krige(samples, targets, TEXT, block=10)
    options = {
        "conditioning": "kriging",
        "path": "tiled" if kind == "tiled" else "shared",
        "seed": 1,
    }
    drawn = sg.simulate(samples, targets, TEXT, block=10, realizations=600, **options).values
    assert (np.abs(drawn.mean(axis=0) - exact.estimate) < 0.17 * exact.variance**0.5).all()
    assert drawn.var(axis=0).mean() == pytest.approx(exact.variance.mean(), rel=0.07)


@pytest.mark.parametrize("dims", [2, 3])
def test_quick_block_kriging_agrees_with_the_whole_sums(monkeypatch, dims):
    model = "nugget(0.1) + spherical(0.4, 8) + exponential(1, 40)"
    coords = np.random.default_rng(0).uniform(0, 100, (700, dims))
    samples = sg.Samples(coords, gaussian_field(sg.Model.parse(model), coords, 1))
    grid = sg.Grid.from_bounds([20] * dims + [80] * dims, 12)
    exact = sg.krige(samples, grid, model, block=12, solver="direct")
    monkeypatch.setattr(
        "spark_geostat.methods.kriging.kriging.choose_solver", lambda *_: "iterative"
    )
    quick = sg.krige(samples, grid, model, block=12)
    assert 1e-5 < np.abs(quick.estimate - exact.estimate).max() < 5e-3
    whole = sg.krige(samples, grid, model, block=12, solver="iterative")
    np.testing.assert_allclose(quick.variance, whole.variance, rtol=0.12)
    assert (quick.variance > 0.95 * exact.variance).all()


def test_targets_that_the_map_leaves_missing_have_no_size():
    result = sg.krige(sg.Samples(*survey(30)), GRID, TEXT, radius=5)
    assert result.totals()["size"] == 6.25 * np.isfinite(result.estimate).sum()
