"""The iterative solver: its time beside local kriging, and its distance from the direct one."""

import re
from functools import partial
from typing import Any

import numpy as np

import spark_geostat as sg
from benchmarks.measure import Measured, data_file, header, isolated, row, timed
from benchmarks.workloads import GREENLAND, SPHERICAL, square, uniform
from spark_geostat.base import Array

_BED = "nugget(100) + matern(12000, 5400, nu=1.3) + spherical(16000, 70000)"
_SURVEYS: dict[str, tuple[str, str | None]] = {
    "Scattered": ("scattered", SPHERICAL),
    "Zonal model": ("scattered", "exponential(1, 150) + exponential(0.4, 1e7, ratio=2e-5)"),
    "Tight clusters": ("clusters", "nugget(0.1) + exponential(1, 200)"),
    "Flight lines, smooth model": ("lines", "nugget(0.01) + matern(1, 400, nu=2.5)"),
    "Drillholes": ("holes", "nugget(0.02) + exponential(1, 400, vertical_ratio=0.05)"),
    "Drillholes, spline": ("holes", None),
    "Globe": ("globe", "nugget(0.01) + exponential(1, 5e6)"),
}


def _iterations(result: Any) -> str:
    found = re.search(r"in (\d+) iterations", " ".join(result.notices))
    return found[1] if found else ""


def _large(count: int, search: dict[str, Any]) -> Measured:
    data, grid = uniform(count), square(round(count**0.5))
    sg.krige(sg.Samples(*uniform(9_999)), square(9), SPHERICAL, variance=False, **search)
    return timed(
        lambda: _iterations(sg.krige(sg.Samples(*data), grid, SPHERICAL, variance=False, **search))
    )


def large() -> None:
    columns = (
        "Samples and cells",
        "All samples, s",
        "Iterations",
        "Peak MB",
        "32 nearest, s",
        "Ratio",
    )
    header("The model of `dense`, without variance", *columns)
    for count in (100_000, 1_000_000):
        whole, local = (isolated(_large, count, each) for each in ({}, {"neighbors": 32}))
        row(
            count,
            whole.seconds,
            whole.value,
            whole.megabytes,
            local.seconds,
            whole.seconds / local.seconds,
        )


def greenland() -> None:
    samples = sg.read_samples(data_file("greenland_bed.csv"), "bed")
    job = partial(sg.krige, samples, sg.Grid.from_bounds(GREENLAND.bounds, 150), _BED)
    header("Greenland on 1,000,000 cells of 150 m, with variance", "Search", "Seconds")
    row("All samples", timed(job, 3).seconds)
    row("32 in 8 sectors", timed(partial(job, sectors=8), 3).seconds)
    row("Fitting the automatic model", timed(partial(sg.fit, samples), 3).seconds)


def _survey(kind: str, count: int) -> tuple[sg.Samples, Array]:
    """Noisy waves, and 2,000 targets over their bounding box."""
    random = np.random.default_rng(0)
    coords = random.uniform(0, 1000, (count, 2))
    if kind == "clusters":
        sizes = np.resize([0.01, 0.1, 1, 3, 10, 200], count)[:, None]
        coords = np.resize(coords[:6], (count, 2)) + sizes * random.normal(size=(count, 2))
    elif kind == "lines":
        coords[:, 0] = np.resize(coords[:12, 0], count) + random.normal(0, 0.3, count)
    elif kind == "holes":
        coords = np.column_stack(
            [coords[: count // 100].repeat(100, 0), -np.resize(np.arange(100), count)]
        )
    elif kind == "globe":
        coords = np.column_stack(
            [0.36 * coords[:, 0] - 180, np.degrees(np.arcsin(coords[:, 1] / 500 - 1))]
        )
    values = np.sin(coords / [70, 90, 9][: coords.shape[1]]).sum(axis=1) + random.normal(
        0, 0.1, count
    )
    targets = random.uniform(coords.min(axis=0), coords.max(axis=0), (2_000, coords.shape[1]))
    return sg.Samples(coords, values, crs=4326 if kind == "globe" else None), targets


def surveys() -> None:
    columns = (
        "Survey",
        "Largest error, sd",
        "sd over exact: median",
        "99th percentile",
        "Iterations",
        "Seconds",
    )
    header("6,000 samples beside the direct solver; and 100,000 without variance", *columns)
    bed = sg.read_samples(data_file("greenland_bed.csv"), "bed")
    row("Greenland", *_beside_direct(bed, GREENLAND.coords()[::29] + 170, _BED), "", "")
    for name, (kind, model) in _SURVEYS.items():
        large = _survey(kind, 100_000)
        found = timed(
            partial(sg.krige, *large, model, variance=False)
            if model
            else partial(sg.spline, *large)
        )
        row(
            name,
            *_beside_direct(*_survey(kind, 6_000), model),
            _iterations(found.value),
            found.seconds,
        )


def _beside_direct(samples: sg.Samples, targets: Array, model: str | None) -> list[Any]:
    job: Any = partial(sg.krige, model=model) if model else sg.spline
    found, exact = (job(samples, targets, solver=each) for each in ("iterative", "direct"))
    error = f"{np.abs(found.estimate - exact.estimate).max() / samples.values.std():.0e}"
    if not model:
        return [error, "", ""]
    return [error, *np.quantile(np.sqrt(found.variance / exact.variance), [0.5, 0.99]).tolist()]


CASES = {each.__name__: each for each in (large, greenland, surveys)}
