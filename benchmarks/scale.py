"""Large jobs, threads and reading, on the local engine."""

import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

import spark_geostat as sg
from benchmarks.measure import Measured, data_file, header, isolated, row, timed
from benchmarks.workloads import SPHERICAL, square, uniform
from spark_geostat.engines.scope import session_scope
from spark_geostat.io.samples import read_rows
from spark_geostat.options.files import ReadOptions


def _kriging(side: int) -> Measured:
    data = uniform(1_000_000)
    sg.krige(sg.Samples(*uniform(99)), square(9), SPHERICAL, neighbors=32)
    return timed(
        lambda: sg.krige(sg.Samples(*data), square(side), SPHERICAL, neighbors=32) and None
    )


def kriging() -> None:
    header("Kriging 1,000,000 samples with 32 neighbours", "Cells", "Seconds", "Peak MB")
    for side in (1000, 3163):
        found = isolated(_kriging, side)
        row(side**2, found.seconds, found.megabytes)


def _simulation(side: int, workers: int) -> Measured:
    samples = sg.Samples(*uniform(10_000))

    def run(cells: int) -> None:
        sg.simulate(
            samples, square(cells), "nugget(0.02) + exponential(0.98, 100)", seed=1, workers=workers
        )

    run(30)
    return timed(lambda: run(side), 2 if side <= 1000 else 1)


def _large(path: Any, side: int) -> Measured:
    samples = sg.Samples(*uniform(10_000))

    def run(cells: int) -> None:
        sg.simulate(samples, square(cells), SPHERICAL, seed=1, path=path)

    run(30)
    return timed(lambda: run(side))


def large() -> None:
    header("One realization of 4,000,000 cells from 10,000 samples", "Path", "Seconds", "Peak MB")
    for path in ("independent", "tiled"):
        found = isolated(_large, path, 2_000)
        row(path, found.seconds, found.megabytes)


def _huge(side: int, engine: Any) -> Measured:
    os.environ["SPARK_DRIVER_MEMORY"] = "2g"
    samples = sg.Samples(*uniform(10_000))
    with session_scope(), tempfile.TemporaryDirectory() as scratch:

        def run(cells: int) -> None:
            found = sg.simulate(
                samples, square(cells), SPHERICAL, seed=1, path="tiled", engine=engine
            )
            if engine == "spark":
                found.write(f"{scratch}/map.parquet")

        run(30)
        return timed(lambda: run(side))


def tiled() -> None:
    header(
        "One tiled realization; on Spark, to Parquet",
        "Engine",
        "Cells",
        "Seconds",
        "Peak MB of the driver's Python",
    )
    for engine in ("local", "spark"):
        for side in (7_071, 22_361):
            found = isolated(_huge, side, engine)
            row(engine, side**2, found.seconds, found.megabytes)


def simulation() -> None:
    header(
        "One realization from 10,000 samples, with 48 neighbours",
        "Cells",
        "Workers",
        "Seconds",
        "µs per cell",
        "Peak MB",
    )
    for side, workers in ((1000, 1), (1000, 2), (3163, 2)):
        found = isolated(_simulation, side, workers)
        row(side**2, workers, found.seconds, found.seconds / side**2 * 1e6, found.megabytes)


def _acm() -> sg.Samples:
    return sg.read_samples(data_file("acm.csv"), "MAT3", z="Z", categorical=True)


def _lithology() -> Measured:
    grid = sg.Grid.from_bounds((2294015, 5051700, -401.5, 2294320, 5052190, -0.5), (3.45, 3.45, 1))
    return timed(lambda: sg.simulate_markov(_acm(), grid, seed=1).values.size)


def lithology() -> None:
    samples = _acm()
    model = sg.fit_markov(samples, proportions="constant")
    axes = np.linspace(samples.coords.min(axis=0), samples.coords.max(axis=0), 21).T
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    header("The ACM boreholes onto 21 x 21 x 21 points", "Method", "Search", "Seconds")
    jobs: list[tuple[Any, dict[str, Any]]] = [
        ("indicator-kriging", {"neighbors": 32}),
        ("cokriging", {"neighbors": 32}),
        ("fixed-path", {"radius": 200}),
        ("random-path", {"radius": 200}),
        ("multinomial", {"neighbors": 32}),
        ("multinomial", {"neighbors": "all"}),
    ]
    for method, search in jobs:
        found = timed(
            partial(sg.simulate_markov, samples, points, model, method=method, seed=1, **search), 3
        )
        row(method, ", ".join(f"{key} {value}" for key, value in search.items()), found.seconds)
    found = isolated(_lithology)
    header("The same boreholes by the default method", "Cells", "Seconds", "Peak MB")
    row(found.value, found.seconds, found.megabytes)


def write_survey(path: Path, count: int) -> None:
    coords, values = uniform(count)
    csv.write_csv(
        pa.table({"x": coords[:, 0].round(3), "y": coords[:, 1].round(3), "v": values.round(5)}),
        path,
    )


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.csv")
        write_survey(path, 10_000_000)
        header("A clean CSV of 10,000,000 rows", "Reader", "Seconds")
        row("pyarrow.csv", timed(lambda: csv.read_csv(path), 5).seconds)
        row(
            "spark-geostat, to checked columns",
            timed(lambda: read_rows(path, ReadOptions(value="v")), 5).seconds,
        )
        row(
            "`read_samples`, which also finds duplicates",
            timed(lambda: sg.read_samples(path, "v"), 3).seconds,
        )


CASES = {each.__name__: each for each in (kriging, simulation, large, tiled, lithology, reading)}
