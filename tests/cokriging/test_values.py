"""Cokriging beside the textbook's system, in every solver."""

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from spark_geostat.data import Points
from tests.cokriging.obvious import MODEL, ROUND, cokriged, cokriging, field, samples_of, survey

PLACES, VALUES = survey()
SAMPLES = samples_of(PLACES, VALUES)
TARGETS = np.vstack(
    [np.random.default_rng(1).uniform(0, 100, (12, 2)), PLACES[0][[0, -1]], PLACES[1][-2:]]
)
SOLVERS = {
    "direct": ({"solver": "direct"}, None, 1e-8),
    "iterative": ({"solver": "iterative"}, None, 2e-3),
    "local": ({"neighbors": 9, "ellipsoid": "ratio=1"}, 9, 1e-8),
}


def check(result, expected, tolerance):
    np.testing.assert_allclose(result.estimate, expected[0], atol=tolerance)
    if tolerance < 1e-6:
        np.testing.assert_allclose(result.variance, expected[1], atol=tolerance)
    else:
        assert (result.variance >= expected[1] - 1e-3).all()
        assert (result.variance <= 1.35 * expected[1] + 1e-3).all()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("options", "obvious"),
    [
        ({}, {}),
        ({"mean": (5, 100)}, {"means": (5, 100)}),
        ({"trend": "linear"}, {"linear": True}),
        ({"error": 0.2}, {"error": 0.2}),
    ],
)
def test_each_variant_is_the_textbook_system(solver, options, obvious):
    search, k, tolerance = SOLVERS[solver]
    found = sg.krige(SAMPLES, TARGETS, MODEL, **search, **options)
    check(found, cokriged(PLACES, VALUES, TARGETS, MODEL, k=k, **obvious), tolerance)


@pytest.mark.parametrize("solver", SOLVERS)
def test_blocks_and_models_without_a_sill(solver):
    search, k, tolerance = SOLVERS[solver]
    offsets = np.stack(np.meshgrid(*[[-3, -1, 1, 3]] * 2), axis=-1).reshape(-1, 2)
    blocks = [each + offsets for each in TARGETS]
    found = sg.krige(SAMPLES, TARGETS, MODEL, block=8, **search)
    check(found, cokriged(PLACES, VALUES, blocks, MODEL, k=k), tolerance)
    model = "nugget([[0.1, 1], [1, 90]]) + linear([[0.02, 0.3], [0.3, 9]])"
    found = sg.krige(SAMPLES, TARGETS, model, **search)
    check(found, cokriged(PLACES, VALUES, TARGETS, model, k=k), tolerance)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_secondary_at_the_targets_is_one_sample_more(solver):
    search, _, tolerance = SOLVERS[solver]
    there = np.linspace(60, 140, 12)
    there[3] = np.nan
    found = sg.krige(SAMPLES, Points(TARGETS[:12], columns={"b": there}), MODEL, **search)
    expected = [
        cokriging(
            [PLACES[0], np.vstack([PLACES[1], at])], [VALUES[0], np.append(VALUES[1], b)], at, MODEL
        )
        if np.isfinite(b)
        else cokriging(PLACES, VALUES, at, MODEL)
        for at, b in zip(TARGETS, there, strict=False)
    ]
    check(found, np.transpose(expected), 10 * tolerance)


def test_two_collocated_secondaries_with_a_local_search():
    model = "nugget([[1, 0, 0], [0, 1, 0], [0, 0, 1]])"
    model += " + spherical([[9, 6, 5], [6, 9, 2], [5, 2, 9]], 50)"
    places = [PLACES[0]] * 3
    values, there = field(model, places), {"b": np.full(12, 103.0), "c": np.linspace(-3, 3, 12)}
    targets = Points(TARGETS[:12], columns=there)
    found = sg.krige(samples_of(places, values), targets, model, neighbors=7)
    for i, at in enumerate(TARGETS[:12]):
        rows = np.argsort(np.linalg.norm(places[0] - at, axis=1))[:7]
        near = [places[0][rows], *[np.vstack([places[0][rows], at])] * 2]
        known = [
            values[0][rows],
            *(np.append(values[j][rows], there[n][i]) for j, n in ((1, "b"), (2, "c"))),
        ]
        expected = cokriging(near, known, at, model)
        np.testing.assert_allclose([found.estimate[i], found.variance[i]], expected[:2])


def test_lognormal_cokriging_is_unbiased_and_takes_logarithms_of_all_that_is_positive():
    places, logs = survey(ROUND)
    logs[1] = logs[1] - 100
    mean, _, explained = cokriged(places, logs, TARGETS, ROUND)
    expected = np.exp(mean + (1 - explained) / 2)
    found = sg.krige(
        samples_of(places, [np.exp(each) for each in logs]), TARGETS, ROUND, transform="log"
    )
    np.testing.assert_allclose(found.estimate, expected)
    with pytest.warns(sg.GeostatWarning, match="b falls to .* taken as it is"):
        found = sg.krige(
            samples_of(places, [np.exp(logs[0]), logs[1]]), TARGETS, ROUND, transform="log"
        )
    np.testing.assert_allclose(found.estimate, expected)


def test_normal_scores_do_not_depend_on_a_secondarys_units():
    model = "nugget([[0.1, 0], [0, 0.1]]) + spherical([[0.9, 0.7], [0.7, 0.9]], 40)"
    plain, bent = (
        sg.krige(samples_of(PLACES, [VALUES[0], b]), TARGETS, model, transform="normal-score")
        for b in (VALUES[1], np.exp(VALUES[1] / 20))
    )
    alone = sg.krige(
        sg.Samples(PLACES[0], VALUES[0]),
        TARGETS,
        "nugget(0.1) + spherical(0.9, 40)",
        transform="normal-score",
    )
    np.testing.assert_allclose(plain.estimate, bent.estimate)
    assert plain.variance[-2:].mean() < 0.8 * alone.variance[-2:].mean()


def test_an_unrelated_secondary_changes_nothing_and_units_do_not_matter():
    alone = sg.krige(sg.Samples(PLACES[0], VALUES[0]), TARGETS, "spherical(1, 30)", neighbors=8)
    both = sg.krige(SAMPLES, TARGETS, "spherical([[1, 0], [0, 7]], 30)", neighbors=8)
    np.testing.assert_array_equal(both.estimate, alone.estimate)
    tiny = samples_of(PLACES, [VALUES[0], 1e-9 * VALUES[1]])
    model = (
        "nugget([[0.1, 0.5e-9], [0.5e-9, 10e-18]]) + exponential([[0.9, 8e-9], [8e-9, 90e-18]], 40)"
    )
    for search in ({}, {"neighbors": 8}):
        found, expected = (
            sg.krige(tiny, TARGETS, model, **search),
            sg.krige(SAMPLES, TARGETS, ROUND, **search),
        )
        np.testing.assert_allclose(found.estimate, expected.estimate)


def test_within_a_radius_a_secondary_may_be_absent_but_not_the_values():
    samples = samples_of([[[0, 0], [50, 0]], [[3, 0], [4, 2], [100, 0]]], [[1, 2], [90, 110, 100]])
    with pytest.warns(sg.GeostatWarning, match="1 target left missing"):
        found = sg.krige(samples, [[51, 0], [99, 0], [2, 0]], ROUND, radius=10)
    near = [np.array([[0, 0]]), np.array([[3, 0], [4, 2]])]
    expected = cokriging(near, [np.array([1]), np.array([90, 110])], [2, 0], ROUND)[0]
    np.testing.assert_allclose(found.estimate, [2, np.nan, expected])


@pytest.mark.parametrize("search", [{}, {"neighbors": 9}])
@pytest.mark.parametrize("hold_out", ["primary", "sites"])
def test_validation_holds_out_the_values_alone_or_their_sites(search, hold_out):
    found = sg.validate(SAMPLES, ROUND, hold_out=hold_out, **search)
    for i, at in enumerate(PLACES[0]):
        kept = [np.arange(40) != i, (PLACES[1] != at).any(axis=1) | (hold_out == "primary")]
        rest = ([a[rows] for a, rows in zip(each, kept, strict=True)] for each in (PLACES, VALUES))
        expected = cokriging(*rest, at, ROUND, k=search.get("neighbors"))
        np.testing.assert_allclose([found.estimate[i], found.variance[i]], expected[:2])


def test_the_default_for_many_samples_has_no_seams():
    rng = np.random.default_rng(0)
    places = [rng.uniform(0, 300, (400, 2)), rng.uniform(0, 300, (4_500, 2))]
    values = [
        np.sin(p[:, 0] / 15) * s + rng.normal(size=len(p)) * s / 3
        for p, s in zip(places, (1, 10), strict=True)
    ]
    line = np.column_stack([np.linspace(100, 140, 800), np.full(800, 150)])
    found, exact = (
        sg.krige(samples_of(places, values), line, ROUND, solver=s) for s in ("auto", "direct")
    )
    assert "iterations" in " ".join(found.notices)
    np.testing.assert_allclose(found.estimate, exact.estimate, atol=1e-3)
    assert (found.variance >= exact.variance).all()
    assert np.median(found.variance / exact.variance) < 1.2


@pytest.mark.connect
@pytest.mark.parametrize(
    "search", [{"neighbors": 6}, {"neighbors": 8, "sectors": 4, "radius": 25.0, "trend": "linear"}]
)
@pytest.mark.filterwarnings("ignore::spark_geostat.GeostatWarning")
def test_partitioned_samples_give_the_same(spark, search):
    places, values = survey(ROUND, 60, 500, 30)
    table = pd.concat(
        [
            pd.DataFrame({"x": p[:, 0], "y": p[:, 1], n: v})
            for p, v, n in zip(places, values, "ab", strict=True)
        ]
    )
    table = table.groupby(["x", "y"], as_index=False).first()
    spread = sg.Samples.from_frame(
        spark.createDataFrame(table), "a", secondary="b", partitioned=True
    )
    here, grid = (
        sg.Samples.from_frame(table, "a", secondary="b"),
        sg.Grid.from_bounds((0, 0, 100, 100), 4),
    )
    found = sg.krige(spread, grid, ROUND, **search).to_spark().toPandas().sort_values(["y", "x"])
    expected = sg.krige(here, grid, ROUND, **search)
    np.testing.assert_allclose(found.estimate, expected.estimate.ravel(), atol=1e-9)
    np.testing.assert_allclose(found.variance, expected.variance.ravel(), atol=1e-9)
    if "radius" not in search:
        found, expected = (sg.variogram(each, bins=5).to_pandas() for each in (spread, here))
        pd.testing.assert_frame_equal(found, expected)


def test_cross_variograms_are_half_the_mean_product_of_differences(engine):
    table = sg.variogram(SAMPLES, max_lag=60, bins=3, engine=engine).to_pandas()
    coords, a, b = PLACES[0][15:], VALUES[0][15:], VALUES[1][:25]
    i, j = np.triu_indices(25, 1)
    bins = np.ceil(np.linalg.norm(coords[i] - coords[j], axis=1) / 20)
    expected = [((a[i] - a[j]) * (b[i] - b[j]))[bins == n].mean() / 2 for n in (1, 2, 3)]
    by_pair = table.groupby(["first", "second"]).gamma
    np.testing.assert_allclose(by_pair.get_group(("a", "b")), expected)
    alone = sg.variogram(SAMPLES.secondaries[0], max_lag=60, bins=3)
    np.testing.assert_allclose(by_pair.get_group(("b", "b")), alone.gamma)
