import numpy as np
import pytest
from scipy import integrate, stats

import spark_geostat as sg
from spark_geostat.methods.validation.cross_validation import assign_folds
from tests.obvious import gaussian_field, scattered

TEXT = "nugget(0.1) + spherical(0.9, 40)"
COORDS, VALUES = scattered(30)
VALUES = VALUES + 3


@pytest.mark.parametrize("neighbors", [9, "all"])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("kriging", {"model": TEXT}),
        ("kriging", {"model": TEXT, "mean": 3}),
        ("kriging", {"model": TEXT, "transform": "log"}),
        ("kriging", {"model": "linear(0.1)"}),
        ("idw", {"power": 3}),
        ("spline", {"smoothing": 2}),
    ],
)
def test_leave_one_out_equals_leaving_each_out(neighbors, method, options):
    function = {"kriging": sg.krige, "idw": sg.idw, "spline": sg.spline}[method]
    each = [
        function(
            sg.Samples(np.delete(COORDS, i, 0), np.delete(VALUES, i)),
            COORDS[[i]],
            neighbors=neighbors,
            **options,
        )
        for i in range(30)
    ]
    found = sg.validate(sg.Samples(COORDS, VALUES), method=method, neighbors=neighbors, **options)
    np.testing.assert_allclose(found.estimate, [one.estimate[0] for one in each], rtol=1e-9)
    np.testing.assert_allclose(found.residual, VALUES - found.estimate)
    assert found.scores["rmse"] == pytest.approx(np.sqrt(np.mean(found.residual**2)))
    if method == "kriging":
        np.testing.assert_allclose(found.variance, [one.variance[0] for one in each], rtol=1e-9)
    else:
        assert found.scores["crps"] == found.scores["mae"]


@pytest.mark.parametrize("transform", ["none", "log"])
def test_closed_form_local_and_folds_agree_with_trend_and_errors(transform):
    options = {"trend": "linear", "error": 0.05, "transform": transform}
    variants = ({"neighbors": "all"}, {"neighbors": 29}, {"folds": 30})
    first, *others = (
        sg.validate(sg.Samples(COORDS, VALUES), TEXT, **options, **each) for each in variants
    )
    for other in others:
        np.testing.assert_allclose(
            [other.estimate, other.variance], [first.estimate, first.variance], rtol=1e-9
        )


def test_blocks_are_held_out_whole():
    samples = sg.Samples(*scattered(500))
    folds = assign_folds(samples, 4, 25, seed=0)
    blocks = np.floor((samples.coords - samples.coords.min(axis=0)) / 25) @ [1, 10]
    assert len(set(zip(blocks, folds, strict=True))) == len(set(blocks)) == 16
    assert (
        sg.validate(samples, TEXT, fold_size=25).scores["rmse"]
        > 1.3 * sg.validate(samples, TEXT, folds=5).scores["rmse"]
    )


@pytest.mark.parametrize("floor", [None, 2.5])
@pytest.mark.parametrize("transform", ["none", "log"])
def test_scores_are_those_of_the_distribution_that_krige_reports(transform, floor):
    """Under a pure nugget and a known mean, every sample has one and the same distribution."""
    law = stats.norm(3, 0.7) if transform == "none" else stats.lognorm(0.7, scale=3)
    mean, samples = 3 if transform == "none" else np.log(3), sg.Samples([[0, 0], [1, 0]], [4, 3.5])
    found = sg.validate(samples, "nugget(0.49)", mean=mean, transform=transform, floor=floor)
    crps = [
        integrate.quad(lambda v: law.cdf(v) ** 2, floor or -20, observed)[0]
        + integrate.quad(lambda v: law.sf(v) ** 2, observed, np.inf)[0]
        for observed in samples.values
    ]
    assert found.zscore == pytest.approx(stats.norm.ppf(law.cdf(samples.values)))
    assert found.scores["crps"] == pytest.approx(np.mean(crps), rel=3e-3 if floor else 1e-6)


def test_the_true_model_covers_95_percent():
    coords = scattered(1_500)[0]
    found = sg.validate(sg.Samples(coords, gaussian_field(sg.Model.parse(TEXT), coords, 0)), TEXT)
    assert found.scores["coverage"] == pytest.approx(0.95, abs=0.017)
