"""Values such as <0.5 are inequalities: in reading, the fit, kriging and each realization."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import gamma, gaussian_field

MODEL = sg.Model.parse("nugget(0.1) + exponential(0.9, 40)")


def survey(count, seed=0):
    """Lognormal values; a fifth of them have the limit 3, and the others 0.6."""
    coords = np.random.default_rng(seed).uniform(0, 100, (count, 2))
    values = np.exp(gaussian_field(MODEL, coords, seed + 1))
    limits = np.where(np.arange(count) % 5, 0.6, 3.0)
    texts = [f"<{most}" if each < most else each for each, most in zip(values, limits, strict=True)]
    return coords, values, limits, sg.Samples(coords, np.array(texts, object))


def by_rejection(coords, logs, low, high, targets):
    """Draws at the targets, kept if the other places fall within their bounds. The mean is 0."""
    exact = np.isfinite(logs)
    known, others = coords[exact], np.vstack([coords[~exact], targets])
    cross = MODEL.sill - gamma(MODEL, others, known)
    weights = cross @ np.linalg.inv(MODEL.sill - gamma(MODEL, known, known))
    left = MODEL.sill - gamma(MODEL, others, others) - weights @ cross.T
    drawn = np.random.default_rng(0).multivariate_normal(weights @ logs[exact], left, 1_500_000)
    own, wanted = np.split(drawn, [np.sum(~exact)], axis=1)
    return wanted[((own > low[~exact]) & (own < high[~exact])).all(axis=1)]


@pytest.mark.parametrize("solver", [{}, {"solver": "iterative"}, {"neighbors": 20}])
def test_kriging_and_realizations_have_the_distribution_that_rejection_gives(solver):
    coords = np.random.default_rng(1).uniform(0, 50, (14, 2))
    logs = gaussian_field(MODEL, coords, 2)
    texts = np.exp(logs).astype(object)
    texts[:6], logs[:6] = ["<0.5", "< 0.5", "ND<1", "<4", ">2", "<=1"], np.nan
    high, low = np.full(14, np.inf), np.full(14, -np.inf)
    high[[0, 1, 2, 3, 5]], low[4] = np.log([0.5, 0.5, 1, 4, 1]), np.log(2)
    targets = coords[:6] + 1.5
    truth = by_rejection(coords, logs, low, high, targets)
    assert len(truth) > 3_000
    samples, job = sg.Samples(coords, texts), {"transform": "log", "mean": 0}
    found = sg.krige(samples, targets, MODEL, quantiles=[0.5, 0.8413], **job, **solver)
    middle, upper = np.log(found["q0.5"]), np.log(found["q0.8413"])
    np.testing.assert_allclose(middle, truth.mean(axis=0), atol=0.04)
    np.testing.assert_allclose(upper - middle, truth.std(axis=0), rtol=0.05)
    drawn = np.log(sg.simulate(samples, targets, MODEL, realizations=3_000, seed=1, **job).values)
    np.testing.assert_allclose(drawn.mean(axis=0), truth.mean(axis=0), atol=0.06)
    np.testing.assert_allclose(drawn.std(axis=0), truth.std(axis=0), rtol=0.07)


@pytest.mark.parametrize("transform", ["none", "log", "normal-score", "auto"])
def test_every_value_at_a_sample_obeys_its_limit(transform):
    coords, values, limits, samples = survey(120)
    below = values < limits
    drawn = sg.simulate(samples, coords, transform=transform, realizations=20, seed=1).values
    assert (drawn[:, below] < limits[below]).all()
    assert (drawn[:, below].std(axis=0) > 0).all()
    np.testing.assert_allclose(drawn[0, ~below], values[~below], rtol=1e-6)
    kriged = sg.krige(samples, coords, transform=transform, thresholds=3)
    assert (kriged.estimate[below] < limits[below]).all()
    assert not kriged["p_above_3"][below].any()


@pytest.mark.parametrize("path", ["shared", "tiled"])
def test_a_cell_at_a_sample_obeys_its_limit(path):
    grid = sg.Grid.from_bounds((0, 0, 50, 50), 10)
    samples = sg.Samples([[5, 5], [15, 5], [25, 25], [5, 15]], [9, "<0.5", 2, 8])
    job = {"transform": "log", "path": path, "realizations": 40, "seed": 1}
    drawn = sg.simulate(samples, grid, MODEL, **job).values[:, 0, 1]
    assert 0.2 < np.median(drawn) < drawn.max() < 0.5


def test_the_fit_is_near_that_of_the_whole_values_and_half_the_limit_is_not():
    """Half of the values are limits. One fit scatters by a tenth, so four are averaged."""
    ratios = []
    for coords, values, limits, samples in (survey(500, seed) for seed in range(4)):
        halves = sg.Samples(coords, np.where(values < limits, limits / 2, values))
        whole, *others = (
            sg.fit(each, transform="log", family="exponential").gamma([3.0, 30])
            for each in (sg.Samples(coords, values), samples, halves)
        )
        ratios.append(others / whole)
    found, halved = np.mean(ratios, axis=0)
    np.testing.assert_allclose(found, 1, atol=0.15)
    assert halved[0] > 1.25


def test_normal_scores_have_the_distribution_of_the_whole_values():
    _, values, _, samples = survey(600)
    far = np.random.default_rng(0).uniform(1e4, 1e5, (3_000, 2))
    drawn = sg.simulate(samples, far, "nugget(1)", seed=1).values
    for level in (0.6, 1, 1.6, 3):
        assert abs(np.mean(drawn < level) - np.mean(values < level)) < 0.03


def test_limits_are_read_and_counted_and_half_of_them_can_stand_in(cli):
    rows = ["0;0;<0,5", "9;0;< 6", "0;9;ND<1", "9;9;>100", "4;4;2,5", "2;7;30", "7;2;NA"]
    Path("s.csv").write_text("\n".join(["x;y;v", *rows]))
    job = "s.csv --model 'exponential(1, 9)' --transform log --targets s.csv --out o.csv"
    said = " ".join(cli(f"krige {job}").split())
    assert "Below a limit 3" in said
    assert "Above a limit 1" in said
    assert pd.read_csv("o.csv").estimate[3] > 100
    cli(f"krige {job} --detection-limits half")
    np.testing.assert_allclose(pd.read_csv("o.csv").estimate[:6], [0.25, 3, 0.5, 100, 2.5, 30])
    assert "counts as half of it" in " ".join(cli("idw s.csv --out i.csv").split())
    assert "--zones" in cli("simulate s.csv --zones auto --out z.csv", 2)


def test_a_composite_is_a_limit_only_if_all_of_it_is(cli):
    rows = ["0,0,0,1,<1", "0,0,1,2,<3", "0,0,2,3,<1", "0,0,3,4,4", "9,9,0,2,7"]
    Path("s.csv").write_text("\n".join(["x,y,a,b,v", *rows]))
    samples = sg.read_samples("s.csv", "v", top="a", bottom="b", step=2, measured=True)
    found = sg.krige(samples, samples.coords, "exponential(1, 9)", transform="log", thresholds=2)
    assert found.variance[0] > 0
    assert found["p_above_2"][0] == 0
    np.testing.assert_allclose(found.estimate[1:], [2.25, 7])


def test_a_validation_does_not_count_a_right_side_as_an_error():
    _, values, limits, samples = survey(60)
    found = sg.validate(samples, MODEL, transform="log", folds=5).to_pandas()
    right = (values < limits) & (found.estimate < limits)
    assert right.any()
    assert not found.residual[right].any()


def test_labels_of_classes_stay_labels():
    assert sg.Samples([[0, 0], [1, 0]], ["<5", ">5"]).categories == ("<5", ">5")
