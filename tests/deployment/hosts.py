"""Jobs across hosts that fail. scripts/test-hosts runs this file, in a network of its own."""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

from tests.deployment.cluster import kill_family, s3a_options, wait_for
from tests.obvious import write_samples

NAMES = ("store", "master", "driver", "worker-1", "worker-2")
ADDRESS = {name: f"10.77.0.{number}" for number, name in enumerate(NAMES, 1)}
STORE, MASTER = f"http://{ADDRESS['store']}:9000", f"spark://{ADDRESS['master']}:7077"
MODEL = "--model 'nugget(0.04) + exponential(1, 60)'"
PROGRAM = """
import shlex, sys
from spark_geostat.base import limits
from spark_geostat.cli.main import main
limits.PILOT_SAMPLES, limits.SOLVED_SAMPLES = 5_000, 6_000
sys.exit(main(shlex.split(sys.argv[1])))
"""
IMPATIENT = {
    "network.timeout": "12s",
    "network.timeoutInterval": "3s",
    "executor.heartbeatInterval": "2s",
    "shuffle.io.maxRetries": "1",
    "shuffle.io.retryWait": "1s",
    "rpc.askTimeout": "12s",
}


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


class Hosts:
    """Each host has a network, a name and a disk at /mnt. They share only the software."""

    def __init__(self, folder):
        self.folder, self.holders, self.running = folder, {}, {}
        ip("link add switch type bridge")
        ip("address add 10.77.0.254/24 dev switch")
        ip("link set switch up")
        for name in NAMES:
            (disk := folder / name).mkdir()
            setup = (
                f"mount --bind {disk} /mnt; hostname localhost; touch /mnt/up; exec sleep infinity"
            )
            holder = psutil.Popen(["unshare", "--net", "--mount", "--uts", "sh", "-ec", setup])
            self.holders[name] = holder
            wait_for((disk / "up").exists)
            ip(f"link add name {name} type veth peer name eth0 netns {holder.pid}")
            ip(f"link set dev {name} master switch up")
            up = f"ip address add {ADDRESS[name]}/24 dev eth0"
            up += "; ip link set lo up; ip link set eth0 up"
            assert self.start(name, "sh", "-ec", up).wait() == 0

    def start(self, name, *command):
        own = dict.fromkeys(("SPARK_LOCAL_IP", "SPARK_LOCAL_HOSTNAME"), ADDRESS[name])
        own |= dict.fromkeys(("HOME", "TMPDIR", "SPARK_LOCAL_DIRS"), "/mnt")
        own |= {
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
            "PYSPARK_PYTHON": sys.executable,
            "SPARK_DAEMON_JAVA_OPTS": "-Dspark.worker.timeout=12 -Dspark.master.rest.enabled=false",
        }
        enter = ["nsenter", f"--target={self.holders[name].pid}", "--net", "--mount", "--uts"]
        with (self.folder / f"{name}.log").open("w") as log:
            self.running[name] = psutil.Popen(
                [*enter, "env", "--chdir=/mnt", *command],
                env=os.environ | own,
                stdout=log,
                stderr=log,
            )
        return self.running[name]

    def start_worker(self, name):
        options = f"{MASTER} --cores 1 --memory 2g --work-dir /mnt/work".split()
        self.start(name, "spark-class", "org.apache.spark.deploy.worker.Worker", *options)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def python_seconds(self, name):
        """The CPU time that a worker's Python processes have used."""
        with suppress(psutil.Error):
            family = self.running[name].children(recursive=True)
            return sum(each.cpu_times().user for each in family if "python" in each.name())
        return 0

    def run_through_faults(self, job, is_under_way):
        """Cut one worker off, and once that is noticed kill the other. Then bring both back."""
        (self.folder / "driver/program.py").write_text(PROGRAM)
        options = [
            word for key, value in IMPATIENT.items() for word in ("--conf", f"spark.{key}={value}")
        ]
        options += ["--master", MASTER, "--conf", f"spark.driver.host={ADDRESS['driver']}"]
        driver = self.start(
            "driver", "spark-submit", *options, *s3a_options(STORE), "program.py", job
        )
        wait_for(lambda: is_under_way() or driver.poll() is not None)
        ip("link set worker-1 down")
        wait_for(lambda: "Lost executor" in self.log("driver") or driver.poll() is not None)
        assert driver.poll() is None, self.log("driver")[-4_000:]
        kill_family(self.running["worker-2"])
        ip("link set worker-1 up")
        self.start_worker("worker-2")
        assert driver.wait(600) == 0, self.log("driver")[-6_000:]
        lost = [line for line in self.log("driver").splitlines() if "Lost executor" in line]
        assert all(any(ADDRESS[name] in line for line in lost) for name in NAMES[-2:])
        return self.log("driver")


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "Use scripts/test-hosts."
    hosts = Hosts(tmp_path_factory.mktemp("hosts"))
    try:
        hosts.start("store", "moto_server", "-H", ADDRESS["store"], "-p", "9000")
        hosts.start(
            "master",
            "spark-class",
            "org.apache.spark.deploy.master.Master",
            "--host",
            ADDRESS["master"],
        )
        wait_for(lambda: "Running on" in hosts.log("store") and "ALIVE" in hosts.log("master"))
        for name in NAMES[-2:]:
            hosts.start_worker(name)
        wait_for(lambda: hosts.log("master").count("Registering worker") >= 2)
        yield hosts
    finally:
        for process in (*hosts.running.values(), *hosts.holders.values()):
            kill_family(process)


@pytest.fixture(scope="module")
def bucket(hosts):
    import boto3

    keys = {
        "aws_access_key_id": "test",
        "aws_secret_access_key": "test",
        "region_name": "us-east-1",
    }
    return boto3.resource("s3", endpoint_url=STORE, **keys).create_bucket(Bucket="bucket")


def fetched(bucket, name):
    for each in bucket.objects.filter(Prefix=f"{name}/"):
        if not each.key.endswith("/"):
            Path(each.key).parent.mkdir(parents=True, exist_ok=True)
            Path(each.key).write_bytes(each.get()["Body"].read())
    return xr.open_zarr(name)


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("krige", "--cell 0.1"),
        ("simulate", "--cell 0.16 --path tiled --seed 1 --realizations 2 --merge 0.5"),
    ],
)
def test_partitioned_samples(hosts, bucket, cli, command, options):
    write_samples("s.csv", 30_000).to_parquet("s.parquet")
    bucket.upload_file("s.parquet", "s.parquet")
    job = f"{MODEL} --bounds 0,0,100,100 {options}"
    said = hosts.run_through_faults(
        f"{command} s3a://bucket/s.parquet {job} --out s3a://bucket/{command}.zarr",
        lambda: hosts.python_seconds("worker-1") > 6,
    )
    assert "blended" in said
    cli(f"{command} s.parquet {job} --engine local --out local.zarr")
    found, expected = fetched(bucket, f"{command}.zarr"), xr.open_zarr("local.zarr")
    name = next(name for name, each in expected.data_vars.items() if each.ndim)
    assert np.sqrt(np.mean((found[name].values - expected[name].values) ** 2)) < 0.005


def test_the_block_inversion(hosts, bucket, cli):
    write_samples("s.csv", 1_500)
    bucket.upload_file("s.csv", "s.csv")
    job = f"{MODEL} --cell 5 --solver direct"
    hosts.run_through_faults(
        f"krige s3a://bucket/s.csv {job} --engine spark --tile-size 400 "
        "--checkpoint s3a://bucket/tiles --out s3a://bucket/map.zarr",
        lambda: (
            sum(each.key.endswith(".npy") for each in bucket.objects.filter(Prefix="tiles/")) >= 4
        ),
    )
    cli(f"krige s.csv {job} --engine local --out local.zarr")
    xr.testing.assert_allclose(
        fetched(bucket, "map.zarr"), xr.open_zarr("local.zarr"), rtol=0, atol=1e-9
    )
