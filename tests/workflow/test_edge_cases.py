"""Small inputs of the kinds that break geostatistics tools, through the command line."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.obvious import write_samples

B, M = "0,0,1\n10,0,3\n", "--model 'exponential(1, 30)'"


@pytest.fixture
def estimate(cli, engine):
    def run(rows, options, targets="5,0\n"):
        Path("s.csv").write_text("x,y,v\n" + rows)
        Path("t.csv").write_text("x,y\n" + targets)
        said = cli(f"{options} s.csv --value v --targets t.csv --engine {engine} --out o.csv")
        return pd.read_csv("o.csv").values[:, 2:], said

    return run


@pytest.mark.parametrize("search", ["", "--neighbors 8"])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (B, "2 used, 0 dropped"),
        ("0,0,0\n0,0,2\n10,0,3\n", "1 duplicate sample averaged"),
        ("0,0,0\n1e-12,0,2\n10,0,3\n", "1 duplicate sample averaged"),
        (B + "5,5,NaN\nNaN,1,7\n", "2 rows dropped"),
        (B + "5,5,\ninf,1,7\n", "2 rows dropped"),
    ],
)
def test_duplicates_and_missing_rows_leave_the_answer(estimate, rows, message, search):
    found, said = estimate(rows, f"krige {M} {search}", "5,0\n0,0\n1e-9,0\n")
    np.testing.assert_allclose(found[0], [2, 0.470878], atol=1e-6)
    np.testing.assert_allclose(found[1:], [[1, 0], [1, 0]], atol=1e-8)
    assert (found[:, 1] >= 0).all()
    assert message in said


def test_idw_is_exact_at_samples(estimate):
    np.testing.assert_allclose(
        estimate(B, "idw --power 2", "0,0\n2.5,0\n5,0\n")[0].ravel(), [1, 1.2, 2]
    )


def test_a_sentinel_is_pointed_out_and_can_be_dropped(estimate):
    rows = "0,0,99\n10,0,101\n5,1,-9999\n"
    assert "--nodata -9999" in estimate(rows, "idw")[1]
    assert estimate(rows, "idw --nodata -9999")[0].tolist() == [[100]]


@pytest.mark.parametrize(
    ("command", "columns"), [("krige", 2), ("krige --neighbors 4", 2), ("simulate", 1)]
)
def test_a_dry_day_is_a_constant_map(estimate, command, columns):
    found, said = estimate("".join(f"{i},{i * i % 7},0\n" for i in range(10)), command)
    assert found.tolist() == [[0] * columns]
    assert "constant" in said


def test_degrees_are_metres_in_search_and_solve(estimate):
    found, _ = estimate(
        "0,60,1\n50,0,9\n",
        "krige --crs EPSG:4326 --model 'linear(1)' --radius 55700",
        "1,60\n1.01,60\n",
    )
    np.testing.assert_allclose(found, [[1, 2 * 55_597], [np.nan] * 2], atol=2)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("0,0,1\n", "krige", "only one sample"),
        ("0,0,1\n0,0,2\n", f"krige {M}", "All 2 samples are at one location"),
        ("0,0,1\n0,0,2\n", "variogram", "one location"),
        ("", "krige", "no rows"),
        (B, "krige", "too few to fit"),
        (
            "181072,333611,1\n181025,333558,2\n",
            "idw --crs EPSG:4326",
            "taken as longitude and latitude",
        ),
        (B, "krige --value Vee", "no column 'Vee'"),
        (B, "krige --model 'sphere(1,2)'", "Did you mean 'spherical'"),
        (B, "krige --model nowhere.json", "Cannot read nowhere.json"),
        (B, "krige --crs 99", "not a CRS"),
        (B, "krige --neighbors 0", "--neighbors cannot be"),
        (B, "krige --neighbors 100000", "less than or equal to 1000"),
        (B, "variogram --bins 1000000", "--bins"),
        (B, "idw --cell 0.0001 --bounds 0,0,300000,300000", "limit"),
        (B, "idw --cell 1 --bounds 0,0,99999,99999", "limit"),
        (B, "idw --cell 1,1,1", "one size, or 2"),
        (B, "idw --cell 1 --bounds 5,5,0,0", "enclose nothing"),
        (B, "idw --targets s.csv --out o.tif", "needs a grid"),
        (B, "idw --out o.tiff2", "Did you mean '.tiff'"),
        (B, "idw --out s.csv", "would overwrite"),
        (B, "idw --out folder.csv", "is a folder"),
        (B, "idw --model x", "No such option"),
        (B, "variogram --tolerance 5", "no use without --azimuth"),
        (B, f"krige {M} --mean 1 --trend linear", "--trend has no use"),
        (B, f"krige {M} --neighbors 2 --save-inverse i", "no use with a local search"),
        (B, "validate --method idw --smoothing 1", "--smoothing has no use with --method idw"),
        (B, "idw --engine local --master local", "--master has no use"),
        (B, "krige --model 'linear(1)' --mean 0", "needs a model with a sill"),
        (B, "krige --model 'spherical(1, 9, dip=5)'", "need 3D data"),
        ("0,0,0\n1,1,1\n", f"krige {M} --transform log", "above 0"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_damages_nothing(cli, rows, options, message):
    Path("s.csv").write_text("x,y,v\n" + rows)
    Path("o.csv").write_text("earlier")
    Path("folder.csv").mkdir()
    assert message in cli(f"{options} s.csv --out o.csv", 2)
    assert (Path("o.csv").read_text(), Path("s.csv").read_text()) == ("earlier", "x,y,v\n" + rows)
    assert sorted(path.name for path in Path().iterdir()) == ["folder.csv", "o.csv", "s.csv"]


def in_new_process(code, **environment):
    import os

    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )


def test_help_imports_nothing_heavy():
    done = in_new_process(
        "import sys; from spark_geostat.apps.cli.main import main; main(['krige', '--help']); "
        "print(*sys.modules)"
    )
    assert "--neighbors" in done.stdout
    assert not {"numba", "pyspark", "numpy", "pandas"} & set(done.stdout.split())


def test_without_java_auto_runs_locally_and_spark_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_samples("s.csv")
    code = (
        "import sys; from spark_geostat.apps.cli.main import main; "
        "print(main('idw s.csv --out o.csv {}'.split()), 'pyspark' in sys.modules)"
    )
    assert in_new_process(code.format(""), PATH="", JAVA_HOME="").stdout == "0 False\n"
    done = in_new_process(code.format("--engine spark"), PATH="", JAVA_HOME="")
    assert (done.stdout, "Java 17" in done.stderr) == ("2 False\n", True)
    assert (
        "SPARK_HOME is /nowhere"
        in in_new_process(code.format("--engine spark"), SPARK_HOME="/nowhere").stderr
    )
