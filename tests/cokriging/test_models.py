"""Models of several variables: their text, their files, and their automatic fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.cokriging.obvious import MODEL, ROUND, field, samples_of, survey

pytestmark = pytest.mark.filterwarnings("ignore::spark_geostat.GeostatWarning")


def test_text_and_files_keep_the_matrices(tmp_path):
    model = sg.Model.parse(MODEL)
    model.save(tmp_path / "m.json")
    assert sg.Model.load(tmp_path / "m.json") == model == sg.Model.parse(str(model))
    assert model.gamma(1e9, between=(0, 1)) == pytest.approx(14)
    assert (model.nugget, model.sill) == pytest.approx((0.1, 1.0))


def test_a_stored_model_of_two_variables_opens():
    model = sg.Model.load(Path(__file__).parent.parent / "stored" / "coregionalization-2.json")
    assert model == sg.Model.parse(ROUND)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (
            "nugget([[1, 0], [0, 1]]) + spherical([[1, 2], [2, 1]], 9)",
            r"in spherical.*semi-definite",
        ),
        ("gaussian([[1, .9, -.9], [.9, 1, .9], [-.9, .9, 1]], 9)", r"in gaussian.*semi-definite"),
        ("nugget([[0, 1e-9], [1e-9, 1]])", "semi-definite"),
        ("nugget([[1, 0], [0, -1]])", "semi-definite"),
        ("nugget([[1, 0.2], [0.3, 1]])", "symmetric"),
        ("nugget([[1, 0], [0]])", "square"),
        ("nugget([[1, nan], [nan, 1]])", "finite"),
        ("nugget([1, 2])", "write the sills first"),
        ("nugget(1) + spherical([[1, 0], [0, 1]], 9)", "one size"),
    ],
)
def test_an_invalid_matrix_is_refused(text, problem):
    with pytest.raises(sg.InputError, match=problem):
        sg.Model.parse(text)


def test_a_job_must_match_its_models_variables():
    samples = samples_of(*survey())
    for given, options, problem in (
        (samples, {"model": "spherical(1, 9)"}, "of 1 variable, and the samples have 2"),
        (samples.secondaries[0], {"model": ROUND}, "of 2 variables"),
        (samples, {"model": ROUND, "mean": 5}, "1 value for 2 variables"),
        (samples.secondaries[0], {"model": sg.fit(samples)}, "Give --secondary b"),
    ):
        with pytest.raises(sg.InputError, match=problem):
            sg.krige(given, [[1, 1]], **options)
    with pytest.raises(sg.InputError, match="Only kriging"):
        sg.idw(samples, [[1, 1]])


def rmse(samples, targets, truth, model="auto", **options):
    return np.sqrt(np.mean((sg.krige(samples, targets, model, **options).estimate - truth) ** 2))


@pytest.mark.parametrize(("first", "second"), [(60, 300), (150, 900)])
def test_the_automatic_model_predicts_nearly_as_the_true_one_in_any_units(first, second):
    coords = np.random.default_rng(first).uniform(0, 100, (second, 2))
    a, b = field(ROUND, [coords, coords], seed=first)
    places, truth = [coords[:first], coords], (coords[first:], a[first:])
    best = rmse(samples_of(places, [a[:first], b]), *truth, ROUND)
    assert rmse(samples_of(places, [a[:first], 1e7 - 1e4 * b]), *truth) < 1.08 * best
    assert best < 0.85 * rmse(sg.Samples(places[0], a[:first]), *truth)
    squares = sg.fit(samples_of(places, [a[:first], b]), method="least-squares")
    assert rmse(samples_of(places, [a[:first], b]), *truth, squares) < 1.25 * best


@pytest.mark.parametrize("useless", ["noise", "smooth", "constant"])
def test_a_secondary_that_tells_nothing_does_no_harm(useless):
    coords = np.random.default_rng(3).uniform(0, 100, (200, 2))
    a, b = field("nugget([[0.1, 0], [0, 0.1]]) + spherical([[1, 0], [0, 1]], 40)", [coords] * 2, 3)
    b = {"noise": np.random.default_rng(4).normal(size=200), "smooth": b, "constant": 0 * b}[
        useless
    ]
    found = sg.krige(samples_of([coords[:60], coords], [a[:60], b]), coords[60:])
    alone = sg.krige(sg.Samples(coords[:60], a[:60]), coords[60:])
    np.testing.assert_allclose(found.estimate, alone.estimate, atol=1e-5)


def test_lead_halves_the_error_of_zinc_on_the_meuse(shared, cli):
    table = pd.read_csv(shared / "data" / "meuse.csv")
    held, truth = np.arange(155) % 3 > 0, np.log(table.zinc)
    table.assign(zinc=table.zinc.mask(held))[["x", "y", "zinc", "lead"]].to_csv(
        "in.csv", index=False
    )
    table[held][["x", "y"]].to_csv("at.csv", index=False)
    errors = []
    for more in ("", "--secondary lead"):
        said = cli(
            f"krige in.csv --value zinc {more} --transform log "
            f"--quantiles 0.5 --targets at.csv --out o.csv"
        )
        errors.append(
            np.sqrt(np.mean((np.log(pd.read_csv("o.csv")["q0.5"].to_numpy()) - truth[held]) ** 2))
        )
    assert errors[1] <= errors[0] / 2
    assert "lead cut the held-out RMSE" in " ".join(said.split())
    assert "52 used, 0 dropped" in said


def test_a_copy_of_the_values_leaves_the_variance_where_neither_is_measured():
    coords = np.random.default_rng(5).uniform(0, 100, (400, 2))
    values = field(ROUND, [coords, coords[:1]], 5)[0]
    samples = sg.Samples(coords[:120], values[:120], secondary={"copy": values[:120] / 1e4})
    found = sg.krige(samples, coords[120:])
    assert np.mean(np.abs(found.estimate - values[120:]) < 1.96 * found.variance**0.5) > 0.88


def test_a_simulation_keeps_correlations_that_add_nothing_to_an_estimate():
    random = np.random.default_rng(1)
    coords, (b, c, noise) = random.uniform(0, 100, (80, 2)), random.normal(size=(3, 80))
    others = {"b": b, "c": b + 0.2 * c}
    samples = sg.Samples(coords, np.sin(coords[:, 0] / 15) + 0.2 * noise, secondary=others)
    drawn = sg.simulate(samples, sg.Grid((0, 0), (3, 3), (33, 33)), seed=1).secondaries
    assert np.corrcoef(drawn["b"].ravel(), drawn["c"].ravel())[0, 1] > 0.93


@pytest.mark.parametrize("several", [False, True])
def test_a_trend_gives_normal_scores_no_huge_sill(several):
    random = np.random.default_rng(2)
    coords = random.uniform(0, 100, (150, 2))
    a, b = np.hypot(*(coords - [20, 0]).T) + random.normal(0, [[0.5], [3]], (2, 150))
    samples = sg.Samples(coords, a, secondary={"b": b} if several else None)
    assert sg.fit(samples, transform="normal-score").sill < 2


@pytest.mark.parametrize("several", [False, True])
def test_a_trend_gives_declustered_scores_no_huge_sill(several):
    random = np.random.default_rng(0)
    coords = random.uniform(0, 100, (150, 2))
    a, b = coords[:, 0] + random.normal(0, [[0.5], [3]], (2, 150))
    samples = sg.Samples(coords, a, secondary={"b": b} if several else None)
    grid = sg.Grid.from_bounds((0, 0, 100, 100), cell=2)
    assert sg.simulate(samples, grid, decluster=20, seed=1).model.sill < 2


def test_a_model_of_logarithms_is_not_used_on_a_secondary_that_has_none():
    samples = sg.Samples([[0, 0], [9, 0], [0, 9]], [1, 2, 3], secondary={"b": [0, 300, 900]})
    with pytest.raises(sg.InputError, match="falls to 0"):
        sg.krige(samples, [[1, 1]], ROUND, transform="log")
