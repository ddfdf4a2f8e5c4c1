import subprocess
import sys

import numpy as np
import pytest

import spark_geostat as sg
from tests.conftest import ROOT
from tests.linalg import checks
from tests.obvious import kriging, scattered

random = np.random.default_rng(0)
A, B, S = (
    random.normal(size=(11, 7)),
    random.normal(size=(7, 10)),
    np.cov(random.normal(size=(7, 20))),
)
TEXT = "nugget(0.1) + spherical(0.9, 40)"


def same(matrix, expected):
    assert matrix.shape == expected.shape
    np.testing.assert_allclose(matrix.to_numpy(), expected, atol=1e-12)


def test_arithmetic_with_ragged_tiles(spark):
    a, b = (sg.BlockMatrix.from_numpy(spark, each, 3) for each in (A, B))
    s = sg.BlockMatrix.from_numpy(spark, S, 3, symmetric=True)
    same(a @ b, A @ B)
    same(b.transpose() @ s, B.T @ S)
    same(a.transpose().multiply(a, factor=-2, plus=s, symmetric=True), S - 2 * A.T @ A)
    same(a.scale(3).transpose() - a.transpose(), 2 * A.T)
    same(s - (b @ b.transpose()), S - B @ B.T)
    with pytest.raises(sg.InputError, match="Cannot multiply"):
        b @ a


def test_split_and_join(spark):
    a, s = (
        sg.BlockMatrix.from_numpy(spark, A, 3).transpose(),
        sg.BlockMatrix.from_numpy(spark, S, 2, symmetric=True).persist(),
    )
    same(a.split()[1], A.T[:3, 6:])
    same(s.split()[1], S[:4, 4:])
    same(sg.BlockMatrix.join(*a.split()), A.T)
    same(sg.BlockMatrix.join(*s.split()), S)
    s11, _, s21, s22 = s.split()
    same(sg.BlockMatrix.join(s11, None, s21, s22), S)
    s.unpersist()


def test_a_lazy_operand_is_computed_once_for_all_tasks(spark):
    calls = spark.sparkContext.accumulator(0)

    def tile(rows, columns, whole=A):
        calls.add(1)
        return whole[rows, columns]

    lazy = sg.BlockMatrix.from_function(spark, tile, A.shape, 3).scale(2)
    same(lazy @ sg.BlockMatrix.from_numpy(spark, B, 3), 2 * A @ B)
    assert calls.value == 4 * 3


def test_a_window_reads_only_the_partitions_that_hold_it(spark):
    whole = np.arange(64.0).reshape(8, 8)
    kept = sg.BlockMatrix.from_function(spark, lambda r, c: whole[r, c], (8, 8), 2).persist()
    corner = kept.split()[3]
    assert corner.tiles.getNumPartitions() == kept.tiles.getNumPartitions() / 2
    same(corner @ corner.transpose(), whole[4:, 4:] @ whole[4:, 4:].T)
    same(sg.BlockMatrix.join(*[corner] * 4), np.tile(whole[4:, 4:], (2, 2)))
    kept.unpersist()


def test_mllib_round_trip(spark):
    theirs = sg.BlockMatrix.from_numpy(spark, A, 4).to_mllib()
    np.testing.assert_array_equal(theirs.toLocalMatrix().toArray(), A)
    same(sg.BlockMatrix.from_mllib(theirs.transpose()), A.T)


@pytest.mark.parametrize(("size", "tile"), checks.SIZES)
def test_inversion_is_right_and_frees_its_intermediates(spark, size, tile):
    checks.inverts(spark, size, tile)


def test_checkpoint_folder_is_left_clean(spark, tmp_path):
    checks.inverts(spark, 13, 4, tmp_path)
    assert not list(tmp_path.iterdir())


def test_ill_conditioned_model_is_a_message(spark):
    checks.refuses_an_ill_conditioned_model(spark)


@pytest.mark.spark
def test_the_same_on_a_local_cluster_of_two_executors():
    done = subprocess.run(
        [sys.executable, "-m", "tests.linalg.checks", "local-cluster[2,1,1024]"],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=500,
    )
    assert "executors: 2" in done.stdout, done.stderr[-3000:]


def test_saved_inverse_serves_new_values_and_targets_on_either_engine(engine, spark, tmp_path):
    (coords, values), targets = scattered(90), scattered(30, seed=1)[0]
    tiles = {"tile_size": 32} if engine == "spark" else {}
    sg.krige(
        sg.Samples(coords, values),
        [[0, 0]],
        TEXT,
        save_inverse=tmp_path / "inverse",
        engine=engine,
        **tiles,
    )
    tonight = sg.Samples(coords[::-1], values**2)
    for reader in ("local", spark):
        found = sg.krige(tonight, targets, inverse=tmp_path / "inverse", engine=reader)
        np.testing.assert_allclose(
            [found.estimate, found.variance],
            kriging(coords[::-1], values**2, targets, sg.Model.parse(TEXT)),
            atol=1e-10,
        )


def test_saved_inverse_refuses_any_mismatch_and_spares_other_folders(tmp_path):
    (coords, values), folder = scattered(40), tmp_path / "inverse"
    samples = sg.Samples(coords, values)
    sg.krige(samples, [[0, 0]], TEXT, save_inverse=folder)
    for data, options, message in (
        (sg.Samples(coords[1:], values[1:]), {}, "40 samples, not 39"),
        (sg.Samples(coords + 1e-6, values), {}, "other coordinates"),
        (samples, {"model": "nugget(1)"}, "for the model"),
        (samples, {"error": 0.1}, "measurement errors"),
    ):
        with pytest.raises(sg.InputError, match=message):
            sg.krige(data, [[0, 0]], inverse=folder, **options)
    with pytest.raises(sg.InputError, match="left alone"):
        sg.krige(samples, [[0, 0]], TEXT, save_inverse=tmp_path)
    next(folder.glob("*/*.npy")).write_bytes(b"junk")
    with pytest.raises(sg.InputError, match="damaged"):
        sg.krige(samples, [[0, 0]], inverse=folder)
