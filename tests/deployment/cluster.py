"""A standalone cluster on loopback, started with the commands of docker-compose.yml."""

import os
import re
import shlex
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import yaml

from tests.conftest import ROOT


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def kill_family(process):
    """End a process that the tests started, with its descendants."""
    with suppress(psutil.NoSuchProcess):
        for each in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                each.kill()


def s3a_options(url):
    """The options of spark-submit for a mock of S3 at this address."""
    s3a = {
        "endpoint": url,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "connection.ssl.enabled": "false",
        "bucket.probe": 0,
        "change.detection.mode": "none",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": "test",
        "secret.key": "test",
        # This S3A is older than Spark's Hadoop, whose defaults have units.
        "connection.timeout": 60_000,
        "connection.establish.timeout": 5_000,
        "threads.keepalivetime": 60,
        "multipart.purge.age": 86_400,
    }
    settings = {f"hadoop.fs.s3a.{key}": value for key, value in s3a.items()} | {
        "hadoop.parquet.hadoop.vectored.io.enabled": "false",
        "driver.extraClassPath": f"{os.environ['S3A_JARS']}/*",
        "executor.extraClassPath": f"{os.environ['S3A_JARS']}/*",
        "ui.enabled": "false",
        "log.level": "ERROR",
    }
    return [word for k, v in settings.items() for word in ("--conf", f"spark.{k}={v}")]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, {}
        port = free_port()
        self.master = f"spark://127.0.0.1:{port}"
        self.environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "SPARK_LOCAL_IP": "127.0.0.1",
            "SPARK_MASTER_NAME": "127.0.0.1",
            "SPARK_PORT": str(port),
            "SPARK_UI_PORT": str(free_port()),
            "SPARK_SCRATCH": str(folder),
            "SPARK_LOCAL_DIRS": str(folder),
            "SPARK_DATA": str(folder / "data"),
        }

    def start(self, name, command=None, cwd=ROOT):
        """Start a service of the compose file, or another command; its output goes to a log."""
        service = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].get(
            name, {}
        )
        if command is None:
            words = (
                service["command"] if isinstance(service["command"], list) else [service["command"]]
            )
            words = [
                re.sub(r"(?<!\$)\$\{(\w+):-[^}]*\}", lambda m: self.environment[m[1]], w).replace(
                    "$$", "$"
                )
                for w in words
            ]
            command = words if len(words) > 1 else shlex.split(words[0])
        with (self.folder / f"{name}.log").open("w") as log:
            environment = self.environment | service.get("environment", {})
            self.processes[name] = psutil.Popen(
                command, cwd=cwd, env=environment, stdout=log, stderr=subprocess.STDOUT
            )
        return self.processes[name]

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def finish(self, name):
        assert self.processes[name].wait(400) == 0, self.log(name)[-3000:]
        return self.log(name)

    def submit(self, job, arguments, name="submit"):
        """spark-submit a file of jobs/ with the packaged archive, from the working folder."""
        settings = [
            "--master",
            self.master,
            "--conf",
            "spark.log.level=ERROR",
            "--conf",
            "spark.ui.enabled=false",
        ]
        archive = ["--py-files", self.folder / "spark_geostat.zip"]
        return self.start(
            name,
            ["spark-submit", *settings, *archive, ROOT / "jobs" / job, *shlex.split(arguments)],
            Path.cwd(),
        )

    def busy_executor(self):
        """An executor's JVM, if one of its Python workers is computing."""
        for name in ("worker-1", "worker-2"):
            for jvm in self.processes[name].children():
                with suppress(psutil.Error):
                    if any(
                        each.cpu_times().user > 2.5 and each.status() == "running"
                        for each in jvm.children(recursive=True)
                    ):
                        return jvm
        return None

    def stop(self):
        for process in self.processes.values():
            kill_family(process)
