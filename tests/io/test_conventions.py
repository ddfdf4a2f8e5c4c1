"""CF NetCDF, GDAL's systems of coordinates, GeoParquet and Delta, as their makers define them."""

import json

import netCDF4
import numpy as np
import pyarrow as pa
import pyproj
import pytest
import rasterio
import xarray as xr
from deltalake import write_deltalake
from pyarrow import parquet

import spark_geostat as sg

VALUES = np.arange(6.0).reshape(2, 3)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_auxiliary_coordinates_come_before_bare_dimensions():
    lon, lat = VALUES + 20, VALUES[::-1] / 2 - 40
    named = {"a": (lon, "degrees_east"), "b": (lat, "degree_N")}
    coords = {name: (("y", "x"), each, {"units": unit}) for name, (each, unit) in named.items()}
    xr.Dataset({"v": (("y", "x"), VALUES)}, coords).to_netcdf("a.nc")
    np.testing.assert_array_equal(sg.read_samples("a.nc").coords, np.c_[lon.ravel(), lat.ravel()])


@pytest.mark.parametrize("pointer", ["map", "map: x y"])
@pytest.mark.parametrize(("unit", "metres"), [("kilometre", 1e3), ("ft", 0.3048), ("100 km", 1e5)])
def test_axes_and_false_origins_have_the_files_unit(unit, metres, pointer):
    x, y = 412_000 + 500 * np.arange(3), 6_100_000 + 500 * np.arange(2)
    mapping = pyproj.CRS(32719).to_cf()
    del mapping["crs_wkt"]
    mapping |= {key: mapping[key] / metres for key in ("false_easting", "false_northing")}
    axes = {
        name: (
            name,
            each / metres,
            {"units": unit, "standard_name": f"projection_{name}_coordinate"},
        )
        for name, each in {"x": x, "y": y}.items()
    }
    layers = {"v": (("y", "x"), VALUES, {"grid_mapping": pointer}), "map": ((), 0, mapping)}
    xr.Dataset(layers, axes).to_netcdf("a.nc")
    expected = pyproj.Transformer.from_crs(32719, 4326, always_xy=True).transform(x[0], y[0])
    found = sg.read_samples("a.nc", "v", to_crs=4326)
    np.testing.assert_allclose(found.coords[found.values == 0][0], expected, atol=1e-7)


def test_depths_become_heights_and_units_are_written(cli):
    axes = {"z": ("z", [2.0, 6.0], {"positive": "down"}), "y": [0.0, 4], "x": [0.0, 4, 8]}
    layer = ("z", "y", "x"), np.stack([VALUES, VALUES + 10]), {"units": "degC"}
    xr.Dataset({"v": layer}, axes).to_netcdf("a.nc")
    cli("idw a.nc --value v --z z --like a.nc --out o.nc")
    found = xr.load_dataset("o.nc")
    np.testing.assert_array_equal(found.estimate.sel(z=-6), VALUES + 10)
    assert (found.z.positive, found.estimate.units) == ("up", "degC")


@pytest.mark.parametrize(
    "ragged",
    [
        ("station", [1, 3], {"sample_dimension": "obs"}),
        ("obs", [0, 1, 1, 1], {"instance_dimension": "station"}),
    ],
)
def test_ragged_stations_in_radians_with_depths_in_centimetres(ragged):
    coords = {
        "lon": ("station", [0.1, 0.2], {"units": "radians"}),
        "lat": ("station", [0.5, 0.6], {"units": "radians"}),
        "depth": ("obs", [500.0, 100, 200, 300], {"units": "cm", "positive": "down"}),
    }
    xr.Dataset({"v": ("obs", [1.0, 2, 3, 4]), "rows": ragged}, coords).to_netcdf("a.nc")
    found = sg.read_samples("a.nc", "v", depth="depth")
    expected = np.c_[np.degrees([[0.1, 0.5], *[[0.2, 0.6]] * 3]), [-5, -1, -2, -3], [1, 2, 3, 4]]
    np.testing.assert_allclose(np.c_[found.coords, found.values], expected)


def test_the_valid_range_of_unsigned_bytes_is_unsigned():
    with netCDF4.Dataset("a.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, count in {"y": 2, "x": 3}.items():
            file.createDimension(name, count)
            file.createVariable(name, "f8", name)[:] = range(count)
        layer = file.createVariable("v", "i1", ("y", "x"))
        layer.set_auto_maskandscale(False)
        layer.setncatts({"_Unsigned": "true", "valid_range": np.uint8([2, 200]).view("i1")})
        layer[:] = np.uint8([[1, 2, 130], [200, 201, 7]]).view("i1")
    assert sorted(sg.read_samples("a.nc").values) == [2, 7, 130, 200]


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=utm +zone=30 +ellps=intl +towgs84=-20,-60,-170 +units=m",
        'LOCAL_CS["pit",UNIT["metre",1]]',
    ],
)
def test_a_rasters_crs_is_written_as_it_was_read(cli, crs):
    corner = rasterio.Affine(5, 0, 4e5, 0, -5, 4.4e6)
    with rasterio.open("a.tif", "w", "GTiff", 3, 2, 1, crs, corner, "float64") as file:
        file.write(VALUES, 1)
    cli("idw a.tif --like a.tif --out o.tif")
    with rasterio.open("a.tif") as given, rasterio.open("o.tif") as written:
        assert written.transform == corner
        if "LOCAL" in crs:  # which has no place on the earth
            assert written.crs is None
        else:
            assert pyproj.CRS(written.crs.to_wkt()).equals(given.crs.to_wkt())


def test_a_mask_takes_polygons_from_nested_collections(cli):
    square = {
        "type": "Polygon",
        "coordinates": [[[200, 0], [220, 0], [220, 10], [200, 10], [200, 0]]],
    }
    for _ in range(2):
        point = {"type": "Point", "coordinates": [235, 5]}
        square = {"type": "GeometryCollection", "geometries": [point, square]}
    with open("m.geojson", "w") as file:
        json.dump({"type": "Feature", "properties": {}, "geometry": square}, file)
    with open("a.csv", "w") as file:
        file.write("x,y,v\n201,1,1\n230,8,2\n")
    cli("idw a.csv --bounds 200,0,240,10 --cell 10 --mask m.geojson --out o.csv")
    assert sg.read_table("o.csv").x.tolist() == [205, 215]


def test_native_points_of_geoparquet():
    geometry = {"encoding": "point", "geometry_types": ["Point"]}
    geo = {"version": "1.1.0", "primary_column": "at", "columns": {"at": geometry}}
    table = pa.table({"v": [1.0, 2.0], "at": [{"x": 3.0, "y": 4.0}, {"x": 5.0, "y": 7.0}]})
    parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), "a.parquet")
    assert sg.read_samples("a.parquet").coords.tolist() == [[3, 4], [5, 7]]


def test_a_delta_table_is_what_its_log_says():
    for v in (100.0, 1.0):
        rows = pa.table({"x": [0.0, 1, 2], "y": [-3, 4, 4], "v": [v, 2, 3]})
        write_deltalake("y=9", rows, mode="overwrite", partition_by="y")
    found = sg.read_samples("y=9", "v")
    assert sorted(np.c_[found.coords, found.values].tolist()) == [[0, -3, 1], [1, 4, 2], [2, 4, 3]]


def test_a_feature_that_gdal_skips_does_not_leave_a_mask_in_silence(cli):
    ring = [[200, 0], [220, 0], [220, 10], [200, 0]]
    shape = {"properties": {}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    features = [{"type": kind, **shape} for kind in (" Feature ", "Feature")]
    with open("m.geojson", "w") as file:
        json.dump({"type": "FeatureCollection", "features": features}, file)
    with open("a.csv", "w") as file:
        file.write("x,y,v\n201,1,1\n230,8,2\n")
    assert "lists 2 features" in cli("idw a.csv --cell 5 --mask m.geojson --out o.csv", 2)
