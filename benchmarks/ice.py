"""A generated radar survey of an ice sheet, kriged and simulated from partitioned samples.

ICE_SHARE is the share of Antarctica's size that `whole` takes; by default all of it. ICE_FOLDER
keeps the surveys and the results, which otherwise go to a temporary folder.
"""

import json
import os
import runpy
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
import xarray as xr

from benchmarks.measure import DATA, header, row
from spark_geostat.base import Array

_GENERATOR = DATA.parent / "bench" / "ice_sheet.py"
_MODEL = "--model 'nugget(60) + matern(60000, 250000, nu=0.68)'"
_SPARK = "--partitioned --master local[2]"


class Run(NamedTuple):
    """A command's time, its own peak memory and that of all its processes, and what it said."""

    seconds: float
    driver_mb: float
    all_mb: float
    said: str


class Sheet:
    """A survey of some share of the full size, with a raster of the ice, in a folder."""

    def __init__(self, share: float, parent: Path) -> None:
        _GENERATOR.stat()
        self.share, self.folder, self.truth = (
            share,
            parent / f"{share:g}",
            runpy.run_path(str(_GENERATOR)),
        )
        if not (self.folder / "ice.tif").exists():
            self.folder.mkdir(parents=True)
            command = [sys.executable, str(_GENERATOR), str(share), str(self.folder / "survey")]
            subprocess.run(command, check=True, capture_output=True)
            self._write_mask()

    def _write_mask(self) -> None:
        import rasterio

        half, cell = self.truth["half_side"](self.share), self.truth["CELL"]
        along = np.arange(cell / 2 - half, half, cell, dtype=np.float32) ** 2
        profile = {"width": len(along), "height": len(along), "count": 1, "dtype": "uint8"}
        place = rasterio.Affine(cell, 0, -half, 0, -cell, half)
        with rasterio.open(
            self.folder / "ice.tif", "w", transform=place, tiled=True, compress="deflate", **profile
        ) as file:
            file.write(
                (along + along[:, None] < self.truth["radius"](self.share) ** 2).astype("uint8"), 1
            )

    def run(self, command: str, options: str) -> Run:
        job = shlex.split(f"{command} survey --value bed {options} --record record.json")
        where = [] if command == "fit" else ["--like", "ice.tif", "--mask", "ice.tif"]
        began, driver, every = time.perf_counter(), 0, 0
        with tempfile.TemporaryFile("w+") as log:
            process = psutil.Popen(
                [sys.executable, "-m", "spark_geostat", *job, *where],
                cwd=self.folder,
                env=os.environ | {"SPARK_DRIVER_MEMORY": "4g"},
                stdout=log,
                stderr=log,
            )
            while process.poll() is None:
                with suppress(psutil.Error):
                    sizes = [
                        p.memory_info().rss for p in (process, *process.children(recursive=True))
                    ]
                    driver, every = max(driver, sizes[0]), max(every, sum(sizes))
                time.sleep(0.25)
            log.seek(0)
            said = log.read()
        assert process.returncode == 0, said[-5_000:]
        return Run(time.perf_counter() - began, driver / 1e6, every / 1e6, said)

    def stages(self) -> str:
        seconds = json.loads((self.folder / "record.json").read_text())["seconds"]
        return ", ".join(f"{name} {each:,.0f}" for name, each in seconds.items() if name != "total")

    def read(self, name: str, step: int = 1) -> tuple[Any, Array]:
        """Every `step`th row and column of a map, and the true bed there."""
        found = (
            xr.open_zarr(self.folder / name)
            .isel(x=slice(0, None, step), y=slice(0, None, step))
            .load()
        )
        coords = np.stack(np.meshgrid(found.x, found.y), axis=-1).reshape(-1, 2)
        return found, self.truth["bed"](coords).reshape(len(found.y), -1)

    def volume_above_sea(self) -> float:
        half, cell, total = self.truth["radius"](self.share), 4 * self.truth["CELL"], 0.0
        for y in (along := np.arange(-half, half, cell)):
            x = along[np.hypot(along, y) < half]
            total += np.maximum(self.truth["bed"](np.c_[x, 0 * x + y]), 0).sum() * cell**2
        return total


@contextmanager
def _folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        yield Path(os.environ.get("ICE_FOLDER", scratch))


def _rms(values: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def seams() -> None:
    columns = "Seconds", "RMSE, m", "From one machine's map, sd: RMS", "Largest", "Largest step, sd"
    header("A share of 0.03 with a stated model", "Route", *columns)
    with _folder() as folder:
        sheet = Sheet(0.03, folder)
        sd = pd.read_parquet(sheet.folder / "survey").bed.std()
        runs = {"whole": sheet.run("krige", f"{_MODEL} --engine local --out whole.zarr")}
        runs["parts"] = sheet.run("krige", f"{_MODEL} {_SPARK} --out parts.zarr")
        whole = sheet.read("whole.zarr")[0].estimate.values
        for name, run in runs.items():
            found, truth = sheet.read(f"{name}.zarr")
            apart = (found.estimate.values - whole) / sd
            step = max(np.nanmax(np.abs(np.diff(apart, axis=axis))) for axis in (0, 1))
            row(
                name,
                run.seconds,
                _rms(found.estimate - truth),
                _rms(apart),
                float(np.nanmax(np.abs(apart))),
                float(step),
            )
        print(runs["parts"].said)


def growth() -> None:
    header("Partitioned, with a stated model", "Share", "Seconds", "Driver's Python, peak MB")
    with _folder() as folder:
        for share in (0.003, 0.03):
            run = Sheet(share, folder).run("krige", f"{_MODEL} {_SPARK} --out parts.zarr")
            row(share, run.seconds, run.driver_mb)


def whole() -> None:
    share = float(os.environ.get("ICE_SHARE", "1"))
    header(
        f"A share of {share:g}, with --merge 500",
        "Command",
        "Seconds",
        "By stage",
        "Driver, peak MB",
        "All processes",
    )
    with _folder() as folder:
        sheet, job = Sheet(share, folder), f"--model model.json --merge 500 {_SPARK}"
        drawn = "--path tiled --realizations 4 --seed 1"
        drawn += " --totals totals.csv --cutoffs 0 --quantiles 0.05,0.95"
        for command, options in {
            "fit": f"{_SPARK} --out model.json",
            "krige": f"{job} --out map.zarr",
            "simulate": f"{job} {drawn} --out drawn.zarr",
        }.items():
            run = sheet.run(command, options)
            row(command, run.seconds, sheet.stages(), run.driver_mb, run.all_mb)
            (sheet.folder / f"{command}.log").write_text(run.said)
        header(
            "Against the truth, at every seventh cell each way",
            "Result",
            "RMSE, m",
            "Coverage of 95% intervals",
        )
        found, truth = sheet.read("map.zarr", 7)
        misses = (found.estimate - truth).values
        row(
            "Map",
            _rms(misses),
            float(
                np.mean(misses**2 < 1.96**2 * found.variance.values) / np.isfinite(misses).mean()
            ),
        )
        (realizations,) = (
            each for each in sheet.read("drawn.zarr", 7)[0].data_vars.values() if each.ndim
        )
        row("Realizations, over √2", _rms(realizations - truth) / 2**0.5, "")
        print(f"\nThe true volume above sea level is {sheet.volume_above_sea():.5g} m³.")
        print(
            pd.read_csv(sheet.folder / "totals.csv")
            .filter(regex="cutoff|total")
            .to_string(index=False)
        )


CASES = {each.__name__: each for each in (seams, growth, whole)}
