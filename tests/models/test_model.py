import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_geostat as sg
from spark_geostat.process.given import given_model
from tests.obvious import scattered


@pytest.mark.parametrize(
    ("text", "lag", "expected"),
    [
        ("nugget(0.2) + spherical(0.8, 10)", [0], 0),
        ("nugget(0.2) + spherical(0.8, 10)", [5], 0.75),
        ("nugget(0.2) + spherical(0.8, 10)", [20], 1),
        ("exponential(2, 30)", [10], 2 * (1 - np.exp(-1))),
        ("gaussian(1, 30)", [15], 1 - np.exp(-0.75)),
        ("matern(1, 30, nu=0.5)", [10], 1 - np.exp(-1)),
        ("matern(1, 30, nu=1.5)", [10], 1 - (1 + 3**0.5) * np.exp(-(3**0.5))),
        ("linear(0.5)", [6], 3),
        ("power(2, exponent=1.5)", [4], 16),
        ("logarithmic(2, 5)", [5], 2 * np.log(2)),
        ("hole(1, 10)", [15], 1 + 2 / (3 * np.pi)),
        ("spherical(1, 100, azimuth=30, ratio=0.1)", [25, 43.30127], 0.6875),
        ("spherical(1, 100, azimuth=30, ratio=0.1)", [43.30127, 25], 1),
        (
            "spherical(1, 100, azimuth=90, dip=30, ratio=0.1, vertical_ratio=0.1)",
            [43.30127, 0, -25],
            0.6875,
        ),
        (
            "spherical(1, 100, roll=30, ratio=0.5, vertical_ratio=0.01)",
            [21.650635, 0, -12.5],
            0.6875,
        ),
    ],
)
def test_semivariance_follows_the_conventions(text, lag, expected):
    assert sg.Model.parse(text).gamma(*lag) == pytest.approx(expected, abs=1e-6)


def test_model_survives_text_and_file(tmp_path):
    model = sg.Model.parse(
        "nugget(1e+0) + Matérn(0.1, 1e-3, nu=1.3, azimuth=40, ratio=0.4) + power(1, 1.5)"
    )
    model.save(tmp_path / "m.json")
    assert sg.Model.parse(str(model)) == sg.Model.load(tmp_path / "m.json") == model


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sferical(1, 2)", "Did you mean 'spherical'"),
        ("spherical(1)", "needs a value for range"),
        ("spherical(-1, 2)", "sill"),
        ("spherical(1, nan)", "range"),
        ("spherical(1, 2, rate=3)", "no parameter 'rate'"),
        ("spherical(1, 2, 3)", "needs a name"),
        ("power(1, exponent=2)", "between 0 and 2"),
        ("nugget(1) +", "character 12"),
        ("__import__('os')", "not a number"),
        (" + ".join(["nugget(1)"] * 33), "limit of 32"),
    ],
)
def test_bad_text_names_its_fault(text, message):
    with pytest.raises(sg.InputError, match=message):
        sg.Model.parse(text)


WORDS = [
    "nugget",
    "matern",
    "power",
    "(",
    ")",
    ",",
    "+",
    "=",
    "nu",
    "ratio",
    "1",
    "-2",
    "1e400",
    ".5",
    " ",
    "(1,2",
    "nugget(1)",
]


@settings(derandomize=True, max_examples=400, database=None, deadline=None)
@given(st.text() | st.lists(st.sampled_from(WORDS), max_size=12).map("".join))
def test_any_text_is_a_model_or_a_clear_error(text):
    try:
        model = sg.Model.parse(text)
    except sg.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert sg.Model.parse(str(model)) == model


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "Upgrade"),
        ({"version": "1"}, "a bare number"),
        ({"format": "other"}, "not a variogram model"),
        ({"structures": [{}]}, "damaged"),
    ],
)
def test_a_file_from_the_future_or_a_damaged_one_is_refused(tmp_path, change, message):
    path = tmp_path / "m.json"
    sg.Model.parse("nugget(1)").save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(sg.InputError, match=message):
        sg.Model.load(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", ["spherical", "exponential", "gaussian", "matern"])
def test_scikit_gstat_model_keeps_its_curve(family):
    import skgstat

    theirs = skgstat.Variogram(*scattered(80), model=family, use_nugget=True, maxlag=50)
    lags = np.linspace(1, 80, 9)
    np.testing.assert_allclose(
        given_model(theirs).gamma(lags), theirs.fitted_model(lags), rtol=1e-7
    )
    assert np.isfinite(sg.krige(sg.Samples(*scattered(80)), [[5, 5]], theirs).estimate).all()
