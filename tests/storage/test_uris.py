import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spark_geostat as sg
from tests.conftest import tool
from tests.obvious import boreholes, scattered, write_samples

TEXT = "nugget(0.1) + exponential(1, 30)"
GRID = "--bounds 0,0,100,100 --cell 10"


@pytest.fixture(params=["file", pytest.param("hadoop", marks=pytest.mark.spark)])
def anywhere(request, tmp_path):
    if request.param == "hadoop":
        return request.getfixturevalue("store")
    (folder := tmp_path / "my store").mkdir()
    return folder.as_uri(), folder


def test_every_file_of_a_job_may_be_at_a_uri(cli, anywhere):
    uri, folder = anywhere
    write_samples(folder / "s.csv", 200)
    grid = sg.Grid.from_bounds((0, 0, 100, 100), 10, crs=32632)
    sg.idw(sg.Samples(*scattered(30, seed=5)), grid).write(f"{uri}/in/d.asc", f"{uri}/in/m.tif")
    assert sg.read_grid(f"{uri}/in/d.asc").crs == sg.read_grid(folder / "in/d.asc").crs is not None
    (folder / "jobs").mkdir()
    (folder / "jobs/j.toml").write_text(
        'input = "../s.csv"\nengine = "local"\n'
        '[[steps]]\ncommand = "fit"\nout = "model.json"\n'
        '[[steps]]\ncommand = "krige"\nmodel = "model.json"\nlike = "../in/d.asc"\n'
        'mask = "../in/m.tif"\ndrift = "../in/d.asc"\nrecord = "record.json"\n'
        'out = ["map.tif", "map.zarr", "map.html", "map.csv"]\nsave_inverse = "inverse"\n'
        '[[steps]]\ncommand = "simulate"\ncell = 20\nseed = 1\ncheckpoint = "kept"\nout = "s.nc"'
    )
    cli(f"run '{folder}/jobs/j.toml'")
    expected = {name: (folder / "jobs" / name).read_bytes() for name in ("map.tif", "map.csv")}
    for name in expected:
        (folder / "jobs" / name).write_text("earlier")
    assert "Resuming" in cli(f"run {uri}/jobs/j.toml")
    assert expected == {name: (folder / "jobs" / name).read_bytes() for name in expected}
    record = json.loads((folder / "jobs/record.json").read_text())
    assert len({each["sha256"] for each in record["inputs"]} - {None}) >= 4
    assert sg.Model.load(f"{uri}/jobs/model.json") == sg.Model.load(folder / "jobs/model.json")
    assert not list(folder.rglob(".partial*"))
    assert "would overwrite" in cli(f"idw {uri}/s.csv --engine local --out {uri}/s.csv", 2)
    (folder / "bad.csv").write_text("x,y,v\n1,2,3\n2,3,oops\n")
    said = cli(f"idw {uri}/bad.csv --engine local --out o.csv", 2)
    assert f"{uri if uri.startswith('viewfs') else folder}/bad.csv, line 3" in said


@pytest.mark.parametrize("uri", ["nosuchstore:/a", "nosuchstore://bucket", "s3a:/bucket"])
def test_an_unknown_scheme_is_refused_and_makes_no_local_folder(cli, uri):
    write_samples("s.csv", 20)
    for options in (
        f"--out {uri}/map.tif",
        f"--out o.csv --record {uri}/r.json",
        f"--out o.csv --model {uri}/m.json",
        f"--out o.csv --save-inverse {uri}/inverse",
    ):
        assert f"Cannot reach {uri}" in cli(f"krige s.csv --engine local {options}", 2)
    result = sg.idw(sg.Samples(*scattered(5)), [[0, 0]])
    for write in (result.write, sg.Model.parse(TEXT).save):
        with pytest.raises(sg.InputError, match="Cannot reach"):
            write(f"{uri}/a.csv")
    assert [each.name for each in Path().iterdir()] == ["s.csv"]


def test_executors_write_and_read_through_the_sessions_file_system(cli, store):
    uri, folder = store
    write_samples(folder / "s.csv", 300)
    job = f"krige {uri}/s.csv {GRID} --model '{TEXT}'"
    cli(f"{job} --engine local --out local.csv")
    tiles = f"--tile-size 150 --checkpoint {uri}/tiles --save-inverse {uri}/inverse"
    for options in (f"{tiles} --engine spark", f"--inverse {uri}/inverse --engine spark"):
        cli(f"{job} {options} --out o.csv")
        np.testing.assert_allclose(pd.read_csv("o.csv"), pd.read_csv("local.csv"), atol=1e-9)
    assert not list((folder / "tiles").iterdir())
    cli(f"{job} --inverse {folder}/inverse --engine local --out o.csv")
    cli(f"{job} --neighbors 9 --engine local --out local.zarr --out local.csv")
    cli(f"{job} --neighbors 9 --out {uri}/map.parquet --out {uri}/map.zarr")
    xr.testing.assert_identical(*(xr.open_zarr(z) for z in ("local.zarr", folder / "map.zarr")))
    assert len(pd.read_parquet(folder / "map.parquet")) == 100


def test_parts_that_did_not_arrive_replace_nothing(spark, tmp_path, monkeypatch):
    from pyspark.sql import DataFrameWriter

    frame = spark.createDataFrame(scattered(40)[0].tolist(), ["x", "y"]).repartition(2)
    result, path = sg.idw(sg.Samples(*scattered(9)), frame), tmp_path / "map.parquet"
    result.write(path)
    before, write = pd.read_parquet(path), DataFrameWriter.parquet

    def losing(writer, uri):
        write(writer, uri)
        next(Path(uri.removeprefix("file://")).glob("part-*")).unlink()

    monkeypatch.setattr(DataFrameWriter, "parquet", losing)
    with pytest.raises(sg.InputError, match="wrote 40 rows, and the driver finds 20"):
        result.write(path, tmp_path / "map.csv")
    pd.testing.assert_frame_equal(pd.read_parquet(path), before)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.connect
def test_a_partitioned_grid_opens_in_xarray_and_gdal_with_its_crs(spark, tmp_path):
    import rasterio

    coords, values = scattered(200)
    grid = sg.Grid.from_bounds((0, 0, 110, 103), (0.2, 0.2), crs=32632)
    grid = grid.where((grid.coords() @ [1, -1] < 60).reshape(grid.shape))
    frame = spark.createDataFrame(np.c_[coords, values].tolist(), [*"xyv"])
    samples = sg.Samples.from_frame(frame, "v", crs=32632, partitioned=True)
    sg.idw(samples, grid, neighbors=3).write(tmp_path / "m.zarr", tmp_path / "m.parquet")
    local = sg.idw(sg.Samples(coords, values, crs=32632), grid, neighbors=3, engine="local")
    found = xr.open_zarr(tmp_path / "m.zarr", decode_coords="all").sortby("y")
    np.testing.assert_array_equal(found.estimate, local.estimate)
    np.testing.assert_array_equal(found.y, grid.axes[1])
    assert "32632" in found.crs.attrs["crs_wkt"]
    name = f'ZARR:"{tmp_path}/m.zarr":/estimate'
    with rasterio.open(name) as raster:
        assert raster.crs.to_epsg() == 32632
        assert tuple(raster.bounds) == pytest.approx(grid.bounds, abs=1e-9)
        np.testing.assert_array_equal(raster.read(1), local.estimate[::-1])
    assert sg.read_samples(tmp_path / "m.parquet", "estimate").crs == "EPSG:32632"


def test_an_ensemble_of_categories_in_3d_is_the_same_as_zarr_and_netcdf(cli):
    boreholes().to_csv("b.csv", index=False)
    job = "simulate-markov b.csv --value rock --z z --cell 50,50,2 --realizations 2"
    cli(f"{job} --out a.zarr --out a.nc")
    xr.testing.assert_equal(xr.open_zarr("a.zarr").sortby("y"), xr.load_dataset("a.nc"))
    assert "needs a grid" in cli("idw b.csv --value z --targets b.csv --out a.zarr", 2)


def test_gdals_own_programs_read_the_crs_of_zarr(tmp_path):
    grid = sg.Grid.from_bounds((0, 0, 100, 100), 10, crs=32632)
    sg.idw(sg.Samples(*scattered(9), crs=32632), grid).write(tmp_path / "m.zarr")
    name = f'ZARR:"{tmp_path}/m.zarr":/estimate'
    assert "UTM zone 32N" in subprocess.check_output([tool("gdalinfo"), name], text=True)
