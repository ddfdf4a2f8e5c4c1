import numpy as np
import pytest
from scipy import stats

import spark_geostat as sg
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.fitting.transforms import fit_transform
from spark_geostat.process.transforms import TRANSFORMS
from tests.obvious import gamma, scattered

TEXT = "nugget(0.1) + spherical(0.9, 12)"
SAMPLES, GRID = sg.Samples(*scattered(80)), sg.Grid.from_bounds((0, 0, 100, 80), 2)


def semivariance(values, lag, axis):
    lines = np.moveaxis(values, axis, 0)
    return np.nanmean((lines[lag:] - lines[:-lag]) ** 2) / 2


@pytest.mark.parametrize(("path", "count"), [("shared", 20_000), ("independent", 1_500)])
def test_with_every_earlier_cell_the_ensemble_is_the_exact_conditional_field(path, count):
    model, grid = sg.Model.parse(TEXT), sg.Grid.from_bounds((0, 0, 12, 10), 2)
    cells, known, values = grid.coords(), [3, 14, 26], np.array([2.0, -1.0, 0.5])
    prior = model.sill - gamma(model, cells, cells)
    weights = np.linalg.solve(prior[np.ix_(known, known)], prior[known])
    mean, covariance = 1 + (values - 1) @ weights, prior - prior[:, known] @ weights
    options = {"transform": "none", "mean": 1, "neighbors": "all", "path": path, "seed": 1}
    drawn = sg.simulate(
        sg.Samples(cells[known], values), grid, model, realizations=count, **options
    ).values.reshape(count, -1)
    variance = np.diag(covariance).clip(0)
    assert (np.abs(drawn.mean(axis=0) - mean) <= 4 * np.sqrt(variance / count) + 1e-9).all()
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert (np.abs(np.cov(drawn.T) - covariance) <= 4.5 * error + 1e-9).all()


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("spherical(1, 20)", (128, 128)),
        ("nugget(0.2) + exponential(0.8, 20, azimuth=90, ratio=0.5)", (128, 128)),
        ("nugget(0.01) + gaussian(1, 20)", (128, 128)),
        ("exponential(1, 10, vertical_ratio=0.5)", (32, 32, 24)),
    ],
)
def test_unconditional_realizations_reproduce_the_variogram(text, shape):
    model, dims = sg.Model.parse(text), len(shape)
    drawn = sg.simulate(
        None, sg.Grid.from_bounds((0,) * dims + shape, 1), model, realizations=20, seed=2
    ).values
    for axis in range(dims):
        lags = np.arange(1, int(model.structures[-1].range) + 1)
        found = [semivariance(drawn, lag, dims - axis) for lag in lags]
        np.testing.assert_allclose(
            found, model.gamma(*np.outer(np.eye(dims)[axis], lags)), rtol=0.1
        )


@pytest.mark.parametrize(
    "options", [{}, {"transform": "none"}, {"kriging": "ordinary", "sectors": 8}]
)
def test_conditioning_cells_are_exact_with_a_nugget(options):
    samples, grid = sg.Samples([[0, 0], [10, 0]], [1, 3]), sg.Grid.from_bounds((-1, -1, 11, 5), 2)
    drawn = sg.simulate(samples, grid, TEXT, realizations=5, seed=0, **options).values
    assert drawn[:, 0, [0, 5]].tolist() == [[1, 3]] * 5
    assert drawn[:, 1].std() > 0.1


@pytest.mark.parametrize("options", [{}, {"transform": "none"}, {"kriging": "ordinary"}])
def test_just_beside_a_sample_the_simulator_returns_to_it(options):
    """At the sample itself its value is copied, whatever was drawn."""
    beside = SAMPLES.coords + 1e-7
    drawn = sg.simulate(
        SAMPLES, beside, "spherical(1, 30)", realizations=3, seed=0, **options
    ).values
    np.testing.assert_allclose(drawn, [SAMPLES.values] * 3, atol=0.02)


def test_samples_are_averaged_into_cells_and_masked_cells_stay_missing():
    samples = sg.Samples([[0.2, 0.2], [0.9, 0.7], [3.5, 0.5], [9, 9]], [1, 2, 5, 7])
    grid = sg.Grid.from_bounds((0, 0, 4, 1), 1).where([[True, True, False, False]])
    (row,) = sg.simulate(samples, grid, TEXT, seed=0).values[0]
    assert row[0] == 1.5
    assert np.isnan(row).tolist() == [False, False, True, True]


@pytest.mark.parametrize("kriging", ["simple", "ordinary"])
def test_a_gaussian_model_stays_finite_and_of_its_variance(kriging):
    with pytest.warns(sg.GeostatWarning, match="regularised"):
        drawn = sg.simulate(
            None, GRID, "gaussian(1, 30)", realizations=40, seed=0, kriging=kriging
        ).values
    level = drawn.mean(axis=(1, 2), keepdims=True)  # ordinary kriging leaves it free
    assert np.abs(drawn - level).max() < 6
    assert np.mean((drawn - level) ** 2) == pytest.approx(1, rel=0.3)
    assert semivariance(drawn, 2, 2) == pytest.approx(1 - np.exp(-3 * (4 / 30) ** 2), rel=0.3)


@pytest.mark.parametrize("path", ["independent", "shared"])
def test_a_seed_fixes_each_realization_whatever_else_changes(engine, path):
    grid = sg.Grid.from_bounds((0, 0, 100, 100), 0.5)
    expected = sg.simulate(
        SAMPLES,
        grid,
        TEXT,
        realizations=3,
        seed=5,
        path=path,
        neighbors=8,
        engine="local",
        workers=1,
    ).values
    reordered = sg.Samples(SAMPLES.coords[::-1], SAMPLES.values[::-1])
    for count in (1, 2):
        found = sg.simulate(
            reordered, grid, TEXT, realizations=count, seed=5, path=path, neighbors=8, engine=engine
        )
        np.testing.assert_array_equal(found.values, expected[:count])
    assert not np.array_equal(expected[0], expected[1])


@pytest.mark.parametrize(("count", "workers"), [(1, 1), (7, 2), (9, 2), (19, 3)])
def test_a_shared_path_gives_the_same_bits_however_realizations_are_shared_out(count, workers):
    job = SAMPLES, sg.Grid.from_bounds((0, 0, 100, 100), 2), TEXT
    options = {"seed": 5, "path": "shared", "engine": "local"}
    expected = sg.simulate(*job, realizations=24, workers=1, **options).values
    found = sg.simulate(*job, realizations=count, workers=workers, **options).values
    np.testing.assert_array_equal(found, expected[:count])


def test_point_targets_ignore_their_order_and_share_values_where_they_coincide():
    points = np.vstack([scattered(50, seed=3)[0], SAMPLES.coords[:2]])
    points = np.vstack([points, points[:1]])
    found, turned = (
        sg.simulate(SAMPLES, each, TEXT, seed=1).values[0] for each in (points, points[::-1])
    )
    assert found.tolist() == turned[::-1].tolist()
    assert found[50:].tolist() == [*SAMPLES.values[:2], found[0]]


def test_an_unset_seed_is_chosen_and_reported():
    first = sg.simulate(SAMPLES, GRID, TEXT)
    assert any(f"--seed {first.seed}" in each for each in first.notices)
    np.testing.assert_array_equal(
        sg.simulate(SAMPLES, GRID, TEXT, seed=first.seed).values, first.values
    )


def test_the_date_line_is_no_seam():
    grid = sg.Grid.from_bounds((-180, -90, 180, 90), 5, crs=4326)
    drawn = sg.simulate(None, grid, "exponential(1, 6e6)", realizations=30, seed=0).values
    assert np.mean((drawn[..., 0] - drawn[..., -1]) ** 2) / 2 == pytest.approx(
        semivariance(drawn, 1, 2), rel=0.2
    )
    at_equator = (drawn[:, 17:19, 0] - drawn[:, 17:19, -1]) ** 2 / 2
    assert at_equator.mean() == pytest.approx(1 - np.exp(-3 * 555_800 / 6e6), rel=0.4)


def test_values_stay_within_the_data_unless_tails_are_given():
    samples = sg.Samples(scattered(8)[0], [1, 1, 2, 3, 5, 8, 13, 40])
    plain, tailed = (
        sg.simulate(samples, GRID, TEXT, realizations=5, seed=0, tails=t).values
        for t in (None, (0, 60))
    )
    assert (plain.min(), plain.max()) == (1, 40)
    assert 0 <= tailed.min() < 1
    assert 40 < tailed.max() <= 60


def test_scores_are_normal_despite_ties_and_weights_shape_the_way_back():
    coords, values = scattered(1_000)
    samples = sort_by_location(sg.Samples(coords, values.clip(0)))
    scores, normal = (
        fit_transform(TRANSFORMS["normal-score"], samples),
        stats.norm.ppf((np.arange(1_000) + 0.5) / 1_000),
    )
    np.testing.assert_allclose(np.sort(scores.scores), normal, atol=1e-12)
    np.testing.assert_allclose(scores.back(scores.scores), samples.values, atol=1e-9)
    weights = 1 + 4 * (samples.values > 1)
    assert fit_transform(TRANSFORMS["normal-score"], samples, weights).back(
        normal
    ).mean() == pytest.approx(np.average(samples.values, weights=weights), rel=0.01)


def test_declustering_undoes_preferential_sampling():
    random = np.random.default_rng(0)
    samples = sg.Samples(
        np.vstack([random.uniform(0, 100, (100, 2)), random.uniform(0, 5, (300, 2))]),
        np.repeat([0.0, 1.0], [100, 300]),
    )
    plain, fair = (
        sg.simulate(
            samples, scattered(999, seed=1)[0], "nugget(1)", seed=0, decluster=d
        ).values.mean()
        for d in (None, 10)
    )
    assert plain == pytest.approx(0.75, abs=0.05)
    assert fair < 0.1


@pytest.mark.parametrize("zones", ["auto", "side"])
def test_zones_have_their_own_roughness_and_no_edge(zones):
    grid = sg.Grid.from_bounds((0, 0, 160, 160), 1)
    smooth, rough = (
        sg.simulate(None, grid, f"exponential(1, {r})", seed=r).values[0].ravel() for r in (60, 8)
    )
    cells = np.random.default_rng(0).choice(grid.size, 1_500, replace=False)
    east = grid.coords(cells)[:, 0] > 80
    samples = sg.Samples(
        grid.coords(cells),
        np.where(east, rough[cells], smooth[cells]),
        columns={"side": np.where(east, "e", "w")},
    )
    drawn = sg.simulate(samples, grid, zones=zones, realizations=8, seed=1, transform="none").values
    steps = (np.diff(drawn, axis=2) ** 2).mean(axis=(0, 1)) / 2
    west, east = steps[:50].mean(), steps[110:].mean()
    assert (west, east) == pytest.approx((1 - np.exp(-3 / 60), 1 - np.exp(-3 / 8)), rel=0.35)
    assert steps[70:90].max() < 1.15 * east
    assert np.abs(np.diff(steps[70:90])).max() < 0.3 * (east - west)


def test_statistics_equal_numpy_also_from_a_file_backed_ensemble(monkeypatch):
    expected = sg.simulate(SAMPLES, GRID, TEXT, realizations=9, seed=0, path="shared").values
    monkeypatch.setattr("spark_geostat.base.arrays.IN_MEMORY_BYTES", 100)
    found = sg.simulate(SAMPLES, GRID, TEXT, realizations=9, seed=0, path="shared").statistics(
        [0.9], [0.5]
    )
    for name, layer in {
        "mean": expected.mean(0),
        "std": expected.std(0, ddof=1),
        "q0.9": np.quantile(expected, 0.9, 0),
        "p_above_0.5": (expected > 0.5).mean(0),
    }.items():
        np.testing.assert_allclose(found[name], layer, atol=1e-12)


def test_a_checkpoint_resumes_its_own_job_only(tmp_path):
    first = sg.simulate(SAMPLES, GRID, TEXT, realizations=3, checkpoint=tmp_path)
    (tmp_path / "realization-1.npy").unlink()
    resumed = sg.simulate(SAMPLES, GRID, TEXT, realizations=5, checkpoint=tmp_path)
    assert "Resuming: 2 realizations of 5 already finished." in resumed.notices
    np.testing.assert_array_equal(
        resumed.values, sg.simulate(SAMPLES, GRID, TEXT, realizations=5, seed=first.seed).values
    )
    for other in ({"neighbors": 9}, {"seed": first.seed + 1}, {"model": "nugget(1)"}):
        with pytest.raises(sg.InputError, match="other data, options or seed"):
            sg.simulate(SAMPLES, GRID, **{"model": TEXT, "checkpoint": tmp_path, **other})


def test_greenland_is_as_rough_as_its_radar_lines(shared):
    samples = sg.read_samples(shared / "data/greenland_bed.csv", "bed")
    grid = sg.Grid.from_bounds((-300300, -1800300, -150300, -1650300), 600)
    drawn = sg.simulate(samples, grid, realizations=4, seed=1, conditioning="sequential").values
    radar = np.full(grid.shape, np.nan)
    radar[tuple(((samples.coords - grid.origin) // 600).astype(int).T[::-1])] = samples.values
    # The lines crowd the rough west, so compare on the same pattern, moved 3 km off the lines.
    beside = np.where(np.isnan(np.roll(radar, (5, 5), (0, 1))), np.nan, drawn)

    def roughness(maps, lag):
        steps = maps[..., lag:, :] - maps[..., :-lag, :], maps[..., lag:] - maps[..., :-lag]
        return np.nanmean(np.concatenate([each.ravel() for each in steps]) ** 2)

    for lag in (1, 2, 4):
        assert roughness(beside, lag) == pytest.approx(roughness(radar, lag), rel=0.15)
