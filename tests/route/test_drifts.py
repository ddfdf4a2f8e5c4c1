"""Trends, drifts and blocks mean what they say, wherever they come from."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import spark_geostat as sg
from tests.obvious import kriging, scattered

TEXT = "nugget(0.1) + spherical(0.9, 40)"
MODEL = sg.Model.parse(TEXT)


@pytest.mark.parametrize("order", [["flag", "height"], ["height", "flag"]])
def test_a_drift_that_the_neighbours_lack_is_dropped_alone(order):
    (coords, noise), targets = scattered(400), 50 + scattered(30, seed=1)[0] / 2
    random = np.random.default_rng(2)
    height, there = random.uniform(0, 2000, 400), random.uniform(500, 1500, 30)
    samples = sg.Samples(
        coords, noise - height / 100, columns={"height": height, "flag": coords[:, 0] < 9}
    )
    frame = pd.DataFrame(targets, columns=["x", "y"]).assign(height=there, flag=0)
    with pytest.warns(sg.GeostatWarning, match="At 30 targets"):
        found = sg.krige(samples, frame, TEXT, drift=order, neighbors=16)
    alone = sg.krige(samples, frame, TEXT, drift="height", neighbors=16)
    np.testing.assert_allclose([found.estimate, found.variance], [alone.estimate, alone.variance])


@pytest.mark.parametrize("wobble", [0, 1e-4])
def test_neighbours_in_one_borehole_keep_their_vertical_trend(wobble):
    random = np.random.default_rng(0)
    coords = np.array(
        [[x, y, -z] for x, y in ((0, 0), (900, 0), (0, 900)) for z in range(50)], float
    )
    coords[:, :2] += wobble * random.normal(size=(150, 2))
    values = 10 - 0.03 * coords[:, 2] + wobble * random.normal(size=150) * 1e3
    found = sg.krige(
        sg.Samples(coords, values), [[40, 20, -90]], "nugget(0.01)", trend="linear", neighbors=30
    )
    assert found.estimate[0] == pytest.approx(12.7, abs=0.3 if wobble else 1e-9)


@pytest.mark.parametrize("span", [(4, 4), (359, 170)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"neighbors": 24},
        {"trend": "quadratic"},
        {"neighbors": 24, "trend_scope": "global"},
        None,
    ],
)
def test_on_the_sphere_a_lapse_rate_is_exact(span, options):
    coords = np.random.default_rng(0).uniform(-0.5, 0.5, (260, 3)) * [*span, 2000] + [0, 2, 1000]
    values = 15 - 0.0065 * coords[:, 2]
    samples = sg.Samples(coords[:200], values[:200], crs=4326)
    found = (
        sg.spline(samples, coords[200:])
        if options is None
        else sg.krige(
            samples,
            coords[200:],
            "nugget(0.2) + exponential(1, 5000)",
            **{"trend": "linear", **options},
        )
    )
    np.testing.assert_allclose(found.estimate, values[200:], atol=1e-5)


def test_on_the_sphere_a_fold_takes_a_borehole_whole():
    from spark_geostat.methods.validation.cross_validation import assign_folds

    collars = np.random.default_rng(0).uniform([8, 45], [8.1, 45.1], (30, 2))
    samples = sg.Samples(
        [[*c, -z] for c in collars for z in range(0, 3000, 100)], np.arange(900), crs=4326
    )
    assert (np.ptp(assign_folds(samples, 4, 1000, 0).reshape(30, 30), axis=1) == 0).all()


@pytest.mark.parametrize("neighbors", [2, "all"])
@pytest.mark.parametrize("ratio", [1, 0.4])
def test_a_block_far_wider_than_the_range_has_the_variance_of_its_integral(neighbors, ratio):
    model = sg.Model.parse(f"spherical(1, 10, ratio={ratio})")
    expected = (
        4e-8
        * integrate.dblquad(
            lambda y, x: (100 - x) * (100 - y) * (1 - float(model.gamma(x, y))),
            0,
            10,
            0,
            10,
            epsabs=1,
        )[0]
    )
    far = sg.Samples([[300, 0], [0, 300]], [1, 2])
    found = sg.krige(far, [[50, 50]], model, block=100, mean=0, neighbors=neighbors)
    assert found.variance[0] == pytest.approx(expected, rel=0.02)


def test_a_block_that_no_lattice_can_follow_is_named():
    with pytest.warns(sg.GeostatWarning, match="block is too wide"):
        sg.krige(sg.Samples(*scattered(5)), [[50, 50]], "spherical(1, 0.1)", block=100)


def raster(name, rows, cell=10):
    header = f"ncols {len(rows[0])}\nnrows {len(rows)}\nxllcorner 0\nyllcorner 0\ncellsize {cell}\n"
    Path(name).write_text(header + "\n".join(" ".join(map(str, row)) for row in rows))


@pytest.mark.parametrize(
    ("crs", "cell", "block"), [("none", 10, "35,22"), (4326, 1e-3, "389.18,244.63")]
)
def test_a_block_takes_the_mean_of_a_raster_by_area_without_its_voids(cli, crs, cell, block):
    heights = np.random.default_rng(0).uniform(0, 100, (8, 8))
    heights[3, 4] = -9999
    raster("h.asc", heights[::-1], cell)
    places = [(0, 0), (2, 5), (7, 7), (6, 1)]
    rows = [((i + 0.5) * cell, (j + 0.5) * cell, heights[j, i]) for i, j in places]
    pd.DataFrame(rows, columns=[*"xyv"]).to_csv("s.csv", index=False)
    pd.DataFrame([[4.05, 3.3], [0.25, 7.5]], columns=[*"xy"]).mul(cell).to_csv("t.csv", index=False)
    cli(
        f"krige s.csv --crs {crs} --drift h=h.asc --targets t.csv --block {block} --nodata -9999 "
        "--model 'nugget(1)' --out o.csv"
    )
    fine = np.kron(np.where(heights < 0, np.nan, heights), np.ones((10, 10)))
    expected = [np.nanmean(fine[22:44, 23:58]), np.nanmean(fine[64:, :20])]
    np.testing.assert_allclose(pd.read_csv("o.csv").estimate, expected, rtol=1e-4)


def test_nodata_reaches_rasters_of_drifts_and_masks(cli):
    raster("h.asc", [[1, 2, -9999], [4, 5, 6]])
    raster("m.asc", [[-9999, 1, 1], [1, 1, 0]])
    Path("s.csv").write_text("x,y,v\n5,5,40\n15,5,50\n15,15,20\n25,15,77\n")
    job = "krige s.csv --like h.asc --drift h=h.asc --mask m.asc --model 'nugget(1)' --out o.csv"
    assert "--nodata -9999" in cli(job)
    assert "3 used, 1 dropped" in cli(f"{job} --nodata -9999")
    expected = [[5, 5, 40], [15, 5, 50], [15, 15, 20], [25, 15, np.nan]]
    np.testing.assert_allclose(pd.read_csv("o.csv").values[:, :3], expected)


def test_nodata_reaches_partitioned_targets(cli, spark):
    coords, values = scattered(40)
    pd.DataFrame(np.c_[coords, values, coords[:, 0]], columns=[*"xyvd"]).to_csv(
        "s.csv", index=False
    )
    Path("t.csv").write_text("x,y,d,name\n10,20,10,=a\n30,40,-9999,b\n10,20,10,c\n")
    cli(
        f"krige s.csv --value v --drift d --nodata -9999 --targets t.csv --model '{TEXT}' "
        "--partitioned --out o.csv"
    )
    found = pd.concat(map(pd.read_csv, Path("o.csv").glob("*.csv"))).sort_values("name")
    assert found.name.tolist() == ["'=a", "b", "c"]
    assert found.estimate.isna().tolist() == [False, True, False]


@pytest.mark.parametrize("neighbors", [12, "all"])
def test_just_beside_a_sample_the_solver_returns_to_it(neighbors):
    """At the sample itself its value is copied, whatever the solver gave."""
    coords, values = scattered(60)
    found = sg.krige(
        sg.Samples(coords, values), coords + 1e-6, "spherical(1, 40)", neighbors=neighbors
    )
    np.testing.assert_allclose(found.estimate, values, atol=1e-5)
    np.testing.assert_allclose(found.variance, 2 * 1.5 * 2**0.5 * 1e-6 / 40, rtol=1e-3)
    noisy = sg.krige(sg.Samples(coords, values), coords + 1e-6, MODEL, neighbors=neighbors)
    expected = kriging(coords, values, coords + 1e-6, MODEL, None if neighbors == "all" else 12)
    np.testing.assert_allclose([noisy.estimate, noisy.variance], expected, atol=1e-9)
