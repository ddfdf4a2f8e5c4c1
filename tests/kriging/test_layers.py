"""Normal-score kriging, quantiles, chances of exceeding, and bounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spark_geostat as sg
from tests.obvious import gaussian_field, kriging, scattered

MODEL = sg.Model.parse("nugget(0.1) + spherical(0.9, 40)")
COORDS, TARGETS = scattered(80)[0], scattered(12, seed=1)[0] * 1.3
FIELD = gaussian_field(MODEL, COORDS, 0)
RAIN = 12 * np.maximum(FIELD - 0.2, 0) ** 1.5
SOLVERS = pytest.mark.parametrize(("k", "search"), [(12, {"neighbors": 12}), (None, {})])


@SOLVERS
@pytest.mark.parametrize("transform", ["none", "log"])
def test_quantiles_and_chances_are_those_of_the_normal_or_lognormal(k, search, transform, engine):
    mean, variance = kriging(COORDS, FIELD, TARGETS, MODEL, k)
    law = (
        stats.norm(mean, variance**0.5)
        if transform == "none"
        else stats.lognorm(variance**0.5, scale=np.exp(mean))
    )
    samples = sg.Samples(COORDS, FIELD if transform == "none" else np.exp(FIELD))
    options = {
        "quantiles": [0.1, 0.9],
        "thresholds": [-1, 0.5],
        "variance": False,
        "engine": engine,
    }
    found = sg.krige(samples, TARGETS, MODEL, transform=transform, **options, **search).to_pandas()
    assert list(found)[2:] == ["estimate", "q0.1", "q0.9", "p_above_-1", "p_above_0.5"]
    np.testing.assert_allclose(
        found.values.T[3:], [law.ppf(0.1), law.ppf(0.9), law.sf(-1), law.sf(0.5)], atol=1e-9
    )


@SOLVERS
def test_normal_score_kriging_gives_the_moments_of_the_way_back(k, search):
    values = np.exp(FIELD)
    shares = (stats.rankdata(values) - 0.5) / 80
    mean, variance = kriging(COORDS, stats.norm.ppf(shares), TARGETS, MODEL, k)
    scores = mean + variance**0.5 * stats.norm.ppf((np.arange(100_000)[:, None] + 0.5) / 100_000)
    drawn = np.interp(stats.norm.cdf(scores), np.sort(shares), np.sort(values))
    found = sg.krige(
        sg.Samples(COORDS, values),
        TARGETS,
        MODEL,
        transform="normal-score",
        quantiles=0.9,
        thresholds=2,
        **search,
    )
    np.testing.assert_allclose(found.estimate, drawn.mean(axis=0), rtol=2e-3)
    np.testing.assert_allclose(found.variance, drawn.var(axis=0), rtol=1e-2)
    np.testing.assert_allclose(found["q0.9"], np.quantile(drawn, 0.9, axis=0), rtol=1e-3)
    np.testing.assert_allclose(found["p_above_2"], (drawn > 2).mean(axis=0), atol=1e-4)


def test_dry_gauges_stay_dry_and_far_from_all_the_chance_of_rain_is_their_share():
    targets = np.vstack([COORDS, [[900, 900]]])
    found = sg.krige(
        sg.Samples(COORDS, RAIN), targets, MODEL, transform="normal-score", mean=0, thresholds=0
    )
    np.testing.assert_allclose(found.estimate[:80], RAIN, atol=1e-9)
    assert found["p_above_0"][:80].tolist() == (RAIN > 0).tolist()
    assert not found.variance[:80].any()
    assert found["p_above_0"][80] == pytest.approx(np.mean(RAIN > 0), abs=0.01)
    assert found.estimate[80] == pytest.approx(RAIN.mean(), rel=0.02)


@pytest.mark.parametrize(
    "function",
    [sg.spline, lambda *job, **o: sg.krige(*job, "nugget(0.01) + gaussian(40, 30)", **o)],
)
def test_a_negative_map_of_rain_is_named_and_a_floor_lifts_it(function):
    job = sg.Samples(COORDS, RAIN), sg.Grid.from_bounds((0, 0, 100, 100), 4)
    with pytest.warns(sg.GeostatWarning, match="No sample is negative.*--floor 0"):
        plain = function(*job)
    bounded = function(*job, floor=0, ceiling=9)
    np.testing.assert_array_equal(bounded.estimate, plain.estimate.clip(0, 9))
    assert [each for each in bounded.notices if "--floor" in each or "--ceiling" in each] == [
        f"value rises to {RAIN.max():g}, which is above --ceiling 9."
    ]


def test_bounds_hold_for_quantiles_and_chances():
    options = {"floor": -9, "ceiling": 9, "quantiles": [0.01, 0.99], "thresholds": [-10, 9]}
    found = sg.krige(sg.Samples(COORDS, FIELD), [[200, 200]], "spherical(400, 30)", **options)
    assert found.to_pandas().values[0, 4:].tolist() == [-9, 9, 1, 0]


def test_a_lognormal_map_that_inflates_the_total_names_the_remedy():
    samples, grid = (
        sg.Samples(COORDS, np.maximum(RAIN, 0.005)),
        sg.Grid.from_bounds((0, 0, 100, 100), 4),
    )
    with pytest.warns(sg.GeostatWarning, match="far from the samples'.*normal-score"):
        sg.krige(samples, grid, transform="log")
    assert sg.krige(samples, grid, transform="normal-score").estimate.mean() == pytest.approx(
        RAIN.mean(), rel=0.25
    )


def test_validation_of_normal_scores_refits_them_and_scores_their_distribution():
    values = np.exp(FIELD[:30])
    found = sg.validate(sg.Samples(COORDS[:30], values), MODEL, transform="normal-score")
    shares, crps = (np.arange(400) + 0.5) / 400, []
    for i in range(30):
        rest = sg.Samples(np.delete(COORDS[:30], i, 0), np.delete(values, i))
        one = (
            sg.krige(
                rest,
                COORDS[[i]],
                MODEL,
                transform="normal-score",
                quantiles=shares,
                thresholds=values[i],
            )
            .to_pandas()
            .values[0]
        )
        assert found.estimate[i] == pytest.approx(one[2])
        assert stats.norm.sf(found.zscore[i]) == pytest.approx(one[-1], abs=0.02)
        drawn = one[4:-1]
        crps.append(np.abs(drawn - values[i]).mean() - np.abs(drawn - drawn[:, None]).mean() / 2)
    assert found.scores["crps"] == pytest.approx(np.mean(crps), rel=0.02)


def test_the_layers_reach_rasters_and_reports(cli):
    import rasterio

    pd.DataFrame(np.c_[COORDS, RAIN], columns=[*"xyv"]).to_csv("s.csv", index=False)
    job = "krige s.csv --transform normal-score --quantiles 0.9 --thresholds 5 --cell 10"
    cli(f"{job} --out o.tif --out o.html --out o.png --out o.nc")
    with rasterio.open("o.tif") as raster:
        assert raster.descriptions == ("estimate", "variance", "q0.9", "p_above_5")
    assert "not lognormal" in cli(f"{job} --block 10 --out o.csv", 2)
