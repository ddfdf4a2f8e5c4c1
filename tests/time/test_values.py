"""Kriging, weighting and simulating in space and time, against the textbook's systems."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import spark_geostat as sg
from spark_geostat.methods.kriging.time import cubes, windows
from spark_geostat.methods.kriging.time import network as networks
from tests.time import obvious
from tests.time.obvious import METRIC, MODELS, PRODUCT_SUM, START, cube_table, network, samples_of

GRID = sg.Grid.from_bounds((0, 0, 100, 100), 20)
DATES = pd.date_range(START, periods=13)
TIMES = DATES[0], DATES[-1]
every_model = pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))


def agree(found, expected, tolerance=1e-7):
    estimate, errors = expected
    np.testing.assert_allclose(found.estimate.ravel(), estimate, atol=tolerance, rtol=0)
    np.testing.assert_allclose(found.variance.ravel(), errors.diagonal(), atol=tolerance, rtol=0)


@every_model
def test_a_model_has_its_formula_and_survives_text_and_file(model, tmp_path):
    parsed, (h, t) = sg.Model.parse(model), np.meshgrid([0.0, 5, 50], [0.0, 1, 4])
    np.testing.assert_allclose(
        parsed.sill - parsed.gamma(h, time_lag=t), MODELS[model](h, t), atol=1e-14
    )
    parsed.save(tmp_path / "m.json")
    assert sg.Model.load(tmp_path / "m.json") == sg.Model.parse(str(parsed)) == parsed


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("linear(1) * exponential(1, time_range=2)", "needs a sill"),
        ("nugget(1, over=both)", "over=space or over=time"),
        ("exponential(1, time_range=0)", "time_range"),
        ("exponential(1, time_range=3, ratio=0.5)", "needs a value for range"),
        ("(nugget(1) + spherical(1, 2)", "Cannot read"),
        ("nugget(1) *", "Cannot read"),
        ("exponential(1, 30)", "no time_range"),
    ],
)
def test_a_model_that_cannot_serve_is_refused(model, message):
    with pytest.raises(sg.InputError, match=message):
        sg.krige(samples_of(network()), GRID, model)


def test_a_model_with_time_needs_times():
    with pytest.raises(sg.InputError, match="needs --time"):
        sg.krige(sg.Samples([[0, 0], [1, 1]], [1, 2]), GRID, METRIC)
    with pytest.raises(sg.InputError, match="--times has no use without --time"):
        sg.krige(sg.Samples([[0, 0], [1, 1]], [1, 2]), GRID, times="1,2")


@every_model
@pytest.mark.parametrize("way", [{}, {"solver": "iterative"}, {"neighbors": 200}], ids=str)
def test_a_cube_with_a_forecast_is_the_textbooks(model, way, engine):
    frame = network()
    found = sg.krige(samples_of(frame), GRID, model, times=TIMES, engine=engine, **way)
    assert found.estimate.shape == (13, 5, 5)
    agree(found, obvious.krige(frame, cube_table(GRID, DATES), model))


@every_model
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_series_at_stations_with_a_drift_and_an_error(model, solver):
    frame = network(steps=7)
    stations = frame.groupby("station").first()[["x", "y", "elev"]]
    every = stations.merge(pd.DataFrame({"date": DATES}), how="cross").sort_values(
        "date", kind="stable"
    )
    between = every.assign(date=every.date + pd.Timedelta(hours=7))
    for error in (0, 0.2):
        options = {"drift": "elev", "error": error, "solver": solver}
        samples, expected = (
            samples_of(frame, columns="elev"),
            obvious.krige(frame, every, model, ["elev"], error),
        )
        agree(sg.krige(samples, stations, model, times=TIMES, **options), expected)
        agree(sg.krige(samples, every, model, **options), expected)
        agree(
            sg.krige(samples, between, model, **options),
            obvious.krige(frame, between, model, ["elev"], error),
        )


@every_model
def test_a_large_network_has_exact_estimates_and_a_variance_just_above(model, monkeypatch):
    monkeypatch.setattr(cubes, "_UNCOMPRESSED_WORK", 0)
    monkeypatch.setattr(networks, "_FEWEST_FOR_FFT", 0)
    frame = network(30, 90)
    assert len(frame) > windows.ALL_UP_TO
    dates = pd.date_range(START + pd.Timedelta(days=70), periods=25)
    table = cube_table(GRID, dates)
    estimate, errors = obvious.krige(frame, table, model)
    for targets, times in ((GRID, (dates[0], dates[-1])), (table, None)):
        found = sg.krige(samples_of(frame), targets, model, times=times, solver="iterative")
        np.testing.assert_allclose(found.estimate.ravel(), estimate, atol=1e-6, rtol=0)
        excess = found.variance.ravel() / errors.diagonal() - 1
        assert excess.min() > -1e-3 and excess.mean() < 0.03 and excess.max() < 0.1


def test_uneven_steps_on_a_network():
    frame = network()
    frame["date"] += pd.to_timedelta(frame.date.dt.day**2 * 1_013, "s")
    found = sg.krige(samples_of(frame), GRID, PRODUCT_SUM, solver="iterative")
    agree(found, obvious.krige(frame, cube_table(GRID, frame.date.unique()), PRODUCT_SUM))


def on_sphere(frame):
    lon, lat = np.radians(frame.lon), np.radians(frame.lat)
    return 6_371_008.8 * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


@pytest.mark.parametrize("space", ["plane", "heights", "sphere"])
def test_moving_samples_take_their_nearest_in_space_and_time(space):
    random = np.random.default_rng(0)
    both = pd.DataFrame(random.uniform(0, 100, (330, 4)), columns=["x", "y", "z", "v"])
    both["date"] = START + pd.to_timedelta(random.integers(0, 10**6, 330), "s")
    place = {"plane": lambda f: f[["x", "y"]], "heights": lambda f: f[["x", "y", "z"]]}.get(
        space, on_sphere
    )
    if space == "sphere":
        both = both.assign(lon=(179.9995 + both.x / 1e5 + 180) % 360 - 180, lat=both.y / 1e5).drop(
            columns=["x", "y"]
        )
    frame, targets = both[:300], both[300:]
    samples = samples_of(frame, z="z" if space == "heights" else None)
    found = sg.krige(samples, targets, METRIC, neighbors=12)
    nearest = np.argsort(-obvious.covariances(METRIC, targets, frame, place), axis=1)[:, :12]
    each = [
        obvious.krige(frame.iloc[rows], targets[i : i + 1], METRIC, place=place)
        for i, rows in enumerate(nearest)
    ]
    agree(found, (np.ravel([e for e, _ in each]), np.diag([v.item() for _, v in each])), 1e-6)
    agree(
        sg.krige(samples, targets, METRIC), obvious.krige(frame, targets, METRIC, place=place), 1e-6
    )


def test_the_order_of_rows_does_not_matter():
    frame = network()
    first, second = (
        sg.krige(samples_of(e), GRID, PRODUCT_SUM, neighbors=9) for e in (frame, frame[::-1])
    )
    np.testing.assert_array_equal(first.estimate, second.estimate)


def test_inverse_distance_takes_each_time_by_itself():
    frame = network()
    frame.loc[frame.date == DATES[3], "v"] = np.nan
    with pytest.warns(sg.GeostatWarning):
        found = sg.idw(samples_of(frame), GRID).estimate
    assert len(found) == 10 and np.isnan(found[3]).all()
    for step in (0, 9):
        day = frame[frame.date == DATES[step]]
        weights = cdist(GRID.coords(), day[["x", "y"]]) ** -2
        np.testing.assert_allclose(found[step].ravel(), weights @ day.v / weights.sum(axis=1))


def test_the_variogram_over_distance_and_time_lag(engine):
    frame = network()
    found = sg.variogram(samples_of(frame), max_lag=60, bins=3, max_time_lag=2, engine=engine)
    pairs = frame.reset_index().merge(frame.reset_index(), how="cross").query("index_x < index_y")
    pairs = pairs.assign(
        h=np.hypot(pairs.x_x - pairs.x_y, pairs.y_x - pairs.y_y),
        t=(pairs.date_y - pairs.date_x).dt.days,
    )
    pairs = pairs.assign(half=(pairs.v_x - pairs.v_y) ** 2 / 2, bin=np.ceil(pairs.h / 20)).query(
        "h <= 60 and t <= 2"
    )
    expected = pairs.groupby(["t", "bin"]).agg(
        lag=("h", "mean"), time_lag=("t", "mean"), gamma=("half", "mean"), pairs=("h", "size")
    )
    pd.testing.assert_frame_equal(
        found.to_pandas(), expected.reset_index(drop=True), check_dtype=False
    )
    drawn = found.plot(METRIC).axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(drawn, expected.loc[0][["lag", "gamma"]])


@every_model
def test_totals_are_a_series_per_region(model):
    frame, west = network(), GRID.coords()[:, 0].reshape(GRID.shape) < 40
    found = sg.krige(samples_of(frame), GRID, model, times=TIMES).totals(
        {"west": west, "east": ~west}
    )
    estimate, errors = obvious.krige(frame, cube_table(GRID, DATES), model)
    sizes = np.vstack([np.kron(np.eye(13), 400 * each.ravel()) for each in (west, ~west)])
    np.testing.assert_allclose(found["total"], sizes @ estimate)
    np.testing.assert_allclose(found["total_sd"], np.sqrt((sizes @ errors @ sizes.T).diagonal()))
    assert pd.to_datetime(found.to_pandas().date).tolist() == [*DATES, *DATES]


@pytest.mark.parametrize("model", [METRIC, PRODUCT_SUM], ids=range(2))
@pytest.mark.parametrize(("neighbors", "most"), [("all", 0.09), (None, 0.15)])
def test_realizations_have_the_cubes_mean_and_the_covariance_of_its_errors(model, neighbors, most):
    """Chance alone gives up to 0.09; the default neighbourhood is an approximation."""
    frame, dates = network(steps=4), DATES[2:6]
    drawn = sg.simulate(
        samples_of(frame),
        GRID,
        model,
        times=(dates[0], dates[-1]),
        realizations=3_000,
        seed=1,
        neighbors=neighbors,
    )
    assert drawn.values.shape == (3_000, 4, 5, 5)
    estimate, errors = obvious.krige(frame, cube_table(GRID, dates), model)
    values, sd = drawn.values.reshape(3_000, -1), np.sqrt(errors.diagonal())
    assert np.abs((values.mean(axis=0) - estimate) / sd).max() < 0.08
    assert np.abs((np.cov(values.T) - errors) / np.outer(sd, sd)).max() < most
    np.testing.assert_allclose(
        drawn.totals()["total"], 400 * drawn.values.sum(axis=(2, 3)).mean(axis=0)
    )


def test_realizations_honour_the_samples_and_agree_on_both_engines(spark):
    frame = network()
    stations = frame.groupby("station").first()[["x", "y"]]
    here, there = (
        sg.simulate(
            samples_of(frame), stations, PRODUCT_SUM, realizations=3, seed=1, engine=e
        ).values
        for e in ("local", spark)
    )
    np.testing.assert_array_equal(here, there)
    observed = frame.pivot(index="date", columns="station", values="v").to_numpy()
    assert ((here == observed) | np.isnan(observed)).all() and here.std(axis=0)[
        np.isnan(observed)
    ].all()


def test_an_unconditional_cube_has_the_models_covariance():
    drawn = sg.simulate(
        None, GRID, METRIC, times=(DATES[0], DATES[2]), realizations=3_000, seed=1, path="shared"
    )
    table = cube_table(GRID, DATES[:3])
    assert (
        np.abs(
            np.cov(drawn.values.reshape(3_000, -1).T) - obvious.covariances(METRIC, table, table)
        ).max()
        < 0.13
    )


def test_validation_holds_out_samples_stations_or_the_future():
    frame = network()
    samples = samples_of(frame, columns="station")
    own, later = frame.station == "S3", frame.date >= DATES[7]
    single = sg.validate(samples, PRODUCT_SUM)
    np.testing.assert_allclose(
        single.estimate[5], obvious.krige(frame.drop(5), frame[5:6], PRODUCT_SUM)[0]
    )
    by_station = sg.validate(samples, PRODUCT_SUM, fold_column="station")
    estimate = obvious.krige(frame[~own], frame[own], PRODUCT_SUM)[0]
    np.testing.assert_allclose(by_station.estimate[own], estimate)
    scores = by_station.by_station().to_pandas().set_index("station").loc["S3"]
    np.testing.assert_allclose(
        [scores.samples, scores.rmse], [own.sum(), np.sqrt(np.mean((estimate - frame.v[own]) ** 2))]
    )
    future = frame[later].sort_values(["date", "x"])
    agree(
        sg.validate(samples, PRODUCT_SUM, hold_out_from=DATES[7]),
        obvious.krige(frame[~later], future, PRODUCT_SUM),
    )
