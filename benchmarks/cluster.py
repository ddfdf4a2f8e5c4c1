"""Partitioned samples at scale, and what Spark costs beside threads."""

import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import dataset, parquet

import spark_geostat as sg
from benchmarks.measure import Measured, header, isolated, row, timed
from benchmarks.workloads import SPHERICAL, square, uniform
from spark_geostat.engines.session import session_scope, spark_session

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


def _partitioned(folder: Path, side: int) -> Measured:
    os.environ["SPARK_DRIVER_MEMORY"] = "2g"
    with session_scope():
        frame = spark_session("local[2]").read.parquet(str(folder / "samples"))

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


CASES = {"partitioned": partitioned, "overhead": overhead}
