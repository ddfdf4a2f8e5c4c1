import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import spark_geostat as sg
from tests.io.test_reading import GERMAN
from tests.obvious import scattered, write_samples

TEXT = "nugget(0.1) + spherical(0.9, 30, azimuth=30, ratio=0.5)"
GRID = sg.Grid.from_bounds((-20, -20, 130, 120), 0.9)
random = np.random.default_rng(0)
LAYOUTS = {
    "lines": np.column_stack(
        [np.tile(np.arange(0, 100, 0.1), 4), np.repeat([0, 7, 50, 100], 1_000)]
    ),
    "clusters": np.vstack(
        [
            random.normal(centre, spread, (n, 2))
            for centre, spread, n in ((5, 0.3, 3_000), (90, 3, 900), (50, 30, 12))
        ]
    ),
    "tiny": scattered(5)[0],
}


def both(spark, coords, crs=None):
    """The same rows, with duplicates and gaps among them, in memory and partitioned."""
    frame = pd.DataFrame(coords, columns=[*"xyz"[: coords.shape[1]]]).assign(
        v=np.sin(coords[:, 0] / 9) + coords[:, 1] / 50
    )
    frame = pd.concat([frame, frame[:3].assign(v=2.0), frame[:2].assign(v=np.nan)]).sample(
        frac=1, random_state=0
    )
    options = {"z": "z" if coords.shape[1] == 3 else None, "crs": crs}
    distributed = spark.createDataFrame(frame.values.tolist(), list(frame)).repartition(3)
    return sg.Samples.from_frame(frame, "v", **options), sg.Samples.from_frame(
        distributed, "v", partitioned=True, **options
    )


def same(found, expected):
    first, second = (
        each.sort_values(list(expected)[:2] + ["z"] * ("z" in expected)).values
        for each in (found, expected)
    )
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        ("lines", {"neighbors": 12}),
        pytest.param("lines", {"neighbors": 16, "sectors": 8}, marks=pytest.mark.connect),
        ("clusters", {"neighbors": 20}),
        ("clusters", {"neighbors": 8, "radius": 12, "min_neighbors": 2, "block": 2}),
        ("tiny", {}),
    ],
)
def test_partitioned_kriging_is_exactly_the_broadcast_one(spark, layout, options):
    local, partitioned = both(spark, LAYOUTS[layout])
    found = sg.krige(partitioned, GRID, TEXT, **options)
    same(found.to_pandas(), sg.krige(local, GRID, TEXT, engine="local", **options).to_pandas())
    assert "3 duplicate samples averaged with others at one location." in found.notices
    assert any("2 rows dropped" in each for each in found.notices)


@pytest.mark.parametrize(
    ("dims", "crs"), [(3, None), pytest.param(2, 4326, marks=pytest.mark.connect)]
)
def test_idw_from_frame_to_frame_in_3d_and_on_the_sphere(spark, dims, crs):
    shift = [130, -20, 0][:dims]
    local, partitioned = both(spark, scattered(3_000, dims)[0] + shift, crs)
    targets = pd.DataFrame(scattered(2_000, dims, 1)[0] * 1.05 + shift, columns=[*"xyz"[:dims]])
    frame, expected = (
        spark.createDataFrame(targets.values.tolist(), list(targets)),
        sg.idw(local, targets, engine="local").to_pandas(),
    )
    for samples in (partitioned, local):
        same(
            pd.DataFrame(sg.idw(samples, frame).to_spark().collect(), columns=list(expected)),
            expected,
        )


@pytest.mark.connect
def test_partitioned_variogram_counts_every_pair_once(spark):
    local, partitioned = both(spark, scattered(4_000)[0])
    found, expected = (sg.variogram(each, max_lag=20, bins=5) for each in (partitioned, local))
    assert found.pairs.tolist() == expected.pairs.tolist()
    np.testing.assert_allclose(found.gamma, expected.gamma, rtol=1e-11)
    assert sg.fit(partitioned, method="least-squares") == sg.fit(local, method="least-squares")


@pytest.mark.connect
def test_from_files_to_a_folder_that_only_the_product_may_replace(cli, spark):
    frame = write_samples("s.csv", 1_500)
    frame.to_parquet("s.parquet")
    job = f"--value v --cell 4 --neighbors 9 --model '{TEXT}'"
    cli(f"krige s.csv {job} --engine local --out local.csv")
    for source in ("s.csv --partitioned", Path("s.parquet").absolute().as_uri()):
        cli(f"krige {source} {job} --out map.parquet --out map.png")
        same(pd.read_parquet("map.parquet"), pd.read_csv("local.csv"))
    assert len(sg.read_samples("map.parquet", "estimate")) == len(pd.read_csv("local.csv"))
    Path("mine.parquet").mkdir()
    Path("mine.parquet/notes.txt").write_text("keep")
    assert "did not write" in cli(f"krige s.csv {job} --partitioned --out mine.parquet", 2)
    assert not list(Path().glob(".*-*"))


def test_executors_read_text_as_the_driver_does(cli, spark):
    Path("s.csv").write_bytes(("Böden\n\n" + GERMAN + "1;2;NA\n").encode("cp1252"))
    for name, option in (("a", "--partitioned"), ("b", "")):
        assert "1 row dropped" in cli(f"variogram s.csv --max-lag 1e6 {option} --out {name}.csv")
    np.testing.assert_allclose(pd.read_csv("a.csv"), pd.read_csv("b.csv"), rtol=1e-12)
    Path("s.csv").write_text(GERMAN + "1;2;<0,5\n")
    assert "column zinc: '<0,5' is not a number" in cli(
        "variogram s.csv --partitioned --out a.csv", 2
    )


def test_a_call_leaves_the_session_and_the_settings_as_they_were(spark):
    samples = sg.Samples.from_frame(
        spark.createDataFrame([(0.0, 0.0, 1.0), (10.0, 0.0, 3.0), (1.0, 1.0, None)], [*"xyv"]), "v"
    )
    sg.idw(samples, [[5, 0]], engine="local")
    before = dict(os.environ), threadpool_info()
    result = sg.idw(samples, [[5, 0]], engine="spark")
    assert (dict(os.environ), threadpool_info()) == before
    assert [tuple(row) for row in result.to_spark().collect()] == [(5, 0, 2)]
