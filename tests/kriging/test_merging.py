"""--merge gives nearly the map of all samples, and a variance that accounts for the averaging."""

import numpy as np
import pytest

import spark_geostat as sg
from tests.obvious import gamma, gaussian_field

MODEL = sg.Model.parse("nugget(0.5) + matern(1, 60, nu=0.8)")


def tracks(seed=0):
    random = np.random.default_rng(seed)
    share, ends = np.linspace(0, 1, 150)[:, None], random.uniform(0, 100, (2, 6, 1, 2))
    coords = (ends[0] * (1 - share) + ends[1] * share).reshape(-1, 2)
    return coords, gaussian_field(MODEL, coords, seed), random.uniform(0, 100, (40, 2))


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "iterative"}, {"error": 0.3}, {"transform": "log"}, {"trend": "linear"}],
)
def test_small_cells_give_nearly_the_map_of_all_samples(options):
    coords, values, targets = tracks()
    samples = sg.Samples(coords, np.exp(values) if "transform" in options else values)
    found = sg.krige(samples, targets, MODEL, merge=3, **options)
    whole = sg.krige(samples, targets, MODEL, **options | {"solver": "direct"})
    assert any("900 samples are merged into" in each for each in found.notices)
    variances = [  # of the logarithms, under a transform
        np.log1p(each.variance / each.estimate**2) if "transform" in options else each.variance
        for each in (found, whole)
    ]
    np.testing.assert_allclose(*variances, rtol=0.08)
    # The mean square of the difference is the variance that averaging adds.
    lost = np.mean((found.estimate - whole.estimate) ** 2 / whole.variance)
    assert lost < 0.01


def test_the_variance_is_that_of_the_merged_estimates_true_error():
    """The estimate is linear, so unit values give its weights, and these its exact variance."""
    coords = np.random.default_rng(0).uniform(0, 24, (60, 2))
    targets = np.array([[4, 4], [11, 13], [30, 30.0]])
    runs = [sg.krige(sg.Samples(coords, unit), targets, MODEL, merge=8) for unit in np.eye(60)]
    weights = np.array([each.estimate for each in runs])
    among, toward = gamma(MODEL, coords, coords), gamma(MODEL, coords, targets)
    true = (2 * weights * toward).sum(axis=0) - np.einsum("it,ij,jt->t", weights, among, weights)
    np.testing.assert_allclose(runs[0].variance, true, rtol=0.06)


def test_a_target_at_a_centroid_does_not_take_the_mean_for_its_own_value():
    square = [[1, 1], [1, 3], [3, 1], [3, 3], [50, 50]]
    found = sg.krige(sg.Samples(square, [1, 2, 3, 4, 9]), [[2, 2], [50, 50]], MODEL, merge=4)
    assert found.variance[0] > 0.5
    assert (found.estimate[1], found.variance[1]) == pytest.approx((9, 0))


@pytest.mark.parametrize("path", ["shared", "tiled"])
def test_realizations_and_totals_agree_with_the_merged_map(path):
    coords, values, _ = tracks()
    samples, grid = sg.Samples(coords, values), sg.Grid.from_bounds((0, 0, 100, 100), 10)
    kriged = sg.krige(samples, grid, MODEL, merge=4)
    drawn = sg.simulate(samples, grid, MODEL, merge=4, realizations=400, seed=1, path=path)
    assert np.abs(drawn.values.mean(axis=0) - kriged.estimate).max() < 0.25
    assert np.mean(drawn.values.var(axis=0) / kriged.variance) == pytest.approx(1, abs=0.04)
    np.testing.assert_allclose(kriged.totals()["total"], kriged.estimate.sum() * 100)
    np.testing.assert_allclose(drawn.totals()["total_sd"], kriged.totals()["total_sd"], rtol=0.15)


def test_a_validation_merges_only_the_other_samples():
    coords, values, _ = tracks()
    scores = [
        sg.validate(sg.Samples(coords, values), MODEL, folds=4, merge=size).scores
        for size in (3, None)
    ]
    assert scores[0]["rmse"] == pytest.approx(scores[1]["rmse"], rel=0.02)
    assert 0.92 < scores[0]["coverage"] < 0.98


def test_cells_join_across_the_date_line():
    samples = sg.Samples([[179.9999, 10], [-179.9999, 10], [170, 10]], [1, 3, 9], crs=4326)
    found = sg.krige(samples, [[180, 10.001]], "exponential(1, 300000)", merge=7_000)
    assert found.estimate[0] == pytest.approx(2, abs=0.02)
