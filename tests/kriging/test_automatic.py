"""The automatic model, judged at targets whose truth it never saw."""

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from spark_geostat.fitting.likelihood_fit import LikelihoodFit
from spark_geostat.methods.kriging.automatic.choice import _plane_changes_sign
from tests.obvious import gaussian_field, kriging, obvious_crps, scattered

TEXT = "nugget(0.05) + exponential(1, 30)"
MODEL = sg.Model.parse(TEXT)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def drawn(model, coords, targets, seed):
    field = gaussian_field(model, np.vstack([coords, targets]), seed)
    return field[: len(coords)], field[len(coords) :]


@pytest.mark.parametrize("seed", range(3))
def test_boreholes_are_kriged_nearly_as_well_as_with_the_true_model(seed):
    model = sg.Model.parse("nugget(0.04) + exponential(1, 300, vertical_ratio=0.03)")
    collars, targets = (
        scattered(14, seed=seed, side=400)[0],
        scattered(150, 3, 9)[0] * [4, 4, -0.24],
    )
    coords = np.array([[*collar, -z] for collar in collars for z in range(25)])
    values, truth = drawn(model, coords, targets, seed)
    found = sg.krige(sg.Samples(coords, values), targets)
    assert rms(found.estimate - truth) < 1.08 * rms(
        kriging(coords, values, targets, model)[0] - truth
    )


@pytest.mark.parametrize(("span", "crs"), [((9e4, 9e4), None), ((1, 1), 4326), ((300, 120), 4326)])
def test_profiles_that_share_their_layers_are_interpolated_level_by_level(span, crs):
    def temperature(z):
        return 6 + 14 * np.exp(z / 150)

    random = np.random.default_rng(0)
    places = random.uniform(-0.5, 0.5, (9, 2)) * span
    coords = np.array([[*place, z] for place in places[:6] for z in range(0, -451, -50)])
    samples = sg.Samples(coords, temperature(coords[:, 2]) + random.normal(0, 0.1, 60), crs=crs)
    targets = np.c_[places[6:], [0, -125, -450]]
    model = sg.fit(samples)
    for found in (
        sg.krige(samples, targets, model).estimate,
        sg.krige(samples, targets, str(model), neighbors=24).estimate,
        sg.simulate(samples, targets, transform="none", realizations=20, seed=0).values.mean(
            axis=0
        ),
    ):
        np.testing.assert_allclose(found, temperature(targets[:, 2]), atol=0.4)


def test_a_vertical_range_on_the_sphere_is_that_of_a_map_also_when_partitioned(spark):
    from pyproj import Transformer

    coords, values = scattered(300, 3)
    coords = coords * [0.02, 0.02, -3] + [179, 59, 0]
    to_map = Transformer.from_crs(
        "+proj=lonlat +R=6371008.8", "+proj=aeqd +R=6371008.8 +lon_0=180 +lat_0=60"
    )
    flat = np.column_stack([*to_map.transform(*coords.T[:2]), coords[:, 2]])
    text = "nugget(0.1) + exponential(1, 90000, vertical_ratio=0.001)"
    expected = sg.krige(
        sg.Samples(flat[:250], values[:250]), flat[250:], text, neighbors=9
    ).estimate
    frame = spark.createDataFrame(np.c_[coords, values][:250].tolist(), ["lon", "lat", "z", "v"])
    for partitioned in (False, True):
        samples = sg.Samples.from_frame(frame, "v", z="z", partitioned=partitioned)
        found = sg.krige(samples, coords[250:], text, neighbors=9).to_pandas().sort_values("lon")
        np.testing.assert_allclose(found.estimate, expected[np.argsort(coords[250:, 0])], atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_one_rich_sample_is_named_invents_no_direction_and_stays_near_home(seed):
    coords, targets = scattered(150, seed=seed)[0], scattered(400, seed=9)[0]
    values, truth = map(np.exp, drawn(MODEL, coords, targets, seed))
    values[7] = 500
    samples = sg.Samples(coords, values)
    with pytest.warns(sg.GeostatWarning, match=f"outlier: value is 500 at .{coords[7, 0]:.10g}"):
        found = sg.krige(samples, targets)
    assert "ratio" not in str(found.model)
    assert found.estimate.min() > 0
    assert rms(found.estimate - truth) < 1.1 * rms(sg.idw(samples, targets).estimate - truth)


@pytest.mark.parametrize("seed", range(8))
def test_few_samples_show_no_anisotropy_and_no_smoothness_that_they_lack(seed):
    coords = scattered(32, seed=seed)[0]
    model = sg.fit(sg.Samples(coords, gaussian_field(MODEL, coords, seed)))
    assert "ratio" not in str(model)
    assert model.gamma(1) > 0.2 * MODEL.gamma(1)


def test_a_slope_is_carried_over_a_wide_gap_and_a_level_field_gets_none(cli):
    coords = scattered(900)[0]
    held, level = (
        np.abs(coords - 50).max(axis=1) < 32,
        gaussian_field(sg.Model.parse("nugget(0.3) + exponential(1, 9)"), coords, 0),
    )
    assert "trend" not in " ".join(sg.krige(sg.Samples(coords, level), [[0, 0]]).notices)
    values = level + 0.15 * coords[:, 0]
    pd.DataFrame(np.c_[coords, values][~held], columns=[*"xyv"]).to_csv("s.csv", index=False)
    pd.DataFrame([[50, 50], [190, 50]], columns=[*"xy"]).to_csv("t.csv", index=False)
    assert "A linear trend was added" in cli("fit s.csv --out m.json --out m.html")
    for options in ("", "--model m.json", "--model m.json --neighbors 8"):
        cli(f"krige s.csv --targets t.csv {options} --out o.csv")
        np.testing.assert_allclose(pd.read_csv("o.csv").estimate, [7.5, 28.5], atol=1.5)
    assert "trend was added" not in cli("fit s.csv --trend none --out n.json")


@pytest.mark.parametrize("search", [{}, {"neighbors": 12}, {"solver": "iterative"}])
@pytest.mark.parametrize(
    "options", [{}, {"model": TEXT, "trend": "linear"}, {"model": TEXT, "trend": "quadratic"}, None]
)
def test_no_trend_is_extrapolated_across_a_transect(options, search):
    along = np.linspace(0, 300, 90)
    coords = np.outer(along, [0.8, 0.6]).round(1) + np.array([5e5, 4e6])
    values = gaussian_field(MODEL, coords, 0) + along / 100
    targets = coords[10::10] + np.outer([1, -1] * 4, [-18, 24])
    found = (sg.spline if options is None else sg.krige)(
        sg.Samples(coords, values), targets, **options or {}, **search
    )
    assert np.abs(found.estimate - values.mean()).max() < np.ptp(values)


def test_a_worse_choice_gives_way_to_a_plain_one_or_is_warned_of(monkeypatch):
    coords = scattered(300)[0]
    samples = sg.Samples(
        coords, gaussian_field(sg.Model.parse("nugget(0.01) + matern(1, 40, nu=1.5)"), coords, 0)
    )
    astray = property(lambda _: sg.Model.parse("nugget(0.01) + spherical(1, 40, ratio=0.02)"))
    monkeypatch.setattr(LikelihoodFit, "best", astray)
    assert [each.family for each in sg.fit(samples, trend="none").structures] == [
        "nugget",
        "exponential",
    ]
    monkeypatch.setattr(LikelihoodFit, "simple", astray)
    with pytest.warns(sg.GeostatWarning, match="Inverse distance weighting predicts"):
        sg.fit(samples, trend="none")


def uneven(count):
    """Samples and targets of a field whose standard deviation grows tenfold from west to east."""
    coords = scattered(count + 2_000, side=200)[0]
    values = sg.simulate(None, coords, TEXT, seed=0).values[0] * 10 ** (coords[:, 0] / 200)
    return sg.Samples(coords[:count], values[:count]), coords[count:], values[count:]


def test_intervals_hold_where_it_is_rough_and_where_it_is_smooth_and_the_file_keeps_that(tmp_path):
    samples, targets, truth = uneven(1_500)
    found, strip = sg.krige(samples, targets), (targets[:, 0] // 50).astype(int)

    def coverage(result):
        return np.bincount(
            strip, (result.estimate - truth) ** 2 < 1.96**2 * result.variance
        ) / np.bincount(strip)

    assert np.abs(coverage(found) - 0.95).max() < 0.04
    found.model.save(tmp_path / "m.json")
    np.testing.assert_array_equal(
        sg.krige(samples, targets, tmp_path / "m.json").variance, found.variance
    )
    textbook = sg.krige(samples, targets, str(found.model))
    assert coverage(textbook).min() < 0.88
    path = np.linspace([0, 30], [200, 170], 2_001)
    scaled, plain = (
        sg.krige(samples, path, each).variance for each in (found.model, str(found.model))
    )
    assert np.abs(np.diff(np.log(scaled / plain))).max() < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_on_a_stationary_field_the_local_scale_costs_nothing(seed):
    coords, targets = scattered(400, seed=seed)[0], scattered(800, seed=9)[0]
    values, truth = drawn(MODEL, coords, targets, seed)
    found = sg.krige(sg.Samples(coords, values), targets, trend="none")
    textbook = sg.krige(sg.Samples(coords, values), targets, str(found.model))
    first, second = (
        obvious_crps(truth, each.estimate, each.variance**0.5).mean() for each in (found, textbook)
    )
    assert first < 1.01 * second


def test_validation_shows_coverage_by_region_and_size(cli):
    samples = uneven(600)[0]
    found = sg.validate(samples, "nugget(1) + exponential(20, 30)")
    table = found.to_pandas().assign(covered=np.abs(found.zscore) <= 1.96)
    assert (
        found.coverages["south-east"] == table.nlargest(300, "x").nsmallest(150, "y").covered.mean()
    )
    assert found.coverages["highest"] == table.nlargest(150, "estimate").covered.mean()
    table[["x", "y", "observed"]].to_csv("s.csv", index=False)
    assert "By region   coverage south-west" in cli(f"validate s.csv --model '{TEXT}' --out o.png")


def test_with_refit_no_sample_shapes_the_model_that_predicts_it():
    coords, values = scattered(60)
    first, second = (
        sg.validate(sg.Samples(coords, each), refit=True, folds=3)
        for each in (values, values + 9 * (np.arange(60) == 0))
    )
    assert (first.estimate[0], first.variance[0]) == pytest.approx(
        (second.estimate[0], second.variance[0])
    )
    assert (
        abs(first.estimate[0] - sg.validate(sg.Samples(coords, values), folds=3).estimate[0]) > 1e-6
    )
    with pytest.raises(sg.InputError, match="--refit has no use"):
        sg.validate(sg.Samples(coords, values), TEXT, refit=True)


def test_engines_choose_the_same_process(spark, tmp_path):
    samples = uneven(700)[0]
    for name, engine in (("a", "local"), ("b", spark)):
        sg.fit(samples, engine=engine).save(tmp_path / name)
    assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text()


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_a_smooth_peak_keeps_its_smooth_model_despite_heavy_tails(seed):
    places = np.random.default_rng(seed).uniform(0, 1000, (500, 2))
    peak = 100 * np.exp(-((places - 500) ** 2).sum(axis=1) / 2e4)
    found = sg.krige(sg.Samples(places[:100], peak[:100]), places[100:])
    assert rms(found.estimate - peak[100:]) < 1


def test_samples_that_are_declared_noisy_do_not_raise_the_sill():
    coords, targets = scattered(300)[0], scattered(5, seed=9)[0]
    values = drawn(MODEL, coords, targets, 0)[0]
    errors = np.where(np.arange(300) % 10, 0.01, 100)
    noisy = values + np.random.default_rng(0).normal(0, errors**0.5)
    model = sg.fit(sg.Samples(coords, noisy, columns={"e": errors}), error="e")
    assert model.sill < 2 * values.var()


def test_an_overstated_error_is_named_and_does_not_shrink_the_variance():
    coords, values = scattered(150)
    samples = sg.Samples(coords, values / values.std())
    with pytest.warns(Warning, match="exceeds the whole variance"):
        found = sg.krige(samples, coords[:3] + 1, error=100)
    assert found.variance.min() > 0.9 * 100 / 150  # that of the mean of the errors


@pytest.mark.parametrize("west", [10, 175])
def test_a_plane_that_goes_negative_is_seen_across_the_date_line_too(west):
    coords = scattered(400, side=10)[0]
    coords = coords[coords.sum(axis=1) > 8]
    degrees = np.c_[(coords[:, 0] + west + 180) % 360 - 180, coords[:, 1]]
    for corner, negative in ((-7, True), (3, False)):
        samples = sg.Samples(degrees, coords.sum(axis=1) + corner, crs=4326)
        assert _plane_changes_sign(samples) == negative


def test_meuse_zinc_gets_no_trend_that_would_make_it_negative(shared):
    samples = sg.read_samples(shared / "data/meuse.csv", "zinc")
    grid = sg.Grid.from_bounds((178_500, 329_600, 181_500, 333_700), 100)
    assert sg.krige(samples, grid).estimate.min() > 0


@pytest.mark.parametrize("count", [12, 25, 80])
def test_clean_surveys_have_no_outlier_and_noise_is_not_described_as_structure(count):
    for seed in range(5):
        coords = scattered(count, seed=seed)[0]
        noise = np.random.default_rng(seed + 50).normal(size=count)
        for values in (gaussian_field(MODEL, coords, seed), noise):
            said = " ".join(sg.krige(sg.Samples(coords, values), [[0, 0]]).notices)
            assert "outlier" not in said
            assert not ("No spatial structure" in said and "By likelihood" in said)
