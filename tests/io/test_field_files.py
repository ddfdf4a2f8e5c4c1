"""Files as the field's tools write them."""

import gzip
import shutil
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
import xlwt
from rasterio.shutil import copy as convert

import spark_geostat as sg

RNG = np.random.default_rng(0)
XY = RNG.uniform(10, 80, (12, 2)).round(1)
V = RNG.uniform(1, 9, 12).round(2)
ROWS = list(zip(*XY.T.tolist(), V.tolist(), strict=True))
CELLS = np.arange(12.0).reshape(3, 4) ** 1.5 // 1 + 1
"""From the south, on cells of 10 from the corner (100, 200)."""
GRID = sg.Grid((100, 200), (10, 10), (4, 3))


def lines(head, row, foot=""):
    return head + "".join(row.format(*each, i=i) + "\n" for i, each in enumerate(ROWS, 1)) + foot


FRAME = pd.DataFrame(ROWS, columns=[*"xyv"])
PLACES = ["Aue", "Bad Tölz", "Frankfurt am Main"] * 4
PREAMBLE = "".join(f"key_{i}   {i} {i / 7:.3f} m\n" for i in range(150))
TABLES = {
    "rdb": lines("# USGS\n" * 80 + "agency\tx_va\ty_va\tv\n5s\t16s\t16s\t8n\n", "XX\t{}\t{}\t{}"),
    "rule": "name               x     y     v\n"
    + "-" * 17
    + " ----- ----- -----\n"
    + "".join(f"{n:17} {x:5} {y:5} {v:5}\n" for n, (x, y, v) in zip(PLACES, ROWS, strict=True)),
    "aligned": "Station name        X (m)   Y (m)      v\n"
    + "".join(f"{n:18}{x:7}{y:8}{v:7}\n" for n, (x, y, v) in zip(PLACES, ROWS, strict=True)),
    "open end": "x y v name\n"
    + "".join(f"{x} {y} {v} {n}\n" for n, (x, y, v) in zip(PLACES, ROWS, strict=True)),
    "numpy": lines("# id, x, y, v\n", "{i} {} {} {}"),
    "numpy commas": lines("# made by a script\n# x y v\n", "{},{},{}"),
    "r": lines('"x" "y" "v"\n', '"{i}" {} {} {}'),
    "r names": lines("x\ty\tv\n", "w{i}\t{}\t{}\t{}"),
    "preamble": lines(
        PREAMBLE + "\n  x  y  v\n [m] [m] [mgal]\nend_of_head ======\n", " {}  {} \t{}"
    ),
    "units": lines("x,y,v\nm,m,ppm\n", "{},{},{}"),
    "marks": "x\ty\tv\n" + "".join(f"{x}\t{y}".replace(".", ",") + f"\t{v}\n" for x, y, v in ROWS),
    "struck": lines("well,x,y,v\n", "W{i},{},{},{}", "# W13,1,2,3\n#W14,4,5,6\n"),
    "struck numbers": lines("no,x,y,v\n", "{i},{},{},{}", "#13,1,2,3\n% 14,4,5,6\n"),
    "hashes": lines("well,x,y,v\n", "#{i},{},{},{}"),
    "total": lines("site,x,y,v\n", "W{i},{},{},{}", "Total,600,610,50\nAverage,45,45,5\n"),
    "total first": lines("x,y,v\n", "{},{},{}", "Sum:,,50\n"),
    "sums": lines("x,y,v\n", "{},{},{}", "{:.1f},{:.1f},{:.2f}\n".format(*np.sum(ROWS, axis=0))),
    "yttrium": lines("Easting,Northing,v,Y\n", "{},{},{},{i}"),
    "r index": lines("X,site_east,site_north,v\n", "{i},{},{},{}"),
    "described": pd.concat([FRAME, FRAME.describe()]).to_csv(),
    "mean and sd": lines("site,x,y,v\n", "W{i},{},{},{}", "n,12,12,12\nMean,45,45,5\nSD,9,9,2\n"),
    "grouped": FRAME.groupby(["x", "y"]).agg({"v": ["mean"]}).to_csv(),
    "labelled comment": lines("# Columns: x y v\n", "{} {} {}"),
    "geosoft": lines("/ X Y v\n/==== ==== ====\nLine 10\n", "{} {} {}", "Tie 20\n"),
    "source": lines("x,y,v\n", "{},{},{}", "\nSource: A survey, 2020\n"),
    "psql": lines(" x | y | v\n---+---+---\n", " {} | {} | {}", "(12 rows)\n"),
    "gslib": lines("data\n3\nXlocation in meter\nYlocation in meter\nv\n", "{} {} {}"),
}


def check_table(found):
    found = found.sort_values(found.columns[0]).iloc[:, :3]
    np.testing.assert_allclose(found, sorted(ROWS))


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_read_as_its_tool_wrote_it(cli, name):
    Path("in.txt").write_text(TABLES[name], encoding="utf-8")
    assert "12 used" in cli("samples in.txt --value v --out o.csv")
    check_table(pd.read_csv("o.csv"))


@pytest.mark.parametrize("name", ["rdb", "aligned", "r", "preamble", "marks", "struck", "total"])
def test_executors_read_it_alike(cli, spark, name):
    from spark_geostat.data.coordinates import coordinate_columns
    from spark_geostat.io.tables.spark_read import SparkTable
    from spark_geostat.io.tables.table import Hints

    Path("in.txt").write_text(TABLES[name], encoding="utf-8")
    table = SparkTable(spark, str(Path("in.txt").absolute()), Hints(("v",)))
    names = coordinate_columns(table.columns, None, None, None, "")
    check_table(table.frame([*names, "v"]).toPandas().dropna())


def test_without_a_header_ids_are_told_from_coordinates(cli):
    for row in ("{i},{},{},{}", "W{i} {} {} {}"):
        Path("in.dat").write_text(lines("", row))
        assert "looks like names" in cli("samples in.dat --out o.csv")
        check_table(pd.read_csv("o.csv"))
    Path("in.dat").write_text(lines("", "{i},{},{},{}"))
    cli("samples in.dat --x y --y z --value column_4 --out o.csv")
    check_table(pd.read_csv("o.csv"))
    Path("in.dat").write_text(lines("", "{} {} {i} {}"))
    cli("samples in.dat --value column_4 --out o.csv")
    check_table(pd.read_csv("o.csv"))


def test_samples_passes_the_other_columns_on_and_the_summary_says_what_was_taken(cli):
    Path("in.csv").write_text(
        lines('well,"X, km","Y, km",v (ppm)\nW0,1,1,MISS\n', "W{i},{},{},{}", "W13,1,2,-9\n")
    )
    said = " ".join(cli("samples in.csv --value v --nodata miss --nodata -9 --out o.csv").split())
    assert pd.read_csv("o.csv").well.tolist() == [f"W{i}" for i in range(1, 13)]
    for text in (
        "x = X, km",
        "coordinates in km",
        "values in ppm",
        "-9, miss",
        "2 rows dropped",
        "12 used, 2 dropped",
    ):
        assert text in said


def write_grid(kind):
    """Return the path, and the options that its content makes necessary."""
    transform = rasterio.Affine(10, 0, 100, 0, -10, 230)
    with rasterio.open(
        "g.tif", "w", "GTiff", 4, 3, 1, dtype="float64", transform=transform
    ) as file:
        file.write(CELLS[::-1], 1)
    values = "".join(f"{each}\n" for each in CELLS.ravel())
    nodes = "!\n@g, GRID, 5\n15, -99, , 5, 1\n3, 4, 105, 135, 205, 225\n0, 0, 0\n@\n"
    texts = {
        "deesse": "4 3 1 10 10 1 100 200 0\n1\nv\n" + values,
        "gslib": "title\n1 4 3 1 105 205 0.5 10 10 1 1\nv\n" + values,
        "bare gslib": "title\n1\nv\n" + values,
        "matrix": "".join(",".join(map(str, row)) + "\n" for row in CELLS[::-1]),
        "zmap nodes": nodes
        + "".join("".join(f"{v:15.5f}" for v in c) + "\n" for c in CELLS[::-1].T),
    }
    if kind in texts:
        Path("g.dat").write_text(texts[kind])
        given = "--geometry 'nx=4, ny=3, xmn=105, ymn=205, xsiz=10'"
        return "g.dat", given * (kind in ("bare gslib", "matrix"))
    if kind == "netcdf":
        x, y = GRID.axes
        xr.Dataset(
            {"v": (("x", "time", "y"), CELLS[::-1].T[:, None])}, {"x": x, "y": y[::-1]}
        ).to_netcdf("g.nc")
        return "g.nc", ""
    convert("g.tif", "g.grd", driver=kind.split()[0])
    Path("g.grd.aux.xml").unlink(missing_ok=True)
    if kind.endswith(("utf-8-sig", "utf-16")):
        Path("g.grd").write_text(Path("g.grd").read_text(), encoding=kind.split()[1])
    elif kind.endswith("gz"):
        Path("g.grd.gz").write_bytes(gzip.compress(Path("g.grd").read_bytes()))
        return "g.grd.gz", ""
    return "g.grd", ""


@pytest.mark.parametrize(
    "kind",
    [
        "GSAG",
        "GSBG",
        "GS7BG",
        "ZMap",
        "zmap nodes",
        "AAIGrid utf-8-sig",
        "GSAG utf-16",
        "AAIGrid gz",
        "netcdf",
        "deesse",
        "gslib",
        "bare gslib",
        "matrix",
    ],
)
def test_a_grid_serves_as_samples_targets_drift_and_mask(cli, kind):
    path, more = write_grid(kind)
    cli(f"samples {path} {more} --out o.csv")
    found = pd.read_csv("o.csv").sort_values(["y", "x"])
    np.testing.assert_allclose(found, np.column_stack([GRID.coords(), CELLS.ravel()]))
    table = pd.DataFrame(GRID.coords()[::2] + 1, columns=["x", "y"])
    table.assign(h=3 * CELLS.ravel()[::2]).to_csv("p.csv", index=False)
    cli(
        f"krige p.csv --like {path} --drift v={path} --mask {path} {more} "
        f"--model 'nugget(1)' --out o.csv"
    )
    np.testing.assert_allclose(pd.read_csv("o.csv").iloc[:, :3], found * [1, 1, 3])


def test_a_solid_gslib_grid_needs_z(cli):
    Path("g.gslib").write_text("rock (2x2x3)\n1\nv\n" + "".join(f"{i}\n" for i in range(12)))
    assert "Give --z z" in cli("samples g.gslib --out o.csv", 2)
    cli("samples g.gslib --z z --out o.csv")
    found = pd.read_csv("o.csv")
    np.testing.assert_allclose(found.v, (found[["x", "y", "z"]] - 0.5) @ [1, 2, 4])
    cli("idw o.csv --z z --like g.gslib --out again.csv")
    assert pd.read_csv("again.csv").estimate.tolist() == list(range(12))


@pytest.mark.parametrize("shape", [(30, 4), (30, 7), (5, 60), (100, 100)])
@pytest.mark.parametrize("smooth", [True, False])
def test_a_matrix_is_never_taken_for_x_y_and_z(cli, shape, smooth):
    rows, columns = np.indices(shape)
    values = (
        np.sin(rows / 5) + columns / 40 if smooth else RNG.normal(size=(shape[0], shape[1] + 1))
    )
    np.savetxt("m.txt", values)
    assert "--geometry" in cli("idw m.txt --value z --out o.csv", 2)


def test_netcdf_of_stations_and_of_several_times(cli):
    times = pd.date_range("2024-01-01", periods=2, freq="MS")
    data = {
        "t": (("time", "station"), [V, V + 1]),
        "a": ("station", XY[:, 0], {"units": "degrees_east"}),
    }
    xr.Dataset(
        data | {"b": ("station", XY[:, 1], {"standard_name": "latitude"})}, {"time": times}
    ).to_netcdf("s.nc")
    assert "2 steps of time" in cli("samples s.nc --out o.csv", 2)
    assert "degrees" in cli("samples s.nc --layer time=2024-01 --out o.csv")
    check_table(pd.read_csv("o.csv"))
    cli("idw s.nc --by time --cell 20 --out o.csv")
    first, second = (part.estimate.to_numpy() for _, part in pd.read_csv("o.csv").groupby("time"))
    np.testing.assert_allclose(first + 1, second)


@pytest.mark.parametrize("name", ["p.kml", "p.gml", "p.tab", "p.zip", "csv.zip", "p.xls", "p.ods"])
def test_points_in_other_formats(cli, name):
    table = pd.DataFrame(ROWS, columns=["x", "y", "v"])
    frame = geopandas.GeoDataFrame(table[["v"]], geometry=geopandas.points_from_xy(*XY.T), crs=4326)
    if name == "p.zip":
        Path("p").mkdir()
        frame.to_file("p/p.shp")
        shutil.make_archive("p", "zip", ".", "p")
    elif name == "csv.zip":
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr("p.csv", table.to_csv(index=False))
    elif name == "p.xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("wells")
        for (i, j), cell in np.ndenumerate(np.array([list(table), *ROWS], object)):
            sheet.write(i + 2, j, cell)
        book.save(name)
    elif name == "p.ods":
        import pyogrio

        pyogrio.write_dataframe(table, name, driver="ODS")
    else:
        frame.to_file(name, driver={"p.kml": "LIBKML"}.get(name))
    cli(f"samples {name} --value v --out o.csv")
    check_table(pd.read_csv("o.csv").round(4))


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ([-999, -999.9, -999, 62, 333, 199, 86], "--nodata -999.9 --nodata -999"),
        ([-9, 512, 473, -9, 603, 109, 298], "--nodata -9"),
        ([-9966699] * 30 + [5.1, 4.2], "--nodata -9966699"),
        ([-9999, -9999, 9999, 1, 2, 3.5], "--nodata -9999 --nodata 9999"),
        ([0, 0, 281, 285, 290, 287], "--nodata 0"),
        ([1234, 1234, 1, 2, 3, 2.5], "--nodata 1234"),
        ([-1, -1, 0.3, 0.35, 4, 17], "--nodata -1"),
        ([-999] * 6 + list(range(-2000, 2000, 130)), "--nodata -999"),
        ([0, 0, 0, 0, 0.2, 3, 41], None),
        ([0, 1, 0, 1, 1], None),
        ([-1, -1, 0, 0, 1, 2, 3], None),
        ([-9, -7.5, -3, 4], None),
        ([0.05, 0.05, 0.05, 0.1, 0.4, 2, 90], None),
    ],
)
def test_a_code_that_stands_apart_is_named(cli, values, named):
    pd.DataFrame({"x": range(len(values)), "y": 0, "v": values}).to_csv("in.csv", index=False)
    said = " ".join(cli("samples in.csv --out o.csv").split())
    assert f"give {named}." in said if named else "--nodata" not in said


@pytest.mark.parametrize("place", ["-999,-999", "0,0", "500100,-9999"])
def test_codes_among_coordinates_are_named(cli, place):
    Path("in.csv").write_text(lines("x,y,v\n", "5000{},40000{},{}", f"{place},5\n"))
    assert "--nodata" in cli("samples in.csv --out o.csv")


@pytest.mark.parametrize(
    "names",
    [
        "SITE_LONGITUDE,SITE_LATITUDE",
        "dec_long_va,dec_lat_va",
        "decimalLongitude,decimalLatitude",
        "Lon (°E),Lat (°N)",
        "LONDD,LATDD",
        "XLONG,XLAT",
    ],
)
def test_longitude_and_latitude_are_known_inside_longer_names(cli, names):
    Path("in.csv").write_text(lines(f"{names},v\n", "{},{},{}"), encoding="utf-8")
    x, y = names.split(",")
    assert sg.read_samples("in.csv").crs == sg.read_samples("in.csv", x=x, y=y).crs == "EPSG:4326"


def test_numbers_that_contradict_the_names(cli):
    Path("km.csv").write_text(lines("Longitude,Latitude,v\n", "2{},6{},{}"))
    assert "not degrees" in " ".join(cli("idw km.csv --cell 20 --out o.csv").split())
    Path("swapped.csv").write_text(lines("lon,lat,v\n", "{},1{},{}"))
    assert "swapped" in cli("idw swapped.csv --out o.csv", 2)
    Path("utm.csv").write_text(lines("x,y,v\n", "55000{},5000{},{}"))
    assert "swapped" in cli("samples utm.csv --crs EPSG:25832 --out o.csv")
    assert "swapped" not in cli("samples utm.csv --x y --y x --crs EPSG:25832 --out o.csv")
    Path("in.csv").write_text(lines("lon,lat,v\n", "{},{},{}"))
    assert "swapped" in cli("samples in.csv --x lat --y lon --out o.csv")


@pytest.mark.parametrize("middle", [0, 180])
def test_either_way_of_counting_longitudes_gives_one_map(cli, middle):
    maps = []
    for lowest in (0, -180):
        lon = (XY[:, 0] - 45 + middle - lowest) % 360 + lowest
        pd.DataFrame({"lon": lon, "lat": XY[:, 1], "v": V}).to_csv("in.csv", index=False)
        cli("idw in.csv --cell 5 --out o.csv")
        maps.append(pd.read_csv("o.csv"))
    np.testing.assert_allclose(*maps)
    assert np.ptp(maps[0].lon) < 80


def test_a_row_of_units_makes_degrees_for_executors_too(cli, spark):
    Path("in.csv").write_text(lines("x,y,v\ndegrees_east,degrees_north,m\n", "{},{},{}"))
    Path("at.csv").write_text("x,y\n30,40\n50,60\n")
    job = "idw in.csv --value v --targets at.csv --neighbors 4"
    cli(f"{job} --crs EPSG:4326 --out stated.parquet")
    cli(f"{job} --out local.parquet")
    cli(f"{job} --engine spark --partitioned --out parts.parquet")
    stated, *others = (
        pd.read_parquet(f"{name}.parquet").sort_values("x").estimate
        for name in ("stated", "local", "parts")
    )
    for found in others:
        np.testing.assert_allclose(found, stated)
