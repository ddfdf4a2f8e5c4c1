"""No part of a process is lost between a fit, a file and a job."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import gaussian_field, kriging, scattered

TEXT = "nugget(0.1) + spherical(0.9, 40)"
MODEL = sg.Model.parse(TEXT)
COORDS = scattered(120)[0]
FIELD = gaussian_field(MODEL, COORDS, 0)
SAMPLES = sg.Samples(COORDS, np.exp(FIELD), columns={"d": COORDS[:, 0] ** 2})
TARGETS = scattered(15, seed=1)[0]


def test_a_model_file_brings_its_trend_and_error(tmp_path):
    options = {"trend": "linear", "error": 0.05, "transform": "log"}
    sg.fit(SAMPLES, family="spherical", **options).save(tmp_path / "m.json")
    bare = str(sg.Model.load(tmp_path / "m.json"))
    found = sg.krige(SAMPLES, TARGETS, tmp_path / "m.json", transform="log")
    np.testing.assert_allclose(found.estimate, sg.krige(SAMPLES, TARGETS, bare, **options).estimate)
    assert sum("The model brings" in each for each in found.notices) == 2
    with pytest.warns(sg.GeostatWarning, match="fitted with --trend linear --error 0.05, which"):
        plain = sg.krige(
            SAMPLES, TARGETS, tmp_path / "m.json", transform="log", trend="none", error=0
        )
    np.testing.assert_allclose(
        plain.estimate, sg.krige(SAMPLES, TARGETS, bare, transform="log").estimate
    )


@pytest.mark.parametrize(
    ("fitted", "used", "message"),
    [({"drift": "d"}, {}, "fitted with --drift d"), ({}, {"error": 0.1}, "counts twice")],
)
def test_a_difference_from_what_was_fitted_is_named(fitted, used, message):
    model = sg.fit(SAMPLES, family="spherical", **fitted)
    for job in (
        lambda: sg.krige(SAMPLES, TARGETS, model, **used),
        lambda: sg.validate(SAMPLES, model, **used),
    ):
        with pytest.warns(sg.GeostatWarning, match=message):
            job()


def test_the_model_of_a_result_remembers_its_transform():
    for model in (
        sg.krige(SAMPLES, TARGETS, transform="log").model,
        sg.simulate(SAMPLES, TARGETS).model,
    ):
        with pytest.raises(sg.InputError, match=f"fitted with --transform {model.transform}"):
            sg.krige(SAMPLES, TARGETS, model)


def test_a_saved_inverse_keeps_its_process(tmp_path):
    first = sg.krige(SAMPLES, TARGETS, TEXT, transform="log", trend="linear", save_inverse=tmp_path)
    again = sg.krige(SAMPLES, TARGETS, transform="log", inverse=tmp_path)
    np.testing.assert_allclose([again.estimate, again.variance], [first.estimate, first.variance])
    with pytest.raises(sg.InputError, match="saved with --transform log"):
        sg.krige(SAMPLES, TARGETS, inverse=tmp_path)
    with pytest.warns(sg.GeostatWarning, match="saved with --transform log"):
        sg.validate(SAMPLES, TEXT, inverse=tmp_path)
    manifest = json.loads((tmp_path / "inverse.json").read_text())
    del manifest["variables"]
    (tmp_path / "inverse.json").write_text(json.dumps(manifest | {"version": 1}))
    with pytest.warns(sg.GeostatWarning, match="does not record a --transform"):
        sg.krige(SAMPLES, TARGETS, inverse=tmp_path)


@pytest.mark.parametrize("targets", [TARGETS, sg.Grid.from_bounds((0, 0, 100, 100), 10)])
@pytest.mark.parametrize("transform", ["normal-score", "none", "auto"])
def test_fitting_first_gives_the_automatic_simulation(targets, transform):
    samples = sg.Samples(COORDS, COORDS[:, 0] + FIELD)  # whose scores have a sill far from 1
    first, second = (
        sg.simulate(samples, targets, model, transform=transform, realizations=2, seed=1).values
        for model in ("auto", sg.fit(samples, transform=transform))
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("transform", ["log", "none"])
def test_a_model_of_other_values_is_scaled_for_normal_scores_and_says_so(transform):
    model = sg.Model(sg.Model.parse("nugget(0.3) + spherical(1.2, 40)").structures, transform)
    with pytest.warns(sg.GeostatWarning, match=f"fitted with --transform {transform}"):
        found = sg.simulate(SAMPLES, TARGETS, model, seed=1).values
    expected = sg.simulate(SAMPLES, TARGETS, "nugget(0.2) + spherical(0.8, 40)", seed=1).values
    np.testing.assert_allclose(found, expected)


def repeated():
    """Twenty places, of which eight were measured up to three times, some without error."""
    random = np.random.default_rng(1)
    coords = COORDS[np.r_[:20, :8, :3]]
    errors = random.choice([0.01, 0.3, 20], len(coords)) * (np.arange(len(coords)) != 21)
    return pd.DataFrame(np.c_[coords, random.normal(size=len(coords)), errors], columns=[*"xyve"])


@pytest.mark.parametrize("search", [{}, {"neighbors": 20}])
def test_duplicates_with_errors_krige_as_their_rows_would_apart(search):
    rows, model = repeated(), sg.Model.parse("spherical(0.9, 40)")
    targets = np.vstack([TARGETS, COORDS[:8]])
    expected = kriging(rows[["x", "y"]].values, rows.v.values, targets, model, errors=rows.e.values)
    found = sg.krige(
        sg.Samples.from_frame(rows, "v", columns="e"), targets, model, error="e", **search
    )
    np.testing.assert_allclose([found.estimate, found.variance], expected, atol=1e-9)
    logs = sg.Samples.from_frame(rows.assign(v=np.exp(rows.v)), "v", columns="e")
    found = sg.krige(logs, targets, model, error="e", transform="log", mean=0, **search)
    mean, variance = kriging(
        rows[["x", "y"]].values, rows.v.values, targets, model, mean=0, errors=rows.e.values
    )
    np.testing.assert_allclose(found.estimate, np.exp(mean + variance / 2))


def test_partitioned_duplicates_and_validation_merge_by_precision_too(spark):
    rows = repeated()
    local = sg.Samples.from_frame(rows, "v", columns="e")
    frame = spark.createDataFrame(rows.values.tolist(), list(rows)).repartition(3)
    there = sg.krige(
        sg.Samples.from_frame(frame, "v", columns="e", partitioned=True), TARGETS, TEXT, error="e"
    )
    np.testing.assert_allclose(
        there.to_pandas().sort_values("x").values,
        sg.krige(local, TARGETS, TEXT, error="e").to_pandas().sort_values("x").values,
    )
    first = rows[rows.x == rows.x[0]]
    assert sg.validate(local, TEXT, error="e").observed[
        local.coords[:, 0] == rows.x[0]
    ] == pytest.approx(np.average(first.v, weights=1 / first.e))


def test_simulated_values_have_the_distribution_of_points_not_of_cells():
    random, grid = np.random.default_rng(0), sg.Grid.from_bounds((0, 0, 100, 100), 1)
    coords = (
        grid.coords(np.arange(0, 10_000, 50))[:, None] + random.uniform(-0.4, 0.4, (200, 8, 2))
    ).reshape(-1, 2)
    values = random.lognormal(size=len(coords))
    drawn = sg.simulate(sg.Samples(coords, values), grid, "nugget(1)", seed=0).values
    shares = [0.05, 0.5, 0.95]
    np.testing.assert_allclose(
        [(drawn < q).mean() for q in np.quantile(values, shares)], shares, atol=0.015
    )


@pytest.mark.parametrize(
    "options",
    [
        {"trend": "quadratic", "trend_scope": "global", "neighbors": 16},
        {"trend_scope": "global", "neighbors": 8},
        {"drift": "d", "trend_scope": "global", "neighbors": 8, "transform": "log"},
        {"trend": "quadratic", "neighbors": 7},
        {"trend": "linear"},
    ],
)
@pytest.mark.parametrize("folds", [{}, {"folds": 4}, {"fold_size": 50, "folds": 4}])
def test_no_sample_has_a_say_in_its_own_estimate(options, folds):
    coords, values = COORDS[:50], np.exp(FIELD[:50])
    row = int(np.abs(coords - 50).max(axis=1).argmax())  # on the rim, where trends are wildest
    first, second = (
        sg.validate(
            sg.Samples(coords, each, columns={"d": coords[:, 0] ** 2}), TEXT, **options, **folds
        ).estimate[row]
        for each in (values, values + 1e4 * (np.arange(50) == row))
    )
    assert first == pytest.approx(second, abs=1e-8)


def test_leaving_one_out_with_a_global_trend_is_kriging_without_that_sample():
    options = {"trend": "linear", "trend_scope": "global", "neighbors": 6}
    coords, values = COORDS[:25], FIELD[:25]
    expected = [
        sg.krige(
            sg.Samples(np.delete(coords, i, 0), np.delete(values, i)), coords[[i]], TEXT, **options
        ).estimate[0]
        for i in range(25)
    ]
    np.testing.assert_allclose(
        sg.validate(sg.Samples(coords, values), TEXT, **options).estimate, expected
    )


def test_a_damaged_process_in_a_model_file_is_refused(tmp_path):
    sg.fit(SAMPLES, family="spherical", trend="linear").save(path := tmp_path / "m.json")
    Path(path).write_text(path.read_text().replace("linear", "cubic"))
    with pytest.raises(sg.InputError, match=r"m.json.*cubic"):
        sg.Model.load(path)
