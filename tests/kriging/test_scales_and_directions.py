"""The automatic model on dense tracks, stated orientations, and variograms by direction."""

import re

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import gaussian_field, pairs


def waves(coords):
    random = np.random.default_rng(3)
    numbers = random.normal(size=(2, 40)) * np.exp(random.uniform(-1, 1.5, 40))
    heights = 1 / np.linalg.norm(numbers, axis=0).clip(0.5)
    return (
        np.cos(coords @ numbers / 1000 + np.arange(40)) @ heights / np.sqrt(heights @ heights / 2)
    )


def test_dense_tracks_give_the_sill_of_the_field_and_not_of_the_tracks():
    random = np.random.default_rng(0)
    share, ends = np.linspace(0, 1, 3_000)[:, None], random.uniform(0, 1e4, (2, 25, 1, 2))
    coords = (ends[0] * (1 - share) + ends[1] * share).reshape(-1, 2)
    noise = random.normal(0, 0.05, 25).repeat(3_000) + random.normal(0, 0.01, len(coords))
    model = sg.fit(sg.Samples(coords, waves(coords) + noise), trend="none")
    first, turn = random.uniform(0, 1e4, (5_000, 2)), random.uniform(0, 7, 5_000)
    lags = 1_500 * np.c_[np.cos(turn), np.sin(turn)]
    true = np.mean((waves(first + lags) - waves(first)) ** 2) / 2
    assert 0.5 < model.gamma(*lags.T).mean() / true < 2


def test_the_quoted_error_is_that_of_the_targets(cli):
    frame = pd.DataFrame(sg.Grid.from_bounds((0, 0, 150, 150), 1).coords(), columns=["x", "y"])
    frame["v"] = sg.simulate(None, frame, "nugget(0.01) + exponential(1, 25)", seed=1).values[0]
    in_gap = np.hypot(frame.x % 50 - 25, frame.y % 50 - 25) < 11
    frame[~in_gap].to_csv("s.csv", index=False)
    frame[in_gap].to_csv("at.csv", index=False)
    said = " ".join(cli("krige s.csv --targets at.csv --out o.csv").split())
    true = np.sqrt(np.mean((pd.read_csv("o.csv").estimate - frame.v[in_gap].to_numpy()) ** 2))
    quoted = [float(each) for each in re.findall(r"RMSE is (\d+\.\d+)", said)]
    assert len(quoted) == 2
    np.testing.assert_allclose(quoted, true, rtol=0.25)


def holes(model):
    random = np.random.default_rng(1)
    plan = random.uniform(0, 200, (20, 2))
    coords = np.array([[*place, -depth] for place in plan for depth in np.arange(20) * 6.0])
    return sg.Samples(coords, gaussian_field(sg.Model.parse(model), coords, 1))


def test_a_fit_keeps_a_stated_orientation_and_finds_its_ranges():
    true = "nugget(0.05) + spherical(1, 400, azimuth=90, dip=30, vertical_ratio=0.05)"
    model = sg.fit(holes(true), azimuth=90, dip=30)
    assert "azimuth=90" in str(model)
    assert "dip=30" in str(model)
    lags = np.array([[87, 0, -50], [0, 100, 0], [2.5, 0, 4.3]]).T
    np.testing.assert_allclose(model.gamma(*lags), sg.Model.parse(true).gamma(*lags), rtol=0.4)


def test_a_stated_azimuth_is_kept_in_the_plane_and_for_several_variables():
    coords = np.random.default_rng(0).uniform(0, 100, (300, 2))
    true = sg.Model.parse("nugget(0.05) + exponential(1, 60, azimuth=30, ratio=0.25)")
    values = gaussian_field(true, coords, 0)
    other = {"w": values + gaussian_field(true, coords, 1) / 2}
    for samples in (sg.Samples(coords, values), sg.Samples(coords, values, secondary=other)):
        found = re.search(r"azimuth=30, ratio=([\d.]+)", str(sg.fit(samples, azimuth=30)))
        assert 0.15 < float(found[1]) < 0.4
    for options in ({"dip": 5}, {"azimuth": 5, "dip": 5}, {"azimuth": 5, "bins": 9}):
        with pytest.raises(sg.InputError, match=r"--dip|--azimuth"):
            sg.fit(samples, **options)


def test_several_directions_and_the_one_down_the_holes_are_in_one_table_and_plot():
    samples = holes("exponential(1, 90)")
    found = sg.variogram(samples, azimuth=[0, 90], dip=10, downhole=True, max_lag=60, bins=5)
    table = dict(list(found.to_pandas().groupby("direction")))
    east = sg.variogram(samples, azimuth=90, dip=10, max_lag=60, bins=5)
    np.testing.assert_array_equal(table["azimuth 90, dip 10"].gamma, east.gamma)
    lags, first, second = pairs(samples.coords, samples.values)
    bins = np.where(lags[:, :2].any(axis=1), 0, np.ceil(np.abs(lags[:, 2]) / 12))
    expected = [np.mean((first - second)[bins == each] ** 2) / 2 for each in range(1, 6)]
    np.testing.assert_allclose(table["downhole"].gamma, expected)
    drawn = found.plot().axes[0].collections
    assert [each.get_label() for each in drawn] == list(table)
    np.testing.assert_allclose(drawn[2].get_offsets()[:, 1], expected)
