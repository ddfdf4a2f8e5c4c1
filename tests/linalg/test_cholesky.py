import numpy as np

from spark_geostat.numerics.linalg import tiles


def test_a_matrix_too_large_for_threaded_lapack_is_factored_by_panels(monkeypatch):
    monkeypatch.setattr(tiles, "LARGEST_THREADED", 8)
    monkeypatch.setattr(tiles, "_PANEL", 7)
    matrix = np.cov(np.random.default_rng(0).normal(size=(30, 90)))
    found = np.tril(tiles.cholesky_in_place(np.tril(matrix)))
    np.testing.assert_allclose(found, np.linalg.cholesky(matrix), atol=1e-13)
