"""What a geologist knows of a site: domains, and beds that dip."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spark_geostat as sg
from spark_geostat.process import Ellipsoid

MODEL = "nugget(0.1) + exponential(1, 30)"
GRID = sg.Grid.from_bounds((0, 0, 100, 100), 5)
IS_ORE = (GRID.coords()[:, 0] < 50).reshape(GRID.shape)


def deposit(count=200):
    """Ore in the west, with a mean of 2.8, and waste in the east, with one of 0.05."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.uniform(0, 100, (count, 2)), columns=["x", "y"])
    frame["rock"] = np.where(frame.x < 50, "ore", "waste")
    return frame.assign(v=random.lognormal(np.where(frame.x < 50, 1, -3), 0.3))


@pytest.fixture
def files(cli):
    frame = deposit()
    frame.to_csv("s.csv", index=False)
    frame.drop(columns="rock").to_csv("bare.csv", index=False)
    rings = {
        "Ore": [[0, 0], [50, 0], [50, 100], [0, 100], [0, 0]],
        "waste": [[50, 0], [100, 0], [100, 100], [50, 100], [50, 0]],
    }
    features = [
        {
            "type": "Feature",
            "properties": {"note": "mapped", "rock": name},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for name, ring in rings.items()
    ]
    with open("rock.geojson", "w") as file:
        json.dump({"type": "FeatureCollection", "features": features}, file)
    xr.Dataset(
        {"rock": (("y", "x"), 1.0 * IS_ORE)}, {"y": GRID.axes[1], "x": GRID.axes[0]}
    ).to_netcdf("rock.nc")
    pd.DataFrame(GRID.coords(), columns=["x", "y"]).assign(
        rock=np.where(IS_ORE.ravel(), "ore", "waste")
    ).to_csv("at.csv", index=False)
    return frame


def each_alone(frame):
    return [
        sg.krige(sg.Samples.from_frame(frame[frame.rock == rock], "v"), GRID.where(mask), MODEL)
        for rock, mask in (("ore", IS_ORE), ("waste", ~IS_ORE))
    ]


@pytest.mark.parametrize(
    "job",
    [
        "s.csv --domain rock --targets at.csv",
        "s.csv --domain rock=rock.geojson --like rock.nc",
        "bare.csv --domain rock=rock.geojson --like rock.nc",
        "bare.csv --domain rock=rock.nc --like rock.nc",
    ],
)
def test_each_domain_is_kriged_from_its_own_samples(files, cli, job):
    cli(f"krige {job} --value v --model '{MODEL}' --out o.csv --totals t.csv --out o.html")
    (ore, waste), found = each_alone(files), pd.read_csv("o.csv")
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(found[name], np.where(IS_ORE, ore[name], waste[name]).ravel())
    size, totals = 1 / 25 if "at.csv" in job else 1, pd.read_csv("t.csv")
    np.testing.assert_allclose(
        totals.total, size * (ore.totals()["total"] + waste.totals()["total"])
    )
    np.testing.assert_allclose(
        totals.total_sd, size * np.hypot(ore.totals()["total_sd"], waste.totals()["total_sd"])
    )


def test_ore_stays_out_of_the_waste_in_realizations(files, cli, engine):
    cli(
        "simulate s.csv --value v --domain rock=rock.geojson --like rock.nc --realizations 20 "
        f"--seed 1 --engine {engine} --out o.nc --totals t.csv --cutoffs 0.3 --out o.html"
    )
    drawn = xr.load_dataset("o.nc").v.values
    assert drawn[:, ~IS_ORE].max() < 0.3 and 2.6 < drawn[:, IS_ORE].mean() < 3.1
    assert pd.read_csv("t.csv")["size"].tolist() == pytest.approx([10_000, 5_000], rel=0.01)


def test_a_validation_keeps_to_each_domain():
    frame = deposit()
    found = sg.validate(sg.Samples.from_frame(frame, "v", columns="rock"), MODEL, domain="rock")
    for _, own in frame.groupby("rock"):
        np.testing.assert_allclose(
            found.estimate[own.index], sg.validate(sg.Samples.from_frame(own, "v"), MODEL).estimate
        )


def test_a_small_domain_shares_the_shape_and_one_without_samples_stays_missing():
    frame = deposit()
    frame["v"] *= np.exp(np.sin(frame.y / 9))
    frame.loc[:7, "rock"] = "vein"
    frame.loc[:7, "v"] = 100 + 10 * np.arange(8.0)
    targets = pd.DataFrame({"x": [10, 10, 10], "y": [10, 10, 10], "rock": ["vein", "dyke", "ORE"]})
    with pytest.warns(sg.GeostatWarning) as said:
        found = sg.krige(sg.Samples.from_frame(frame, "v", columns="rock"), targets, domain="rock")
    assert any("without samples: dyke" in str(each.message) for each in said)
    assert 100 < found.estimate[0] < 170 and np.isnan(found.estimate[1]) and found.estimate[2] < 20
    assert found.domains["vein"].model.sill == pytest.approx(600)


def test_zones_that_differ_in_level_name_domains():
    with pytest.warns(sg.GeostatWarning, match="use --domain rock"):
        sg.simulate(
            sg.Samples.from_frame(deposit(), "v", columns="rock"), GRID, MODEL, zones="rock", seed=1
        )


@pytest.mark.parametrize("ratio", [1, 0.5])
def test_a_tilted_ellipsoid_has_that_plane(ratio):
    tilted = Ellipsoid(20, ratio, 0.1).tilted(0.3, -0.4)
    assert tilted.plane == pytest.approx((np.degrees(0.5), np.degrees(np.arctan2(0.3, -0.4))))
    assert (tilted.ratio, tilted.vertical_ratio) == (ratio, 0.1)


def boreholes(text, seed):
    random = np.random.default_rng(seed)
    plan = 40 * np.indices((5, 5)).reshape(2, -1).T + random.uniform(-8, 8, (25, 2))
    coords, model = (
        np.array([[*place, -6 * n] for place in plan for n in range(18)]),
        sg.Model.parse(text),
    )
    matrix = model.sill - model.gamma(*np.moveaxis(coords[:, None] - coords, -1, 0))
    return sg.Samples(coords, np.linalg.cholesky(matrix) @ random.normal(size=len(coords)))


@pytest.mark.parametrize(("azimuth", "dip"), [(90, 30), (215, 12), (330, 60), (0, 0)])
def test_the_automatic_model_finds_the_dip_of_beds(azimuth, dip):
    model = sg.fit(
        boreholes(
            f"nugget(0.05) + spherical(0.95, 400, azimuth={azimuth}, dip={dip}, "
            "vertical_ratio=0.05)",
            3,
        )
    )
    found, true = model.structures[1].ellipsoid, Ellipsoid(azimuth, dip=dip)
    assert abs(found.axes[2] @ true.axes[2]) > np.cos(np.radians(2 if dip else 1e-3))


def test_the_stated_excess_of_the_iterative_variance_is_the_true_one(cli):
    coords = np.array([(x, y) for x in range(0, 3001, 250) for y in range(0, 3000, 30)])
    pd.DataFrame(coords, columns=["x", "y"]).assign(v=np.sin(coords[:, 0] / 300)).to_csv(
        "s.csv", index=False
    )
    job = "krige s.csv --cell 170 --model 'nugget(0.01) + gaussian(300, 600)' --solver"
    cli(f"{job} direct --out exact.csv")
    stated = float(re.search(r"typically (\d+)%", cli(f"{job} iterative --out o.csv"))[1])
    excess = 100 * np.nanmedian(
        pd.read_csv("o.csv").variance / pd.read_csv("exact.csv").variance - 1
    )
    assert 0 < excess < 60 and 0.5 < stated / excess < 2
