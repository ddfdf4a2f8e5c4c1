"""The automatic model in space and time, on networks whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import spark_geostat as sg
from tests.time import obvious
from tests.time.obvious import START, exponential, fading, network, readings, samples_of

GRID = sg.Grid.from_bounds((0, 0, 100, 100), 20)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def seasons(steps=120, stations=60):
    """A level, a lapse rate and a roughness that all change with the season; and that roughness."""
    random = np.random.default_rng(0)
    places, elev = random.uniform(0, 100, (stations, 2)), random.uniform(0, 10, stations)
    season = np.cos(np.arange(steps) / 19)[:, None]
    rough = np.exp(0.8 * season)
    anomaly = fading(random, exponential(cdist(places, places) / 60), steps, 0.6)
    anomaly += 0.3 * random.normal(size=anomaly.shape)
    values = (
        10 * season + fading(random, np.eye(1), steps, 0.7) + 0.6 * season * elev + rough * anomaly
    )
    values += 0.4 * random.normal(size=stations)
    return readings(places, values, elev=elev).assign(rough=np.repeat(rough, stations))


@pytest.fixture(scope="module")
def seasonal():
    frame = seasons()
    held = frame.station.isin([f"S{n}" for n in range(15)])
    samples = samples_of(frame[~held], columns="elev")
    return frame, held, samples, sg.fit(samples, drift="elev")


def test_each_step_has_its_level_slope_and_variance(seasonal):
    frame, held, samples, model = seasonal
    truth = frame[held]
    found = sg.krige(samples, truth, model, drift="elev")
    by_day = sg.Samples.from_frame(
        frame[~held].astype({"date": str}), "v", columns=["elev", "date"]
    )
    own = "nugget(0.2) + exponential(1, 60)"
    daily = sg.krige(by_day, truth.astype({"date": str}), own, drift="elev", by="date").to_pandas()
    assert rms(found.estimate - truth.v) < 1.01 * rms(daily.estimate - daily.v)
    z = (found.estimate - truth.v) / np.sqrt(found.variance)
    for rows in (truth.rough > 1.7, truth.rough < 0.6):
        assert 0.8 < rms(z[rows]) < 1.25


@pytest.mark.parametrize(("pattern", "offset"), [(2.0, 0.05), (0.02, 1.0)])
def test_a_lasting_pattern_is_told_from_the_offsets_of_stations(pattern, offset):
    random = np.random.default_rng(1)
    places = random.uniform(0, 100, (90, 2))
    near = exponential(cdist(places, places) / 80)
    values = fading(random, near, 100, 0.5) + 0.2 * random.normal(size=(100, 90))
    values += fading(random, pattern * near + offset * np.eye(90), 1, 0.5)
    frame = readings(places, values)
    held = frame.station.isin([f"S{n}" for n in range(30)])
    true = (
        f"nugget(0.04) + nugget({offset}, over=space) + exponential({pattern}, 80) "
        "+ exponential(1, 80) * exponential(1, time_range=4.328)"
    )
    found, best = (
        rms(sg.krige(samples_of(frame[~held]), frame[held], model).estimate - frame.v[held])
        for model in ("auto", true)
    )
    assert found < 1.03 * best


def test_new_places_are_not_too_low_where_high_days_vary_more():
    random = np.random.default_rng(2)
    places = random.uniform(0, 100, (40, 2))
    level = 15 * np.exp(0.5 * fading(random, np.eye(1), 200, 0.6))
    anomaly = fading(random, exponential(cdist(places, places) / 150), 200, 0.5)
    frame = readings(places, level * (1 + 0.1 * anomaly + 0.15 * random.normal(size=40)))
    samples = samples_of(frame)
    model = sg.fit(samples)
    assert model._process.steps.power
    # Whichever tenth of the stations is new, their offsets cancel over all tenths.
    errors = []
    for fold in range(10):
        held = frame.station.isin([f"S{n}" for n in range(fold, 40, 10)])
        found = sg.krige(samples_of(frame[~held]), frame[held], model, variance=False)
        errors.append(found.estimate - frame.v[held])
    assert abs(np.mean(errors)) < 0.01 * frame.v.mean()


def test_a_saved_model_serves_another_day_and_other_stations(seasonal, tmp_path):
    frame, held, samples, model = seasonal
    model.save(tmp_path / "m.json")
    targets = frame[held]
    first, second = (
        sg.krige(samples, targets, m, drift="elev") for m in (model, tmp_path / "m.json")
    )
    np.testing.assert_array_equal(first.variance, second.variance)
    day = frame[frame.date == frame.date.min()].assign(date=pd.Timestamp("2030-01-01"))
    found = sg.krige(
        samples_of(day[:35], columns="elev"), day[35:], tmp_path / "m.json", drift="elev"
    )
    assert 0.6 < rms((found.estimate - day.v[35:]) / np.sqrt(found.variance)) < 1.5


def test_an_error_that_is_too_large_does_not_collapse_the_variance():
    samples = samples_of(network(30, 20))
    model = sg.fit(samples)
    with pytest.warns(sg.GeostatWarning, match="counts twice"):
        noisy = sg.krige(samples, GRID, model, error=5)
    assert noisy.variance.mean() > sg.krige(samples, GRID, model).variance.mean()
    with pytest.warns(sg.GeostatWarning, match="--error exceeds"):
        sg.fit(samples, error=5)
    with pytest.warns(sg.GeostatWarning, match="fitted to times that are dates"):
        sg.krige(samples_of(network().assign(date=lambda own: own.date.dt.day)), GRID, model)


def test_gaps_gain_from_the_days_beside_them():
    frame = network(40, 60, kept=1)
    held = np.random.default_rng(0).random(len(frame)) < 0.15
    found = sg.krige(samples_of(frame[~held]), frame[held])
    alone = "nugget(0.34) + exponential(1, 70) * nugget(1, over=time) + nugget(99, over=time)"
    error = found.estimate - frame.v[held]
    assert rms(error) < 0.8 * rms(
        sg.krige(samples_of(frame[~held]), frame[held], alone).estimate - frame.v[held]
    )
    assert 0.85 < rms(error / np.sqrt(found.variance)) < 1.15


def test_a_forecast_quotes_a_forecasts_error():
    frame = network(25, 150, kept=1)
    model, z, variances = sg.fit(samples_of(frame)), [], []
    for start in pd.date_range(START, periods=150)[20::6]:
        found = sg.validate(
            samples_of(frame[frame.date <= start + pd.Timedelta(days=2)]),
            model,
            hold_out_from=start,
            neighbors=48,
        )
        z.append(found.zscore)
        variances.append(found.variance.reshape(3, -1).mean(axis=1))
    assert 0.75 < rms(np.concatenate(z)) < 1.25
    # The level keeps 0.8 of itself from day to day, and the anomaly 0.5.
    days = np.arange(1, 4)
    np.testing.assert_allclose(
        np.mean(variances, axis=0), 4 * (1 - 0.64**days) + 1 - 0.25**days + 0.1, rtol=0.35
    )


def rain(steps=150, stations=60):
    random = np.random.default_rng(2)
    places = random.uniform(0, 100, (stations, 2))
    latent = (
        -0.8 + fading(random, np.eye(1), steps, 0.4) + 0.2 * random.normal(size=(steps, stations))
    )
    latent += 0.65 * fading(random, exponential(cdist(places, places) / 80), steps, 0.2)
    return readings(places, (8 * np.maximum(latent, 0) ** 2).round(1))


def test_rain_keeps_its_total_and_has_a_chance_of_being_wet():
    frame = rain()
    held = frame.station.isin([f"S{n}" for n in range(15)])
    truth, samples = frame[held], samples_of(frame[~held])
    found = sg.krige(samples, truth, thresholds=0.05)
    assert found.estimate.min() >= 0 and found.estimate.sum() == pytest.approx(
        truth.v.sum(), rel=0.06
    )
    chance, wet = found["p_above_0.05"], truth.v > 0.05
    for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1)):
        rows = (low <= chance) & (chance <= high)
        assert abs(chance[rows].mean() - wet[rows].mean()) < 0.1
    dry = truth.date.map(frame[~held].groupby("date").v.max() == 0).to_numpy()
    assert dry.sum() > 100 and found.estimate[dry].max() < 1e-12
    assert sg.krige(samples, truth, transform="none").estimate.min() < 0
    drawn = sg.simulate(samples, truth, realizations=5, seed=1).values
    assert (
        drawn.min() == 0
        and not drawn[:, dry].any()
        and abs((drawn > 0.05).mean() - wet.mean()) < 0.04
    )


def test_dry_days_do_not_shrink_the_model():
    wet = network(40, 30, kept=1)
    dry = pd.concat(
        [wet.assign(date=wet.date + pd.Timedelta(days=30 * n), v=0.0) for n in (1, 2, 3)]
    )
    first, second = (
        sg.fit(samples_of(each), transform="none") for each in (wet, pd.concat([wet, dry]))
    )
    np.testing.assert_allclose(second.gamma([15, 40]), first.gamma([15, 40]), rtol=0.15)


@pytest.mark.parametrize(
    "family", ["metric", "separable", "product-sum", "sum-metric+spherical", None]
)
def test_a_form_is_fitted_to_moving_samples(family):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.uniform(0, 100, (1_200, 2)), columns=["x", "y"])
    frame["date"] = START + pd.to_timedelta(random.integers(0, 10**6, len(frame)), "s")
    frame["v"] = np.linalg.cholesky(
        obvious.covariances(obvious.METRIC, frame, frame)
    ) @ random.normal(size=len(frame))
    samples, targets = samples_of(frame[:900]), frame[900:]
    found = sg.krige(samples, targets, sg.fit(samples, family=family))
    best = obvious.krige(frame[:900], targets, obvious.METRIC)[0]
    assert rms(found.estimate - targets.v) < 1.05 * rms(best - targets.v)
    assert 0.85 < rms((found.estimate - targets.v) / np.sqrt(found.variance)) < 1.15


def test_the_solvers_agree_under_scales_and_slopes(seasonal):
    frame, _, _, model = seasonal
    samples = samples_of(frame[frame.date < START + pd.Timedelta(days=9)][::2], columns="elev")
    grid = GRID.with_columns({"elev": np.random.default_rng(0).uniform(0, 10, (11, *GRID.shape))})
    options = {"drift": "elev", "times": (START, START + pd.Timedelta(days=10))}
    direct, *others = (
        sg.krige(samples, grid, model, **options, **way)
        for way in ({"solver": "direct"}, {"solver": "iterative"}, {"neighbors": 300})
    )
    for other in others:
        np.testing.assert_allclose(other.estimate, direct.estimate, atol=1e-6)
        np.testing.assert_allclose(other.variance, direct.variance, rtol=1e-6)
    cell = np.arange(GRID.size).reshape(GRID.shape) == 7
    np.testing.assert_allclose(
        direct.totals({"one": cell})["mean_sd"] ** 2, direct.variance[:, cell].ravel()
    )


def test_constant_values_give_a_constant_cube():
    found = sg.krige(samples_of(network().assign(v=3.0)), GRID)
    assert np.allclose(found.estimate, 3) and not found.variance.any()


def test_gaps_in_real_pm10(shared):
    frame = pd.read_csv(shared / "data/pm10.csv.gz").rename(columns={"pm10": "v"})
    held = np.random.default_rng(1).random(len(frame)) < 0.1
    found = sg.krige(samples_of(frame[~held]), frame[held])
    error = found.estimate - frame.v[held]
    assert rms(error) < 5 and 0.92 < np.mean(error**2 < 1.96**2 * found.variance) < 0.98
