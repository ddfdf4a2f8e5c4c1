"""Nothing that a model assumes, and nothing that a job is given, is lost on the way."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer
from scipy.special import ndtr

import spark_geostat as sg
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.model import model_of
from tests.obvious import gaussian_field, scattered

TEXT = "nugget(0.05) + exponential(1, 30)"
JOINT = "nugget([[0.02, 0], [0, 0.02]]) + exponential([[1, 0.9], [0.9, 1]], 15)"
COLLOCATED = f"krige s.csv --value v --secondary b --targets t.csv --model '{JOINT}'"
GRID = sg.Grid.from_bounds((0, 0, 100, 100), 10)
FOOT = 1200 / 3937


def survey(count=120, model=TEXT):
    coords = scattered(count)[0]
    return coords, gaussian_field(sg.Model.parse(model), coords, 0)


@pytest.mark.parametrize("first", [True, False])
def test_a_sum_of_models_keeps_what_the_fitted_one_assumes(first, tmp_path):
    coords, values = survey()
    samples = sg.Samples(coords, np.exp(5 + values + 0.02 * coords[:, 0]))
    fitted = sg.fit(samples, transform="log", trend="linear", family="exponential")
    noise = sg.Model.parse("nugget(0.01)")
    (fitted + noise if first else noise + fitted).save(tmp_path / "sum.json")
    with pytest.raises(sg.InputError, match="--transform log"):
        sg.krige(samples, GRID, tmp_path / "sum.json")
    found = sg.krige(samples, GRID, tmp_path / "sum.json", transform="log")
    expected = sg.krige(samples, GRID, f"{fitted} + {noise}", transform="log", trend="linear")
    np.testing.assert_allclose(found.estimate, expected.estimate)
    with pytest.raises(sg.InputError, match="different transforms"):
        fitted + sg.fit(samples, family="exponential")


def test_the_job_of_a_report_repeats_a_library_call(cli):
    coords, values = survey()
    frame = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "v": values + 0.2 * coords[:, 0]})
    samples = sg.Samples.from_frame(frame, "v")
    model = sg.fit(samples, trend="linear")
    result = sg.krige(samples, sg.Grid.from_bounds((0, 0, 200, 100), 20), model)
    result.write("r.html")
    job = html.unescape(re.search(r"<pre>(.*?)</pre>", Path("r.html").read_text(), re.S)[1])
    frame.to_csv("samples.csv", index=False)
    model.save("model.json")
    Path("job.toml").write_text(job.replace("report.html", "out.csv"))
    cli("run job.toml")
    pd.testing.assert_frame_equal(pd.read_csv("out.csv").astype(float), result.to_pandas())


def fitted_in(crs, text, samples):
    """A stated model, as if it had been fitted in that CRS."""
    fitted = sg.fit(sg.Samples(samples.coords, samples.values, crs=crs), family="nugget")
    return sg.Model(sg.Model.parse(text).structures, "none", fitted._process)


@pytest.mark.parametrize(
    ("source", "origin", "target", "text"),
    [
        (2227, (6e6, 2.1e6), 32610, "exponential(1, 3000)"),
        (2227, (6e6, 2.1e6), 4326, "exponential(1, 3000)"),
        (32633, (5e5, 7.7e6), 3857, "nugget(0.1) + linear(0.001)"),
        (32622, (5e5, 7.7e6), 3995, "spherical(1, 6000, azimuth=30, ratio=0.3)"),
        (2227, (6e6, 2.1e6, 0), 32610, "exponential(1, 5000, vertical_ratio=0.5)"),
        (
            2227,
            (6e6, 2.1e6, 0),
            32610,
            "spherical(1, 9000, azimuth=30, dip=25, roll=10, ratio=0.4)",
        ),
    ],
)
def test_a_model_means_the_same_in_another_crs(source, origin, target, text, tmp_path):
    random = np.random.default_rng(0)
    coords = origin + random.uniform(0, 10_000, (100, len(origin)))
    moved = coords.copy()
    moved[:, 0], moved[:, 1] = Transformer.from_crs(source, target, always_xy=True).transform(
        *coords.T[:2]
    )
    here, there = (
        sg.Samples(c[:60], np.sin(np.arange(60)), crs=crs)
        for c, crs in ((coords, source), (moved, target))
    )
    fitted_in(source, text, here).save(path := tmp_path / "m.json")
    expected, found = sg.krige(here, coords[60:], text), sg.krige(there, moved[60:], path)
    np.testing.assert_allclose(found.variance, expected.variance, rtol=0.01)
    np.testing.assert_allclose(found.estimate, expected.estimate, atol=0.01)
    assert any("another CRS" in each for each in found.notices)
    assert sg.validate(there, path).scores == pytest.approx(
        sg.validate(here, text).scores, abs=0.02
    )


def test_a_local_variance_and_a_simulation_follow_a_change_of_unit():
    coords, values = survey(400, "nugget(0.02) + exponential(1, 20)")
    values, origin = values * np.where(coords[:, 0] > 50, 4, 0.5), np.array([6e6, 2.1e6])
    feet = sg.Samples(origin + coords * 100, values, crs=2227)
    metres, model = sg.Samples(feet.coords * FOOT, values, crs=26943), sg.fit(feet, trend="none")
    targets = origin + GRID.coords() * 100
    expected = sg.krige(feet, targets, model).variance
    assert expected.max() > 10 * expected.min()
    np.testing.assert_allclose(
        sg.krige(metres, targets * FOOT, model).variance, expected, rtol=1e-3
    )
    drawn = [
        sg.simulate(samples, at, model, transform="none", seed=1).values
        for samples, at in (
            (feet, targets + [0.3, 0.7] * GRID.coords()[::-1]),
            (metres, (targets + [0.3, 0.7] * GRID.coords()[::-1]) * FOOT),
        )
    ]
    np.testing.assert_allclose(*drawn, atol=0.01)


def test_model_text_is_said_to_be_in_the_targets_unit():
    coords, values = survey()
    feet = sg.Samples([6e6, 2.1e6] + coords * 100, values, crs=2227)
    grid = sg.Grid(tuple(feet.coords.min(axis=0) * FOOT), (500, 500), (4, 4), crs="EPSG:26943")
    assert any("targets' unit" in each for each in sg.krige(feet, grid, TEXT).notices)


@pytest.mark.parametrize("transform", ["log", "normal-score"])
@pytest.mark.parametrize("function", [sg.krige, sg.validate])
def test_a_mean_or_an_error_in_raw_units_is_caught(function, transform):
    coords, values = survey()
    samples = sg.Samples(coords, np.exp(2.5 + values))
    given = (samples, GRID, TEXT) if function is sg.krige else (samples, TEXT)
    for name, number in (("mean", samples.values.mean()), ("error", 0.1 * samples.values.var())):
        with pytest.raises(sg.InputError, match=f"--{name} describes"):
            function(*given, transform=transform, **{name: number})
    right = function(*given, transform=transform, mean=2.5 * (transform == "log"), error=0.1)
    assert not any("describes" in each for each in right.notices)


def test_a_raw_mean_that_could_be_a_transformed_one_is_warned_of():
    coords, values = survey()
    samples = sg.Samples(coords, np.exp(values - values.mean()))
    found = sg.krige(samples, GRID, TEXT, transform="log", mean=samples.values.mean())
    assert any("untransformed" in each for each in found.notices)


def test_a_stated_trend_scope_overrules_that_of_an_automatic_trend():
    coords, values = survey(40, "nugget(1) + exponential(0.3, 10)")
    samples = sg.Samples(coords, values + 0.1 * coords[:, 0])
    plain = VariogramModel.parse("nugget(1) + exponential(0.3, 10)")
    model = model_of(Process(trend="linear", trend_once=True).with_fitted(plain))
    maps = {
        scope: sg.krige(samples, GRID, str(model), neighbors=12, trend="linear", trend_scope=scope)
        for scope in ("local", "global")
    }
    for scope, expected in maps.items():
        found = sg.krige(samples, GRID, model, neighbors=12, trend_scope=scope)
        np.testing.assert_allclose(found.estimate, expected.estimate)
    unstated = sg.krige(samples, GRID, model, neighbors=12)
    np.testing.assert_allclose(unstated.estimate, maps["global"].estimate)
    assert not np.allclose(unstated.estimate, maps["local"].estimate)


@pytest.fixture
def collocated():
    """Samples with a secondary, targets that have it too, and the map from a grid's column."""
    coords, values = survey(60)
    frame = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "v": values, "b": values + 1})
    targets = pd.DataFrame(GRID.coords(), columns=["x", "y"]).assign(B=np.sin(np.arange(100)))
    samples = sg.Samples.from_frame(frame, "v", secondary="b")
    expected = sg.krige(samples, GRID.with_columns({"b": targets.B.values.reshape(10, 10)}), JOINT)
    assert not np.allclose(expected.estimate, sg.krige(samples, GRID, JOINT).estimate)
    return frame, samples, targets, expected.estimate.ravel()


def test_a_secondary_in_a_table_of_targets_is_used(collocated, cli):
    frame, samples, targets, expected = collocated
    np.testing.assert_allclose(sg.krige(samples, targets, JOINT).estimate, expected)
    frame.assign(day=1).to_csv("s.csv", index=False)
    targets.to_csv("t.csv", index=False)
    for more in ("", "--by day"):
        cli(f"{COLLOCATED} {more} --out o.csv")
        np.testing.assert_allclose(pd.read_csv("o.csv").estimate, expected)


def test_a_secondary_in_a_partitioned_table_of_targets_is_used(collocated, spark, cli):
    frame, _, targets, expected = collocated
    frame.to_csv("s.csv", index=False)
    targets.to_csv("t.csv", index=False)
    cli(f"{COLLOCATED} --partitioned --out o.parquet")
    np.testing.assert_allclose(
        pd.read_parquet("o.parquet").sort_values(["y", "x"]).estimate, expected
    )


def test_a_spark_frame_of_targets_in_another_crs_is_met_there(spark):
    coords, values = survey(60)
    frame = pd.DataFrame([5e5, 5.5e6] + coords * 100, columns=["x", "y"]).assign(v=values)
    lon, lat = Transformer.from_crs(32632, 4326, always_xy=True).transform(frame.x, frame.y)
    targets = spark.createDataFrame(pd.DataFrame({"lon": lon, "lat": lat, "own": values}))
    found = sg.idw(sg.Samples.from_frame(frame, "v", crs=32632), targets).to_pandas()
    np.testing.assert_allclose(found.estimate, found.own, atol=1e-6)
    spread = sg.Samples.from_frame(spark.createDataFrame(frame), "v", crs=32632, partitioned=True)
    found = sg.idw(spread, targets).to_pandas()
    np.testing.assert_allclose(found.estimate, found.own, atol=1e-6)


@pytest.mark.parametrize(
    "options", [{"transform": "log"}, {"transform": "normal-score"}, {"floor": 0.0}]
)
def test_validate_scores_the_chances_that_krige_gives(options):
    coords, values = survey(25, "nugget(0.5) + exponential(1, 20)")
    raw, options = np.exp(values), options | {"model": TEXT, "neighbors": 4}
    z = sg.validate(sg.Samples(coords, raw), **options).zscore
    for i in range(25):
        rest = sg.Samples(np.delete(coords, i, 0), np.delete(raw, i))
        chance = sg.krige(rest, coords[[i]], thresholds=raw[i], **options).to_pandas().values[0, -1]
        assert ndtr(-z[i]) == pytest.approx(chance, abs=2e-4)


def test_masked_and_nan_cells_are_outside_a_mask():
    import xarray as xr

    gap = np.arange(100).reshape(10, 10) < 20
    holed = np.where(gap, np.nan, 1.0)
    for mask in (np.ma.array(np.ones((10, 10), bool), mask=gap), holed, xr.DataArray(holed)):
        np.testing.assert_array_equal(GRID.where(mask).mask, ~gap)
        np.testing.assert_array_equal(sg.Grid((0, 0), (1, 1), (10, 10), mask=mask).mask, ~gap)


@pytest.mark.parametrize("far", [1e12, 3e14])
@pytest.mark.parametrize(
    "call",
    [
        lambda *given: sg.simulate(*given, TEXT, seed=1).values[0],
        lambda _, targets: sg.simulate(None, targets, TEXT, seed=1).values[0],
        lambda *given: sg.krige(*given, TEXT, neighbors=8).estimate,
        lambda *given: sg.krige(*given, TEXT, solver="iterative").variance,
        lambda *given: sg.idw(*given).estimate,
    ],
)
def test_one_stray_target_changes_no_other(call, far):
    samples, targets = sg.Samples(*survey()), scattered(30, seed=5)[0]
    found = call(samples, np.vstack([targets, [far, 0]]))[:-1]
    np.testing.assert_allclose(found, call(samples, targets), atol=1e-9)


def test_the_library_splits_a_station_network_into_days(tmp_path):
    coords, values = survey(40)
    days = [
        pd.DataFrame(
            {"x": coords[:, 0], "y": coords[:, 1], "v": values * n, "b": values - n, "day": f"d{n}"}
        )
        for n in (1, 2)
    ]
    samples = sg.Samples.from_frame(
        pd.concat([*days, days[0][:1].assign(day="d3")]), "v", columns="day", secondary="b"
    )
    found = sg.krige(samples, GRID, JOINT, by="day")
    assert (list(found), list(found.failures)) == (["d1", "d2"], ["d3"])
    found.write(tmp_path / "all.csv", tmp_path / "{group}.tif")
    for label, day in zip(found, days, strict=True):
        expected = sg.krige(sg.Samples.from_frame(day, "v", secondary="b"), GRID, JOINT).estimate
        np.testing.assert_allclose(found[label].estimate, expected)
        joined = pd.read_csv(tmp_path / "all.csv").query(f"day == '{label}'")
        np.testing.assert_allclose(joined.estimate, expected.ravel())
        assert sg.read_grid(tmp_path / f"{label}.tif").bounds == GRID.bounds
    plain = sg.Samples.from_frame(pd.concat(days), "v", columns="day")
    models = sg.fit(plain, family="exponential", by="day")
    assert models["d2"].sill == pytest.approx(4 * models["d1"].sill, rel=1e-3)
