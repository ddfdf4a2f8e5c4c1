"""Global kriging on Spark: the symmetric inversion beside LAPACK and the general recursion."""

import time
from functools import partial
from typing import Any

import numpy as np

import spark_geostat as sg
from benchmarks.measure import Measured, header, isolated, row, timed
from benchmarks.workloads import SPHERICAL, square, uniform
from spark_geostat.base import Array
from spark_geostat.base.reporting import Listener, listening
from spark_geostat.data import Locations
from spark_geostat.engines.scope import session_scope
from spark_geostat.engines.session import spark_session
from spark_geostat.numerics.kernels.covariance import compile_model, covariance_matrix
from spark_geostat.numerics.linalg.blockmatrix import in_one_task
from spark_geostat.numerics.linalg.inversion import LEAF_TILES, Intermediates
from spark_geostat.numerics.linalg.tiles import (
    LARGEST_THREADED,
    cholesky_in_place,
    inverse_from_factor,
)
from spark_geostat.process import VariogramModel


def invert_general(matrix: sg.BlockMatrix) -> sg.BlockMatrix:
    """Strassen's six products per level, with the same tiles, fused sums and leaves as `invert`."""
    if matrix.shape[0] <= LEAF_TILES * matrix.tile_size:
        return in_one_task(matrix, _lu_inverse).persist()
    a11, a12, a21, a22 = matrix.split()
    with Intermediates(None) as kept:
        inverse11 = kept.add(invert_general(a11))
        left, right = kept.persist(a21 @ inverse11), kept.persist(inverse11 @ a12)
        c22 = invert_general(kept.persist(a21.multiply(right, factor=-1, plus=a22)))
        c12, c21 = right.multiply(c22, factor=-1).persist(), c22.multiply(left, factor=-1).persist()
        c11 = right.multiply(c21, factor=-1, plus=inverse11).persist()
    return sg.BlockMatrix.join(c11, c12, c21, c22)


def _lu_inverse(matrix: Array) -> Array:
    from scipy.linalg import inv

    return inv(matrix, overwrite_a=True, check_finite=False)


def covariances(size: int, rows: slice, columns: slice) -> Array:
    points = np.pad(uniform(size)[0], ((0, 0), (0, 1)))
    tile = covariance_matrix(
        compile_model(VariogramModel.parse(SPHERICAL)),
        Locations(points[rows]),
        Locations(points[columns]),
    )
    if rows == columns:
        np.fill_diagonal(tile, 1.0)
    return tile


def _lapack(size: int) -> Measured:
    """Threaded OpenBLAS crashes on the full size, so a smaller one is timed and scaled by n³."""
    part = slice(0, min(size, LARGEST_THREADED))
    matrix = np.ascontiguousarray(covariances(size, part, part))
    seconds = timed(lambda: inverse_from_factor(cholesky_in_place(matrix))).seconds
    return Measured(seconds * (size / part.stop) ** 3, None)


def _warm(spark: Any) -> None:
    sg.krige(sg.Samples(*uniform(90)), square(200), SPHERICAL, engine=spark, tile_size=30)


def _recursion(size: int, symmetric: bool) -> Measured:
    with session_scope():
        spark = spark_session("local[2]")
        _warm(spark)
        matrix = sg.BlockMatrix.from_function(
            spark, partial(covariances, size), (size, size), symmetric=symmetric
        )
        found = timed(partial(sg.invert if symmetric else invert_general, matrix))
        return found._replace(
            value=found.value.tiles.filter(lambda r: r[0] == (0, 0)).map(lambda r: r[1][0, 0]).sum()
        )


def baselines(size: int = 16_000) -> None:
    header(
        f"Inverting the covariances of {size:,} samples on two cores",
        "Method",
        "Seconds",
        "Over LAPACK",
        "Python process, peak MB",
    )
    lapack = isolated(_lapack, size)
    row(f"LAPACK's Cholesky inverse, scaled from {LARGEST_THREADED:,}", lapack.seconds, 1, "")
    corners = []
    for label, symmetric in (
        ("Symmetric recursion on `local[2]`", True),
        ("General recursion on `local[2]`", False),
    ):
        found = isolated(_recursion, size, symmetric)
        corners.append(found.value)
        assert np.isclose(corners[0], corners[-1], rtol=1e-9, atol=0)
        row(label, found.seconds, found.seconds / lapack.seconds, found.megabytes)


class _Marks(Listener):
    """The time and the bytes moved at each stage's end, which global kriging gives notice of."""

    def __init__(self, spark: Any) -> None:
        self._store = spark.sparkContext._jsc.sc().statusStore()
        self.marks: list[tuple[float, int, int]] = []
        self.mark()

    def mark(self) -> None:
        executor = self._store.executorList(True).head()
        moved = executor.totalInputBytes(), executor.totalShuffleWrite()
        self.marks.append((time.perf_counter(), *moved))

    def notice(self, text: str) -> None:
        if text.startswith(("Inverted", "Solved")):
            self.mark()


def _stages(size: int, engine: str) -> Measured:
    def krige(**options: Any) -> Array:
        result = sg.krige(
            sg.Samples(*uniform(size)), square(100), SPHERICAL, neighbors="all", **options
        )
        return np.array([result.estimate, result.variance])

    if engine == "local":
        sg.krige(sg.Samples(*uniform(90)), square(9), SPHERICAL, neighbors="all", engine="local")
        return timed(partial(krige, engine="local"))
    with session_scope():
        spark = spark_session("local[2]")
        _warm(spark)
        marks = _Marks(spark)
        with listening(marks):
            layers = krige(engine=spark, tile_size=1_000 if size <= 2_048 else None)
        marks.mark()
        return Measured(0.0, (layers, np.diff(marks.marks, axis=0).T))


def stages() -> None:
    columns = (
        "Samples",
        "Build and invert",
        "Solve and refine",
        "Targets",
        "Fetched to invert, GB",
        "Shuffled GB",
        "Driver MB",
        "Local engine",
        "Largest difference",
    )
    header("Global kriging of 10,000 targets with variance on `local[2]`, in seconds", *columns)
    for size in (2_000, 4_000, 8_000, 16_000, 20_000):
        spark = isolated(_stages, size, "spark")
        layers, (seconds, fetched, shuffled) = spark.value
        compared: list[Any] = ["", ""]
        if size <= 16_000:
            local = isolated(_stages, size, "local")
            compared = [local.seconds, f"{np.abs(layers - local.value).max():.0e}"]
        assert np.isfinite(layers).all()
        gigabytes = fetched[0] / 1e9, shuffled.sum() / 1e9
        row(size, *seconds.tolist(), *gigabytes, spark.megabytes, *compared)


CASES = {"baselines": baselines, "stages": stages}
