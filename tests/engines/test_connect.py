"""A process has a classic session or a Connect one, so the tests marked `connect` get their own."""

import os
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from spark_geostat.engines import connect
from spark_geostat.engines.session import is_connect, spark_engine
from tests.conftest import ROOT
from tests.obvious import scattered, write_samples

TEXT = "nugget(0.1) + exponential(1, 30)"


@pytest.mark.spark
@pytest.mark.skipif(version("pyspark") < "4", reason="PySpark 3.5 ships no Connect server")
def test_under_spark_connect():
    command = [sys.executable, "-m", "pytest", "tests", "--connect", "-m", "connect", "-q", "-x"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:]
    assert "skipped" not in done.stdout


@pytest.fixture
def remote(request):
    if not request.config.getoption("connect", False):
        pytest.skip("is run by test_under_spark_connect")
    session = request.getfixturevalue("spark")
    assert is_connect(session)
    return session


@pytest.mark.connect
def test_methods_give_the_local_results(remote, monkeypatch):
    monkeypatch.setattr(connect, "_INLINE", 20_000)  # so that larger values go as files
    samples, grid = sg.Samples(*scattered(700)), sg.Grid.from_bounds((0, 0, 100, 100), 4)
    for call in (
        lambda engine: sg.variogram(samples, engine=engine).gamma,
        lambda engine: sg.krige(samples, grid, TEXT, engine=engine).variance,
        lambda engine: (
            sg.simulate(samples, grid, TEXT, realizations=3, seed=1, engine=engine).values
        ),
        lambda engine: sg.fit(samples, family="exponential", engine=engine).gamma(np.arange(9.0)),
    ):
        np.testing.assert_allclose(call(remote), call("local"), rtol=1e-9, atol=1e-12)


@pytest.mark.connect
def test_groups_give_the_local_results(remote, cli):
    write_samples("s.csv", 300).assign(day=np.arange(300) % 3).to_csv("s.csv", index=False)
    job = "idw s.csv --value v --by day --cell 10"
    assert "through Spark Connect" in cli(f"{job} --engine spark --out a.csv")
    cli(f"{job} --engine local --out b.csv")
    pd.testing.assert_frame_equal(pd.read_csv("a.csv"), pd.read_csv("b.csv"))


@pytest.mark.connect
def test_what_needs_rdds_says_so_and_kept_records_are_computed_once(remote, tmp_path):
    with pytest.raises(sg.InputError, match="needs RDDs"):
        sg.krige(sg.Samples(*scattered(50)), [[0, 0]], TEXT, tile_size=10, engine=remote)
    with pytest.raises(sg.InputError, match="needs RDDs"):
        sg.BlockMatrix.from_numpy(remote, np.eye(2))
    kept = (
        spark_engine(remote).range(2, 2).map(lambda _: np.random.default_rng().random()).persist()
    )
    assert kept.collect() == kept.map(float).collect()


@pytest.mark.connect
def test_a_command_connects_by_url(remote, cli):
    write_samples("s.csv", 60)
    job = "idw s.csv --cell 20 --crs EPSG:32632"
    master = f"sc://localhost:{remote.client._builder._port}"
    line = f"{job} --partitioned --master {master} --out a.parquet"
    environment = {
        k: v
        for k, v in os.environ.items()
        if k not in ("SPARK_REMOTE", "SPARK_CONNECT_MODE_ENABLED", "SPARK_LOCAL_REMOTE")
    }
    subprocess.run(
        [sys.executable, "-m", "spark_geostat", *line.split()], env=environment, check=True
    )
    cli(f"{job} --engine local --out b.parquet")
    found = pd.read_parquet("a.parquet").sort_values(["y", "x"])
    np.testing.assert_array_equal(found, pd.read_parquet("b.parquet"))
