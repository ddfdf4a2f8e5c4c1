"""Each estimator against the textbook system, or a peer."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RBFInterpolator

import spark_geostat as sg
from tests.obvious import gamma, gaussian_field, kriging, nearest, polynomial, scattered

MODEL = sg.Model.parse("nugget(0.1) + spherical(0.9, 40)")
SEARCHES = pytest.mark.parametrize("k", [13, None])


def check(result, expected, tolerance=1e-8):
    np.testing.assert_allclose(
        [result.estimate.ravel(), result.variance.ravel()], expected, atol=tolerance, rtol=tolerance
    )


@SEARCHES
@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize(
    "text",
    [
        "nugget(0.1) + gaussian(1, 30)",
        "matern(1, 30, nu=1.3)",
        "nugget(0.1) + hole(1, 20)",
        "linear(0.1)",
        "power(0.01, exponent=1.9)",
        "nugget(0.1) + logarithmic(1, 9) + spherical(1, 9)",
        "nugget(1)",
    ],
)
def test_ordinary_kriging(k, dims, text):
    (coords, values), model, targets = (
        scattered(70, dims),
        sg.Model.parse(text),
        scattered(40, dims, 1)[0],
    )
    check(
        sg.krige(sg.Samples(coords, values), targets, model, neighbors=k or "all"),
        kriging(coords, values, targets, model, k),
    )


@SEARCHES
@pytest.mark.parametrize("text", [str(MODEL), "power(0.1, exponent=1.2)"])
@pytest.mark.parametrize("degree", [1, 2])
def test_universal_kriging_with_errors(k, text, degree):
    (coords, values), model, targets = (
        scattered(70),
        sg.Model.parse(text),
        20 + 0.6 * scattered(40, seed=1)[0],
    )
    errors = np.linspace(0, 0.2, 70)
    samples = sg.Samples(coords, values, columns={"e": errors})
    found = sg.krige(
        samples,
        targets,
        model,
        neighbors=k or "all",
        trend=[None, "linear", "quadratic"][degree],
        error="e",
    )
    check(found, kriging(coords, values, targets, model, k, degree, errors=errors))


@SEARCHES
def test_simple_kriging_on_a_fine_grid_where_neighbourhoods_repeat(k):
    (coords, values), grid = scattered(30), sg.Grid.from_bounds((0, 0, 100, 90), 3)
    check(
        sg.krige(sg.Samples(coords, values), grid, MODEL, neighbors=k or "all", mean=0.3),
        kriging(coords, values, grid.coords(), MODEL, k, mean=0.3),
    )


@SEARCHES
def test_drifts_that_are_the_coordinates_give_a_linear_trend(k):
    (coords, values), targets = scattered(70), 20 + 0.6 * scattered(40, seed=1)[0]
    samples = sg.Samples(coords, values, columns={"a": coords[:, 0] * 1e3, "b": coords.sum(axis=1)})
    frame = pd.DataFrame(
        {"x": targets[:, 0], "y": targets[:, 1], "a": targets[:, 0] * 1e3, "b": targets.sum(axis=1)}
    )
    frame.loc[3, "a"] = np.nan
    expected = kriging(coords, values, targets, MODEL, k, 1)
    expected[:, 3] = np.nan
    check(sg.krige(samples, frame, MODEL, neighbors=k or "all", drift=["a", "b"]), expected)


@pytest.mark.parametrize("neighbors", [30, "all"])
@pytest.mark.parametrize("dims", [2, 3])
def test_a_block_is_the_mean_of_its_points(neighbors, dims):
    (coords, values), centre = scattered(30, dims), np.full((1, dims), 50.0)
    points = centre + sg.Grid.from_bounds([-6] * dims + [6] * dims, 3).coords()
    inner = MODEL.sill - gamma(MODEL, coords, coords)
    side = (MODEL.sill - gamma(MODEL, coords, points)).mean(axis=1)
    own = (MODEL.sill - gamma(MODEL, points, points) - MODEL.nugget * np.eye(len(points))).mean()
    weights = np.linalg.solve(inner, side)
    found = sg.krige(
        sg.Samples(coords, values), centre, MODEL, neighbors=neighbors, block=12, mean=0
    )
    check(found, [[weights @ values], [own - weights @ side]])


def test_a_trend_estimated_once_is_universal_kriging_when_all_are_neighbours():
    (coords, values), targets = scattered(50), scattered(20, seed=1)[0] * 1.5
    found = sg.krige(
        sg.Samples(coords, values),
        targets,
        MODEL,
        neighbors=50,
        trend="linear",
        trend_scope="global",
    )
    check(found, kriging(coords, values, targets, MODEL, degree=1))


@pytest.mark.parametrize(
    "options", [{"neighbors": "all"}, {"neighbors": 40}, {"neighbors": 40, "trend_scope": "global"}]
)
def test_lognormal_kriging_uses_the_lagrange_multiplier(options):
    (coords, logs), targets = scattered(40), scattered(9, seed=1)[0] * 2
    terms = polynomial(coords, 0)
    matrix = np.block([[gamma(MODEL, coords, coords), terms], [terms.T, 0]])
    multiplier = np.linalg.solve(matrix, np.vstack([gamma(MODEL, coords, targets), np.ones(9)]))[-1]
    estimate, variance = kriging(coords, logs, targets, MODEL)
    found = sg.krige(sg.Samples(coords, np.exp(logs)), targets, MODEL, transform="log", **options)
    np.testing.assert_allclose(
        found.estimate, np.exp(estimate + variance / 2 - multiplier), rtol=1e-9
    )


def test_lognormal_kriging_is_unbiased():
    coords, model = scattered(12)[0], sg.Model.parse("exponential(0.5, 40)")
    fields = [np.exp(gaussian_field(model, coords, seed)) for seed in range(1_000)]
    found = [
        sg.krige(
            sg.Samples(coords, each), [[150, 150]], model, transform="log", neighbors=4
        ).estimate[0]
        for each in fields
    ]
    assert np.mean(found) == pytest.approx(np.exp(0.25), abs=3 * np.std(found) / 1_000**0.5)


@SEARCHES
@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("smoothing", [0, 50])
def test_spline_agrees_with_scipy(k, dims, smoothing, engine):
    (coords, values), targets = scattered(80, dims), scattered(50, dims, 1)[0]
    found = sg.spline(
        sg.Samples(coords + 4e6, values),
        targets + 4e6,
        neighbors=k or "all",
        smoothing=smoothing,
        engine=engine,
    )
    np.testing.assert_allclose(
        found.estimate, RBFInterpolator(coords, values, k, smoothing)(targets), atol=1e-7
    )


@SEARCHES
@pytest.mark.parametrize("power", [2, 0.7])
def test_inverse_distance(k, power):
    (coords, values), targets = scattered(70), scattered(40, seed=1)[0]
    sets = [nearest(coords, t, k) for t in targets]
    expected = [
        np.average(values[s], weights=np.hypot(*(coords[s] - t).T) ** -power)
        for s, t in zip(sets, targets, strict=True)
    ]
    np.testing.assert_allclose(
        sg.idw(sg.Samples(coords, values), targets, neighbors=k or "all", power=power).estimate,
        expected,
    )


@SEARCHES
@pytest.mark.parametrize("latitude", [0, 89])
def test_on_the_sphere_distances_are_chords(k, latitude):
    random = np.random.default_rng(0)
    lon, lat = (
        (178 + random.uniform(0, 4 + 4 * latitude, 90) + 180) % 360 - 180,
        latitude + random.uniform(-1, 1, 90),
    )
    a, b = np.radians([lon, lat])
    solid = 6_371_008.8 * np.column_stack([np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)])
    values, model, coords = (
        random.normal(size=60),
        sg.Model.parse("exponential(1, 2e5)"),
        np.column_stack([lon, lat]),
    )
    samples = sg.Samples(coords[:60], values, crs=4326)
    check(
        sg.krige(samples, coords[60:], model, neighbors=k or "all"),
        kriging(solid[:60], values, solid[60:], model, k),
    )
    expected = RBFInterpolator(solid[:60], values, k)(solid[60:])
    np.testing.assert_allclose(
        sg.spline(samples, coords[60:], neighbors=k or "all").estimate, expected, atol=1e-5
    )


@pytest.mark.parametrize(
    "options", [{"neighbors": 16, "sectors": 4}, {"trend": "quadratic"}, {"block": 3e4}]
)
def test_turning_the_globe_across_the_date_line_changes_nothing(options):
    coords, values = scattered(80, side=4.0)
    maps = [
        sg.krige(
            sg.Samples(np.add(coords, [west, 40]), values, crs=4326),
            sg.Grid.from_bounds((west, 40, west + 4, 44), 0.5),
            "exponential(1, 2e5)",
            **options,
        )
        for west in (10, 178)
    ]
    np.testing.assert_allclose(maps[0].estimate, maps[1].estimate, atol=1e-7)
