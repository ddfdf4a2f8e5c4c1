import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from spark_geostat.engines.choice import plan_engines
from spark_geostat.engines.planner import Profile, Work
from tests.obvious import write_samples

TEXT = "nugget(0.1) + spherical(0.9, 40)"
CHAIN = """
input = "s-{day}.csv"
value = "v"
[vars]
day = "mon"
[[steps]]
command = "fit"
family = "spherical"
out = "out/model.json"
[[steps]]
command = "validate"
model = "out/model.json"
max-rmse = LIMIT
out = "out/check.csv"
[[steps]]
command = "krige"
model = "out/model.json"
cell = 10
out = ["out/{day}.csv", "out/{day}.tif"]
record = "out/record.json"
"""


@pytest.fixture
def job(cli):
    Path("jobs").mkdir()
    write_samples("jobs/s-tue.csv")
    return lambda text: Path("jobs/job.toml").write_text(text)


def test_a_chain_runs_beside_its_file_leaves_a_record_and_repeats_exactly(cli, job):
    job(CHAIN.replace("LIMIT", "1"))
    cli("run jobs/job.toml --set day=tue")
    first = {
        name: Path("jobs/out", name).read_bytes() for name in ("tue.csv", "tue.tif", "model.json")
    }
    record = json.loads(Path("jobs/out/record.json").read_text())
    assert (
        record["inputs"][0]["sha256"]
        == hashlib.sha256(Path("jobs/s-tue.csv").read_bytes()).hexdigest()
    )
    assert sg.Model.parse(record["model"]) == sg.Model.load("jobs/out/model.json")
    assert (
        record["counts"]["samples"],
        record["options"]["cell"],
        record["versions"]["spark-geostat"],
    ) == (60, [10], sg.__version__)
    assert set(record["seconds"]) == {"read", "compute", "write", "total"}
    cli("run jobs/job.toml --set day=tue")
    assert first == {name: Path("jobs/out", name).read_bytes() for name in first}


def test_a_quality_threshold_stops_the_chain(cli, job):
    job(CHAIN.replace("LIMIT", "0.01"))
    assert "above --max-rmse 0.01" in cli("run jobs/job.toml --set day=tue", 1)
    assert sorted(path.name for path in Path("jobs/out").iterdir()) == ["check.csv", "model.json"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cell = 10", "cel = 10", "step 3: There is no option 'cel' here. Did you mean 'cell'"),
        ('value = "v"', "quench = 2", "No step has an option 'quench'"),
        ('"krige"', '"kriging"', "Did you mean 'krige'"),
        ("out/{day}.csv", "{night}.csv", "{night} has no value"),
        ('value = "v"', "version = 2", "Upgrade"),
        ('value = "v"', 'version = "1"', "a bare number"),
        ("cell = 10", "cell = ", "not valid TOML"),
    ],
)
def test_a_faulty_job_is_refused_before_any_step_runs(cli, job, old, new, message):
    job(CHAIN.replace("LIMIT", "1").replace(old, new))
    assert message in cli("run jobs/job.toml --set day=tue", 2)
    assert not Path("jobs/out").exists()


@pytest.fixture
def days(cli):
    frames = {
        day: write_samples("s.csv", 40, seed).assign(day=day)
        for seed, day in enumerate(["2026-01-01", "../up"])
    }
    pd.concat([*frames.values(), pd.DataFrame({"x": [1], "y": 1, "v": 1, "day": "lonely"})]).to_csv(
        "s.csv", index=False
    )
    return frames


def test_each_group_gets_its_own_map_and_a_bad_one_costs_nothing(cli, days, engine):
    said = cli(
        f"krige s.csv --by day --model '{TEXT}' --cell 10 --bounds 0,0,100,100 --engine {engine} "
        f"--out all.csv --out 'maps/{{group}}.tif' --record r.json"
    )
    assert "day lonely failed: There is only one sample" in said
    assert sorted(path.name for path in Path("maps").iterdir()) == [
        "%2E.%2Fup.tif",
        "2026-01-01.tif",
    ]
    assert "error" in json.loads(Path("r.json").read_text())["groups"]["lonely"]
    table = pd.read_csv("all.csv")
    for day, frame in days.items():
        expected = sg.krige(
            sg.Samples.from_frame(frame, "v"), sg.Grid.from_bounds((0, 0, 100, 100), 10), TEXT
        )
        np.testing.assert_allclose(
            table[table["day"] == day]["estimate"], expected.estimate.ravel(), atol=1e-12
        )


@pytest.mark.parametrize(("sharing", "distinct"), [("shared", 1), ("separate", 2)])
def test_groups_share_a_model_or_fit_their_own(cli, days, sharing, distinct):
    cli(f"krige s.csv --by day --by-model {sharing} --cell 20 --out all.parquet --record r.json")
    groups = json.loads(Path("r.json").read_text())["groups"]
    assert len({groups[day]["model"] for day in days}) == distinct
    assert "like one_{group}.tif" in cli("krige s.csv --by day --out one.tif", 2)


def test_plan_predicts_without_running(cli):
    write_samples("s.csv", 2_000)
    said = cli("plan krige s.csv --cell 0.01 --bounds 0,0,100,100 --deadline 20s --out map.tif")
    assert "2,000 samples, 100,000,000 targets" in said
    assert "local needs" in said
    assert [path.name for path in Path().iterdir()] == ["s.csv"]


def test_the_planner_sends_only_long_jobs_to_a_cluster(monkeypatch, tmp_path):
    monkeypatch.setattr("spark_geostat.engines.choice.active_session", lambda: None)
    monkeypatch.setenv("SPARK_GEOSTAT_CALIBRATION", str(tmp_path / "c.json"))
    short, long = Work({"pair": 1e9}), Work({"pair": 1e14})
    assert not plan_engines(long, None, None).use_spark
    assert not plan_engines(long, "local[64]", None).use_spark
    Profile(master="spark://127.0.0.1:7077", cluster_cores=4_000).save()
    assert [plan_engines(work, None, None).use_spark for work in (short, long)] == [False, True]


def test_calibration_recovers_the_rates_of_a_simulated_machine(monkeypatch):
    from spark_geostat.apps.jobs import calibration
    from spark_geostat.engines.machine import cores
    from spark_geostat.options.commands import COMMANDS
    from spark_geostat.run.costs import Size, work_of

    machine = Profile(
        {unit: rate * (2 + i % 3) for i, (unit, rate) in enumerate(Profile().rates.items())}
    )

    def timed(trial, **_):
        options = COMMANDS[trial.command].own.of(trial.options)
        work = work_of(options, Size(trial.samples, trial.side**2, categories=3))
        return work, machine.local_seconds(work, cores())

    monkeypatch.setattr(calibration.Trial, "run", timed)
    work, seconds = timed(
        calibration.Trial("krige", 300_000, 3_000, {"neighbors": 40, "model": TEXT})
    )
    assert calibration.calibrate(None, None, False).local_seconds(work, cores()) == pytest.approx(
        seconds, rel=0.15
    )


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere file names are always Unicode")
def test_a_path_that_the_locale_cannot_spell_is_refused_with_the_remedy(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,v\n0,0,1\n9,9,2\n")
    (tmp_path / "job.toml").write_text(
        'command = "idw"\ninput = "a.csv"\nvalue = "v"\ncell = 3\nout = "é.csv"', encoding="utf-8"
    )

    def run_with(utf8):
        return subprocess.run(
            [sys.executable, "-m", "spark_geostat", "run", tmp_path / "job.toml"],
            env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": utf8},
            capture_output=True,
            encoding="utf-8",
        )

    refused = run_with("0")
    assert refused.returncode == 2 and "PYTHONUTF8=1" in refused.stderr
    assert run_with("1").returncode == 0
    assert (tmp_path / "é.csv").exists()
