import tracemalloc

import numpy as np
import pytest

import spark_geostat as sg
from tests.obvious import kriging, scattered

TEXT = "nugget(0.1) + spherical(0.9, 40, azimuth=30, ratio=0.5)"
COORDS, VALUES = scattered(150)
SAMPLES, GRID = sg.Samples(COORDS, VALUES), sg.Grid.from_bounds((0, 0, 100, 80), 4)
SEARCHES = pytest.mark.parametrize("neighbors", [12, "all"])


@SEARCHES
def test_at_a_sample_its_value_is_copied_to_the_last_bit_unless_it_has_an_error(neighbors):
    found = sg.krige(SAMPLES, COORDS, TEXT, neighbors=neighbors)
    np.testing.assert_allclose(found.estimate, VALUES, rtol=0, atol=1e-15)
    assert not found.variance.any()
    noisy = sg.krige(SAMPLES, COORDS[:20], TEXT, neighbors=neighbors, error=0.1)
    k, model = None if neighbors == "all" else neighbors, sg.Model.parse(TEXT)
    stretch = model.structures[1].ellipsoid.matrix[:2, :2].T
    round_model = sg.Model.parse("nugget(0.1) + spherical(0.9, 40)")
    expected = kriging(COORDS @ stretch, VALUES, COORDS[:20] @ stretch, round_model, k, errors=0.1)
    np.testing.assert_allclose([noisy.estimate, noisy.variance], expected, atol=1e-9)


@SEARCHES
def test_variance_ignores_values_scales_with_the_sill_and_is_less_with_a_known_mean(neighbors):
    base = sg.krige(SAMPLES, GRID, TEXT, neighbors=neighbors)
    other = sg.krige(sg.Samples(COORDS, VALUES[::-1]), GRID, TEXT, neighbors=neighbors)
    scaled = sg.krige(
        SAMPLES, GRID, TEXT.replace("(0.1", "(1e-9").replace("(0.9", "(9e-9"), neighbors=neighbors
    )
    np.testing.assert_allclose(other.variance, base.variance, rtol=1e-12)
    np.testing.assert_allclose(
        [scaled.estimate, scaled.variance * 1e8], [base.estimate, base.variance], atol=1e-10
    )
    assert (
        sg.krige(SAMPLES, GRID, TEXT, neighbors=neighbors, mean=0).variance <= base.variance + 1e-12
    ).all()


@SEARCHES
def test_shifting_and_rotating_everything_changes_nothing(neighbors):
    angle = np.radians(25)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    moved = sg.krige(
        sg.Samples(COORDS @ turn + 5e6, VALUES),
        GRID.coords() @ turn + 5e6,
        TEXT.replace("30", "55"),
        neighbors=neighbors,
    )
    np.testing.assert_allclose(
        moved.estimate,
        sg.krige(SAMPLES, GRID, TEXT, neighbors=neighbors).estimate.ravel(),
        atol=1e-8,
    )


@pytest.mark.parametrize(
    "options",
    [{"neighbors": 10}, {"neighbors": 16, "sectors": 8, "radius": 9}, {"neighbors": "all"}],
)
def test_engine_workers_tiles_and_row_order_change_nothing_even_with_ties(engine, options):
    random = np.random.default_rng(0)
    lattice, values = np.indices((20, 20)).reshape(2, -1).T * 5.0, random.normal(size=400)
    grid, order = sg.Grid.from_bounds((-0.25, -0.25, 99.75, 99.75), 0.5), random.permutation(400)
    expected = sg.krige(
        sg.Samples(lattice, values), grid.coords()[::-1], TEXT, engine="local", workers=1, **options
    )
    found = sg.krige(
        sg.Samples(lattice[order], values[order]), grid, TEXT, engine=engine, **options
    )
    np.testing.assert_allclose(found.estimate.ravel(), expected.estimate[::-1], rtol=0, atol=1e-12)
    np.testing.assert_allclose(found.variance.ravel(), expected.variance[::-1], rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "function",
    [sg.idw, lambda *data, **options: sg.krige(*data, TEXT, ellipsoid="ratio=1", **options)],
)
def test_targets_with_too_few_neighbours_are_missing_and_counted(function):
    within = (np.linalg.norm(GRID.coords()[:, None] - COORDS, axis=2) <= 7).sum(axis=1)
    with pytest.warns(sg.GeostatWarning, match=f"{(within < 2).sum()} targets left missing"):
        found = function(SAMPLES, GRID, radius=7, min_neighbors=2)
    assert (np.isnan(found.estimate.ravel()) == (within < 2)).all()


@pytest.mark.parametrize("neighbors", [32, "all"])
def test_a_gaussian_model_without_nugget_gives_a_sound_map(neighbors, engine):
    coords, values = scattered(400)
    with pytest.warns(sg.GeostatWarning, match="regularised"):
        found = sg.krige(
            sg.Samples(coords, values), GRID, "gaussian(1, 60)", neighbors=neighbors, engine=engine
        )
    x, y = GRID.coords().T
    assert (
        np.sqrt(np.mean((found.estimate.ravel() - np.sin(x * 0.07) - np.cos(y * 0.05)) ** 2)) < 0.15
    )
    assert (found.variance >= 0).all()


def test_a_smooth_model_that_suits_its_samples_is_left_alone():
    assert sg.krige(sg.Samples(*scattered(20)), GRID, "gaussian(1, 8)").model.nugget == 0


@pytest.mark.parametrize(("jitter", "neighbors"), [(0, 8), (1e-3, 8), (1, 2)])
def test_collinear_or_too_few_neighbours_fall_back_and_stay_tame(jitter, neighbors):
    random = np.random.default_rng(0)
    lines = np.column_stack(
        [np.tile(np.arange(100.0), 2), np.repeat([0, 80], 100) + jitter * random.normal(size=200)]
    )
    samples = sg.Samples(lines, random.uniform(-1, 1, 200))
    with pytest.warns(sg.GeostatWarning, match="fallback"):
        found = sg.krige(
            samples,
            GRID,
            "nugget(0.1) + spherical(1, 40)",
            neighbors=neighbors,
            trend="linear",
        )
    assert np.abs(found.estimate).max() <= 2
    if not jitter:
        plain = sg.krige(samples, GRID, "nugget(0.1) + spherical(1, 40)", neighbors=neighbors)
        one_line = np.abs(GRID.axes[1] - 40) > 5
        np.testing.assert_allclose(found.estimate[one_line], plain.estimate[one_line])


def test_a_collinear_drift_or_trend_is_refused():
    samples = sg.Samples(COORDS, VALUES, columns={"a": COORDS[:, 0] * 2})
    with pytest.raises(sg.InputError, match="drift a is constant, or collinear"):
        sg.krige(
            samples, GRID.with_columns({"a": np.ones(GRID.shape)}), TEXT, trend="linear", drift="a"
        )
    with pytest.raises(sg.InputError, match="collinear"):
        sg.spline(sg.Samples(np.outer(np.arange(9), [1, 2]), np.arange(9)), GRID)


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_no_array_has_samples_times_samples_or_cells():
    many, few = sg.Samples(*scattered(600_000)), sg.Samples(*scattered(100))
    fine = sg.Grid.from_bounds((0, 0, 100, 100), 0.1)
    assert (
        peak_bytes(lambda: sg.krige(many, GRID, "exponential(1, 30)", neighbors=16, workers=2))
        < 300e6
    )
    assert (
        peak_bytes(lambda: sg.krige(few, fine, "exponential(1, 30)", neighbors="all", workers=2))
        < 200e6
    )


def test_a_direct_solution_that_cannot_fit_is_refused_with_its_size(engine):
    with pytest.raises(
        sg.InputError, match=r"600,000 samples needs \d+\.\d TiB.*--solver iterative"
    ):
        sg.krige(sg.Samples(*scattered(600_000)), GRID, solver="direct", engine=engine)


def test_samples_follow_the_targets_into_their_crs():
    from pyproj import Transformer

    projected = COORDS * 100 + [150_000, 450_000]
    degrees = np.column_stack(
        Transformer.from_crs(28992, 4326, always_xy=True).transform(*projected.T)
    )
    grid = sg.Grid.from_bounds((150_000, 450_000, 160_000, 460_000), 1_000, crs=28992)
    expected = sg.idw(sg.Samples(projected, VALUES), grid).estimate
    np.testing.assert_allclose(
        sg.idw(sg.Samples(degrees, VALUES, crs=4326), grid).estimate, expected, atol=1e-4
    )
