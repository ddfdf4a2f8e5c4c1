"""Secondaries from columns, other files and rasters, through the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spark_geostat as sg
from tests.cokriging.obvious import ROUND, cokriged, cokriging, samples_of, survey

PLACES, VALUES = survey(ROUND)
TARGETS = np.array([[15.0, 25], [55, 65], [85, 5]])
JOB = f"--value a --model '{ROUND}' --targets at.csv --out o.csv"


@pytest.fixture
def files(cli):
    tables = [
        pd.DataFrame({"x": p[:, 0], "y": p[:, 1], n: v})
        for p, v, n in zip(PLACES, VALUES, "ab", strict=True)
    ]
    tables[0].to_csv("a.csv", index=False)
    tables[1].rename(columns={"x": "Easting", "y": "Northing"}).to_csv("b.csv", index=False)
    both = tables[0].merge(tables[1], how="outer")
    pd.concat([both, pd.DataFrame({"x": [1], "y": [2]})]).to_csv("both.csv", index=False)
    pd.DataFrame(TARGETS, columns=["x", "y"]).to_csv("at.csv", index=False)
    return both


@pytest.mark.parametrize(
    "given", ["both.csv --secondary b", "a.csv --x x --y y --secondary b=b.csv"]
)
@pytest.mark.parametrize("how", ["", pytest.param("--partitioned", marks=pytest.mark.spark)])
def test_a_secondary_is_a_column_or_a_file(cli, files, given, how, request):
    if how:
        request.getfixturevalue("spark")
    cli(f"krige {given} {JOB} --neighbors 10 {how} --record r.json")
    found = (
        pd.concat(map(pd.read_csv, Path("o.csv").glob("*.csv"))) if how else pd.read_csv("o.csv")
    )
    np.testing.assert_allclose(
        found.sort_values("x").estimate, cokriged(PLACES, VALUES, TARGETS, ROUND, k=10)[0]
    )
    counts = json.loads(Path("r.json").read_text())["counts"]
    assert (counts["samples"], counts["samples of b"]) == (40, 120)
    assert counts["dropped"] == given.startswith("both")


def test_samples_writes_each_site_once(cli, files):
    cli("samples a.csv --value a --secondary b=b.csv --out o.csv")
    found = pd.read_csv("o.csv").sort_values("x")
    np.testing.assert_allclose(found, files.sort_values("x"))


def test_a_raster_serves_at_the_samples_and_at_each_target(cli, files):
    grid = sg.Grid.from_bounds((0, 0, 100, 100), 10)
    raster = sg.idw(sg.Samples(PLACES[1], VALUES[1]), grid)
    raster.write("b.tif")

    def at(coords):
        return raster.estimate[tuple((np.atleast_2d(coords) // 10).astype(int).T[::-1])]

    expected = [
        cokriging(
            [PLACES[0], both := np.vstack([PLACES[0], each])], [VALUES[0], at(both)], each, ROUND
        )[0]
        for each in TARGETS
    ]
    cli(f"krige a.csv --secondary b.tif {JOB}")
    np.testing.assert_allclose(pd.read_csv("o.csv").estimate, expected, rtol=1e-5)
    samples = sg.read_samples("a.csv", "a", secondary="b.tif")
    np.testing.assert_allclose(sg.krige(samples, TARGETS, ROUND).estimate, expected, rtol=1e-5)
    drawn = sg.simulate(samples, grid, ROUND, transform="none", seed=1)
    np.testing.assert_allclose(drawn.secondaries["b"][0], raster.estimate, rtol=1e-6)


def test_groups_have_their_own_secondaries(cli, files):
    days = [files.assign(day=1), files.assign(day=2, b=200 - files.b)]
    pd.concat(days).to_csv("days.csv", index=False)
    expected = [
        cokriged(PLACES, [VALUES[0], b], TARGETS, ROUND)[0] for b in (VALUES[1], -VALUES[1])
    ]
    for secondary in ("b", "b=days.csv"):
        cli(f"krige days.csv --by day --secondary {secondary} {JOB}")
        np.testing.assert_allclose(pd.read_csv("o.csv").estimate, np.concatenate(expected))
    said = cli("validate days.csv --value a --by day --secondary b --by-model shared --out o.csv")
    assert "nugget([[" in said


def test_a_saved_inverse_belongs_to_the_secondarys_places_too(cli, files):
    cli(f"krige both.csv --secondary b {JOB} --save-inverse inverse")
    first = pd.read_csv("o.csv")
    cli("krige both.csv --secondary b --value a --inverse inverse --targets at.csv --out o.csv")
    pd.testing.assert_frame_equal(pd.read_csv("o.csv"), first)
    files.assign(x=files.x + files.a.isna()).to_csv("moved.csv", index=False)
    cli(f"krige moved.csv --secondary b {JOB} --inverse inverse", 2)


def test_pictures_reports_and_ensembles_have_every_variable(cli, files):
    cli("variogram both.csv --value a --secondary b --out v.png --out v.csv")
    cli("fit both.csv --value a --secondary b --out m.json --out m.html")
    cli("krige both.csv --value a --secondary b --model m.json --cell 10 --out k.html")
    cli(
        "simulate both.csv --value a --secondary b --cell 10 --realizations 3 --out s.nc "
        "--out s.html --statistics t.csv --thresholds 5"
    )
    with xr.open_dataset("s.nc") as found:
        assert found.a.shape == found.b.shape == (3, 11, 11)
        np.testing.assert_allclose(
            pd.read_csv("t.csv").b_mean, found.b.mean("realization").values.ravel()
        )
    assert len(sg.variogram(samples_of(PLACES, VALUES)).plot(ROUND).axes) == 3


@pytest.mark.parametrize("how", ["", pytest.param("--partitioned", marks=pytest.mark.spark)])
def test_the_default_grid_covers_sites_that_have_only_a_secondary(cli, files, how, request):
    if how:
        request.getfixturevalue("spark")
    files.assign(a=files.a.where(files.x < 50)).to_csv("west.csv", index=False)
    cli(f"krige west.csv --value a --secondary b --model '{ROUND}' --cell 10 {how} --out o.parquet")
    assert pd.read_parquet("o.parquet").x.max() >= PLACES[1][:, 0].max() - 5


@pytest.mark.parametrize("suffix", ["vti", "vtu", "vtk", "tif", "zarr", "gslib", "asc", "xlsx"])
def test_any_format_takes_a_cosimulation(cli, files, suffix):
    job = f"both.csv --value a --secondary b --model '{ROUND}' --transform none --cell 25"
    assert f"o.{suffix}" in cli(f"simulate {job} --realizations 2 --out o.{suffix}")
