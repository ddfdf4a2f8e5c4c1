"""Cubes in files: their axes, appending, drifts with a time axis, and grids on a surface."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import spark_geostat as sg
from spark_geostat.methods import series
from tests.time import obvious
from tests.time.obvious import METRIC, START, cube_table, network, samples_of

GRID = sg.Grid.from_bounds((0, 0, 100, 100), 20)
DATES = pd.date_range(START, periods=10)
JOB = f"krige s.csv --value v --time date --model '{METRIC}'"
CUBE = f"{JOB} --bounds 0,0,100,100 --cell 20"


@pytest.fixture
def frame(cli):
    network().to_csv("s.csv", index=False)
    return network()


def load(path):
    return xr.load_dataset(path, engine="zarr" if path.endswith("zarr") else None).sortby("y")


def days(first, last):
    return f"--times 2021-03-{first:02},2021-03-{last:02}"


def test_every_format_has_the_same_cube(frame, cli, engine, monkeypatch):
    monkeypatch.setattr(series, "_MOST_TIMES", 4)
    frame.rename(columns={"v": "v (mm)"}).to_csv("s.csv", index=False)
    outs = " ".join(
        f"--out o.{each}" for each in ("nc", "zarr", "csv", "parquet", "tif", "png", "html")
    )
    cli(f"{CUBE} --value 'v (mm)' --engine {engine} {outs}".replace("--value v ", ""))
    expected = obvious.krige(frame, cube_table(GRID, DATES), METRIC)[0]
    own = sg.krige(sg.read_samples("s.csv", "v (mm)", time="date"), GRID, METRIC).to_xarray()
    for cube in (load("o.nc"), load("o.zarr"), own):
        assert cube.estimate.dims == ("time", "y", "x") and cube.estimate.units == "mm"
        np.testing.assert_array_equal(cube.time, DATES)
        np.testing.assert_allclose(cube.estimate.values.ravel(), expected)
    for table in (pd.read_csv("o.csv"), pd.read_parquet("o.parquet")):
        np.testing.assert_allclose(table.estimate, expected)
        np.testing.assert_array_equal(pd.to_datetime(table.date), np.repeat(DATES, 25))
    with rasterio.open("o.tif") as raster:
        assert raster.descriptions[1] == "estimate 2021-03-02"
        np.testing.assert_allclose(raster.read(2)[::-1].ravel(), expected[25:50], rtol=1e-6)


def test_executors_write_the_zarr_of_a_masked_cube(frame, cli, spark, monkeypatch):
    job = f"{JOB} --bounds 0,0,100,0.5 --cell 0.1 --mask 15 --neighbors 8 {days(1, 3)}"
    cli(f"{job} --engine local --out here.zarr")
    monkeypatch.setattr("spark_geostat.methods.partitioned.predictions.assemble_series", None)
    cli(f"{job} --engine spark --out there.zarr")
    xr.testing.assert_identical(load("here.zarr"), load("there.zarr"))
    assert 0 < load("there.zarr").estimate.isnull().mean() < 1


@pytest.mark.parametrize("kind", ["nc", "zarr", "csv", "parquet"])
def test_appending_in_any_order_gives_the_whole(frame, cli, kind):
    cli(f"{CUBE} --out whole.{kind} --totals whole-totals.csv")
    frame.assign(v=-frame.v).to_csv("wrong.csv", index=False)
    outs = f"--append --out o.{kind} --totals totals.csv"
    cli(f"{CUBE.replace('s.csv', 'wrong.csv')} {days(5, 6)} {outs}")
    for first, last in ((6, 7), (10, 10), (10, 10), (1, 5), (8, 9)):
        cli(f"{CUBE} {days(first, last)} {outs}")
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet}.get(kind, load)
    same = (
        pd.testing.assert_frame_equal if kind in ("csv", "parquet") else xr.testing.assert_allclose
    )
    same(read(f"o.{kind}"), read(f"whole.{kind}"))
    pd.testing.assert_frame_equal(pd.read_csv("totals.csv"), pd.read_csv("whole-totals.csv"))
    assert not [name for name in os.listdir() if "partial" in name or "earlier" in name]


@pytest.mark.parametrize("kind", ["nc", "zarr"])
def test_appending_keeps_the_cubes_grid_and_refuses_another(frame, cli, kind):
    cli(f"{JOB} --cell 20 {days(1, 2)} --out o.{kind}")
    before = load(f"o.{kind}")
    for other, message in (
        ("--cell 25", "differ in [xy]"),
        ("--cell 20 --no-variance", "same options"),
    ):
        assert re.search(message, cli(f"{JOB} {other} {days(3, 3)} --append --out o.{kind}", 2))
    xr.testing.assert_identical(load(f"o.{kind}"), before)
    frame[frame.x > 30].to_csv("s.csv", index=False)
    cli(f"{JOB} --cell 20 {days(3, 3)} --append --out o.{kind}")
    xr.testing.assert_identical(load(f"o.{kind}").isel(time=slice(2)), before)


def test_a_table_is_not_given_fewer_rows(frame, cli):
    cli(f"{CUBE} {days(1, 2)} --out o.csv")
    before = Path("o.csv").read_text()
    assert "other rows" in cli(f"{CUBE} --mask 15 {days(2, 3)} --append --out o.csv", 2)
    assert Path("o.csv").read_text() == before


def test_an_append_that_is_killed_at_any_move_leaves_a_whole_cube(frame, cli, monkeypatch):
    cli(f"{CUBE} {days(1, 4)} --out whole.zarr")
    cli(f"{CUBE} {days(1, 2)} --out first.zarr")
    whole, replace = load("whole.zarr"), os.replace
    for moves in range(9):
        shutil.rmtree("o.zarr", ignore_errors=True)
        shutil.copytree("first.zarr", "o.zarr")
        left = iter(range(moves))

        def dying(source, destination, left=left):
            if (
                Path(destination).absolute().is_relative_to(Path("o.zarr").absolute())
                and next(left, None) is None
            ):
                raise KeyboardInterrupt
            replace(source, destination)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", dying)
            cli(f"{CUBE} {days(3, 4)} --append --out o.zarr", 1)
        xr.testing.assert_allclose(load("o.zarr"), whole.isel(time=slice(2)))
        cli(f"{CUBE} {days(3, 4)} --append --out o.zarr")
        xr.testing.assert_allclose(load("o.zarr"), whole)


def test_an_ensemble_and_its_statistics_are_cubes(frame, cli):
    job = CUBE.replace("krige", "simulate") + " --realizations 3 --seed 1 --append"
    for first in (1, 3):
        cli(
            f"{job} {days(first, first + 1)} --out o.zarr --out o.nc --statistics m.nc --totals "
            "t.csv --cutoffs 9 --out o.html"
        )
    cube = load("o.nc")
    assert cube.v.dims == ("realization", "time", "y", "x") and cube.v.shape == (3, 4, 5, 5)
    xr.testing.assert_equal(cube.v, load("o.zarr").v)
    np.testing.assert_allclose(load("m.nc")["mean"], cube.v.mean("realization"))
    above = pd.read_csv("t.csv").query("cutoff == 9")
    np.testing.assert_allclose(
        above["size"], 400 * (cube.v > 9).sum(["x", "y"]).mean("realization")
    )


def test_a_drift_with_a_time_axis_is_matched_step_by_step(frame, cli):
    values = np.random.default_rng(0).normal(size=(10, 5, 5))
    axes = {"time": DATES + pd.Timedelta(hours=12), "y": GRID.axes[1], "x": GRID.axes[0]}
    xr.Dataset({"d": (tuple(axes), values)}, axes).drop_isel(time=4).isel(
        time=slice(None, None, -1)
    ).to_netcdf("d.nc")
    rows = frame.assign(
        d=values[frame.date.dt.day - 1, (frame.y // 20).astype(int), (frame.x // 20).astype(int)]
    )
    table = cube_table(GRID, DATES).assign(d=values.ravel())
    expected = obvious.krige(rows[rows.date != DATES[4]], table, METRIC, ["d"])[0]
    expected[100:125] = np.nan
    table.drop(columns="d").to_csv("at.csv", index=False)
    for job in (CUBE, f"{CUBE} --solver iterative", f"{JOB} --targets at.csv"):
        assert "lacks 1 time, such as 2021-03-05" in cli(f"{job} --drift d=d.nc --out o.csv")
        np.testing.assert_allclose(pd.read_csv("o.csv").estimate, expected)


@pytest.fixture
def ground(frame):
    heights = 40 * np.sin(GRID.coords().sum(axis=1) / 30).reshape(GRID.shape)
    heights[0, 0] = np.nan
    xr.Dataset({"h": (("y", "x"), heights)}, {"y": GRID.axes[1], "x": GRID.axes[0]}).to_netcdf(
        "dem.nc"
    )
    return heights


def test_a_cube_lies_on_the_ground(frame, ground, cli):
    said = cli(f"{CUBE} --z elev=dem.nc --drift elev --out o.nc --totals t.csv --out o.png")
    table = cube_table(GRID, DATES).assign(elev=np.tile(np.nan_to_num(ground).ravel(), 10))
    expected = obvious.krige(frame, table, METRIC, ["elev"], place=lambda f: f[["x", "y", "elev"]])[
        0
    ]
    expected[::25] = np.nan
    assert "1 cell left missing" in said and load("o.nc").estimate.dims == ("time", "y", "x")
    np.testing.assert_allclose(load("o.nc").estimate.values.ravel(), expected)
    np.testing.assert_allclose(
        pd.read_csv("t.csv").total, 400 * np.nansum(expected.reshape(10, -1), axis=1)
    )


@pytest.mark.parametrize("has_heights", [True, False])
def test_a_single_map_lies_on_the_ground(frame, ground, cli, has_heights):
    day = frame[(frame.date == START) & (frame.x + frame.y > 40)]
    day = day.assign(elev=ground[(day.y // 20).astype(int), (day.x // 20).astype(int)])
    day.drop(columns=[] if has_heights else ["elev"]).to_csv("s.csv", index=False)
    model, points = (
        "exponential(1, 60, vertical_ratio=0.5)",
        np.column_stack([GRID.coords(), ground.ravel()])[1:],
    )
    job = f"s.csv --value v --z elev=dem.nc --drift elev --model '{model}'"
    table = pd.DataFrame(points, columns=["x", "y", "elev"])
    expected = sg.krige(
        sg.Samples.from_frame(day, "v", z="elev", columns="elev"), table, model, drift="elev"
    )
    cli(f"krige {job} --like dem.nc --out o.tif --out o.csv --out o.html --totals t.csv")
    np.testing.assert_allclose(pd.read_csv("o.csv").estimate, expected.estimate)
    np.testing.assert_allclose(pd.read_csv("t.csv").total_sd, 400 * expected.totals()["total_sd"])
    table[["x", "y"]].to_csv("at.csv", index=False)
    cli(f"krige {job} --targets at.csv --out o.csv")
    np.testing.assert_allclose(pd.read_csv("o.csv").estimate, expected.estimate)
    cli(f"simulate {job} --like dem.nc --realizations 2000 --seed 1 --statistics m.nc --out o.html")
    found = load("m.nc")["mean"].values.ravel()
    assert (
        np.isnan(found[0])
        and np.abs((found[1:] - expected.estimate) / np.sqrt(expected.variance)).max() < 0.1
    )


def test_a_series_at_named_places(frame, cli):
    pd.DataFrame({"well": ["=A", "B"], "x": [5, 50], "y": [5, 50]}).to_csv("at.csv", index=False)
    said = cli(
        f"{JOB} --targets at.csv {days(9, 12)} --out o.nc --out o.csv --out o.png --out o.html"
    )
    cube, table = xr.load_dataset("o.nc"), pd.read_csv("o.csv")
    assert "after the last sample: 2, from 2021-03-11" in said
    assert cube.estimate.dims == ("time", "point") and cube.well.values.tolist() == ["=A", "B"]
    assert table.well.tolist() == ["'=A", "B"] * 4
    np.testing.assert_allclose(cube.estimate.values.ravel(), table.estimate)
    drawn = sg.krige(samples_of(frame), [[50, 50]], METRIC, times="2021-03-09,2021-03-12").plot()
    np.testing.assert_allclose(drawn.axes[0].lines[-1].get_ydata(), table.estimate[1::2])


def test_the_files_of_groups_know_their_day(frame, cli):
    cli("idw s.csv --value v --by date --cell 20 --out m_{group}.nc")
    joined = xr.concat([xr.load_dataset(path) for path in sorted(Path().glob("m_*.nc"))], "time")
    np.testing.assert_array_equal(joined.time, DATES)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (f"{CUBE} --append --out o.tif", "--append cannot add to o.tif"),
        ("idw s.csv --value v --append --out o.nc", "--append has no use without --time"),
        (f"{CUBE} --times 2021-03-05,2021-03-01 --out o.nc", "Give the earlier first"),
        (f"{CUBE} --times 1,5 --out o.nc", "holds numbers"),
        (f"{CUBE} --times 2021-03-01,2021-03-05,0 --out o.nc", "step of --times"),
        (f"{JOB} --targets s.csv {days(1, 2)} --out o.csv", "have their own"),
        (f"{JOB} --targets s.csv --totals t.csv", "same targets at every time"),
        (f"{CUBE} --z elev --out o.nc", "--z elev=RASTER"),
        (
            "validate s.csv --value v --time date --hold-out-from 2020-01-01 --out o.csv",
            "needs samples before it",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(frame, cli, job, message):
    assert message in " ".join(cli(job, 2).split())
    assert os.listdir() == ["s.csv"]
