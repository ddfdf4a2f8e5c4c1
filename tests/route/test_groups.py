"""--by, and the columns that targets come with."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import boreholes, gaussian_field, kriging, scattered, write_samples

TEXT = "nugget(0.1) + spherical(0.9, 40)"
MODEL = sg.Model.parse(TEXT)


def days(labels, n=20):
    frames = (
        write_samples("s.csv", n, seed).assign(day=label) for seed, label in enumerate(labels)
    )
    return pd.concat(frames, ignore_index=True)


def test_groups_draw_apart_and_each_as_it_would_alone(cli, engine):
    one = write_samples("s.csv", 9)
    job = f"--by day --model '{TEXT}' --cell 5 --bounds 0,0,100,100 --realizations 9 --seed 4"
    found = {}
    for labels in ("abc", "c"):
        pd.concat(one.assign(day=label) for label in labels).to_csv("s.csv", index=False)
        cli(f"simulate s.csv {job} --engine {engine} --out o.csv --record r.json")
        found[labels] = {
            k: t.filter(like="realization").values for k, t in pd.read_csv("o.csv").groupby("day")
        }
    a, b = (found["abc"][k] - found["abc"][k].mean(axis=1, keepdims=True) for k in "ab")
    assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.15
    np.testing.assert_array_equal(found["abc"]["c"], found["c"]["c"])
    record = json.loads(Path("r.json").read_text())
    grid = sg.Grid.from_bounds((0, 0, 100, 100), 5)
    alone = sg.simulate(
        sg.Samples.from_frame(one, "v"), grid, TEXT, seed=record["groups"]["c"]["seed"]
    )
    np.testing.assert_allclose(alone.values.ravel(), found["c"]["c"][:, 0])
    assert record["seed"] == 4


def test_each_group_serves_the_targets_of_its_label(cli, engine):
    frame = days(["mon", "tue", "wed"])
    frame.to_csv("s.csv", index=False)
    Path("t.csv").write_text("Day,x,y,site\ntue,10,20,a\nmon,30,40,b\nsun,1,1,c\ntue,50,60,d\n")
    said = cli(
        f"krige s.csv --value v --by day --targets t.csv --model '{TEXT}' --engine {engine} "
        "--out o.csv"
    )
    assert "1 target left out: no sample has that day" in said
    found = pd.read_csv("o.csv")
    assert list(found) == ["day", "x", "y", "estimate", "variance", "site"]
    assert (found.day + found.site).tolist() == ["monb", "tuea", "tued"]
    for day, rows in found.groupby("day"):
        own = frame[frame.day == day]
        expected = kriging(own[["x", "y"]].values, own.v.values, rows[["x", "y"]].values, MODEL)
        np.testing.assert_allclose(rows[["estimate", "variance"]].values.T, expected)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (
            pd.to_datetime(["2024-03-01", "2024-07-01"]).tz_localize("Europe/Oslo"),
            ["2024-03-01T00:00:00+01:00", "2024-07-01T00:00:00+02:00"],
        ),
        (pd.to_datetime(["2024-03-01", "2024-07-01"]), ["2024-03-01", "2024-07-01"]),
        (pd.array([2**60 + 1, 2**60 + 2, None], "Int64"), [str(2**60 + 1), str(2**60 + 2)]),
        (np.float32([0.1, 0.2, -9999]), ["0.1", "0.2"]),
        (["007", "7"], ["007", "7"]),
    ],
)
def test_labels_are_as_the_file_gave_them(cli, labels, expected):
    frame = days(range(len(labels)))
    frame.assign(day=pd.Series(labels).take(frame.day).array).to_parquet("s.parquet")
    cli("idw s.parquet --by day --nodata -9999 --cell 50 --out o.parquet")
    assert pd.read_parquet("o.parquet").day.unique().tolist() == expected


@pytest.mark.parametrize(
    "labels",
    [
        [1.0, 2.5],
        pd.to_datetime(["2024-03-01 00:00", "2024-03-01 06:00"]).tz_localize("Asia/Tokyo"),
    ],
)
def test_a_label_finds_its_targets_however_their_format_spells_it(cli, labels):
    days(labels).to_parquet("s.parquet")
    pd.DataFrame({"x": 5, "y": 5, "day": labels}).to_csv("t.csv", index=False)
    cli("idw s.parquet --by day --targets t.csv --out o.csv")
    assert pd.read_csv("o.csv").estimate.nunique() == 2


@pytest.mark.parametrize("error", ["1", "e"])
def test_a_shared_model_counts_the_error_once(cli, error):
    coords, model, random = (
        scattered(300)[0],
        sg.Model.parse("exponential(1, 40)"),
        np.random.default_rng(0),
    )
    frames = (
        pd.DataFrame(coords, columns=[*"xy"]).assign(
            v=gaussian_field(model, coords, day) + random.normal(size=300), day=day, e=1.0
        )
        for day in range(12)
    )
    pd.concat(frames).to_csv("s.csv", index=False)
    cli(
        f"krige s.csv --value v --by day --by-model shared --error {error} --cell 50 --out o.csv "
        "--record r.json"
    )
    fitted = sg.Model.parse(json.loads(Path("r.json").read_text())["model"])
    np.testing.assert_allclose(fitted.gamma([5, 15, 30]), model.gamma([5, 15, 30]), atol=0.15)


@pytest.mark.parametrize("command", ["krige --targets t.csv", "validate"])
def test_a_group_whose_drift_is_constant_is_kriged_without_it(cli, command):
    frame = days(["dry", "wet"])
    frame.assign(radar=(frame.day == "wet") * frame.x).to_csv("s.csv", index=False)
    Path("t.csv").write_text("x,y,radar\n10,20,3\n")
    job = f"{command} s.csv --value v --by day --model '{TEXT}'"
    assert "day dry: The drift radar is constant" in cli(f"{job} --drift radar --out a.csv")
    cli(f"{job} --out b.csv")
    with_drift, without = pd.read_csv("a.csv"), pd.read_csv("b.csv")
    assert (np.isclose(with_drift.estimate, without.estimate) == (without.day == "dry")).all()


@pytest.mark.parametrize("command", ["idw", f"simulate --model '{TEXT}'"])
@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
def test_the_columns_of_a_target_file_come_through(cli, command, kind):
    write_samples("s.csv")
    Path("t.csv").write_text(
        "well,x,y,code,depth,estimate,rank\n=a,5,9,007,1.5,3,1.1\nb,,2,8,,4,1.10\n"
    )
    cli(f"{command} s.csv --targets t.csv --out o.{kind}")
    read = {"csv": pd.read_csv, "xlsx": pd.read_excel}.get(kind)
    found = (
        read(f"o.{kind}", dtype={"code": str, "rank": str})
        if read
        else pd.read_parquet("o.parquet")
    )
    assert found.well.tolist() == ["'=a" if kind == "csv" else "=a", "b"]
    assert (found.code.tolist(), found["rank"].tolist()) == (["007", "8"], ["1.1", "1.10"])
    np.testing.assert_array_equal(found.depth, [1.5, np.nan])
    assert found["target_estimate" if command == "idw" else "estimate"].tolist() == [3, 4]


def test_the_columns_of_a_frame_come_through(tmp_path, spark):
    frame = pd.DataFrame({"x": [5.0, 9, 5], "y": [1.0, 2, 1], "z": 3.0, "id": [7, 8, 9]})
    samples = sg.Samples(*scattered(30))
    expected = sg.idw(samples, frame).to_pandas()
    assert expected[["x", "y", "z", "id"]].equals(frame)
    found = (
        sg.idw(samples, spark.createDataFrame(frame))
        .to_pandas()
        .sort_values("id", ignore_index=True)
    )
    pd.testing.assert_frame_equal(found, expected)
    there = sg.Samples.from_frame(
        spark.createDataFrame(np.c_[samples.coords, samples.values].tolist(), [*"xyv"]),
        "v",
        partitioned=True,
    )
    awkward = frame.assign(X=np.uint8(3), none=None, y=[1, 2, np.nan])
    found = sg.idw(there, awkward).to_pandas().sort_values("id")
    assert (found.id.tolist(), found.target_X.tolist()) == ([7, 8], [3, 3])
    odd = frame.assign(when=pd.Timestamp("2024-03-01", tz="Asia/Tokyo"), mixed=[1, "a", [2]])
    rocks = sg.predict_markov(sg.Samples.from_frame(boreholes(), "rock", z="z"), odd, ratio=10)
    rocks.write(tmp_path / "o.csv", tmp_path / "o.xlsx", tmp_path / "o.gslib")
    written = pd.read_csv(tmp_path / "o.csv")
    assert (written.when[0], written.mixed.tolist()) == (
        "2024-03-01T00:00:00+09:00",
        ["1", "a", "[2]"],
    )
