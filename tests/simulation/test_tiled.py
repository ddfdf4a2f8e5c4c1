"""The tiled path. Tiles are made small, so that small grids have many."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spark_geostat as sg
from spark_geostat.base import limits
from spark_geostat.fitting.transforms import fit_transform
from spark_geostat.methods.simulation.gaussian import GaussianRule
from spark_geostat.methods.simulation.tiled import levels
from tests.markov.test_conditioning import CHAIN, NAMES, logs
from tests.obvious import kriging, scattered, write_samples

TEXT = "nugget(0.05) + exponential(0.95, 60)"
MODEL = sg.Model.parse(TEXT)


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    monkeypatch.setattr(levels, "TILE_NODES", 32**2)


def square(side, cell=1):
    return sg.Grid.from_bounds((0, 0, side, side), cell)


@pytest.mark.parametrize(
    "search", [{"neighbors": 12}, {"neighbors": 30, "radius": 2.5}, {"neighbors": 16, "sectors": 4}]
)
def test_each_cell_is_kriged_from_the_nearest_of_those_before_it(monkeypatch, search):
    """A slow, plain simulation along the same path, with the same noise, gives the same map."""
    from spark_geostat.base import draws

    grid, path, sweep = sg.Grid.from_bounds((0, 0, 50, 22), (1, 0.6180339)), [], GaussianRule.sweep
    model = sg.Model.parse("nugget(0.1) + exponential(0.9, 20, azimuth=25, ratio=0.7)")

    def recorded(rule, state, chunk, weights, realizations):
        members, sizes = weights[:2]
        sweep(rule, state, chunk, weights, realizations)
        path.extend(
            (c, state[own[:n], 0]) for c, own, n in zip(chunk.cells, members, sizes, strict=True)
        )

    monkeypatch.setattr(GaussianRule, "sweep", recorded)
    held = np.arange(7, grid.size, 97)
    coords = np.vstack([grid.coords(held), [[-1.3, 4.1], [20.2, 23.9]]])
    samples = sg.Samples(coords, np.sin(np.arange(len(coords))))
    options = {"transform": "none", "mean": 0, "seed": 5, "workers": 1, "path": "tiled"}
    drawn = sg.simulate(samples, grid, model, **options, **search).values.ravel()
    assert sorted(cell for cell, _ in path) == sorted(set(range(grid.size)) - set(held))
    places, values, same = list(coords), list(samples.values), []
    for cell, used in path:
        target, known = grid.coords(np.array([cell])), np.array(places)
        near = np.flatnonzero(np.isin(values, used))
        assert len(near) == len(used)
        mean, variance = (
            kriging(known[near], np.array(values)[near], target, model, mean=0)
            if len(near)
            else (0, 1)
        )
        noise = draws.normal(5, draws.Stream.VALUE, 0, cell)
        assert drawn[cell] == pytest.approx((mean + np.sqrt(variance) * noise)[0], abs=1e-7)
        gamma = model.gamma(*(known - target).T)
        limit = (
            model.gamma(2.5 * np.sin(np.radians(25)), 2.5 * np.cos(np.radians(25)))
            if "radius" in search
            else np.inf
        )
        nearest = np.sort(gamma[gamma <= limit])[: search["neighbors"]]
        same.append(len(near) == len(nearest) and np.allclose(np.sort(gamma[near]), nearest))
        places.append(target[0])
        values.append(drawn[cell])
    assert "sectors" in search or all(same)


def test_no_seam_no_pattern_and_the_variogram_for_a_range_of_several_tiles():
    drawn = sg.simulate(
        None, square(96), TEXT, path="tiled", realizations=150, seed=0, neighbors=24
    ).values
    for axis in (1, 2):
        roughness = (np.diff(drawn, axis=axis) ** 2).mean(axis=(0, 3 - axis)) / 2 / MODEL.gamma(1)
        assert np.abs(roughness - 1).max() < 4.2 * np.sqrt(2.5 / 150 / 96)
    for lag in (1, 2, 5, 16, 32, 70):
        gamma = ((drawn[:, lag:] - drawn[:, :-lag]) ** 2).mean() + (
            (drawn[..., lag:] - drawn[..., :-lag]) ** 2
        ).mean()
        assert gamma / 4 == pytest.approx(MODEL.gamma(lag), rel=0.05)
    by_position = (drawn**2).reshape(150, 3, 32, 3, 32).mean(axis=(0, 1, 3))
    assert np.abs(by_position - 1).max() < 4.2 * np.sqrt(2 / 150 / 7)


@pytest.mark.parametrize("bounds", [(0, 0, 90, 90), (0, 0, 0, 60, 60, 60)])
def test_the_ensemble_has_the_mean_and_variance_of_simple_kriging(monkeypatch, bounds):
    monkeypatch.setattr(levels, "TILE_NODES", 64)
    grid = sg.Grid.from_bounds(bounds, 10)
    coords = grid.coords(np.array([3, 20, 41, 77]))
    values = np.array([2.0, -1, 0.5, 1.5])
    options = {"transform": "none", "mean": 0, "path": "tiled", "realizations": 400, "seed": 0}
    drawn = sg.simulate(sg.Samples(coords, values), grid, TEXT, **options).values.reshape(400, -1)
    mean, variance = kriging(coords, values, grid.coords(), MODEL, mean=0)
    assert np.abs(drawn.mean(axis=0) - mean).max() < 4 / 400**0.5
    assert np.abs(drawn.var(axis=0) - variance).max() < 4 * (2 / 400) ** 0.5


def test_most_weights_are_not_solved_again(monkeypatch):
    monkeypatch.setattr(levels, "TILE_NODES", 2**18)
    solved, weigh = [], GaussianRule.weigh
    monkeypatch.setattr(
        GaussianRule, "weigh", lambda *given: solved.append(len(given[2].cells)) or weigh(*given)
    )
    sg.simulate(None, square(700), TEXT, path="tiled", seed=0)
    assert sum(solved) < 0.1 * 700**2


def test_on_the_sphere_cells_nearer_the_pole_are_more_alike():
    grid = sg.Grid.from_bounds((170, 20, 190, 80), 0.5, crs=4326)
    drawn = sg.simulate(
        None, grid, "exponential(1, 2000000)", path="tiled", realizations=40, seed=0
    ).values
    gamma = (np.diff(drawn) ** 2).mean(axis=(0, 2)) / 2
    expected = 1 - np.exp(-3 * 55_597 * np.cos(np.radians(grid.axes[1])) / 2e6)
    np.testing.assert_allclose((gamma / expected).reshape(6, -1).mean(axis=1), 1, atol=0.06)


def test_beds_cross_the_edges_of_tiles_as_they_do_elsewhere(monkeypatch):
    monkeypatch.setattr(levels, "TILE_NODES", 16**3)
    grid, far = (
        sg.Grid.from_bounds((0, 0, 0, 640, 640, 48), (20, 20, 1)),
        sg.Samples([[0, 0, 999]], ["clay"]),
    )
    drawn = sg.simulate_markov(far, grid, CHAIN, path="tiled", realizations=24, seed=0).values
    for axis, edges in ((1, [15, 31]), (2, [15]), (3, [15])):
        contacts = (
            np.moveaxis(np.diff(drawn, axis=axis) != 0, axis, 0)
            .reshape(drawn.shape[axis] - 1, -1)
            .mean(axis=1)
        )
        assert contacts[edges].mean() == pytest.approx(np.delete(contacts, edges).mean(), rel=0.1)
    assert drawn.mean() == pytest.approx(1 / 3, abs=0.05)


@pytest.mark.parametrize("method", ["cokriging", "random-path"])
def test_tiled_categories_follow_the_layers_of_their_holes(monkeypatch, method):
    monkeypatch.setattr(levels, "TILE_NODES", 16**3)
    coords, rocks = logs(lambda x, z: np.where((z > 30) & (z < 60), 0.9, 0.1))
    grid, samples = (
        sg.Grid.from_bounds((0, 0, -0.5, 1000, 1000, 89.5), (25, 25, 1)),
        sg.Samples(coords, rocks),
    )
    (drawn,) = sg.simulate_markov(samples, grid, method=method, path="tiled", seed=0).values
    assert (
        NAMES[drawn[tuple(((coords - grid.origin) // grid.cell).astype(int).T[::-1])]] == rocks
    ).all()
    np.testing.assert_allclose(drawn.reshape(3, -1).mean(axis=1), [0.1, 0.9, 0.1], atol=0.1)


def test_executors_draw_what_threads_do_and_write_it_themselves(cli, spark, monkeypatch):
    monkeypatch.setattr("spark_geostat.methods.simulation.tiled.ensemble.LARGEST_TASK", 0)
    write_samples("s.csv", 600)
    job = f"simulate s.csv --model '{TEXT}' --cell 2 --mask 6 --zones auto"
    job += " --path tiled --seed 1 --realizations 2"
    cli(f"{job} --engine local --workers 1 --out a.zarr --out a.csv --statistics sa.csv")
    cli(f"{job} --engine local --workers 3 --realizations 1 --checkpoint kept --out first.csv")
    outputs = "--out b.zarr --out b.parquet --out b.nc --statistics sb.parquet"
    assert "Resuming: 1" in cli(f"{job} --engine spark --checkpoint kept {outputs}")
    xr.testing.assert_identical(xr.open_zarr("a.zarr"), xr.open_zarr("b.zarr"))
    xr.testing.assert_equal(xr.open_zarr("a.zarr").sortby("y"), xr.load_dataset("b.nc"))
    for here, there in (("a.csv", "b.parquet"), ("sa.csv", "sb.parquet")):
        assert Path(there).is_dir()
        np.testing.assert_allclose(
            pd.read_parquet(there).sort_values(["y", "x"]), pd.read_csv(here), atol=1e-12
        )
    assert "Resuming: 2" in cli(f"{job} --engine local --checkpoint kept --out c.csv")
    assert Path("c.csv").read_text() == Path("a.csv").read_text()


def test_executors_draw_and_quench_the_same_categories(spark, monkeypatch):
    monkeypatch.setattr(levels, "TILE_NODES", 16**3)
    samples = sg.Samples(*logs(lambda x, z: z / 90, holes=5))
    grid = sg.Grid.from_bounds((0, 0, 0, 1000, 500, 30), (40, 40, 1))
    here, there = (
        sg.simulate_markov(samples, grid, path="tiled", seed=2, engine=e) for e in ("local", spark)
    )
    found = there.to_spark().toPandas().sort_values(["z", "y", "x"])
    assert found.realization_0.tolist() == NAMES[here.values.ravel()].tolist()
    np.testing.assert_array_equal(there.statistics().category, here.values[0])


def test_partitioned_boreholes_condition_as_those_in_memory_do(cli, spark, monkeypatch):
    monkeypatch.setattr(limits, "PILOT_SAMPLES", 200)
    coords, labels = logs(lambda x, z: z / 90, holes=12)
    table = pd.DataFrame(coords, columns=list("xyz")).assign(rock=labels)
    table.to_csv("logs.csv", index=False)
    job = "logs.csv --z z --value rock"
    cli(f"fit-markov {job} --out m.json")
    job += " --model m.json --bounds 0,0,0,1000,1000,30 --cell 50,50,1 --path tiled --seed 1"
    cli(f"simulate-markov {job} --engine local --out a.zarr")
    assert f"{len(table):,} used" in cli(f"simulate-markov {job} --partitioned --out b.zarr")
    xr.testing.assert_identical(xr.open_zarr("a.zarr"), xr.open_zarr("b.zarr"))


def test_partitioned_samples_condition_as_those_in_memory_do(spark, monkeypatch):
    monkeypatch.setattr(limits, "PILOT_SAMPLES", 500)
    coords, values = scattered(3_000)
    frame = spark.createDataFrame(np.c_[coords, values].tolist(), [*"xyv"])
    samples, grid = sg.Samples.from_frame(frame, "v", partitioned=True), square(90, 2)
    options = {"path": "tiled", "seed": 0, "transform": "none", "mean": 0}
    expected = sg.simulate(sg.Samples(coords, values), grid, TEXT, engine="local", **options).values
    np.testing.assert_allclose(
        sg.simulate(samples, grid, TEXT, **options).values, expected, atol=1e-12
    )


def test_scores_of_other_values_follow_the_table_and_spread_their_ties():
    from scipy.stats import norm

    from spark_geostat.process.transforms import TRANSFORMS

    random = np.random.default_rng(0)
    first, second = np.maximum(random.normal(size=(2, 5_000)), 0)
    table = fit_transform(TRANSFORMS["normal-score"], sg.Samples(scattered(5_000)[0], first))
    scores = table.forward(second, random.random(5_000))
    np.testing.assert_allclose(
        np.quantile(scores, [0.1, 0.3, 0.9]), norm.ppf([0.1, 0.3, 0.9]), atol=0.08
    )
    np.testing.assert_allclose(table.back(scores), second, atol=0.3)


@pytest.mark.parametrize(
    ("job", "said"),
    [
        ("simulate --bounds 0,0,27000,27000", "729,000,000 cells needs .* --path tiled"),
        ("simulate --bounds 0,0,90000,90000 --path tiled", "8,100,000,000 cells needs"),
        ("krige s.csv --bounds 0,0,55000,55000", "3,025,000,000 targets needs"),
    ],
)
def test_what_does_not_fit_is_refused_at_once(cli, job, said):
    import re

    write_samples("s.csv", 20)
    job += f" --cell 1 --model '{TEXT}' --out o.tif"
    command = f"ulimit -v 6000000; {sys.executable} -m spark_geostat {job}"
    done = subprocess.run(["bash", "-c", command], capture_output=True, text=True)
    assert done.returncode == 2
    assert re.search(said, done.stderr)
