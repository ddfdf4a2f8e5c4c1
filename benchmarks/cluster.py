"""Partitioned samples at scale, and what Spark costs beside threads."""

import os
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
from pyarrow import dataset, parquet

import spark_geostat as sg
from benchmarks.measure import Measured, header, isolated, row, timed
from benchmarks.workloads import SPHERICAL, square, uniform
from spark_geostat.engines.scope import session_scope
from spark_geostat.engines.session import spark_session
from spark_geostat.engines.settings import SETTINGS

_MODEL, _NEIGHBORS = "nugget(0.1) + spherical(0.9, 20)", 16


def _write_clusters(folder: Path, count: int) -> None:
    """Nine tenths of the samples in 200 clusters of very different widths, the rest anywhere."""
    random = np.random.default_rng(1)
    centres, widths = random.uniform(0, 1000, (200, 2)), random.lognormal(1.8, 0.8, (200, 1))
    folder.mkdir()
    for part in range(count // 1_000_000):
        cluster = random.integers(0, 200, 900_000)
        x, y = np.vstack(
            [
                random.normal(centres[cluster], widths[cluster]),
                random.uniform(0, 1000, (100_000, 2)),
            ]
        ).T
        values = np.sin(x / 7) + np.cos(y / 9) + random.normal(0, 0.3, len(x))
        parquet.write_table(
            pa.table({"x": x, "y": y, "v": values}), folder / f"part-{part}.parquet"
        )


def _connect_session() -> Any:
    from pyspark.sql import SparkSession

    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    settings = SETTINGS | {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.ui.enabled": "false",
    }
    quiet = {"spark.log.level": "ERROR", "spark.ui.showConsoleProgress": "false"}
    return SparkSession.builder.remote("local[2]").config(map=settings | quiet).getOrCreate()


def _partitioned(folder: Path, side: int, connect: bool = False) -> Measured:
    os.environ["SPARK_DRIVER_MEMORY"] = "2g"
    with session_scope():
        session = _connect_session() if connect else spark_session("local[2]")
        frame = session.read.parquet(str(folder / "samples"))

        def krige(samples: object, cells: int) -> None:
            partitioned = sg.Samples.from_frame(samples, "v", partitioned=True)
            sg.krige(partitioned, square(cells), _MODEL, neighbors=_NEIGHBORS).write(
                folder / "map.parquet"
            )

        krige(frame.limit(1_000), 100)
        return timed(partial(krige, frame, side))


def _difference(folder: Path) -> Measured:
    """A random subset of the map against the local engine with all samples."""
    written = dataset.dataset(folder / "map.parquet")
    picked = written.take(
        np.sort(np.random.default_rng(0).choice(written.count_rows(), 100_000, replace=False))
    ).to_pandas()
    local = sg.krige(
        sg.read_samples(folder / "samples", "v"),
        picked[["x", "y"]],
        _MODEL,
        neighbors=_NEIGHBORS,
        engine="local",
    )
    worst = max(np.abs(local[name] - picked[name]).max() for name in ("estimate", "variance"))
    return Measured(0.0, (written.count_rows(), worst))


def partitioned() -> None:
    title = (
        f"Clustered samples from Parquet to Parquet on `local[2]`, {_NEIGHBORS} neighbours, 2 "
        "GB for the JVM"
    )
    header(
        title,
        "Samples",
        "Cells",
        "Seconds",
        "Driver's Python, peak MB",
        "Largest difference from local",
    )
    for count, side in ((2_000_000, 3_163), (20_000_000, 10_000)):
        with tempfile.TemporaryDirectory() as scratch:
            _write_clusters(Path(scratch, "samples"), count)
            found = isolated(_partitioned, Path(scratch), side)
            cells, worst = isolated(_difference, Path(scratch)).value
            row(count, cells, found.seconds, found.megabytes, f"{worst:.0e}")


def connect() -> None:
    header(
        "4,000,000 partitioned samples onto 20,000,000 cells",
        "Session",
        "Seconds",
        "Over classic",
        "Largest difference from local",
    )
    with tempfile.TemporaryDirectory() as scratch:
        _write_clusters(Path(scratch, "samples"), 4_000_000)
        times = []
        for name in ("Classic", "Spark Connect"):
            times.append(isolated(_partitioned, Path(scratch), 4_472, name != "Classic").seconds)
            worst = isolated(_difference, Path(scratch)).value[1]
            row(name, times[-1], times[-1] / times[0], f"{worst:.0e}")


def _python_peak(job: str, folder: Path) -> Measured:
    """The most that the Python processes of one executor hold, with shared pages counted once."""
    done, peaks = threading.Event(), [0]

    def watch() -> None:
        while not done.wait(0.1):
            with suppress(psutil.Error):
                family = psutil.Process().children(recursive=True)
                own = [each for each in family if "pyspark.daemon" in each.cmdline()]
                peaks.append(sum(each.memory_full_info().pss for each in own))

    with session_scope():
        spark = spark_session("local-cluster[1,1,1024]")
        threading.Thread(target=watch, daemon=True).start()
        _MEMORY_JOBS[job](spark, folder)
    done.set()
    return Measured(0.0, None, max(peaks) / 1e6)


_MEMORY_JOBS: dict[str, Callable[[Any, Path], object]] = {
    "Partitioned, in full parts, to Zarr": lambda spark, folder: sg.krige(
        sg.Samples.from_frame(spark.read.parquet(str(folder / "samples")), "v", partitioned=True),
        square(2_000),
        _MODEL,
        neighbors=8,
    ).write(folder / "map.zarr"),
    "5,000,000 broadcast samples": lambda spark, _: sg.krige(
        sg.Samples(*uniform(5_000_000)), square(500), _MODEL, neighbors=16, engine=spark
    ),
    "A realization of 4,000,000 cells": lambda spark, _: sg.simulate(
        None, square(2_000), _MODEL, neighbors=8, engine=spark
    ),
    "Inverting for 8,192 samples": lambda spark, _: sg.krige(
        sg.Samples(*uniform(8_192)), square(30), _MODEL, solver="direct", engine=spark
    ),
}


def memory() -> None:
    header("One executor of one core", "Job", "Python beside the JVM, peak MB")
    with tempfile.TemporaryDirectory() as scratch:
        _write_clusters(Path(scratch, "samples"), 3_000_000)
        for job in _MEMORY_JOBS:
            row(job, isolated(_python_peak, job, Path(scratch)).megabytes)


def _broadcast(master: str | None) -> Measured:
    samples = sg.Samples(*uniform(1_000_000))
    with session_scope():
        engine: Any = spark_session(master) if master else "local"
        for _ in range(2):  # until every executor has registered and loaded its kernels
            sg.krige(sg.Samples(*uniform(999)), square(900), SPHERICAL, neighbors=16, engine=engine)
        return timed(
            lambda: sg.krige(
                samples, square(3_800), SPHERICAL, neighbors=80, engine=engine
            ).estimate.sum()
        )


def overhead() -> None:
    header(
        "1,000,000 broadcast samples onto 14,440,000 cells, 80 neighbours; start-up aside",
        "Engine",
        "Seconds",
        "Over local",
    )
    local = isolated(_broadcast, None)
    row("local, 2 threads", local.seconds, 1)
    for master in ("local[2]", "local-cluster[1,1,2048]", "local-cluster[2,1,2048]"):
        found = isolated(_broadcast, master)
        assert found.value == local.value
        row(f"`{master}`", found.seconds, found.seconds / local.seconds)


CASES = {"partitioned": partitioned, "connect": connect, "memory": memory, "overhead": overhead}
