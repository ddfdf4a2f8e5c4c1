"""The package inside someone else's program, on someone else's cluster."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pandas as pd
import pytest

from tests.obvious import write_samples

pytestmark = pytest.mark.spark
START = """
import os, sys
import spark_geostat as sg
from pyspark.sql import SparkSession
from spark_geostat.apps.cli.main import main

samples = sg.Samples([[0, 0], [10, 0]], [1, 3])
"""


def run(program, *launcher):
    Path("program.py").write_text(START + textwrap.dedent(program))
    environment = {key: value for key, value in os.environ.items() if "PYSPARK" not in key}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [*launcher, "program.py"], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, (done.stdout + done.stderr)[-4000:]
    return done.stdout + done.stderr


def test_no_setting_reaches_a_session_that_the_caller_starts_later(cli):
    run(
        """
        assert sg.idw(samples, [[5, 0]], engine="spark", workers=1).estimate == 2
        builder = SparkSession.builder.config("spark.ui.enabled", "false")
        context = builder.config("spark.driver.memory", "600m").getOrCreate().sparkContext
        assert (context.master, context.appName) == ("local[*]", "pyspark-shell")
        from pyspark import context as module
        own = {key: str(value) for key, value in getattr(module, "DEFAULT_CONFIGS", {}).items()}
        found = set(context.getConf().getAll()) - set(own.items())  # 3.5 sets rdd.compress itself
        assert not [key for key, _ in found if "compress" in key]
        assert context._jvm.Runtime.getRuntime().maxMemory() < 700 * 2**20
        """,
        sys.executable,
    )


def test_under_spark_submit_on_executors_with_disks_of_their_own(cli):
    """/proc/self/cwd differs per process. The groups are each above the size of a message."""
    write_samples("s.csv", 60)
    write_samples("days.csv", 120_000).assign(day=[0, 1] * 60_000).to_csv("days.csv", index=False)
    krige = "krige s.csv --cell 10 --model exponential(1,30)"
    groups = "idw days.csv --value v --by day --cell 20"
    cli(f"{krige} --out map.parquet --save-inverse inverse --engine local")
    cli(f"{groups} --engine local --out local.csv")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    said = run(
        f"""
        sg.idw(samples, [[5, 0]], engine="spark")
        context = SparkSession.getActiveSession().sparkContext
        assert context.getConf().get("spark.shuffle.compress") is None
        for options in (
            "--partitioned --out /proc/self/cwd/map.parquet",
            "--partitioned --out /proc/self/cwd/map.zarr",
            "--tile-size 30 --out o.csv --save-inverse /proc/self/cwd/inverse",
            "--tile-size 30 --out o.csv --checkpoint /proc/self/cwd/tiles",
        ):
            assert main(f"{krige} --engine spark {{options}}".split()) == 2
        assert main("{groups} --engine spark --out spark.csv".split()) == 0
        assert SparkSession.getActiveSession().sparkContext is context
        """,
        *("spark-submit", "--master", "local-cluster[2,1,1024]"),
        *("--conf", "spark.rpc.message.maxSize=1", "--conf", "spark.ui.enabled=false"),
    )
    assert said.count("do not all reach the same") == 4
    assert "Inverted" not in said
    assert before == {path: path.read_bytes() for path in before}
    pd.testing.assert_frame_equal(pd.read_csv("spark.csv"), pd.read_csv("local.csv"))
