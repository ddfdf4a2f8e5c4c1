"""Jobs through real S3A against a mock. scripts/test-s3 runs this file, where only loopback is."""

import io
import json
import socket
import subprocess
import threading
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

from spark_geostat.storage.folders import MARKER, NOTE
from tests.conftest import ROOT
from tests.deployment.cluster import kill_family, s3a_options
from tests.obvious import write_samples

GRID = "--value v --bounds 0,0,100,100 --cell 5 --neighbors 8"


class Bucket:
    """The mock, which calls `watch` after each request that changes it, before it answers."""

    def __init__(self):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends
        from moto.server import create_backend_app
        from werkzeug.serving import make_server

        self._backend, self.watch = s3_backends[DEFAULT_ACCOUNT_ID]["aws"], lambda: None
        self._backend.create_bucket("bucket", "us-east-1")
        application, lock = create_backend_app("s3"), threading.Lock()

        def watched(request, respond):
            with lock:
                answer = list(application(request, respond))
                if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
                    self.watch()
            return answer

        self.server = make_server("127.0.0.1", 0, watched, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def objects(self):
        keys = self._backend.get_bucket("bucket").keys
        return {name: keys[name].value for name in list(keys) if not name.endswith("/")}

    def put(self, name, data):
        self._backend.put_object("bucket", name, data)

    def submit(self, job, arguments):
        options = s3a_options(self.url)
        command = ["spark-submit", "--master", "local[2]", *options, ROOT / f"jobs/{job}.py"]
        return psutil.Popen(
            [*command, *arguments.split()],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, job, arguments):
        process = self.submit(job, arguments)
        said = process.communicate()[0]
        assert process.returncode == 0, said[-4000:]
        return said


@pytest.fixture(scope="module")
def bucket():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "Use scripts/test-s3."
    bucket = Bucket()
    yield bucket
    bucket.server.shutdown()


def test_a_job_file_with_a_model_a_raster_a_record_and_a_partitioned_map(bucket, cli):
    write_samples("s.csv", 400).to_parquet("s.parquet")
    job = (
        'input = "s.parquet"\nbounds = [0, 0, 100, 100]\ncell = 5\nmodel = "model.json"\n'
        '[[steps]]\ncommand = "fit"\nout = "model.json"\n'
        '[[steps]]\ncommand = "krige"\nout = "map.tif"\nrecord = "record.json"\n'
        '[[steps]]\ncommand = "krige"\nneighbors = 8\nout = ["map.parquet", "map.zarr"]\n'
    )
    Path("job.toml").write_text(job)
    cli("run job.toml --engine local")
    more = '[[steps]]\ncommand = "krige"\nout = "again.tif"\n'
    saving = 'tile_size = 150\ncheckpoint = "tiles"\nsave_inverse = "inverse"\n'
    more = f'{more}{saving}{more}inverse = "inverse"'
    bucket.put("job.toml", (job + more).encode())
    bucket.put("s.parquet", Path("s.parquet").read_bytes())
    bucket.run("run", "s3a://bucket/job.toml")
    for name, data in bucket.objects().items():
        assert "partial" not in name
        Path("copy", name).parent.mkdir(parents=True, exist_ok=True)
        Path("copy", name).write_bytes(data)
    for name in ("model.json", "map.tif"):
        assert Path("copy", name).read_bytes() == Path(name).read_bytes()
    assert json.loads(Path("copy/record.json").read_text())["outputs"] == ["s3a://bucket/map.tif"]
    xr.testing.assert_identical(xr.open_zarr("copy/map.zarr"), xr.open_zarr("map.zarr"))
    found = pd.read_parquet("copy/map.parquet").sort_values(["y", "x"])
    np.testing.assert_array_equal(found, pd.read_parquet("map.parquet"))


def whole_maps(objects):
    """The value of each map that is marked as whole, which it must then be."""
    folders = defaultdict(dict)
    for name, data in objects.items():
        folder, _, file = name.removeprefix("night/").partition("/")
        folders[folder][file] = data
    found = set()
    for folder, files in folders.items():
        parts = [data for file, data in files.items() if file.startswith("part-")]
        unnoted = folder == "map.parquet" and f"{NOTE}.parquet" not in files
        if MARKER in files or unnoted:
            rows = pd.concat(pd.read_parquet(io.BytesIO(data)) for data in parts)
            assert (len(rows), rows.estimate.round(6).nunique()) == (400, 1)
            found.add(round(rows.estimate.iloc[0]))
    return found


def test_a_driver_that_is_killed_leaves_a_whole_map_that_is_found(bucket, cli):
    """The bucket is checked after every request, which covers a kill at any of them."""

    def night():
        return {k: v for k, v in bucket.objects().items() if k.startswith("night/")}

    def job(value):
        bucket.put("s.csv", write_samples("s.csv", 50).assign(v=value).to_csv(index=False).encode())
        return "idw", f"s3a://bucket/s.csv {GRID} --out s3a://bucket/night/map.parquet"

    bucket.run(*job(1))
    states = []
    for value, arrived in ((2, "night/map.parquet.earlier-"), (3, "night/map.parquet/part-")):
        process, before = bucket.submit(*job(value)), set(night())

        def watch(process=process, before=before, arrived=arrived):
            states.append(night())
            if any(name.startswith(arrived) for name in set(states[-1]) - before):
                kill_family(process)

        bucket.watch = watch
        process.communicate()
        assert process.returncode == -9
    bucket.watch = lambda: states.append(night())
    said = bucket.run(
        "idw", "s3a://bucket/night/map.parquet --value estimate --cell 50 --out o.tif"
    )
    assert "is read instead" in said
    assert "400 used" in said
    bucket.run(*job(4))
    bucket.run(*job(5))
    assert len(states) > 100
    assert all(map(whole_maps, states))
    assert whole_maps(night()) == {5}
    assert all(name.startswith("night/map.parquet/") for name in night())


def test_without_spark_pyarrow_serves(bucket, cli, monkeypatch):
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
        monkeypatch.setenv(f"AWS_{name}", "test")
    monkeypatch.setenv("AWS_ENDPOINT_URL", bucket.url)
    bucket.put("plain/s.csv", write_samples("s.csv", 50).to_csv(index=False).encode())
    cli(f"idw s.csv {GRID} --out map.tif")
    for _ in range(2):
        outputs = "--out s3://bucket/plain/map.tif --out s3://bucket/plain/map.zarr"
        cli(f"idw s3://bucket/plain/*.csv {GRID} --engine local {outputs}")
    cli(f"idw s3://bucket/plain/s.csv {GRID} --out map.csv")  # Spark starts, and has no s3
    assert len(pd.read_csv("map.csv")) == 400
    assert bucket.objects()["plain/map.tif"] == Path("map.tif").read_bytes()
    assert {name.split("/")[1] for name in bucket.objects() if name.startswith("plain/")} == {
        "s.csv",
        "map.tif",
        "map.zarr",
    }
