import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import yaml

from tests.conftest import ROOT, tool
from tests.deployment.cluster import Cluster, kill_family, wait_for
from tests.obvious import boreholes, write_samples

MODEL = "--model 'nugget(0.1) + exponential(0.9, 40)'"
ROCKS = "b.csv --value rock --z z"
JOBS = {
    "variogram": "s.csv",
    "fit": "s.csv --family exponential",
    "krige": f"s.csv {MODEL} --cell 0.5 --neighbors 12",
    "idw": "s.csv --cell 2",
    "spline": "s.csv --cell 2",
    "validate": f"s.csv {MODEL}",
    "simulate": f"s.csv {MODEL} --cell 2 --seed 1 --realizations 3",
    "transiogram": ROCKS,
    "fit_markov": ROCKS,
    "predict_markov": f"{ROCKS} --cell 50,50,2",
    "simulate_markov": f"{ROCKS} --cell 50,50,1 --seed 1",
    "run": "job.toml",
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        subprocess.run(
            [ROOT / "scripts/package", cluster.folder], env=cluster.environment, check=True
        )
        for name in ("master", "worker-1", "worker-2"):
            cluster.start(name)
        wait_for(lambda: cluster.log("master").count("Registering worker") >= 2)
        yield cluster
    finally:
        cluster.stop()


def same_tables(first, second):
    pd.testing.assert_frame_equal(
        pd.read_parquet(first), pd.read_parquet(second), rtol=0, atol=1e-9
    )


def test_compose_file_is_valid_unprivileged_and_on_loopback():
    checked = subprocess.run(
        [tool("docker-compose"), "config"], cwd=ROOT, capture_output=True, check=True
    )
    services = yaml.safe_load(checked.stdout)["services"]
    assert sorted(services) == ["job", "master", "worker-1", "worker-2"]
    assert sum("build" in service for service in services.values()) == 1
    assert {service["user"] for service in services.values()} == {"geostat"}
    assert all(
        "127.0.0.1" in str(port)
        for service in services.values()
        for port in service.get("ports", [])
    )
    assert {path.stem for path in (ROOT / "jobs").glob("*.py")} == {*JOBS, "airflow_dag"}


@pytest.mark.spark
def test_the_example_job_of_the_compose_file(cluster, cli):
    cluster.start("job")
    assert f"on {cluster.master}" in cluster.finish("job")
    cli(
        f"krige {cluster.folder}/data/meuse.csv --value zinc --cell 10 --engine local "
        "--out local.tif"
    )
    with (
        rasterio.open("local.tif") as local,
        rasterio.open(cluster.folder / "data/zinc.tif") as found,
    ):
        np.testing.assert_allclose(found.read(), local.read(), rtol=1e-9, atol=1e-6)


@pytest.mark.spark
def test_every_job_matches_the_local_engine(cluster, cli):
    """One application runs them all, since starting it takes longer than any."""
    write_samples("s.csv", 300)
    boreholes().to_csv("b.csv", index=False)
    Path("job.toml").write_text('command = "idw"\ninput = "s.csv"\ncell = 2\nout = "run.parquet"')
    outputs = {job: f"{job}.json" if job.startswith("fit") else f"{job}.parquet" for job in JOBS}
    lines = {job: JOBS[job] + f" --out {out}" * (job != "run") for job, out in outputs.items()}
    for job, line in lines.items():
        cli(f"{job.replace('_', '-')} {line} --engine local")
        shutil.move(outputs[job], f"local-{outputs[job]}")
    Path("every.py").write_text(
        "import runpy, shlex, sys\n"
        "from pyspark.sql import SparkSession\n"
        "SparkSession.builder.getOrCreate()\n"
        f"for job, line in {lines!r}.items():\n"
        "    sys.argv[1:] = shlex.split(line)\n"
        "    try:\n"
        f"        runpy.run_path(f'{ROOT}/jobs/{{job}}.py', run_name='__main__')\n"
        "    except SystemExit as stop:\n"
        "        assert stop.code == 0, job\n"
    )
    cluster.submit(Path("every.py").absolute(), "")
    assert cluster.finish("submit").count(f"on {cluster.master}") == len(JOBS)
    for out in outputs.values():
        if out.endswith(".json"):
            assert Path(out).read_text() == Path(f"local-{out}").read_text()
        else:
            same_tables(out, f"local-{out}")


@pytest.mark.spark
@pytest.mark.parametrize(
    ("command", "count", "options"),
    [
        ("krige", 100_000, "--cell 0.1 --neighbors 64"),
        ("simulate", 5_000, "--cell 0.1 --path tiled --seed 1"),
    ],
)
def test_an_executor_that_is_killed_costs_nothing(cluster, cli, command, count, options):
    write_samples("s.csv", count)
    job = f"s.csv {MODEL} {options}"
    driver = cluster.submit(f"{command}.py", f"{job} --out out.parquet")
    kill_family(wait_for(cluster.busy_executor))
    assert driver.poll() is None
    assert "Lost executor" in cluster.finish("submit")
    cli(f"{command} {job} --engine local --out local.parquet")
    pd.read_parquet("out.parquet").sort_values(["y", "x"]).to_parquet("sorted.parquet", index=False)
    same_tables("sorted.parquet", "local.parquet")


@pytest.mark.spark
@pytest.mark.parametrize("checkpoint", [True, False])
def test_an_executor_killed_in_the_inversion_costs_nothing(cluster, cli, checkpoint):
    write_samples("s.csv", 900)
    job = f"s.csv {MODEL} --cell 5 --neighbors all"
    earlier = set(cluster.folder.glob("spark-*/executor-*/blockmgr-*/*/rdd_*"))

    def holders():
        """The executors, once some tiles have been kept."""
        kept = (
            list(Path().glob("tiles/*/*.npy"))
            if checkpoint
            else set(cluster.folder.glob("spark-*/executor-*/blockmgr-*/*/rdd_*")) - earlier
        )
        return len(kept) >= 4 and [
            jvm for name in ("worker-1", "worker-2") for jvm in cluster.processes[name].children()
        ]

    cluster.submit(
        "krige.py", f"{job} --tile-size 180 {'--checkpoint tiles' * checkpoint} --out out.parquet"
    )
    for jvm in wait_for(holders):
        kill_family(jvm)
    log = cluster.finish("submit")
    assert ("Lost executor" in log, "starts again" in log) == (True, not checkpoint)
    cli(f"krige {job} --engine local --out local.parquet")
    same_tables("out.parquet", "local.parquet")


@pytest.mark.spark
def test_a_killed_driver_leaves_the_earlier_output_and_its_ensemble_resumes(cluster, cli):
    write_samples("s.csv")
    Path("out.parquet").write_text("earlier")
    job = f"s.csv {MODEL} --cell 0.5 --seed 1 --realizations 24"
    driver = cluster.submit("simulate.py", f"{job} --checkpoint finished --out out.parquet")
    wait_for(Path("finished/realization-1.npy").exists)
    kill_family(driver)
    assert Path("out.parquet").read_text() == "earlier"
    assert "Resuming" in cli(
        f"simulate {job} --engine local --checkpoint finished --out out.parquet"
    )
    cli(f"simulate {job} --engine local --out whole.parquet")
    same_tables("out.parquet", "whole.parquet")


@pytest.mark.spark
def test_executors_keep_their_own_python_and_are_counted_once_they_are_there(cluster, cli):
    Path("program.py").write_text(
        "from spark_geostat.engines.scope import session_scope\n"
        "from spark_geostat.engines.session import spark_engine, spark_session\n"
        "with session_scope(whole_program=True):\n"
        "    engine = spark_engine(spark_session())\n"
        "    engine.workers\n"
        "    print('FOUND', engine.context.pythonExec, engine.setting('spark.site'),\n"
        "          len(engine.context._jsc.sc().statusTracker().getExecutorInfos()) > 1,\n"
        "          engine.setting('spark.executor.memoryOverhead'))\n"
    )
    Path("spark-defaults.conf").write_text("spark.site kept")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(cluster.environment, "SPARK_CONF_DIR", str(Path.cwd()))
        cluster.submit(Path("program.py").absolute(), "")
    assert "FOUND python3 kept True 2944m" in cluster.finish("submit")
