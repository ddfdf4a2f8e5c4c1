"""Whole commands, beside release 0.1.0, which is taken from the repository's history."""

import os
import shlex
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import data_file, header, row, timed
from benchmarks.scale import write_survey
from benchmarks.workloads import SPHERICAL

_ROOT, _RELEASE = Path(__file__).resolve().parents[1], "6441805"


def _run(folder: Path, source: Path, line: str, cache: str) -> None:
    """Python's own bytecode is cached, as it is in an installed package."""
    environment = {
        key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"
    }
    environment |= {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(folder / cache)}
    command = [sys.executable, "-m", "spark_geostat", *shlex.split(line)]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)


def whole() -> None:
    header("Seconds, with start-up, reading and writing", "Command", "Now", "0.1.0", "Ratio")
    meuse = f"krige {data_file('meuse.csv')} --value zinc --cell 40 --out a.csv"
    greenland = f"krige {data_file('greenland_bed.csv')} --cell 150 --out a.tif"
    stated = f"--model '{SPHERICAL}' --neighbors"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (old := folder / "release").mkdir()
        archive = subprocess.check_output(["git", "archive", _RELEASE, "spark_geostat"], cwd=_ROOT)
        subprocess.run(["tar", "-x"], cwd=old, input=archive, check=True)
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", old, _ROOT / "spark_geostat"], check=True
        )
        write_survey(folder / "sparse.csv", 2_000)
        write_survey(folder / "dense.csv", 200_000)

        def compare(label: str, line: str, repeats: int, cache: str = "kernels") -> None:
            """The two take turns, so that both meet the same state of the machine."""
            runs = [partial(_run, folder, source, line, cache) for source in (_ROOT, old)]
            times = [[timed(each).seconds for each in runs] for _ in range(repeats)]
            now, then = map(min, zip(*times, strict=True))
            row(label, now, then, now / then)

        compare("Meuse to CSV, as the first run ever", meuse, 1, "other")
        compare("Greenland on 150 m cells to GeoTIFF, as the first run ever", greenland, 1)
        compare("Meuse to CSV", meuse, 4, "other")
        compare("Greenland on 150 m cells to GeoTIFF", greenland, 2)
        compare("`sparse` to GeoTIFF", f"krige sparse.csv {stated} 16 --cell 1 --out a.tif", 3)
        compare("`dense` to Parquet", f"krige dense.csv {stated} 32 --cell 2 --out a.parquet", 2)
        compare("`--help`", "--help", 3)


CASES = {"whole": whole}
