"""Partitioned samples that are more than the driver's subsample give the map of one machine."""

import gc
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spark_geostat as sg
from spark_geostat.base import limits
from spark_geostat.engines.session import is_connect
from spark_geostat.methods.simulation.tiled import levels

TEXT = "nugget(0.01) + exponential(1, 60)"
GRID = sg.Grid.from_bounds((-10, -10, 110, 110), 1)


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr(limits, "PILOT_SAMPLES", 1_500)
    monkeypatch.setattr(limits, "SOLVED_SAMPLES", 1_600)


def tracks(lines=12):
    """Lines that cross the square from side to side, so that its gaps are narrower than a part."""
    random = np.random.default_rng(0)
    share, ends = np.linspace(0, 1, 500)[:, None], random.uniform(0, 100, (2, lines, 1, 2))
    ends[:, ::2, 0, 0], ends[:, 1::2, 0, 1] = [[0], [100]], [[0], [100]]
    frame = pd.DataFrame(
        (ends[0] * (1 - share) + ends[1] * share).reshape(-1, 2), columns=["x", "y"]
    )
    signal = np.sin(frame.x / 9) + np.cos(frame.y / 7 + frame.x / 30)
    return frame.assign(
        v=signal + random.normal(0, 0.1, len(frame)),
        w=signal + random.normal(0, 0.2, len(frame)),
        rock=frame.x // 60,
    )


def both(spark, frame, pieces=3, **options):
    spread = spark.createDataFrame(frame).repartition(pieces)
    return sg.Samples.from_frame(frame, "v", **options), sg.Samples.from_frame(
        spread, "v", partitioned=True, **options
    )


def rms(differences):
    return float(np.sqrt(np.nanmean(differences**2)))


def assert_near(found, exact, samples):
    """Within the bound that the summary states, and far within the map's own uncertainty."""
    bound = float(re.search(r"differ by (\S+)", found._provenance.facts["Parts"])[1])
    misses = found.estimate - exact.estimate
    assert 0 < rms(misses) / samples.values.std() < bound
    assert rms(misses / np.sqrt(exact.variance)) < 0.02


@pytest.mark.connect
def test_the_map_is_that_of_one_machine_within_the_stated_bound(spark):
    local, partitioned = both(spark, tracks())
    found, exact = (
        sg.krige(partitioned, GRID, TEXT),
        sg.krige(local, GRID, TEXT, solver="direct", engine="local"),
    )
    misses = (found.estimate - exact.estimate) / local.values.std()
    assert found._provenance.facts["Parts"].startswith("4, blended")
    assert_near(found, exact, local)
    assert rms(misses) < 0.005
    assert np.abs(np.diff(misses[10:-10, 10:-10])).max() < 0.01  # no seam within the survey
    np.testing.assert_allclose(found.variance, exact.variance, rtol=0.15)
    again = sg.krige(
        both(spark, tracks()[::-1], 2)[1], GRID.coords()[::7], TEXT, workers=1
    ).to_pandas()
    np.testing.assert_allclose(
        again.sort_values(["y", "x"]).estimate, found.estimate.ravel()[::7], atol=1e-9
    )
    if is_connect(spark):
        cached = list(found._source.blocks.caches)
        frames = [each.frame for each in cached]
        assert any(each.storageLevel.useDisk for each in frames)
        del found, cached
        gc.collect()
        assert not any(each.storageLevel.useDisk for each in frames)


@pytest.mark.connect
def test_a_server_that_forbids_persist_gives_the_same_map(spark, monkeypatch):
    if is_connect(spark):

        def refuse(*_):
            raise RuntimeError("[NOT_SUPPORTED_WITH_SERVERLESS] PERSIST TABLE is not supported")

        monkeypatch.setattr(type(spark.range(1)), "persist", refuse)
    local, partitioned = both(spark, tracks(4))
    found = sg.krige(partitioned, GRID, TEXT, variance=False)
    assert any("computed again" in each for each in found.notices) == is_connect(spark)
    assert_near(found, sg.krige(local, GRID, TEXT, engine="local"), local)


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({"merge": 0.5, "trend": "linear"}, None),
        ({"merge": 0.5, "neighbors": 8}, 1e-9),
        ({"transform": "normal-score"}, 0.03),  # the table is that of the subsample
        ({"domain": "rock"}, 0.005),
        ({"model": "nugget([[0.01, 0], [0, 0.04]]) + exponential([[1, 0.9], [0.9, 1]], 60)"}, None),
    ],
)
def test_features_work_in_parts(spark, options, most):
    frame, options = tracks(7), {"model": TEXT, "variance": False} | options
    columns = {
        "columns": ["rock"] * ("domain" in options),
        "secondary": ["w"] * ("[[" in options["model"]),
    }
    local, partitioned = both(spark, frame, **columns)
    grid = (
        GRID.with_columns({"rock": (GRID.coords()[:, 0] >= 60).reshape(GRID.shape)})
        if "domain" in options
        else GRID
    )
    found, expected = (
        sg.krige(partitioned, grid, **options),
        sg.krige(local, grid, engine="local", **options | {"variance": not most}),
    )
    assert np.isfinite(found.estimate).all()
    if most:
        assert rms(found.estimate - expected.estimate) < most
    else:
        assert_near(found, expected, local)


def test_a_cube_is_kriged_in_parts(spark, cli):
    places = np.random.default_rng(0).uniform(0, 100, (900, 2))
    frame = pd.concat(
        pd.DataFrame(places, columns=["x", "y"]).assign(day=f"2026-01-0{d}") for d in range(1, 5)
    )
    frame["v"] = np.sin(frame.x / 9 + frame.day.str[-1].astype(int)) + frame.y / 50
    frame.to_csv("s.csv", index=False)
    job = f"krige s.csv --time day --model '{TEXT} * exponential(1, time_range=3)' --cell 4"
    assert "3, blended" in cli(f"{job} --partitioned --out parts.zarr")
    cli(f"{job} --engine local --out whole.zarr")
    found, expected = xr.open_zarr("parts.zarr"), xr.open_zarr("whole.zarr")
    assert found.time.equals(expected.time)
    assert rms(found.estimate.values - expected.estimate.values) < 0.005


def test_rasters_and_masks_are_read_on_the_executors(spark, cli):
    tracks(7).to_parquet("s.parquet")
    sg.idw(sg.Samples([[0, 0], [100, 30], [20, 90]], [1, 5, 2]), GRID).write("d.tif")
    sg.idw(sg.Samples([[50, 50], [55, 55]], [1, 2]), GRID, radius=40).write("m.tif")
    job = f"krige s.parquet --value v --model '{TEXT}' --like d.tif"
    job += " --drift d.tif --mask m.tif --ceiling d.tif"
    cli(f"{job} --partitioned --out parts.zarr")
    cli(f"{job} --engine local --out whole.zarr")
    found, expected = (xr.open_zarr(each).estimate.values for each in ("parts.zarr", "whole.zarr"))
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    assert 0 < np.isnan(found).mean() < 0.7
    assert rms(found - expected) < 0.005


def test_a_validation_holds_out_whole_blocks(spark):
    local, partitioned = both(spark, tracks(7))
    found = sg.validate(partitioned, TEXT, fold_size=20, folds=2)
    table, blocks = found.to_pandas(), np.floor(local.coords / 20) @ [1, 10]
    assert 1_300 < len(table) < 1_700
    from spark_geostat.base import draws

    fold = draws.uniform_at(1, np.c_[np.floor(local.coords / 20), 0 * blocks]) < 0.5
    rest = sg.Samples(local.coords[~fold], local.values[~fold])
    held = table[np.isin(np.floor(table[["x", "y"]] / 20) @ [1, 10], blocks[fold])]
    expected = sg.krige(rest, held[["x", "y"]], TEXT, engine="local")
    assert rms(held.estimate.to_numpy() - expected.estimate) < 0.005


def test_realizations_are_those_of_one_machine(spark, monkeypatch):
    monkeypatch.setattr(levels, "TILE_NODES", 2**12)
    local, partitioned = both(spark, tracks(7))
    grid = GRID.where((GRID.coords().sum(axis=1) < 90).reshape(GRID.shape))
    job = {
        "merge": 0.5,
        "trend": "linear",
        "path": "tiled",
        "seed": 1,
        "realizations": 2,
        "neighbors": 12,
    }
    found, expected = (
        sg.simulate(partitioned, grid, TEXT, **job),
        sg.simulate(local, grid, TEXT, engine="local", **job),
    )
    np.testing.assert_array_equal(np.isnan(found.values), np.isnan(expected.values))
    assert rms(found.values - expected.values) < 0.02
    sums = [np.nansum(each, axis=(1, 2)).mean() for each in (found.values, found.values.clip(0))]
    np.testing.assert_allclose(found.totals(cutoffs=[0])["total"], sums, rtol=1e-6)


@pytest.mark.parametrize("kind", ["values", "categories"])
def test_masked_tiles_are_not_drawn_and_change_no_value(kind, monkeypatch):
    from spark_geostat.methods.simulation.tiled.realization import TiledBatch

    monkeypatch.setattr(levels, "TILE_NODES", 2**8)
    grid, drawn, draw = sg.Grid.from_bounds((0, 0, 256, 208), 1), [], TiledBatch.draw_tile
    monkeypatch.setattr(TiledBatch, "draw_tile", lambda *given: drawn.append(1) or draw(*given))
    samples = sg.Samples([[5, 5], [90, 30], [30, 99]], [1, 2, 1], categorical=kind == "categories")
    chain = sg.MarkovModel("12", dict.fromkeys("xy", ((-0.1, 0.1), (0.1, -0.1))))
    function, model = (sg.simulate, TEXT) if kind == "values" else (sg.simulate_markov, chain)
    mask = (np.hypot(*(grid.coords() - [40, 30]).T) < 20).reshape(grid.shape)
    job = {"path": "tiled", "seed": 1, "neighbors": 8, "engine": "local"}
    whole, every = function(samples, grid, model, **job).values, len(drawn)
    found = function(samples, grid.where(mask), model, **job).values
    np.testing.assert_array_equal(found[:, mask], whole[:, mask])
    assert not (found[:, ~mask] >= 0).any()
    assert len(drawn) - every < 0.7 * every


def test_an_ensemble_in_parts_resumes(spark, cli):
    tracks(4).to_parquet("s.parquet")
    job = f"simulate s.parquet --value v --model '{TEXT}' --cell 4 --partitioned --path tiled"
    job += " --seed 1 --checkpoint kept"
    cli(f"{job} --realizations 1 --out one.zarr")
    assert "Resuming" in cli(f"{job} --realizations 2 --out two.zarr")
    one, two = (
        next(each.values for each in xr.open_zarr(name).data_vars.values() if each.ndim)
        for name in ("one.zarr", "two.zarr")
    )
    np.testing.assert_array_equal(one.ravel(), two[0].ravel())
