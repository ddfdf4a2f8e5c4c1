import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from spark_geostat.data import Locations, Space
from spark_geostat.fitting import likelihood
from spark_geostat.fitting.empirical import Binned
from spark_geostat.fitting.least_squares import fit_least_squares
from spark_geostat.process import Ellipsoid
from tests.obvious import gamma, gaussian_field, polynomial, scattered

METHODS = ["auto", "least-squares"]


def field(text, n, seed=0, dims=2):
    coords, _ = scattered(n, dims, seed)
    return sg.Samples(coords, gaussian_field(sg.Model.parse(text), coords, seed))


@pytest.mark.parametrize(
    "text",
    [
        "spherical(2, 60)",
        "exponential(2, 60)",
        "gaussian(2, 60)",
        "matern(2, 60, nu=1.3)",
        "power(0.01, exponent=1.4)",
    ],
)
def test_least_squares_picks_the_family_of_an_exact_curve(text):
    model, lag = sg.Model.parse(f"nugget(0.3) + {text}"), np.arange(5.0, 100, 6)
    found = fit_least_squares(Binned(lag, model.gamma(lag), np.arange(100, 116)))
    assert found.structures[1].family == model.structures[1].family
    np.testing.assert_allclose(found.gamma(lag), model.gamma(lag), rtol=1e-5)


@pytest.mark.parametrize(
    "family", ["linear", "logarithmic", "hole", "nugget", "spherical+exponential"]
)
def test_least_squares_fits_any_family_on_request(family):
    model = sg.fit(sg.Samples(*scattered(300)), family=family, method="least-squares")
    assert {each.family for each in model.structures} <= {"nugget", *family.split("+")}
    assert 0.3 < model.gamma(30) < 1.5


def dense_deviance(model, coords, values, terms, errors):
    matrix = model.sill - gamma(model, coords, coords) + np.diag(errors)
    inverse = np.linalg.inv(matrix)
    schur = terms.T @ inverse @ terms
    residual = values - terms @ np.linalg.solve(schur, terms.T @ inverse @ values)
    logs = np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(schur)[1]
    return logs + residual @ inverse @ residual + (len(values) - len(schur)) * np.log(2 * np.pi)


@pytest.mark.parametrize(
    ("n", "exact_up_to", "tolerance"), [(200, 500, 1e-8), (25, 0, 1e-8), (900, 500, 6.0)]
)
def test_likelihood_equals_a_dense_computation(n, exact_up_to, tolerance, monkeypatch):
    """Vecchia's is exact too when every predecessor is a neighbour, and close when not."""
    monkeypatch.setattr(likelihood, "EXACT_UP_TO", exact_up_to)
    model = sg.Model.parse("nugget(0.1) + exponential(1, 30)")
    coords, _ = scattered(n)
    values, terms, errors = (
        gaussian_field(model, coords, 1),
        polynomial(coords, 1),
        np.linspace(0, 0.05, n),
    )
    space = Space(("x", "y"))
    data = likelihood.Observations(
        Locations(space.embed(coords)), np.column_stack([terms, values]), errors, space
    )
    (found,) = likelihood.Likelihood(data, Ellipsoid()).whiten([model])
    assert found.deviance() == pytest.approx(
        dense_deviance(model, coords, values, terms, errors), abs=tolerance
    )


def test_likelihood_recovers_nugget_sill_range_and_azimuth():
    fits = [
        sg.fit(
            field("nugget(0.2) + exponential(1, 25, azimuth=60, ratio=0.35)", 2_000, seed),
            family="exponential",
            method="likelihood",
        )
        for seed in range(3)
    ]
    found = np.mean(
        [
            (m.nugget, (s := m.structures[1]).sill, s.range, s.ellipsoid.ratio, s.ellipsoid.azimuth)
            for m in fits
        ],
        axis=0,
    )
    np.testing.assert_allclose(found[:4], [0.2, 1, 25, 0.35], rtol=0.2)
    assert found[4] == pytest.approx(60, abs=4)


def test_additions_are_chosen_only_when_the_data_have_them():
    _, plain = sg.fit(field("nugget(0.2) + exponential(1, 25)", 1_200)).structures
    assert (plain.family, plain.ellipsoid.isotropic) == ("exponential", True)
    text, lags = "nugget(0.02) + gaussian(1, 4) + spherical(2, 60)", [0.5, 1, 2, 4, 8, 16]
    nested = sg.fit(field(text, 2_000))
    assert len(nested.structures) == 3
    np.testing.assert_allclose(nested.gamma(lags), sg.Model.parse(text).gamma(lags), rtol=0.2)
    layered = sg.fit(
        field("nugget(0.05) + exponential(1, 80, vertical_ratio=0.2)", 450, dims=3)
    ).structures[1]
    assert layered.ellipsoid.vertical_ratio == pytest.approx(0.2, rel=0.35)


@pytest.mark.parametrize("method", METHODS)
def test_other_units_give_the_same_model(method):
    samples, lags = field("nugget(0.2) + spherical(1, 30)", 300), np.array([2.0, 10, 30])
    other = sg.Samples(samples.coords * 1e4 + 5e6, samples.values * 1e-6 + 3e-4)
    expected = sg.fit(samples, method=method).gamma(lags) * 1e-12
    np.testing.assert_allclose(sg.fit(other, method=method).gamma(lags * 1e4), expected, rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_white_noise_draws_a_warning(method, seed):
    noise = sg.Samples(
        scattered(200, seed=seed)[0], np.random.default_rng(seed + 9).normal(size=200)
    )
    with pytest.warns(sg.GeostatWarning, match="No spatial structure"):
        sg.fit(noise, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_with_a_trend_or_errors_the_model_is_of_what_remains(method):
    samples = field("nugget(0.3) + spherical(1, 20)", 450)
    tilted = sg.Samples(samples.coords, samples.values + samples.coords @ [1, -2])
    plain = sg.fit(samples, family="spherical", method=method)
    assert sg.fit(tilted, family="spherical", method=method, trend="linear").sill == pytest.approx(
        plain.sill, rel=0.1
    )
    assert sg.fit(samples, family="spherical", method=method, error=0.1).nugget == pytest.approx(
        plain.nugget - 0.1, abs=0.02
    )


def test_engines_fit_the_same_model(spark):
    samples = sg.Samples(*scattered(4_500))
    local, distributed = (
        sg.fit(samples, family="gaussian", method="likelihood", engine=each)
        for each in ("local", spark)
    )
    assert local == distributed


def test_walker_lake_is_predicted_as_well_as_by_gstat(shared):
    truth = pd.read_csv(shared / "data/walker_exhaustive.csv.gz")
    found = sg.krige(
        sg.read_samples(shared / "data/walker.csv", "V"), truth[["X", "Y"]], variance=False
    )
    assert np.sqrt(np.mean((found.estimate - truth["V"]) ** 2)) <= 147
