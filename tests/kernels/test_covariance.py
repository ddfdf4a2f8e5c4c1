import os
import subprocess
import sys

import numpy as np
import pytest

import spark_geostat as sg
from spark_geostat.data import Locations
from spark_geostat.numerics.kernels.covariance import compile_model, covariance_matrix
from tests.obvious import gamma

FAMILIES = [
    "spherical(2, 40)",
    "exponential(2, 40, azimuth=20, dip=10, roll=5, ratio=0.3, vertical_ratio=0.1)",
    "gaussian(2, 40)",
    "matern(2, 40, nu=0.3)",
    "matern(2, 40, nu=7)",
    "hole(2, 4)",
    "linear(2)",
    "power(2, exponent=0.2)",
    "logarithmic(2, 4) + matern(1, 9, nu=1.3) + spherical(1, 5)",
]


@pytest.mark.parametrize("text", FAMILIES)
def test_kernel_equals_the_formula_over_many_scales(text):
    random, model = np.random.default_rng(0), sg.Model.parse(text)
    points = random.normal(size=(99, 3)) * np.geomspace(1e-4, 1e3, 99)[:, None]
    compiled, expected = compile_model(model), gamma(model, points, points)
    found = compiled.variance - covariance_matrix(compiled, Locations(points), Locations(points))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-10)


SCRIPT = """
import logging, numpy as np, sys
logging.basicConfig(level="INFO")
from spark_geostat import Model
from spark_geostat.numerics.compiler import cache
from spark_geostat.numerics.kernels.covariance import compile_model, covariance_matrix
from spark_geostat.data.locations import Locations
model = compile_model(Model.parse(sys.argv[1]))
found = covariance_matrix(model, Locations(np.eye(3)), Locations(np.zeros((1, 3))))
print(found[0, 0], cache.cache_folder())
"""


def run(model, **environment):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, model],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    value, folder = done.stdout.split()
    return float(value), folder, "Compiling" in done.stderr


def test_kernels_are_cached_across_runs_and_models(tmp_path):
    value, folder, compiled = run("spherical(1, 2)", NUMBA_CACHE_DIR=str(tmp_path))
    assert (value, folder.startswith(str(tmp_path)), compiled) == (0.3125, True, True)
    assert run("linear(2) + nugget(1)", NUMBA_CACHE_DIR=str(tmp_path)) == (-2, folder, False)


def test_kernels_work_from_a_zip_where_nothing_is_writable(tmp_path, monkeypatch):
    import shutil

    from tests.conftest import ROOT

    archive = shutil.make_archive(tmp_path / "package", "zip", ROOT, "spark_geostat")
    monkeypatch.chdir(tmp_path)
    blocked = f"{archive}/inside-a-file"
    assert run(
        "spherical(1, 2)", PYTHONPATH=archive, NUMBA_CACHE_DIR=blocked, XDG_CACHE_HOME=blocked
    ) == (0.3125, "None", True)


def test_cached_kernels_need_no_numba_and_a_damaged_one_is_built_again(tmp_path):
    from pathlib import Path

    _, folder, _ = run("spherical(1, 2)", NUMBA_CACHE_DIR=str(tmp_path))
    code = "import sys, spark_geostat as sg; from spark_geostat.apps.jobs.warming import JOBS"
    code += "; JOBS['covariances'](); sys.exit('numba' in sys.modules)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 0
    (kept,) = (each for each in Path(folder).iterdir() if each.suffix != ".lock")
    kept.write_bytes(kept.read_bytes()[:-50])
    assert run("spherical(1, 2)", NUMBA_CACHE_DIR=str(tmp_path)) == (0.3125, folder, True)


FALLBACK = """
import sys, spark_geostat as sg
from spark_geostat.numerics.compiler import building
if sys.argv[1] == "broken":
    building._RESULTS = ()
samples = sg.Samples([[0, 0], [10, 0]], [1, 3])
result = sg.krige(samples, [[5, 0]], "exponential(1, 30)")
print(*result.estimate.round(6), *result.variance.round(6), *result.notices)
"""


@pytest.mark.parametrize("cause", ["broken", "NUMBA_DISABLE_JIT"])
def test_ordinary_dispatch_stands_in_where_kernels_cannot_be_built(cause, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), cause: "1"}
    said = subprocess.check_output(
        [sys.executable, "-c", FALLBACK, cause], env=environment, text=True
    )
    assert said.startswith("2.0 0.470878") and "ordinary dispatch" in said


def test_the_cache_is_named_after_the_features_that_numba_compiles_for(monkeypatch):
    from types import SimpleNamespace

    from llvmlite import binding

    from spark_geostat.numerics.compiler import cache

    def digests(name):
        monkeypatch.setenv("NUMBA_CPU_NAME", name)
        for features in ("+avx2", "+avx2,+avx512f"):
            host = SimpleNamespace(flatten=features.__str__)
            monkeypatch.setattr(binding, "get_host_cpu_features", lambda host=host: host)
            yield cache._digest.__wrapped__()

    assert (len(set(digests("haswell"))), len(set(digests("generic")))) == (2, 1)
