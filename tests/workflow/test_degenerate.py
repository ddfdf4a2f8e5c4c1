"""Inputs on which an answer could go wrong without a sign."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import boreholes, scattered, write_samples

TEXT = "nugget(0.1) + spherical(0.9, 40)"
LATTICE = np.indices((30, 30)).reshape(2, -1).T * 1.0
NOISE = np.random.default_rng(0).normal(size=900)


@pytest.mark.parametrize(
    "search", [{"neighbors": 7}, {"neighbors": 16, "sectors": 8}, {"radius": 1, "min_neighbors": 5}]
)
def test_ties_on_a_lattice_do_not_depend_on_its_units(search):
    targets, maps = np.vstack([LATTICE + 0.5, LATTICE]), []
    for unit in (1, 0.1):
        scaled = search | ({"radius": unit} if "radius" in search else {})
        maps.append(sg.idw(sg.Samples(LATTICE * unit, NOISE), targets * unit, **scaled).estimate)
    np.testing.assert_allclose(*maps, atol=1e-9)


def test_the_variogram_map_of_a_lattice_is_symmetric():
    pairs = sg.variogram_map(sg.Samples(LATTICE, NOISE), max_lag=10, bins=5)["pairs"]
    assert pairs.tolist() == pairs[::-1].tolist() == pairs.T.tolist()


@pytest.mark.parametrize("sectors", [2, 4, 8])
def test_sectors_see_samples_straight_above_and_below(sectors):
    coords = [*([0, 0, z] for z in range(10)), [90, 0, 0], [0, 90, 0], [-90, 0, 0], [0, -90, 0]]
    found = sg.idw(
        sg.Samples(coords, [10] * 10 + [0] * 4), [[0, 0, 4.5]], neighbors=16, sectors=sectors
    )
    assert found.estimate[0] == pytest.approx(10, abs=0.01)


def test_categories_are_certain_at_samples_off_the_axes_too():
    samples = sg.Samples.from_frame(boreholes(), "rock", z="z")
    chances = sg.predict_markov(samples, samples.coords, ratio=300).probabilities
    np.testing.assert_allclose(
        chances[samples.values.astype(int), np.arange(len(samples))], 1, atol=1e-6
    )


def test_a_finely_sampled_hole_does_not_hide_the_others():
    rows = [(0, 0, z / 10, "AB"[z // 10 % 2]) for z in range(200)]
    rows += [(9, 9, z, "AB"[z // 5 % 2]) for z in range(20)]
    found = sg.strata(sg.Samples.from_frame(pd.DataFrame(rows, columns=[*"xyzv"]), "v", z="z"))
    np.testing.assert_allclose(found.mean_lengths(), (10 * 1 + 2 * 5) / 12)


def test_a_fold_that_takes_a_drift_with_it_is_refused():
    samples = sg.Samples(*scattered(30), columns={"flag": np.arange(30) == 3})
    with pytest.raises(sg.InputError, match="Without one of the folds"):
        sg.validate(samples, TEXT, drift="flag", folds=5)


def test_a_real_trend_is_extrapolated():
    coords, noise = scattered(1_500)
    samples = sg.Samples(coords, coords[:, 0] + noise / 100)
    assert sg.krige(samples, [[160, 50]], "nugget(1e-4)", trend="linear").estimate[
        0
    ] == pytest.approx(160, abs=1)


def test_weights_add_up_and_numbered_zones_stay_whole_when_samples_share_a_cell():
    coords = np.vstack([LATTICE[:16] * 9 + 9, scattered(64, side=0.4)[0]])
    columns = {"w": [1] * 16 + [1 / 64] * 64, "zone": np.arange(80) % 2}
    samples = sg.Samples(coords, [0] * 16 + [1] * 64, columns=columns)
    drawn = sg.simulate(
        samples,
        sg.Grid.from_bounds((0, 0, 200, 200), 1),
        "nugget(1)",
        weights="w",
        zones="zone",
        seed=0,
        neighbors=1,
    )
    # Of the weight of 17, the quantiles rise from the middle of the last 0 to that of the first 1.
    ramp, plateau = 1 / 2 + 1 / 128, 1 - 1 / 128
    assert drawn.values.mean() == pytest.approx((ramp / 2 + plateau) / 17, abs=0.005)
    assert any(each.startswith("2 zones") for each in drawn.notices)


def test_targets_in_another_crs_and_integer_masks():
    from pyproj import Transformer

    coords, values = scattered(40)
    samples = sg.Samples(coords * 100 + [150_000, 450_000], values, crs=28992)
    lon, lat = Transformer.from_crs(28992, 4326, always_xy=True).transform(*samples.coords.T)
    np.testing.assert_allclose(
        sg.idw(samples, pd.DataFrame({"lon": lon, "lat": lat})).estimate, values, atol=1e-6
    )
    grid = sg.Grid(
        (lon[0] - 0.0015, lat[0] - 0.0005), (0.001, 0.001), (2, 1), crs=4326, mask=[[0, 1]]
    )
    np.testing.assert_allclose(sg.idw(samples, grid).estimate, [[np.nan, values[0]]], atol=1e-6)


def test_numbered_categories_sort_as_numbers_and_lookalikes_are_named():
    assert sg.Samples(LATTICE[:3], ["10", "2", "1"], categorical=True).categories == (
        "1",
        "2",
        "10",
    )
    with pytest.warns(sg.GeostatWarning, match="'Clay' and 'clay.' are separate"):
        sg.Samples(LATTICE[:2], ["Clay", "clay."])


def test_likely_slips_are_named(cli):
    frame = write_samples("s.csv")
    frame.assign(v=np.exp(frame["v"])).to_csv("s.csv", index=False)
    cli("fit s.csv --transform log --out m.json")
    assert "fitted with --transform log" in cli("krige s.csv --model m.json --out o.csv", 2)
    assert "describes the logarithms" in cli(
        "krige s.csv --model 'nugget(9e4)' --transform log --out o.csv", 2
    )
    assert "away from the samples" in cli("idw s.csv --cell 5 --bounds 5000,0,5010,10 --out o.csv")
    assert "only the last counts" in cli("variogram s.csv --bins 3 --bins 4 --out o.csv")
    Path("d.csv").write_text("lon,lat,v\n5,50,1\n6,51,2\n")
    assert "--cell is in degrees" in cli("idw d.csv --cell 100 --out o.tif", 2)
    Path("f.csv").write_text("x,y,v\n5,50,1\n6,51,2\n-3.4028235e38,0,3\n")
    assert "--nodata -3.4028235e+38" in cli("idw f.csv --out o.csv", 2)
    assert "1 dropped" in cli("idw f.csv --nodata -3.4028235e+38 --out o.csv")


def test_nodata_reaches_collars_and_the_drifts_of_targets(cli):
    frame = write_samples("s.csv").assign(d=np.r_[-9999, np.arange(59)])
    frame.to_csv("s.csv", index=False)
    cli(
        f"krige s.csv --value v --model '{TEXT}' --drift d --nodata -9999 --targets "
        "s.csv --out o.csv"
    )
    assert pd.read_csv("o.csv")["estimate"].isna().tolist() == [True] + [False] * 59
    logs = pd.DataFrame({"x": [0, 9], "y": 0, "a": 0, "b": 1, "c": [5, -9999], "v": "clay"})
    samples = sg.samples_from_logs(logs, "v", top="a", bottom="b", collar="c", step=1, nodata=-9999)
    assert samples.coords.tolist() == [[0, 0, 4.5]]
