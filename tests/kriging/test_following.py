"""--follow gives what a job on flattened coordinates gives, at the true ones."""

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import boreholes

MODEL = "nugget(0.1) + exponential(1, 300, vertical_ratio=0.02)"
GRID = "--bounds 0,0,0,1200,200,120 --cell 50,50,1"


def rise(frame):
    """A plane, which is a whole number of cells high at the centres of GRID."""
    return (frame.x - 25) / 25 + (frame.y - 25) / 50


@pytest.fixture
def flat(cli):
    frame = boreholes(depth=50)
    frame[["x", "y"]] = frame[["x", "y"]] // 50 * 50 + 25
    frame["v"] = np.sin(frame.z / 3) + frame.x / 900
    frame.to_csv("flat.csv", index=False)
    frame.assign(z=frame.z + rise(frame)).to_csv("s.csv", index=False)
    plan = sg.Grid.from_bounds((-100, -100, 1400, 400), 20)
    nodes = pd.DataFrame(plan.coords(), columns=["x", "y"])
    sg.idw(sg.Samples(nodes, rise(nodes)), plan).write("top.tif")
    return frame


@pytest.mark.parametrize(
    "job",
    [
        f"krige --value v --model '{MODEL}' --neighbors 300",
        f"simulate --value v --model '{MODEL}' --conditioning kriging --seed 1 --neighbors all",
        "predict-markov --value rock --ratio 50 --neighbors 8",
    ],
)
def test_results_are_those_of_flattened_samples_and_targets(job, flat, cli):
    targets = pd.DataFrame(np.random.default_rng(0).uniform(0, [1200, 200, 50], (30, 3)))
    targets.columns = ["x", "y", "z"]
    targets.to_csv("flat_at.csv", index=False)
    targets.assign(z=targets.z + rise(targets)).to_csv("at.csv", index=False)
    cli(f"{job} flat.csv --z z --targets flat_at.csv --out expected.csv")
    cli(f"{job} s.csv --z z --follow top.tif --targets at.csv --out found.csv")
    found, expected = pd.read_csv("found.csv"), pd.read_csv("expected.csv")
    np.testing.assert_allclose(found.z, expected.z + rise(expected))
    pd.testing.assert_frame_equal(found.drop(columns="z"), expected.drop(columns="z"), atol=1e-4)


def test_a_variogram_is_that_of_flattened_samples(flat, cli):
    job = "variogram --value v --z z --azimuth 90 --tolerance 0.1 --max-lag 610"
    cli(f"{job} flat.csv --out expected.csv")
    cli(f"{job} s.csv --follow top.tif --out found.csv")
    pd.testing.assert_frame_equal(pd.read_csv("found.csv"), pd.read_csv("expected.csv"), atol=1e-4)


def test_quenched_beds_follow_the_surface_and_keep_the_logs(flat, cli):
    cli(
        f"simulate-markov s.csv --value rock --z z --ratio 100 --follow top.tif {GRID} --seed "
        "1 --out o.csv"
    )
    drawn = pd.read_csv("o.csv")
    cells = drawn.iloc[:, -1].to_numpy().reshape(120, 4, 24)
    along, level = (
        np.mean(cells[2:, :, 1:] == cells[:-2, :, :-1]),
        np.mean(cells[..., 1:] == cells[..., :-1]),
    )
    assert along > level + 0.1
    logs = pd.read_csv("s.csv").merge(drawn, on=["x", "y", "z"])
    assert len(logs) == len(flat)
    assert (logs.iloc[:, 3] == logs.iloc[:, -1]).all()


def test_targets_off_the_surface_are_missing_and_misuse_is_refused(flat, cli):
    pd.DataFrame({"x": [50, 5000], "y": 50, "z": 20}).to_csv("at.csv", index=False)
    job = f"s.csv --value v --model '{MODEL}' --follow top.tif --out o.csv"
    assert "1 target left missing" in cli(f"krige {job} --z z --targets at.csv")
    assert pd.read_csv("o.csv").estimate.isna().tolist() == [False, True]
    assert "needs 3D" in cli(f"krige {job}", 2)
    assert "--follow" in cli(f"simulate {job} --z z {GRID} --path tiled", 2)
