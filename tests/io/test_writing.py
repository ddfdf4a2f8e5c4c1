import json
import subprocess
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import shapely
import xarray

import spark_geostat as sg
from tests.conftest import tool
from tests.obvious import boreholes

GRIDS = {
    "metres": sg.Grid.from_bounds((2_294_000, 5_051_000, 2_294_050, 5_051_030), 10, crs=32633),
    "degrees": sg.Grid.from_bounds((5.123, 52.001, 5.128, 52.004), 0.001, crs=4326),
    "oblong": sg.Grid.from_bounds((0, 0, 600, 1_200), (2, 4), crs=28992),
    "solid": sg.Grid.from_bounds((2e6, 5e6, -8, 2e6 + 40, 5e6 + 15, 0), (10, 5, 4), crs=32633),
}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def known(name):
    """A result whose cell i holds i + 1/3, with the second cell masked; and its expected table."""
    grid = GRIDS[name]
    values = np.arange(grid.size) + 1 / 3
    result = sg.idw(
        sg.Samples(grid.coords(), values, crs=grid.crs),
        grid.where((np.arange(grid.size) != 1).reshape(grid.shape)),
        neighbors=1,
    )
    return result, np.delete(np.column_stack([grid.coords(), values]), 1, axis=0)


@pytest.mark.parametrize("name", ["metres", "degrees", "oblong"])
@pytest.mark.parametrize("suffix", ["tif", "nc", "asc", "grass"])
def test_gdal_finds_the_right_values_at_the_right_coordinates(name, suffix):
    result, table = known(name)
    result.write(f"a.{suffix}")
    table = table[:: len(table) // 50 + 1]
    precise = [
        "--config",
        "AAIGRID_DATATYPE",
        "Float64",
        "--config",
        "GRASSASCIIGRID_DATATYPE",
        "Float64",
    ]
    places = "".join(f"{x} {y}\n" for x, y, _ in table)
    found = subprocess.run(
        [tool("gdallocationinfo"), *precise, "-valonly", "-geoloc", f"a.{suffix}"],
        input=places,
        capture_output=True,
        text=True,
        check=True,
    )
    np.testing.assert_allclose(np.array(found.stdout.split(), float), table[:, 2], rtol=1e-14)
    info = json.loads(
        subprocess.run(
            [tool("gdalinfo"), "-json", f"a.{suffix}"], capture_output=True, check=True
        ).stdout
    )
    corners = info["cornerCoordinates"]
    np.testing.assert_allclose(
        corners["lowerLeft"] + corners["upperRight"], GRIDS[name].bounds, atol=1e-7
    )
    assert "noDataValue" in info["bands"][0]
    assert (
        rasterio.CRS.from_wkt(info["coordinateSystem"]["wkt"]).to_dict()["proj"]
        == rasterio.CRS.from_string(GRIDS[name].crs).to_dict()["proj"]
    )


@pytest.mark.parametrize("name", GRIDS)
def test_xarray_opens_netcdf(name):
    result, table = known(name)
    result.write("a.nc")
    with xarray.open_dataset("a.nc") as dataset:
        found = dataset["estimate"].to_dataframe().reset_index().dropna()
        xarray.testing.assert_equal(dataset["estimate"], result.to_xarray()["estimate"])
    np.testing.assert_array_equal(found[[*"xyz"[: table.shape[1] - 1], "estimate"]], table)


def vtk_table(path, array):
    from vtkmodules import vtkFiltersCore, vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import vtk_to_numpy

    reader = (
        vtkIOLegacy.vtkDataSetReader()
        if path.endswith("vtk")
        else vtkIOXML.vtkXMLGenericDataObjectReader()
    )
    reader.SetFileName(path)
    reader.Update()
    data = reader.GetOutput()
    if data.GetCellData().GetArray(array):
        centres = vtkFiltersCore.vtkCellCenters()
        centres.SetInputData(data)
        centres.Update()
        data = centres.GetOutput()
    return np.column_stack(
        [
            vtk_to_numpy(data.GetPoints().GetData()),
            vtk_to_numpy(data.GetPointData().GetArray(array)),
        ]
    )


@pytest.mark.parametrize("name", ["degrees", "solid"])
@pytest.mark.parametrize("suffix", ["vti", "vtu", "vtk"])
def test_vtk_reader_finds_the_right_values_at_the_right_coordinates(name, suffix):
    result, table = known(name)
    result.write(f"a.{suffix}")
    found = np.delete(vtk_table(f"a.{suffix}", "estimate"), 1, axis=0)
    np.testing.assert_allclose(found[:, [*range(table.shape[1] - 1), 3]], table, rtol=1e-13)


@pytest.mark.parametrize(
    "suffix", ["csv", "csv.gz", "tsv", "parquet", "xlsx", "gslib", "tif", "asc", "grass"]
)
@pytest.mark.parametrize("name", ["metres", "degrees"])
def test_every_readable_format_survives_a_round_trip(suffix, name):
    result, table = known(name)
    result.write(f"a.{suffix}")
    samples = sg.read_samples(f"a.{suffix}", "estimate")
    found = np.column_stack([samples.coords, samples.values])
    np.testing.assert_allclose(found[np.argsort(samples.values)], table, rtol=1e-14)
    if suffix in ("parquet", "tif", "asc"):
        assert rasterio.CRS.from_user_input(samples.crs).is_geographic == (name == "degrees")


def test_point_results_and_ensembles_in_netcdf_and_vtk():
    points = np.array([[1.0, 2], [3, 5], [0, 9]])
    drawn = sg.simulate(None, points, "nugget(1)", realizations=2, seed=0)
    drawn.write("a.nc", "a.vtk")
    with xarray.open_dataset("a.nc") as dataset:
        np.testing.assert_array_equal(dataset["value"], drawn.values)
        np.testing.assert_array_equal(dataset["value"].coords["y"], points[:, 1])
    np.testing.assert_array_equal(
        vtk_table("a.vtk", "realization_1")[:, [0, 1, 3]],
        np.column_stack([points, drawn.values[1]]),
    )


@pytest.fixture
def plane():
    rows = [(x, y, x + 100 * y) for y in (5, 15) for x in (5, 15, 25)]
    pd.DataFrame(rows, columns=[*"xyv"]).to_csv("plane.csv", index=False)
    return "idw plane.csv --value v --crs EPSG:28992"


def band(path):
    with rasterio.open(path) as raster:
        return raster.read(1)


def test_geotiff_is_north_up_tiled_compressed_and_named(cli, plane):
    cli(f"{plane} --cell 10 --out a.tif")
    with rasterio.open("a.tif") as raster:
        assert raster.read(1)[0].tolist() == [1505, 1515, 1525]
        assert (tuple(raster.bounds), raster.descriptions, raster.crs.to_epsg()) == (
            (0, 0, 30, 20),
            ("estimate",),
            28992,
        )
        assert (raster.profile["tiled"], raster.profile["compress"]) == (True, "deflate")


def test_masks_from_a_polygon_a_raster_and_a_distance(cli, plane):
    geopandas.GeoSeries([shapely.box(21, 11, 29, 19)], crs=28992).to_crs(4326).to_file(
        "area.geojson"
    )
    cli(f"{plane} --cell 10 --mask area.geojson --out a.tif")
    np.testing.assert_array_equal(band("a.tif"), [[np.nan, np.nan, 1525], [np.nan] * 3])
    cli(f"{plane} --like a.tif --mask a.tif --out b.csv")
    assert pd.read_csv("b.csv").values.tolist() == [[25, 15, 1525]]
    cli(f"{plane} --cell 10 --bounds 0,0,60,10 --mask 10 --out c.csv")
    assert pd.read_csv("c.csv")["x"].tolist() == [5, 15, 25, 35]


def test_a_raster_has_its_gaps_filled_and_serves_as_a_drift(cli):
    result, _ = known("metres")
    result.write("gappy.tif")
    cli("spline gappy.tif --like gappy.tif --out full.tif")
    np.testing.assert_allclose(band("full.tif")[::-1].ravel(), np.arange(15) + 1 / 3, atol=1e-8)
    coords = GRIDS["metres"].coords()[::2]
    pd.DataFrame(
        {"x": coords[:, 0], "y": coords[:, 1], "v": 7 + 2 * (np.arange(0, 15, 2) + 1 / 3)}
    ).to_csv("s.csv", index=False)
    cli("krige s.csv --like full.tif --drift full.tif --model 'spherical(1, 20)' --out k.tif")
    np.testing.assert_allclose(band("k.tif"), 7 + 2 * band("full.tif"), atol=1e-8)


def test_reprojection_renames_degrees(cli):
    pd.DataFrame({"lon": [15.0, 15.001], "lat": [0.0, 0.0], "v": [1, 3]}).to_csv(
        "s.csv", index=False
    )
    assert "taken as degrees" in cli("idw s.csv --to-crs EPSG:32633 --targets s.csv --out a.csv")
    np.testing.assert_allclose(
        pd.read_csv("a.csv")[["x", "estimate"]], [[500_000, 1], [500_111.27, 3]], atol=0.01
    )


def test_hostile_names_stay_text_in_spreadsheets_and_vtk():
    frame = boreholes().replace({"clay": "=1+1", "sand": '<script>"é'}).rename(columns={"x": "@x"})
    samples = sg.Samples.from_frame(frame, "rock", x="@x", z="z")
    result = sg.predict_markov(
        samples, sg.Grid.from_bounds((0, 0, 0, 1200, 200, 60), (200, 100, 2))
    )
    result.write("a.csv", "a.xlsx", "a.vti", "a.vtk", "a.nc", "a.tif", "a.gslib")
    text = pd.read_csv("a.csv")
    assert text.columns[0] == "'@x"
    assert "'=1+1" in set(text["category"])
    assert {cell.data_type for row in openpyxl.load_workbook("a.xlsx").active for cell in row} == {
        "s",
        "n",
    }
    assert (
        "=1+1" in sg.read_samples("a.csv", "category", x="@x", z="z", categorical=True).categories
    )
    for path in ("a.vti", "a.vtk"):
        np.testing.assert_array_equal(
            vtk_table(path, 'p_<script>"é')[:, 3], result.probabilities[0].ravel()
        )


def test_one_failing_output_leaves_all_as_they_were():
    Path("a.csv").write_text("earlier")
    with pytest.raises(sg.InputError, match="2D grid only"):
        known("solid")[0].write("a.csv", "a.asc")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.csv", "earlier")]


@pytest.mark.parametrize("suffix", ["vti", "vtu"])
def test_vtk_reader_finds_the_names_of_categories(suffix):
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    table = boreholes()
    table["rock"] = table.rock + ' <é&">'
    logs = sg.Samples.from_frame(table, "rock", z="z", categorical=True)
    sg.predict_markov(logs, sg.Grid.covering(logs, (40, 40, 10))).write(f"a.{suffix}")
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(f"a.{suffix}")
    reader.Update()
    legend = reader.GetOutput().GetFieldData()
    codes = [legend.GetArray(name).GetValue(0) for name in logs.categories]
    assert codes == list(range(len(logs.categories)))
