"""Agreement with R's gstat, through the command line."""

import numpy as np
import pandas as pd
import pytest

CASES = [
    *(
        f"meuse_{name}"
        for name in ("variogram", "variogram_directional", "idw", "sk_local", "uk_linear")
    ),
    *(f"meuse_ok_{name}" for name in ("local", "radius", "gaussian", "matern")),
    "cloud3d_variogram",
    "cloud3d_ok_local",
]
GLOBAL_CASES = [
    *(
        f"meuse_{name}"
        for name in (
            "ok_global",
            "ok_power",
            "ok_nested_anisotropic",
            "ked",
            "block",
            "leave_one_out",
        )
    ),
    "cloud3d_ok_global",
    "cloud3d_ok_anisotropic",
]


COKRIGING_CASES = [
    f"cokriging/{name}"
    for name in (
        "ordinary_global",
        "ordinary_local",
        "three_variables",
        "simple",
        "anisotropic",
        "block",
    )
]
TIME_CASES = [f"time/{name}" for name in ("separable", "product_sum", "metric", "sum_metric")]


@pytest.fixture
def agrees(shared, cli, tmp_path, monkeypatch):
    folder = shared / "reference"
    lines = {
        prefix + line.split("\t")[0]: line.split("\t")[1]
        for prefix in ("", "cokriging/", "time/")
        for line in (folder / prefix / "cases.tsv").read_text().splitlines()
    }
    assert set(lines) == {*CASES, *GLOBAL_CASES, *COKRIGING_CASES, *TIME_CASES}

    def check(case, options):
        monkeypatch.chdir((folder / case).parent)
        said = cli(f"{lines[case]} {options} --out {tmp_path}/out.csv")
        expected = pd.read_csv(folder / f"{case}.csv", skip_blank_lines=False)
        found = pd.read_csv(tmp_path / "out.csv")
        for name, column in expected.items():
            np.testing.assert_allclose(found[name], column, rtol=0, atol=1e-6 * column.abs().max())
        return said

    return check


@pytest.mark.parametrize("case", CASES + GLOBAL_CASES + COKRIGING_CASES + TIME_CASES)
def test_case_agrees_with_gstat(agrees, case, engine):
    agrees(case, f"--engine {engine}")


@pytest.mark.parametrize("case", [*GLOBAL_CASES, "cokriging/block"])
def test_global_case_agrees_through_two_levels_of_recursion(agrees, case, spark):
    tile = 32 if case.startswith("meuse") else 60
    assert f"in tiles of {tile}" in agrees(case, f"--engine spark --tile-size {tile}")
