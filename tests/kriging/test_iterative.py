"""The iterative solver against dense solutions, on surveys large enough to need its lattices."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RBFInterpolator

import spark_geostat as sg
from spark_geostat.methods.kriging.iterative import dual
from tests.obvious import gamma, polynomial

N = 2_400
TEXT = "nugget(0.1) + spherical(0.9, 200)"


def survey(kind, seed=0, n=N):
    """Coordinates, values, and targets that reach past them."""
    random = np.random.default_rng(seed)

    def uniform(count, dims=2):
        return random.uniform(0, 1000, (count, dims))

    coords = {
        "scattered": lambda: uniform(n),
        "cube": lambda: uniform(n, 3),
        "lines": lambda: (
            np.c_[uniform(8)[:, 0].repeat(n // 8), np.tile(np.linspace(0, 1000, n // 8), 8)]
            + random.normal(0, 0.3, (n, 2))
        ),
        "holes": lambda: np.c_[uniform(n // 80).repeat(80, 0), np.tile(-np.arange(80.0), n // 80)],
        "clusters": lambda: (
            uniform(6).repeat(n // 6, 0)
            + random.normal(size=(n, 2)) * np.repeat([0.01, 0.1, 1, 3, 10, 99], n // 6)[:, None]
        ),
    }[kind]()
    values = np.sin(coords / [70, 90, 9][: coords.shape[1]]).sum(axis=1) + random.normal(0, 0.1, n)
    low, high = coords.min(axis=0), coords.max(axis=0)
    around = random.uniform(1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low, (300, len(low)))
    return coords, values, np.vstack([around, coords[::50] + 0.01, coords[:5]])


def dense(coords, values, targets, model, degree=0, errors=0.0, mean=None):
    """The bordered system of all samples, solved for every target at once."""
    terms, own = (polynomial((each - 500) / 500, degree) for each in (coords, targets))
    sill = 0.0 if mean is None else model.sill
    if mean is not None:
        terms, own = terms[:, :0], own[:, :0]
    inner = sill - gamma(model, coords, coords) + errors * np.eye(len(coords))
    matrix = np.block([[inner, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
    sides = np.vstack([sill - gamma(model, coords, targets), own.T])
    weights = np.linalg.solve(matrix, sides)
    return (mean or 0) + (values - (mean or 0)) @ weights[: len(coords)], sill - (
        weights * sides
    ).sum(axis=0)


def check(found, expected, values, most=1.5):
    estimate, variance = expected
    np.testing.assert_allclose(found.estimate, estimate, rtol=0, atol=1e-3 * values.std())
    assert (found.variance >= variance - 1e-9 * variance.max()).all()
    assert np.median(found.variance[:300] / variance[:300]) < most**2


@pytest.mark.parametrize(
    ("kind", "text", "options"),
    [
        ("scattered", TEXT, {}),
        ("scattered", "spherical(1, 300)", {"mean": 0.2}),
        ("scattered", "nugget(0.01) + gaussian(1, 150)", {}),
        ("scattered", "nugget(0.1) + hole(1, 100)", {}),
        ("scattered", "power(0.01, exponent=1.4)", {"trend": "linear"}),
        ("scattered", "nugget(0.1) + logarithmic(1, 9) + linear(0.001)", {"trend": "quadratic"}),
        ("scattered", "exponential(1, 150) + spherical(0.4, 1e7, ratio=2e-5, azimuth=30)", {}),
        ("scattered", "nugget(1)", {}),
        ("lines", "nugget(0.01) + matern(1, 400, nu=1.3, azimuth=70, ratio=0.5)", {}),
        ("lines", "exponential(1, 300)", {"error": 0.05, "trend": "linear"}),
        ("clusters", "nugget(0.1) + exponential(1, 200)", {}),
        ("clusters", "exponential(1, 200)", {}),
        ("cube", TEXT, {"trend": "linear"}),
        ("holes", "nugget(0.02) + exponential(1, 400, vertical_ratio=0.05, dip=3)", {}),
        (
            "holes",
            "exponential(0.3, 400, vertical_ratio=0.1) + gaussian(1, 1e7, vertical_ratio=3e-6)",
            {},
        ),
    ],
)
def test_it_is_global_kriging_and_its_variance_is_never_less(kind, text, options):
    (coords, values, targets), model = survey(kind), sg.Model.parse(text)
    found = sg.krige(sg.Samples(coords, values), targets, model, solver="iterative", **options)
    degree = [None, "linear", "quadratic"].index(options.get("trend"))
    expected = dense(
        coords, values, targets, model, degree, options.get("error", 0.0), options.get("mean")
    )
    check(found, expected, values, most=1.06)
    assert any("iterations, to a residual of" in each for each in found.notices)


def test_round_the_globe():
    random, model = np.random.default_rng(0), sg.Model.parse("nugget(0.01) + exponential(1, 5e6)")
    solid = random.normal(size=(N + 300, 3))
    solid *= 6_371_008.8 / np.linalg.norm(solid, axis=1, keepdims=True)
    x, y, z = solid.T
    coords = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T
    values = np.sin(solid[:N] / 1e6).sum(axis=1) + random.normal(0, 0.1, N)
    found = sg.krige(
        sg.Samples(coords[:N], values, crs=4326), coords[N:], model, solver="iterative"
    )
    check(found, dense(solid[:N], values, solid[N:], model), values, most=1.06)


@pytest.mark.parametrize(("kind", "smoothing"), [("scattered", 0), ("lines", 50), ("holes", 0)])
def test_the_default_spline_is_scipys_global_one(kind, smoothing):
    coords, values, targets = survey(kind, n=4_800)
    found = sg.spline(sg.Samples(coords, values), targets, smoothing=smoothing)
    expected = RBFInterpolator(coords, values, smoothing=smoothing)(targets)
    np.testing.assert_allclose(found.estimate, expected, rtol=0, atol=1e-3 * values.std())
    assert any("iterations" in each for each in found.notices)


@pytest.mark.parametrize(
    "options", [{"block": (30, 10)}, {"drift": "d", "error": "e"}, {"transform": "log"}]
)
def test_blocks_drifts_errors_and_logarithms_are_as_for_the_direct_solver(options):
    coords, values, targets = survey("scattered")
    samples = sg.Samples(
        coords,
        np.exp(values / 2),
        columns={"d": np.cos(coords[:, 0] / 50), "e": coords[:, 1] / 9e3},
    )
    frame = pd.DataFrame(targets, columns=[*"xy"]).assign(d=np.cos(targets[:, 0] / 50))
    text = "nugget(0.01) + spherical(0.2, 200)"
    found, exact = (
        sg.krige(samples, frame, text, solver=each, **options) for each in ("iterative", "direct")
    )
    if "transform" in options:  # whose estimate depends on the variance
        np.testing.assert_allclose(found.estimate, exact.estimate, rtol=0.01)
    else:
        check(found, (exact.estimate, exact.variance), samples.values, most=1.25)


def test_a_variance_that_no_local_bound_comes_near_is_named():
    samples = sg.Samples(*survey("scattered", n=4_800)[:2])
    job = samples, [[500, 500]], "nugget(1) + spherical(1, 800)"
    with pytest.warns(sg.GeostatWarning, match="times the exact one"):
        found = sg.krige(*job, block=300, solver="iterative")
    exact = sg.krige(*job, block=300)
    assert any("relative residual" in each for each in exact.notices)
    assert found.variance[0] > 1.5 * exact.variance[0]


def test_targets_far_beyond_the_lattices():
    coords, values, _ = survey("scattered")
    targets = 500 + np.outer([2e3, 4e3, 9e3, 1e5], [1, -0.5])
    model = sg.Model.parse("nugget(0.01) + linear(0.01)")
    found = sg.krige(sg.Samples(coords, values), targets, model, solver="iterative")
    check(found, dense(coords, values, targets, model), values)


def test_neither_the_estimate_nor_the_variance_jumps():
    coords, values, _ = survey("lines")
    path = np.linspace([-50, 130], [1050, 870], 100_001)
    job = sg.Samples(coords, values), path, "nugget(0.01) + exponential(1, 400)"

    def largest_kink(result):
        return np.abs(np.diff([result.estimate, result.variance], 2)).max(axis=1)

    assert (largest_kink(sg.krige(*job, solver="iterative")) < 3e-4).all()
    assert (largest_kink(sg.krige(*job, neighbors=32)) > 3e-3).all()


def test_engines_workers_row_order_and_other_targets_change_nothing(engine):
    coords, values, _ = survey("clusters", n=6_000)
    grid, order = (
        sg.Grid.from_bounds((0, 0, 1000, 1000), 5),
        np.random.default_rng(0).permutation(6_000),
    )
    some = np.arange(grid.size)[::-7]
    expected = sg.krige(
        sg.Samples(coords, values), grid.coords(some), TEXT, engine="local", workers=1
    )
    found = sg.krige(sg.Samples(coords[order], values[order]), grid, TEXT, engine=engine)
    for layer in ("estimate", "variance"):
        np.testing.assert_allclose(found[layer].ravel()[some], expected[layer], rtol=0, atol=1e-12)


@pytest.mark.parametrize("n", [1_500, 4_800])
def test_targets_in_a_spark_frame_are_summed_on_the_executors(spark, n):
    coords, values, targets = survey("scattered", n=n)
    samples, frame = sg.Samples(coords, values), spark.createDataFrame(targets.tolist(), ["x", "y"])
    found, expected = (
        sg.krige(samples, each, TEXT).to_pandas().sort_values("x") for each in (frame, targets)
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def test_sums_that_start_too_coarse_are_refined(monkeypatch):
    monkeypatch.setattr(dual, "_FIRST_ERROR", 1.0)
    (coords, values, targets), model = survey("scattered"), sg.Model.parse("exponential(1, 900)")
    found = sg.krige(sg.Samples(coords, values), targets, model, solver="iterative")
    check(found, dense(coords, values, targets, model), values)


def test_without_convergence_the_default_goes_local_and_a_stated_solver_stops(monkeypatch):
    monkeypatch.setattr(dual, "_MOST_ITERATIONS", 1)
    coords, values, targets = survey("scattered", n=4_800)
    job = sg.Samples(coords, values), targets, TEXT
    with pytest.warns(sg.GeostatWarning, match="did not converge.*takes 64 neighbours"):
        found = sg.krige(*job)
    np.testing.assert_array_equal(found.estimate, sg.krige(*job, neighbors=64, sectors=8).estimate)
    with pytest.raises(sg.InputError, match="did not converge"):
        sg.krige(*job, solver="iterative")


def test_the_options_choose_the_solver_and_the_summary_names_it(cli, monkeypatch):
    coords, values, _ = survey("scattered", n=4_800)
    pd.DataFrame(np.c_[coords, values], columns=[*"xyv"]).to_csv("s.csv", index=False)
    job = f"s.csv --model '{TEXT}' --out o.csv"
    said = cli(f"krige {job} --cell 99")
    assert "Solver      iterative" in said
    assert "Variance    a local upper bound" in said
    assert "Variance    exact" in cli(f"krige {job} --cell 99 --neighbors all")
    for search in ("--neighbors 9", "--radius 50", "--sectors 1", "--min-neighbors 3"):
        assert "Solver" not in cli(f"krige {job} --cell 99 {search}")
    assert "no use with a local search" in cli(f"krige {job} --solver direct --neighbors 9", 2)
    assert "holds no matrix" in cli(f"krige {job} --solver iterative --save-inverse i", 2)
    assert "64 neighbours in 8 sectors stand in" in cli(f"validate {job} --solver iterative")
    monkeypatch.setattr("spark_geostat.numerics.linalg.choice.free_memory", lambda: 10**8)
    assert "Solver      iterative" in cli(f"krige {job} --cell 99 --neighbors all")


def test_folds_are_solved_iteratively_too():
    samples = sg.Samples(*survey("lines")[:2])
    found, exact = (
        sg.validate(samples, TEXT, fold_size=200, folds=2, solver=each)
        for each in ("iterative", "direct")
    )
    check(found, (exact.estimate, exact.variance), samples.values, most=1.06)


@pytest.mark.parametrize(
    ("file", "value"),
    [("data/greenland_bed.csv", "bed"), ("public-files/Nitrates_LANU.csv", "NO3")],
)
def test_the_default_map_of_a_real_survey_is_the_global_one(shared, file, value):
    samples = sg.read_samples(shared / file, value)
    low, high = samples.coords.min(axis=0), samples.coords.max(axis=0)
    grid = sg.Grid.from_bounds([*low, *high], (high - low) / 120)
    found = sg.krige(samples, grid, solver="iterative", variance=False)
    exact = sg.krige(samples, grid, found.model, solver="direct", variance=False)
    np.testing.assert_allclose(
        found.estimate, exact.estimate, rtol=0, atol=1e-3 * samples.values.std()
    )
