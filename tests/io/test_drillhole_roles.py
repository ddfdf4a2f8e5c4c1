"""What the columns of drillhole tables mean: dips, units, sheets and sparse variables."""

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.io.test_drillholes import write
from tests.io.test_misleading_files import read

TABLES = "--value cu --collar-table collar.csv --survey-table survey.csv"


@pytest.mark.parametrize(("option", "z"), [("", 52), ("--dip-convention positive-down", 48)])
def test_each_surveyed_hole_has_one_vote_on_the_sign_of_dip(cli, option, z):
    dense = " ".join(f"R,{depth},0,30" for depth in range(9))
    write(
        collar="hole,x,y,z R,0,0,50 A,9,0,50 B,20,0,50",
        survey=f"hole,depth,azimuth,dip A,0,0,-70 B,0,0,-50 {dense}",
        assay="hole,from,to,cu R,0,8,1 R,8,16,2",
    )
    assert read(cli, "assay.csv", "", f"{TABLES} {option}")[0].z[0] == pytest.approx(z)


def test_options_name_every_role(cli):
    write(
        collar="hole,x,y,lid A,0,0,50 B,9,0,50",
        survey="hole,p,q,r A,0,90,-30 B,0,0,-90",
        assay="hole,from,to,cu A,0,8,1 B,0,8,2",
    )
    roles = "--collar lid --survey-depth-column p --azimuth-column q --dip-column r"
    found, _ = read(cli, "assay.csv", "", f"{TABLES} {roles}")
    np.testing.assert_allclose(found.iloc[0, :3].astype(float), [12**0.5, 0, 48], atol=1e-9)


@pytest.mark.parametrize(
    ("names", "metres"),
    [("from_ft,to_ft", 0.3048), ("FromFt,ToFt", 0.3048), ("top(cm),bottom(cm)", 0.01)],
)
def test_depths_in_another_unit_join_collars_in_metres(cli, names, metres):
    write(collar="hole,x_m,y_m,z_m A,0,0,50 B,9,0,50", assay=f"hole,{names},cu A,0,20,1 B,0,20,2")
    found, _ = read(cli, "assay.csv", "", "--value cu --collar-table collar.csv")
    assert found.iloc[0, 2] == pytest.approx(50 - 10 * metres)


def test_a_hole_keeps_its_dip_from_feet_to_metres(cli):
    write(
        collar="hole,x,y,z,azimuth,dip A,6100000,2000000,300,0,-30",
        assay="hole,from,to,cu A,0,100,1 A,100,200,2",
    )
    options = "--value cu --collar-table collar.csv --crs EPSG:2227 --to-crs EPSG:26910"
    step = np.diff(read(cli, "assay.csv", "", options)[0].iloc[:, :3], axis=0)[0]
    np.testing.assert_allclose([np.linalg.norm(step), step[2]], [30.48, -15.24], rtol=1e-3)


def test_three_sheets_of_one_workbook(cli):
    sheets = {
        "Lab": {"hole": "A", "from": [0, 8], "to": [8, 16], "cu": [1, 2]},
        "Down": {"hole": ["A"], "depth": 0, "azimuth": 0, "dip": -30},
        "Top": {"hole": ["A"], "x": 5, "y": 0, "z": 50},
    }
    with pd.ExcelWriter("a.xlsx") as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    found, _ = read(cli, "a.xlsx", "", "--value cu --collar-table a.xlsx --survey-table a.xlsx")
    np.testing.assert_allclose(found.z, [48, 44])


def test_each_variable_is_composited_over_its_own_intervals(cli):
    write(
        collar="hole,x,y,z A,0,0,0",
        assay="hole,from,to,cu,au A,0,3,1, A,3,4,5,8 A,4,8,,2 A,8,12,3,",
    )
    samples = sg.read_samples("assay.csv", "cu", collar_table="collar.csv", secondary="au", step=4)
    assert samples.values.tolist() == [2, 3]
    (gold,) = samples.secondaries
    assert (gold.values.tolist(), gold.coords[:, 2].tolist()) == ([2], [-6])


def test_many_codes_are_grouped_by_a_table(cli):
    logs = " ".join(
        f"H{i % 4},{i % 4 * 9},{i % 2 * 7},{i // 4},{i // 4 + 1},c{i}" for i in range(40)
    )
    groups = " ".join(f"c{i},{'fine' if i < 20 else 'coarse'}" for i in range(40))
    write(logs=f"hole,x,y,top,bottom,rock {logs}", groups=f"code,group {groups}")
    job = "transiogram logs.csv --value rock --top top --bottom bottom --out o.csv"
    assert "--recode" in cli(job, 2)
    cli(f"{job} --recode groups.csv")
    found = sg.read_samples("logs.csv", "rock", top="top", bottom="bottom", recode="groups.csv")
    names = np.array(found.categories)[found.values.astype(int)]
    np.testing.assert_array_equal(names == "fine", found.coords[:, 2] > -5)
