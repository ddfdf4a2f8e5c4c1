from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import boreholes, chain


def write(**tables):
    for name, text in tables.items():
        Path(f"{name}.csv").write_text(text.replace(" ", "\n"))


@pytest.mark.parametrize(("dip", "angles"), [("DIP", (90, 0)), ("Dip", (-90, 0)), ("INC", (0, 90))])
def test_a_hole_that_turns_level_follows_a_quarter_circle(cli, dip, angles):
    write(
        collar="HOLE_ID,XCOLLAR,YCOLLAR,RL a,100,200,50 B,0,0,10",
        survey=f"BHID,AT,AZ,{dip} A,10,0,{angles[0]} A,110,90,{angles[1]} B,0,0,{angles[0]}",
        assay="holeid,From,To,cu A,0,130,1 B,0,10,2",
    )
    cli(
        "samples assay.csv --collar-table collar.csv --survey-table survey.csv --step 10 "
        "--out o.csv"
    )
    depth, radius = np.arange(5, 130, 10), 200 / np.pi
    angle = np.clip(depth - 10, 0, 100) / radius
    east = radius * (1 - np.cos(angle)) + np.maximum(depth - 110, 0)
    down = np.minimum(depth, 10) + radius * np.sin(angle)
    expected = [*np.c_[100 + east, 0 * east + 200, 50 - down], [0, 0, 5]]
    found = pd.read_csv("o.csv")
    assert list(found) == ["x", "y", "z", "cu", "hole"]
    np.testing.assert_allclose(found[[*"xyz"]], expected, atol=1e-9)


def test_composites_weigh_by_length_and_serve_kriging_and_simulation(cli):
    write(logs="x,y,a,b,cu 0,0,0,1,10 0,0,1,4,2 0,0,4,5, 0,0,5,9,6 9,0,0,4,1 9,0,0,4,3 9,0,4,6,7")
    logs = "logs.csv --top a --bottom b --step 4"
    assert "1 composite dropped" in cli(f"samples {logs} --out o.csv")
    expected = [[0, 0, -2, 4], [0, 0, -6.5, 6], [9, 0, -2, 2], [9, 0, -5, 7]]
    np.testing.assert_allclose(pd.read_csv("o.csv").iloc[:, :4], expected)
    for command, layer in (("krige", "estimate"), ("simulate", "realization_0")):
        cli(f"{command} {logs} --model 'exponential(1, 9)' --targets o.csv --out k.csv")
        np.testing.assert_allclose(pd.read_csv("k.csv")[layer], [4, 6, 2, 7])
    frame = pd.read_csv("logs.csv")
    found = sg.samples_from_logs(frame, "cu", top="a", bottom="b", step=4, measured=True)
    assert found.values.tolist() == [4, 6, 2, 7]


@pytest.mark.parametrize("order", [1, -1])
def test_faulty_logs_are_mended_counted_and_named_in_any_order_of_rows(cli, order):
    rows = (
        "A,0,4,clay A,1,2,sand B,0,2,clay B,0,2,clay B,2,4,sand B,2,4,clay C,0,0,clay C,2,0,sand "
        "C,2,3, C,3,4,-999 D,0,4,clay E,0,4,clay ,0,4,clay"
    )
    write(
        logs=" ".join(["hole,from,to,rock", *rows.split()[::order]]),
        collar="hole,x,y,z A,0,0,0 B,1,0,0 C,2,0,0 C,2,0,0 E,4,0,0 E,5,0,0",
    )
    said = " ".join(cli("samples logs.csv --collar-table collar.csv --step 1 --out o.csv").split())
    found = pd.read_csv("o.csv").sort_values(["x", "z"], ascending=[True, False])
    assert found.groupby("hole").rock.agg(" ".join).to_dict() == {
        "A": "clay sand clay clay",
        "B": "clay clay",
        "C": "sand sand",
    }
    for text in (
        "6 intervals overlap",
        "no thickness. In hole C",
        "2 intervals dropped: rock is missing",
        "1 interval turned",
        "2 collars dropped",
        "3 intervals dropped: the hole",
    ):
        assert text in said


def test_depths_count_downward_in_samples_and_targets(cli):
    write(s="x,y,Depth(m),t 0,0,0,20 0,0,100,10", t="x,y,depth 0,0,25")
    cli("krige s.csv --depth depth --model 'linear(1)' --targets t.csv --out o.csv")
    assert pd.read_csv("o.csv")[["z", "estimate"]].values.round(9).tolist() == [[-25, 17.5]]
    assert "as --depth" in cli("samples s.csv --z depth --out o.csv")
    assert sg.Samples.from_frame(pd.read_csv("s.csv"), "t", depth="depth").coords[
        :, 2
    ].tolist() == [0, -100]


def test_inclined_holes_give_the_vertical_statistics_of_upright_ones():
    rates = [[-0.2, 0.2], [0.3, -0.3]]
    rocks = np.array(["clay", "sand"])[chain(rates, 600, 1, 0)]
    hole, z = np.divmod(np.arange(600), 200)
    upright, tilted = (
        sg.Samples(
            np.c_[hole * 900 + lean * z * (hole - 0.5), 0 * z, -z], rocks, columns={"hole": hole}
        )
        for lean in (0, 0.8)
    )
    for call in (
        lambda samples: sg.strata(samples).mean_lengths(),
        lambda samples: sg.transiogram(samples, max_lag=10, bins=10).pairs,
        lambda samples: sg.fit_markov(samples, method="least-squares", ratio=9).rates["z"],
    ):
        np.testing.assert_allclose(call(tilted), call(upright))


def test_codes_are_read_as_they_are_meant(cli):
    write(s="x,y,c 0,0,1 1,0,1.0 2,0,2.00 3,0,-999 4,0,1.10 5,0,1.1 6,0,7")
    with pytest.warns(sg.GeostatWarning, match="--nodata -999"):
        samples = sg.read_samples("s.csv", categorical=True, nodata=7)
    assert sorted(samples.categories) == ["1", "1.1", "1.10", "2.00"]
    rates = [[-1, 1], [1, -1]]
    model = sg.MarkovModel(["1.0", "2"], {"x": rates, "y": rates})
    found = sg.predict_markov(
        sg.Samples([[0, 0], [9, 0]], ["2.0", "1"], categorical=True), [[0, 0]], model
    )
    assert found.category.tolist() == [1]


def test_indicators_are_categories_and_must_sum_to_one(cli):
    Path("s.eas").write_text(
        "logs\n5\nx\ny\nwell\n1 = sand\n2 = clay\n0 0 7 1 0\n1 0 7 0 1\n2 0 8 0 0\n"
    )
    cli("samples s.eas --indicators --out o.csv")
    assert pd.read_csv("o.csv").category.tolist() == ["sand", "clay"]
    write(s="x,y,a,b 0,0,1,0 1,0,0.5,0.2")
    assert "row 2" in cli("samples s.csv --indicators --out o.csv", 2)


def test_public_logs_agree_with_pandas(shared):
    folder = shared / "public-files"
    logs = sg.read_samples(
        folder / "IO_exemple.fd", collar_table=folder / "IO_exemple.lbh", categorical=True, step=0.5
    )
    table = pd.read_csv(folder / "IO_exemple.fd").merge(pd.read_csv(folder / "IO_exemple.lbh"))
    assert len(logs) == 2 * (table.top - table.bot).sum()
    for (x, y, z), code in zip(logs.coords, logs.values.astype(int), strict=True):
        own = table[(table.bh_x == x) & (table.bh_y == y) & (table.bot < z) & (z < table.top)]
        assert own.facies_ID.tolist() == [logs.categories[code]]
    wells = sg.read_samples(folder / "res21_wells.csv", "porosity", depth="depth")
    table = pd.read_csv(folder / "res21_wells.csv").iloc[:, 1:5].dropna()
    np.testing.assert_allclose(np.c_[wells.coords, wells.values], table * [1, 1, -1, 1])


def test_flopy_loads_a_realization_upscaled_with_its_top_and_north_first(cli):
    import flopy

    boreholes().to_csv("b.csv", index=False)
    write(k="rock,K,porosity Clay,0.01,0.4 sand,5,0.3 gravel,100,0.25")
    job = "simulate-markov b.csv --z z --bounds 0,0,0,400,150,50 --cell 100,50,1"
    job += " --out r.csv --modflow flow"
    cli(f"{job} --properties k.csv --layer-thickness 4")
    simulation = flopy.mf6.MFSimulation(sim_ws="flow/realization_0")
    flopy.mf6.ModflowTdis(simulation)
    flopy.mf6.ModflowIms(simulation)
    flopy.mf6.ModflowGwf(simulation, "m")
    simulation.write_simulation(silent=True)
    packages = "BEGIN PACKAGES\n DIS6 model.dis\n NPF6 model.npf\nEND PACKAGES\n"
    Path("flow/realization_0/m.nam").write_text(packages)
    model = flopy.mf6.MFSimulation.load(sim_ws="flow/realization_0", verbosity_level=0).get_model()
    cells = pd.read_csv("r.csv")
    cells["k"] = cells.realization_0.map({"clay": 0.01, "sand": 5, "gravel": 100})
    for (x, y, layer), own in cells.groupby(["x", "y", (50 - cells.z) // 4]):
        place = model.modelgrid.intersect(x, y, own.z.mean())
        assert place == (layer, (150 - y) // 50, x // 100)
        assert model.npf.k.array[place] == pytest.approx(own.k.mean())
        assert model.npf.k33.array[place] == pytest.approx(1 / (1 / own.k).mean())
    write(k="rock,k clay,1 sand,2")
    assert "lack 'gravel'" in cli(f"{job} --properties k.csv", 2)


@pytest.mark.parametrize("units", ["", ",m,deg,deg ", ",-,-,- ", "-,[m],[°],[°] "])
@pytest.mark.parametrize("step", [1, 8])
def test_remarks_and_units_leave_the_composites_alone(cli, step, units):
    write(
        collar="hole,x,y,z A,0,0,0",
        survey=f"hole,at,azimuth,dip {units}A,0,90,30",
        assay="hole,from,to,cu,remark A,0,4,1,first A,4,8,3,second",
    )
    cli(
        "samples assay.csv --value cu --collar-table collar.csv --survey-table survey.csv "
        f"--step {step} --out o.csv"
    )
    found, depth = pd.read_csv("o.csv"), np.arange(step / 2, 8, step)
    assert list(found) == ["x", "y", "z", "cu", "hole"]
    np.testing.assert_allclose(found.z, -depth / 2)
    np.testing.assert_allclose(found.cu, 2 + np.sign(depth - 4))
