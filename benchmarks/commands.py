"""Whole commands, beside an earlier release, which is taken from the repository's history."""

import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.measure import data_file, header, row, timed
from benchmarks.scale import write_survey
from benchmarks.workloads import SPHERICAL

_ROOT = Path(__file__).resolve().parents[1]
_RELEASES = {"0.1.0": "6441805", "0.2.0": "5998aed"}


def _run(folder: Path, source: Path, line: str, cache: str) -> None:
    """Python's own bytecode is cached, as it is in an installed package."""
    environment = {
        key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"
    }
    environment |= {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(folder / cache)}
    command = [sys.executable, "-m", "spark_geostat", *shlex.split(line)]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)


@contextmanager
def beside(release: str) -> Iterator[tuple[Path, Callable[..., None]]]:
    """A folder to work in, and a function that compares a command with the release's."""
    header("Seconds, with start-up, reading and writing", "Command", "Now", release, "Ratio")
    with tempfile.TemporaryDirectory() as name:
        folder, wanted = Path(name), ["git", "archive", _RELEASES[release], "spark_geostat"]
        (old := folder / "release").mkdir()
        subprocess.run(
            ["tar", "-x"], cwd=old, input=subprocess.check_output(wanted, cwd=_ROOT), check=True
        )
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", old, _ROOT / "spark_geostat"], check=True
        )

        def compare(
            label: str, line: str, repeats: int, cache: str = "kernels", earlier: str = ""
        ) -> None:
            """The two take turns, so that both meet the same state of the machine.

            `earlier` is the release's line, if that differs.
            """
            runs = [
                partial(_run, folder, *each, cache)
                for each in ((_ROOT, line), (old, earlier or line))
            ]
            times = [[timed(each).seconds for each in runs] for _ in range(repeats)]
            now, then = map(min, zip(*times, strict=True))
            if label:
                row(label, now, then, now / then)

        yield folder, compare


def whole() -> None:
    meuse = f"krige {data_file('meuse.csv')} --value zinc --cell 40 --out a.csv"
    greenland = f"krige {data_file('greenland_bed.csv')} --cell 150 --out a.tif"
    stated = f"--model '{SPHERICAL}' --neighbors"
    with beside("0.1.0") as (folder, compare):
        write_survey(folder / "sparse.csv", 2_000)
        write_survey(folder / "dense.csv", 200_000)
        compare("Meuse to CSV, as the first run ever", meuse, 1, "other")
        compare("Greenland on 150 m cells to GeoTIFF, as the first run ever", greenland, 1)
        compare("Meuse to CSV", meuse, 4, "other")
        compare("Greenland on 150 m cells to GeoTIFF", greenland, 2)
        compare("`sparse` to GeoTIFF", f"krige sparse.csv {stated} 16 --cell 1 --out a.tif", 3)
        compare("`dense` to Parquet", f"krige dense.csv {stated} 32 --cell 2 --out a.parquet", 2)
        compare("`--help`", "--help", 3)


def ensembles() -> None:
    job = f"simulate {data_file('greenland_bed.csv')} --seed 1 --out a.nc"
    with beside("0.2.0") as (_, compare):
        compare("", f"{job} --cell 5000 --realizations 8", 1)  # which compiles the kernels
        compare(
            "100 Greenland realizations, 500 m cells", f"{job} --cell 500 --realizations 100", 1
        )
        tiled = f"{job} --cell 150 --path tiled --realizations"
        compare("One on a tiled path, 150 m cells", f"{tiled} 1", 2)
        compare("Ten on a tiled path", f"{tiled} 10", 1)


CASES = {"whole": whole, "ensembles": ensembles}
