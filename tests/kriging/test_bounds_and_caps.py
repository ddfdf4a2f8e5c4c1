"""Bounds from rasters and columns, a cap on high values, and a value for unsampled core."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import write_samples

MODEL = "nugget(0.1) + exponential(1, 30)"
GRID = sg.Grid.from_bounds((0, 0, 100, 100), 10)


@pytest.fixture
def ground(cli):
    write_samples("s.csv")
    surface = sg.idw(sg.Samples([[0, 0], [100, 100]], [-1, 1]), GRID)
    surface.write("dem.tif")
    return surface.estimate.ravel()


@pytest.mark.parametrize(
    "job",
    [
        f"krige --model '{MODEL}' --quantiles 0.9",
        "spline",
        *(
            f"simulate --model '{MODEL}' --seed 1 --realizations 3 --path {path} "
            f"--conditioning {way}"
            for path in ("shared", "tiled")
            for way in ("kriging", "sequential")
        ),
    ],
)
@pytest.mark.parametrize(("flag", "clip"), [("ceiling", np.minimum), ("floor", np.maximum)])
def test_a_raster_bounds_each_cell(job, flag, clip, ground, cli):
    cli(f"{job} s.csv --like dem.tif --out free.csv")
    cli(f"{job} s.csv --like dem.tif --{flag} dem.tif --out bound.csv")
    free, bound = (
        pd.read_csv(name).drop(columns=["x", "y", "variance"], errors="ignore").to_numpy()
        for name in ("free.csv", "bound.csv")
    )
    assert np.mean(bound != free) > 0.2
    # A cell of several samples holds their mean score in place of their mean.
    assert np.mean(np.abs(bound - clip(free, ground[:, None])) < 1e-6) > 0.9
    np.testing.assert_allclose(clip(bound, ground[:, None]), bound, atol=1e-6)


def test_a_column_bounds_chances_and_a_missing_entry_bounds_nothing():
    samples = sg.Samples([[0, 0], [10, 0]], [1, 3])
    targets = pd.DataFrame({"x": 5, "y": 0, "top": [1.5, 2.5, np.nan]})
    free = sg.krige(samples, targets, MODEL, thresholds=2)
    with pytest.warns(sg.GeostatWarning, match="no value at 1 target"):
        found = sg.krige(samples, targets, MODEL, thresholds=2, ceiling="top")
    np.testing.assert_allclose(found.estimate, [1.5, 2, 2])
    np.testing.assert_allclose(found["p_above_2"], free["p_above_2"] * [0, 1, 1])
    with pytest.raises(sg.InputError, match="above --ceiling at 1 target"):
        sg.krige(samples, targets, MODEL, floor=2, ceiling="top")


def test_a_validation_reads_the_raster_at_the_samples(ground, cli):
    cli(f"validate s.csv --model '{MODEL}' --ceiling dem.tif --out v.csv")
    found = pd.read_csv("v.csv")
    own = ground[(found.y // 10 * 10 + found.x // 10).astype(int)]
    assert (found.estimate <= own + 1e-6).all()
    assert "neither a number nor a raster" in " ".join(
        cli("krige s.csv --floor top --cell 9 --out o.csv", 2).split()
    )


def test_values_are_capped_before_they_are_composited(cli):
    Path("s.csv").write_text("x,y,a,b,v\n0,0,0,1,100\n0,0,1,4,2\n9,9,0,4,1\n")
    said = cli("samples s.csv --value v --top a --bottom b --step 4 --cap 10 --out o.csv")
    assert "1 value of v, and their mean from 13.75 to 2.5" in " ".join(said.split())
    np.testing.assert_allclose(pd.read_csv("o.csv").v, [4, 1])


def test_unsampled_core_takes_a_value(cli):
    Path("s.csv").write_text("x,y,a,b,v\n0,0,2,3,8\n0,0,3,4,\n0,0,6,8,2\n9,9,0,4,1\n")
    said = cli("samples s.csv --value v --top a --bottom b --step 4 --unsampled 0 --out o.csv")
    assert "41.7% of the core, and moves its mean from 2.286 to 1.333" in " ".join(said.split())
    np.testing.assert_allclose(pd.read_csv("o.csv")[["z", "v"]], [[-2, 2], [-6, 1], [-2, 1]])
    assert "without intervals" in cli("samples s.csv --value v --unsampled 0 --out o.csv", 2)
