"""Files that a plain reader would take for something else, without a word."""

from pathlib import Path

import geopandas
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest

import spark_geostat as sg
from tests.io.test_drillholes import write
from tests.io.test_field_files import FRAME, ROWS, check_table, lines

ESRI = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999\n"
GRASS = "north: {}\nsouth: {}\neast: {}\nwest: {}\nrows: 2\ncols: 2\n"


def read(cli, name, text, options=""):
    if text:
        Path(name).write_text(text)
    said = cli(f"samples {name} {options} --out o.csv")
    return pd.read_csv("o.csv"), " ".join(said.split())


@pytest.mark.parametrize("gap", ["NA", "*", "*****", "-9999.0", "null"])
@pytest.mark.parametrize("head", [ESRI, GRASS.format(20, 0, 20, 0) + "null: -9999\n"])
def test_a_gap_in_an_ascii_grid_is_no_zero(cli, head, gap):
    found, _ = read(cli, "g.asc", f"{head}{gap} 5\n7 8,5\n")
    assert found.values.tolist() == [[15, 15, 5], [5, 5, 7], [15, 5, 8.5]]


@pytest.mark.parametrize("body", ["5 6\n7\n", "5 6 9\n7 8 9\n", "5 six\n7 8\n"])
def test_an_ascii_grid_must_match_its_header(cli, body):
    Path("g.asc").write_text(ESRI + body)
    assert "g.asc" in cli("samples g.asc --out o.csv", 2)


def test_grass_has_hemispheres_minutes_and_a_multiplier(cli):
    head = GRASS.format("33:30S", "34:30:00S", "100W", "101W") + "multiplier: 0.5\n"
    found, said = read(cli, "g.asc", head + "5 6\n7 8\n")
    assert found.values[0].tolist() == [-100.75, -33.75, 2.5]
    assert "degrees" in said


@pytest.mark.parametrize("index", [False, True])
def test_the_numbers_of_pandas_are_no_samples(cli, index):
    check_table(read(cli, "in.csv", pd.DataFrame(ROWS).to_csv(index=index))[0])
    cells = pd.DataFrame(np.arange(12.0).reshape(3, 4) + 0.5).to_csv(index=index)
    assert len(read(cli, "m.csv", cells, "--geometry 'xmn=0, ymn=0, xsiz=1'")[0]) == 12


def test_a_pivot_table_has_its_own_geometry(cli):
    table = pd.DataFrame([(x, y, x / 9 + y) for x in range(105, 200, 10) for y in (45, 25, 5)])
    pivot = (
        table.set_axis([*"xyv"], axis=1).pivot_table("v", "y", "x").rename_axis(index=None)[::-1]
    )
    found, _ = read(cli, "m.csv", pivot.to_csv())
    np.testing.assert_allclose(sorted(found.values.tolist()), sorted(table.values.tolist()))


def test_ids_need_not_be_sorted_and_text_may_follow(cli):
    names = ["CO Aue", "CO Bad Tölz HCN", "NM Ulm GSN 72003"] * 4
    rows = zip([7, 3, 19, 24, 31, 8, 55, 61, 42, 90, 13, 77], ROWS, names, strict=True)
    text = "".join(f"{i} {x * 1e3} {y * 1e3} {v} {name}\n" for i, (x, y, v), name in rows)
    check_table(read(cli, "in.txt", text, "--value column_4")[0].iloc[:, :3] / [1e3, 1e3, 1])


@pytest.mark.parametrize(
    "names",
    [
        "Longitud,Latitud",
        "geoLaenge,geoBreite",
        "INTPTLON,INTPTLAT",
        "X_WGS84,Y_WGS84",
        "x (deg),y (deg)",
    ],
)
def test_degrees_by_other_names(cli, names):
    assert "in degrees" in read(cli, "in.csv", lines(f"{names},v\n", "{},{},{}"))[1]


@pytest.mark.parametrize("crs", ["", "--crs EPSG:4269"])
@pytest.mark.parametrize(
    "header", ["Longitude (W),Latitude,v\n", "lon,lat,v\ndegrees_west,degrees_north,m\n"]
)
def test_longitudes_that_count_west_are_named(cli, header, crs):
    assert "mirrored" in read(cli, "in.csv", lines(header, "{},{},{}"), f"--value v {crs}")[1]


def test_attributes_in_degrees_do_not_take_the_crs_of_the_geometry(cli):
    table = pd.DataFrame({"lon": [-104.8, -104.5], "lat": [35.7, 35.9], "v": [1, 2]})
    points = geopandas.points_from_xy(table.lon, table.lat, crs=4326)
    geopandas.GeoDataFrame(table, geometry=points).to_crs(32613).to_file("in.gpkg")
    found, _ = read(cli, "in.gpkg", "", "--value v --x lon --y lat --to-crs EPSG:4326")
    np.testing.assert_allclose(found.iloc[:, :3], table)


@pytest.mark.parametrize("group", [None, "data"])
@pytest.mark.parametrize("kind", ["i2", "f4"])
def test_netcdf_has_the_gaps_that_its_own_library_sees(cli, kind, group):
    with netCDF4.Dataset("g.nc", "w") as file:
        for name in "yx":
            file.createDimension(name, 3)
            file.createVariable(name, "f8", name)[:] = [0, 10, 20]
        variable = (file.createGroup(group) if group else file).createVariable(
            "t", kind, ("y", "x")
        )
        variable.scale_factor, variable.valid_max = 0.5, np.array(14, kind)
        variable[:] = np.ma.masked_equal(np.arange(9.0).reshape(3, 3), 4)
        expected = variable[:].compressed().tolist()
    assert sorted(read(cli, "g.nc", "")[0].t) == expected == [0, 1, 2, 3, 5, 6, 7]


def test_merged_cells_of_a_workbook(cli):
    book = openpyxl.Workbook()
    for row in (["ID", "Coordinates", None, "v"], [None, "Easting", "Northing", "mg/kg"]):
        book.active.append(row)
    for row in ROWS:
        book.active.append(["W", *row])
    book.save("two.xlsx")
    check_table(read(cli, "two.xlsx", "", "--value v")[0])
    table = FRAME.assign(x=np.repeat([1.5, 2.5, 3.5], 4))
    table.set_index(["x", "y"]).to_excel("merged.xlsx")
    np.testing.assert_allclose(read(cli, "merged.xlsx", "")[0], table)


def test_detection_limits_are_no_categories(cli):
    Path("in.csv").write_text("x,y,v\n0,0,<0.5\n1,0,ND\n0,1,<0.5\n1,1,2.5\n")
    assert "not a number" in cli("samples in.csv --out o.csv", 2)


HOLES = "--collar-table collar.csv --step 10"
LOGS = "hole,from,to,cu A,0,10,1 A,10,20,2"


def test_a_well_that_turns_level_starts_upright(cli):
    survey = "hole,md,inc,azi A,0,0,0 A,5,0,0 A,10,60,90 A,15,90,90 A,20,92,90"
    write(collar="hole,x,y,z A,0,0,100", survey=survey, logs=LOGS)
    found, said = read(cli, "logs.csv", "", f"{HOLES} --survey-table survey.csv")
    np.testing.assert_allclose(found.iloc[0, :3].astype(float), [0, 0, 95], atol=1e-9)
    assert "dropped:" not in said


def test_the_direction_at_the_collar_is_the_first_reading(cli):
    collar = "hole,x,y,z,Azimuth_True,Dip A,0,0,100,90,-90"
    write(collar=collar, survey="hole,at,az,dip A,20,90,0", logs=LOGS)
    found, _ = read(cli, "logs.csv", "", f"{HOLES} --survey-table survey.csv")
    radius, angle = 40 / np.pi, np.pi / 8
    expected = [radius * (1 - np.cos(angle)), 100 - radius * np.sin(angle)]
    np.testing.assert_allclose([found.x[0], found.z[0]], expected)


@pytest.mark.parametrize(
    ("collar", "logs", "named"),
    [
        ("hole,x,y,z,dip A,0,0,9,-60", LOGS, "holes are vertical"),
        ("hole,x,y,z A,0,0,9", "hole,from,to,cu,az,dip A,0,10,1,90,60", "--survey-table"),
        ("hole,lon,lat,z A,0,0,9", "hole,from_ft,to_ft,cu A,0,10,1", "in feet"),
        ("hole,x,y,z A,0,0,9", f"{LOGS} A,20,EOH,3", "1 interval dropped"),
    ],
)
def test_what_a_log_loses_is_named(cli, collar, logs, named):
    write(collar=collar, logs=logs)
    assert named in read(cli, "logs.csv", "", f"{HOLES} --value cu")[1]


def test_negative_depths_are_not_above_the_collar(cli):
    write(collar="hole,x,y,z A,0,0,100", logs="hole,x,y,depth,cu A,0,0,-5,1 A,0,0,-15,2")
    job = "--value cu --depth depth"
    assert read(cli, "logs.csv", "", f"{job} --collar-table collar.csv")[0].z.tolist() == [95, 85]
    with pytest.raises(sg.InputError, match="elevations"):
        sg.read_samples("logs.csv", "cu", depth="depth")
