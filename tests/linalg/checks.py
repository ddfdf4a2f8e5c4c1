"""Checks of the distributed inversion, for any session.

As a script, they run on a local cluster.
"""

import sys

import numpy as np
import pytest

import spark_geostat as sg
from spark_geostat.engines.scope import session_scope
from spark_geostat.engines.session import spark_session
from tests.obvious import scattered

SIZES = [(1, 4), (5, 4), (9, 4), (37, 8)]


def inverts(spark, size, tile, checkpoint=None):
    root = np.random.default_rng(size).normal(size=(size, size))
    matrix = root @ root.T + np.eye(size)
    before = spark.sparkContext._jsc.getPersistentRDDs().keySet().size()
    inverse = sg.invert(sg.BlockMatrix.from_numpy(spark, matrix, tile, symmetric=True), checkpoint)
    np.testing.assert_allclose(inverse.to_numpy(), np.linalg.inv(matrix), atol=1e-10)
    assert b"ShuffledRDD" not in inverse.tiles.toDebugString()
    inverse.unpersist()
    assert spark.sparkContext._jsc.getPersistentRDDs().keySet().size() <= before


def refuses_an_ill_conditioned_model(spark):
    """The linear term is too weak to help, but keeps the automatic nugget from stepping in."""
    with pytest.raises(sg.InputError, match=r"ill-conditioned.*nugget"):
        sg.krige(
            sg.Samples(*scattered(150)),
            [[1, 1]],
            "gaussian(1, 300) + spherical(1e-15, 10)",
            engine=spark,
            tile_size=50,
        )


if __name__ == "__main__":
    with session_scope():
        session = spark_session(sys.argv[1])
        for case in SIZES:
            inverts(session, *case)
        refuses_an_ill_conditioned_model(session)
        print("executors:", session.sparkContext._jsc.sc().getExecutorMemoryStatus().size() - 1)
