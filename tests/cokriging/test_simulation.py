"""Cosimulation beside its model, and beside simple cokriging."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spark_geostat as sg
from spark_geostat.base import limits
from spark_geostat.methods.simulation.tiled import levels
from tests.cokriging.obvious import ROUND, cokriged, samples_of, survey

PATHS = ["independent", "shared", "tiled"]
SCORES = "nugget([[0.1, 0.05], [0.05, 0.1]]) + exponential([[0.9, 0.8], [0.8, 0.9]], 12)"


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    monkeypatch.setattr(levels, "TILE_NODES", 2**10)


@pytest.mark.parametrize("path", PATHS)
def test_direct_and_cross_variograms_are_the_models(path):
    text = "nugget([[0.2, -1], [-1, 20]]) + spherical([[0.5, 6], [6, 80]], 6)"
    text += " + exponential([[0.3, -2], [-2, 40]], 15)"
    drawn = sg.simulate(
        None, sg.Grid.from_bounds((0, 0, 80, 80), 1), text, realizations=24, seed=2, path=path
    )
    fields, model = [drawn.values, drawn.secondaries["value_2"]], sg.Model.parse(text)
    for lag in (1, 3, 8, 20):
        steps = [each[:, :, lag:] - each[:, :, :-lag] for each in fields]
        for u, v in ((0, 0), (0, 1), (1, 1)):
            found, expected = (
                (steps[u] * steps[v]).mean(axis=(1, 2)) / 2,
                model.gamma(lag, between=(u, v)),
            )
            scale = np.sqrt(model.gamma(lag, between=(u, u)) * model.gamma(lag, between=(v, v)))
            assert abs(found.mean() - expected) < 3.5 * found.std() / 24**0.5 + 0.01 * scale


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("kriging", ["simple", "ordinary"])
def test_the_ensemble_has_the_mean_and_variance_of_cokriging(path, kriging):
    grid = sg.Grid.from_bounds((0, 0, 70, 70), 10)
    cells = np.random.default_rng(0).permutation(grid.coords())
    places = [cells[:6], np.vstack([cells[4:20], [[-7, 33]]])]
    values = [np.linspace(4, 6, 6), np.linspace(115, 85, 17)]
    means = {"mean": (5, 100)} if kriging == "simple" else {}
    drawn = sg.simulate(
        samples_of(places, values),
        grid,
        ROUND,
        transform="none",
        kriging=kriging,
        neighbors=50,
        realizations=400,
        seed=1,
        path=path,
        **means,
    )
    mean, variance, _ = cokriged(places, values, grid.coords(), ROUND, means=means.get("mean"))
    found, variance = drawn.values.reshape(400, -1), np.maximum(variance, 0)
    assert (np.abs(found.mean(axis=0) - mean) <= 4 * np.sqrt(variance / 400) + 1e-9).all()
    assert found.var(axis=0).sum() == pytest.approx(variance.sum(), rel=0.05)
    x, y = (cells[4:20] // 10).astype(int).T
    assert (drawn.secondaries["b"][:, y, x] == values[1][:16]).all()


@pytest.mark.parametrize("path", PATHS)
def test_histograms_and_their_correlation_are_kept(path):
    places, scores = survey(SCORES, 300, 500, 300)
    values = [np.exp(scores[0] - 5), -((scores[1] - 90) ** 2)]
    grid = sg.Grid.from_bounds((0, 0, 100, 100), 1)
    drawn = sg.simulate(samples_of(places, values), grid, realizations=3, seed=1, path=path)
    fields = [drawn.values.ravel(), drawn.secondaries["b"].ravel()]
    for found, given in zip(fields, values, strict=True):
        shares = [(found < each).mean() for each in np.quantile(given, [0.1, 0.5, 0.9])]
        np.testing.assert_allclose(shares, [0.1, 0.5, 0.9], atol=0.04)
    ranks = [
        pd.DataFrame({"a": a, "b": b}).corr("spearman").a.b
        for a, b in (fields, (values[0], values[1][:300]))
    ]
    assert ranks[0] == pytest.approx(ranks[1], abs=0.05)


def test_points_masks_and_checkpoints(tmp_path):
    samples, options = samples_of(*survey(ROUND)), {"transform": "none", "seed": 3}
    drawn = sg.simulate(
        samples, np.vstack([samples.coords[:2], [[5, 5], [5, 5]]]), ROUND, **options
    )
    assert drawn.values[0, :2].tolist() == samples.values[:2].tolist()
    assert drawn.secondaries["b"][0, 2] == drawn.secondaries["b"][0, 3]
    grid = sg.Grid.from_bounds((0, 0, 100, 100), 10).where(np.arange(100).reshape(10, 10) % 3 > 0)
    for path in ("independent", "tiled"):
        whole = sg.simulate(samples, grid, ROUND, realizations=2, path=path, **options)
        for count in (1, 2):
            resumed = sg.simulate(
                samples,
                grid,
                ROUND,
                realizations=count,
                path=path,
                checkpoint=tmp_path / path,
                **options,
            )
        np.testing.assert_array_equal(resumed.secondaries["b"], whole.secondaries["b"])
        assert (np.isnan(whole.secondaries["b"]) == ~grid.mask).all()


@pytest.mark.filterwarnings("ignore::spark_geostat.GeostatWarning")
def test_executors_draw_the_same_from_partitioned_samples(spark, tmp_path, monkeypatch):
    places, values = survey(ROUND, 60, 200, 30)
    here, grid = samples_of(places, values), sg.Grid.from_bounds((0, 0, 100, 100), 2)
    options = {"transform": "none", "mean": (5, 100), "seed": 1, "path": "tiled"}
    expected = sg.simulate(here, grid, ROUND, engine="local", **options)
    frame = spark.createDataFrame(
        pd.DataFrame({"x": places[0][:, 0], "y": places[0][:, 1], "a": values[0]})
    )
    monkeypatch.setattr(limits, "PILOT_SAMPLES", 40)
    spread = sg.Samples.from_frame(frame, "a", secondary=here.secondaries[0], partitioned=True)
    drawn = sg.simulate(spread, grid, ROUND, **options)
    drawn.write(tmp_path / "s.zarr")
    with xr.open_zarr(tmp_path / "s.zarr") as found:
        np.testing.assert_allclose(found.a[:, ::-1], expected.values, atol=1e-9)
        np.testing.assert_allclose(found.b[:, ::-1], expected.secondaries["b"], atol=1e-8)
    np.testing.assert_allclose(
        drawn.statistics()["b_mean"], expected.secondaries["b"][0], atol=1e-8
    )
