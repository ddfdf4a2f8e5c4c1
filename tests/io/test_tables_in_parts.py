"""Folders, globs and tables, which one machine and Spark must read as the same rows."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake
from pyarrow import parquet

from spark_geostat.base import InputError
from spark_geostat.io.sources import open_table
from spark_geostat.io.tables.spark_read import SparkTable
from spark_geostat.io.tables.table import Hints

ROWS = pd.DataFrame({"x": np.arange(9.0), "y": 50.0, "v": np.arange(9.0) / 2})


def put(path, rows, **metadata):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    parquet.write_table(pa.Table.from_pandas(rows).replace_schema_metadata(metadata), path)


def subfolders():
    put("my data [1]/a b.parquet", ROWS[:3], crs="EPSG:4326")
    put("my data [1]/late/100%.parquet", ROWS[3:].rename(columns=str.upper), crs="EPSG:4326")
    put("my data [1]/_temporary/b.parquet", ROWS)
    return "my data [1]", "EPSG:4326"


def partitions():
    put("t/part-0.parquet", ROWS[:2].astype({"x": int}).assign(y=50).astype({"y": "int32"}))
    put("t/y=50/part-0.parquet", ROWS[2:5].drop(columns="y"))
    put("t/late/y=50/part-0.parquet", ROWS[5:].drop(columns="y").assign(more=1))
    return "t", None


def glob_of_folders():
    for name, rows in (("a", ROWS[:4]), ("b", ROWS[4:]), ("c", ROWS)):
        put(f"t/day={name}/part-0.parquet", rows)
    return "t/day={a,b}", None


def text_in_a_column():
    more = pd.DataFrame({"x": 9.0, "y": 50.0, "v": ["NA", "", None, "n/a"]})
    put("t.parquet", pd.concat([ROWS.assign(v=ROWS.v.map(" {:g}".format)), more]))
    return "t.parquet", None


def texts_that_differ():
    Path("t/more").mkdir(parents=True)
    ROWS[:3].to_csv("t/a.csv", index=False, encoding="utf-8-sig")
    ROWS[3:6][["v", "y", "x"]].to_csv("t/more/b.csv", index=False, sep=";", decimal=",")
    Path("t/c.csv.gz").write_bytes(gzip.compress(ROWS[6:].to_csv(index=False).encode()))
    return "t/**/*.csv*", None


def totals_under_each_file():
    Path("t").mkdir()
    for name, rows in (("a", ROWS[:4]), ("b", ROWS[4:])):
        text = rows.rename(index="w{}".format).to_csv(index_label="well")
        Path(f"t/{name}.csv").write_text(text + "Total,1,2,3\n")
    return "t", None


def keys_with_an_underscore():
    put("t/part-0.parquet", ROWS[:4])
    put("t/_day=1/part-0.parquet", ROWS[4:])
    return "t", None


def columns_that_spark_lacks():
    times = np.arange(9).astype("datetime64[ns]")
    put("t/day=1/part-0.parquet", ROWS.assign(time=times, a=1, A=2))
    return "t", None


def geoparquet():
    import geopandas

    points = geopandas.points_from_xy(ROWS.x, ROWS.y)
    geopandas.GeoDataFrame(ROWS[["v"]], geometry=points, crs=32632).to_parquet("t.parquet")
    return "t.parquet", "32632"


def delta():
    write_deltalake("lake/t", ROWS.assign(v=100.0, day="a b:c"), partition_by="day")
    write_deltalake("lake/t", ROWS.assign(day="a b:c"), mode="overwrite", partition_by="day")
    write_deltalake("lake/t", ROWS.assign(v=-1.0, day="a b:c"), mode="append")
    DeltaTable("lake/t").delete("v < 0")
    return "lake/t", None


def around_delta():
    return delta() and "lake", None


def inside_delta():
    return delta() and "lake/t/*/*.parquet", None


@pytest.mark.parametrize(
    "make",
    [
        subfolders,
        partitions,
        glob_of_folders,
        pytest.param(text_in_a_column, marks=pytest.mark.connect),
        texts_that_differ,
        pytest.param(totals_under_each_file, marks=pytest.mark.connect),
        keys_with_an_underscore,
        pytest.param(columns_that_spark_lacks, marks=pytest.mark.connect),
        geoparquet,
        delta,
        around_delta,
        inside_delta,
    ],
)
def test_both_read_the_rows_that_were_written(spark, tmp_path, monkeypatch, make):
    monkeypatch.chdir(tmp_path)
    source, crs = make()
    here, there = open_table(source, Hints()), SparkTable(spark, source, Hints())
    for rows in (pd.DataFrame(here.read([*"xyv"], [])), there.frame([*"xyv"]).toPandas()):
        np.testing.assert_array_equal(rows[[*"xyv"]].dropna().sort_values("x"), ROWS)
    assert here.crs == there.crs
    assert crs in here.crs if crs else here.crs is None


@pytest.mark.parametrize(
    ("file", "kind"),
    [
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("_spark_metadata/0", "stream"),
        ("_delta_log/00000000000000000000.json", "Cannot read the log"),
    ],
)
def test_a_table_whose_log_cannot_be_followed_is_refused(tmp_path, file, kind):
    put(tmp_path / "data/part-0.parquet", ROWS)
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text("{")
    for source in (tmp_path, tmp_path / "data", tmp_path / "data/*.parquet"):
        with pytest.raises(InputError, match=kind):
            open_table(source, Hints())


def test_a_delta_table_that_lacks_a_file_or_renames_its_columns_is_refused(tmp_path):
    write_deltalake(tmp_path, ROWS)
    write_deltalake(tmp_path, ROWS, mode="append")
    log = min((tmp_path / "_delta_log").glob("*.json"))
    plain = log.read_text()
    log.write_text(
        plain.replace('"configuration":{}', '"configuration":{"delta.columnMapping.mode":"name"}')
    )
    with pytest.raises(InputError, match=r"(?i)column ?mapping"):
        open_table(tmp_path, Hints())
    log.write_text(plain)
    next(tmp_path.glob("*.parquet")).unlink()
    with pytest.raises(InputError, match="which is not there"):
        open_table(tmp_path, Hints())


def test_a_catalog_table_and_a_remote_delta_table_are_inputs(cli, spark, store):
    spark.createDataFrame(ROWS).createOrReplaceTempView("wells")
    write_deltalake(store[1], ROWS.assign(v=100.0))
    write_deltalake(store[1], ROWS, mode="overwrite")
    for source in ("table:wells", "table:wells --no-partitioned", f"{store[0]} --engine local"):
        cli(f"variogram {source} --max-lag 1.5 --bins 1 --out o.csv")
        assert pd.read_csv("o.csv").gamma.tolist() == [0.125]
    assert "Cannot read table:wels" in cli("variogram table:wels --out o.csv", 2)


def test_a_station_at_the_end_of_a_batch_is_no_total(spark, tmp_path):
    rows = pd.DataFrame({"name": "w", "x": np.arange(10_100.0), "y": 1.0, "v": 2.0})
    rows.loc[9_995, "name"] = "Somme"
    rows.to_csv(path := tmp_path / "s.csv", index=False)
    found = SparkTable(spark, str(path), Hints()).frame(["x"]).toPandas()
    np.testing.assert_array_equal(found.x, rows.x)


@pytest.mark.parametrize(
    ("name", "packing"), [("_a.csv", None), ("1:2.csv", None), ("a.csv", "gzip")]
)
def test_a_name_that_misleads_spark_is_refused(spark, tmp_path, name, packing):
    ROWS.to_csv(tmp_path / name, index=False, compression=packing)
    with pytest.raises(InputError, match="Rename it"):
        SparkTable(spark, str(tmp_path / name), Hints())


@pytest.mark.connect
@pytest.mark.parametrize("name", ["raw.parquet", "raw.parquet/part-0.parquet"])
def test_the_files_behind_a_catalog_table_are_not_overwritten(cli, spark, name):
    put(name, ROWS)
    spark.read.parquet(str(Path("raw.parquet").absolute())).createOrReplaceTempView("raw")
    assert "would overwrite" in cli("idw table:raw --cell 2 --out raw.parquet", 2)
    np.testing.assert_array_equal(pd.read_parquet(name), ROWS)


@pytest.mark.connect
def test_targets_that_have_changed_are_read_again_and_keep_their_columns(cli, spark):
    put("s.parquet", ROWS)
    time = np.datetime64("2024-05-06T10:00:00.123456")
    for x in (1.0, 5.0):
        put("t.parquet", pd.DataFrame({"x": [x], "y": 50.0, "id": " a ", "time": time}))
        cli("idw s.parquet --targets t.parquet --partitioned --out o.csv")
        found = pd.concat(map(pd.read_csv, Path("o.csv").glob("part-*")))
        assert found.to_numpy().tolist() == [[x, 50, x / 2, " a ", str(time)]]


def test_the_default_grid_crosses_the_date_line(cli, spark):
    put("s.parquet", pd.DataFrame({"lon": [172, 179, -179, -171], "lat": [0, 1, 0, 1], "v": 1.0}))
    cli("idw s.parquet --cell 1 --partitioned --out o.parquet")
    assert sorted(set(pd.read_parquet("o.parquet").lon)) == list(range(172, 190))
