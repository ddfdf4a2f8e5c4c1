"""Kriging in space and time, on a year of daily PM10."""

import shutil
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import spark_geostat as sg
from benchmarks.commands import beside
from benchmarks.measure import Measured, data_file, header, isolated, row, timed
from spark_geostat.base import Array, recording

_NUGGET, _SILL, _RANGE, _DAYS, _NEIGHBORS = 15.0, 100.0, 600_000.0, 15.0, 32
_METRIC = f"nugget({_NUGGET}) + exponential({_SILL}, {_RANGE}, time_range={_DAYS})"
_GSTAT = f"""
suppressMessages({{library(gstat); library(sp); library(spacetime)}})
at <- function(t) STI(SpatialPoints(t[1:2]), .POSIXct(t$day * 86400, tz = "UTC"))
s <- read.csv("samples.csv"); t <- read.csv("targets.csv"); p <- at(s)
data <- STIDF(p@sp, p@time, s["pm10"])
joint <- vgm({_SILL}, "Exp", {_RANGE / 3}, {_NUGGET})
model <- vgmST("metric", joint = joint, stAni = {_RANGE / _DAYS})
attr(model, "temporal unit") <- "days"
took <- system.time(found <- krigeST(pm10 ~ 1, data, at(t), model, nmax = {_NEIGHBORS},
  computeVar = TRUE, stAni = {_RANGE / _DAYS / 86400}, bufferNmax = 1, progress = FALSE))
cat(took[["elapsed"]], found@data$var1.pred)
"""


def _table(years: int = 1) -> pd.DataFrame:
    table = pd.read_csv(data_file("pm10.csv.gz"), parse_dates=["date"])
    table["day"] = (table.date - table.date.min()).dt.days
    return pd.concat([table.assign(day=table.day + 365 * each) for each in range(years)])


def _samples(table: pd.DataFrame) -> sg.Samples:
    return sg.Samples(table[["x", "y"]], table.pm10, time=table.day)


def year() -> None:
    job = f"krige {data_file('pm10.csv.gz')} --value pm10"
    by_day = "--by date --by-model shared --out {group}.nc"
    with beside("0.2.0") as (_, compare):
        for title, cell in (
            ("", 50_000),
            ("A year on 2.5 km cells, with variance, to NetCDF", 2_500),
        ):
            compare(
                title,
                f"{job} --cell {cell} --time date --out a.nc",
                2 if title else 1,
                earlier=f"{job} --cell {cell} {by_day}",
            )


def peers() -> None:
    table = _table()
    samples = _samples(table)
    grid, days = sg.Grid.covering(samples, 2_500), np.arange(100.0, 110.0)
    ours = timed(
        lambda: sg.krige(
            samples, grid, _METRIC, neighbors=_NEIGHBORS, times=(100, 109)
        ).estimate.ravel(),
        3,
    )
    targets = np.column_stack([np.tile(grid.coords(), (len(days), 1)), np.repeat(days, grid.size)])
    header(
        f"A metric model and {_NEIGHBORS} neighbours, at {len(targets):,} targets",
        "Tool",
        "Seconds",
        "Times as long",
        "Median difference",
    )
    row("spark-geostat", ours.seconds, 1, 0)
    for name, peer, stride in (
        ("krigekit", _krigekit, 1),
        ("gstat, from every 500th target", _gstat, 500),
    ):
        if found := peer(table, targets[::stride]):
            seconds = found.seconds * stride
            row(
                name,
                seconds,
                seconds / ours.seconds,
                float(np.median(np.abs(found.value - ours.value[::stride]))),
            )


def _krigekit(table: pd.DataFrame, targets: Array) -> Measured | None:
    if not find_spec("krigekit"):
        return None
    import krigekit

    def krige() -> Array:
        # Its joint structure has the shape of the spatial one, and the marginal ones are left at 0.
        peer, span = krigekit.SpaceTimeKriging(), 1_000.0
        peer.set_st_model("sum_metric", "linear", at=span, time_sill=span / _DAYS)
        peer.set_obs(
            1,
            np.insert(table[["x", "y", "day"]].to_numpy(float), 2, 0, axis=1),
            table.pm10.to_numpy(),
            variance=np.full(len(table), _NUGGET),
        )
        peer.set_vgm(1, 1, "exp", sill=1e-9, a_major=_RANGE)
        peer.set_vgm_temporal(1, 1, "exp", sill=1e-9, at_k=_DAYS)
        peer.set_vgm_joint_sills(1, 1, _SILL)
        peer.set_grid(np.insert(targets, 2, 0, axis=1))
        peer.set_search(1, time_at=_RANGE / _DAYS, nmax=_NEIGHBORS)
        peer.solve()
        return np.array(peer.get_results()[0])

    return timed(krige)


def _gstat(table: pd.DataFrame, targets: Array) -> Measured | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        table[["x", "y", "day", "pm10"]].to_csv(Path(folder, "samples.csv"), index=False)
        pd.DataFrame(targets, columns=["x", "y", "day"]).to_csv(
            Path(folder, "targets.csv"), index=False
        )
        Path(folder, "job.R").write_text(_GSTAT)
        done = subprocess.run(["Rscript", "job.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        return None
    seconds, *estimates = map(float, done.stdout.split())
    return Measured(seconds, np.array(estimates))


def _cube(years: int) -> Measured:
    samples = _samples(_table(years))
    with tempfile.TemporaryDirectory() as folder:
        return timed(
            lambda: sg.krige(samples, sg.Grid.covering(samples, 2_500)).write(Path(folder, "a.nc"))
        )


def scaling() -> None:
    header("The automatic model and the cube, to NetCDF", "Days", "Seconds", "Peak MB")
    for years in (1, 10):
        found = isolated(_cube, years)
        row(365 * years, found.seconds, found.megabytes)


def accuracy() -> None:
    table = _table()
    header("Held out", "What", "RMSE", "95% intervals cover", "On the dirtiest tenth of days")
    level = table.groupby("day").pm10.transform("mean")
    dirty, held = level > level.quantile(0.9), np.random.default_rng(0).random(len(table)) < 0.1

    def show(title: str, errors: Array, variance: Array, rows: Array) -> None:
        covered = errors**2 < 1.96**2 * variance
        row(
            title,
            float(np.sqrt(np.mean(errors**2))),
            f"{covered.mean():.1%}",
            f"{covered[dirty[rows]].mean():.1%}",
        )

    with recording(silent=True):
        gaps = sg.krige(_samples(table[~held]), table[held])
        show(
            "A random tenth of the readings",
            gaps.estimate - table.pm10[held].to_numpy(),
            gaps["variance"],
            held,
        )
        for title, height in (
            ("Each station", None),
            ("Each station, with its height as z and as a drift", "elev"),
        ):
            samples = sg.Samples.from_frame(
                table, "pm10", time="day", z=height, columns=["station", "elev"]
            )
            found = sg.validate(samples, fold_column="station", drift=height or ())
            show(title, found.residual, found.variance, np.ones(len(table), bool))


CASES = {"year": year, "peers": peers, "scaling": scaling, "accuracy": accuracy}
