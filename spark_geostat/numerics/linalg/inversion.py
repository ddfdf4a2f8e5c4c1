"""Strassen's block-recursive inversion, in the symmetric form of Misra et al. (2020)."""

from pathlib import Path

from spark_geostat.base import Array, InputError
from spark_geostat.engines.spark import executor_errors
from spark_geostat.numerics.linalg.blockmatrix import BlockMatrix, in_one_task
from spark_geostat.numerics.linalg.tiles import cholesky_in_place, inverse_from_factor

LEAF_TILES = 2
"""Matrices of up to this many tiles per side are inverted in one task, which is faster there."""


def invert(matrix: BlockMatrix, checkpoint: str | Path | None = None) -> BlockMatrix:
    """The inverse of a symmetric positive definite matrix; it is persisted, for the caller to free.

    With X = A₂₁A₁₁⁻¹ and the Schur complement S = A₂₂ - X·A₁₂, the inverse has the quarters
    C₂₂ = S⁻¹, C₂₁ = -S⁻¹X and C₁₁ = A₁₁⁻¹ - XᵀC₂₁. That is four products per level, of which two
    are symmetric: n³ operations in all, as for LAPACK's Cholesky inverse.

    Args:
        matrix: A BlockMatrix that was made with symmetric=True.
        checkpoint: Shared storage for the tiles, so that they survive a lost executor.

    >>> import numpy as np
    >>> matrix = BlockMatrix.from_numpy(spark, 2 * np.eye(3), symmetric=True)  # doctest: +SKIP
    >>> invert(matrix).to_numpy().diagonal().round(3).tolist()  # doctest: +SKIP
    [0.5, 0.5, 0.5]
    """
    if not matrix.symmetric:
        raise InputError("Only a matrix that was made with symmetric=True can be inverted.")
    if matrix.shape[0] <= LEAF_TILES * matrix.tile_size:
        with executor_errors():
            return in_one_task(matrix, _lapack_inverse).persist(checkpoint)

    a11, a12, a21, a22 = matrix.split()
    with Intermediates(checkpoint) as held:
        inverse11 = held.add(invert(a11, checkpoint))
        x = held.persist(a21 @ inverse11)
        schur = held.persist(x.multiply(a12, factor=-1, plus=a22, symmetric=True))
        c22 = held.add(invert(schur, checkpoint))
        held.free(schur)
        c21 = held.persist(c22.multiply(x, factor=-1))
        c11 = held.persist(x.transpose().multiply(c21, factor=-1, plus=inverse11, symmetric=True))
        held.hand_over(c11, c21, c22)
    return BlockMatrix.join(c11, None, c21, c22)


def _lapack_inverse(matrix: Array) -> Array:
    return inverse_from_factor(cholesky_in_place(matrix))


class Intermediates:
    """Persisted matrices that are freed when the block ends, however it ends."""

    def __init__(self, checkpoint: str | Path | None) -> None:
        self._checkpoint = checkpoint
        self._held: list[BlockMatrix] = []

    def __enter__(self) -> "Intermediates":
        return self

    def __exit__(self, *_: object) -> None:
        for matrix in self._held:
            matrix.unpersist()

    def add(self, matrix: BlockMatrix) -> BlockMatrix:
        """Register a persisted matrix to be freed, and return it."""
        self._held.append(matrix)
        return matrix

    def persist(self, matrix: BlockMatrix) -> BlockMatrix:
        return self.add(matrix.persist(self._checkpoint))

    def free(self, matrix: BlockMatrix) -> None:
        self.hand_over(matrix)
        matrix.unpersist()

    def hand_over(self, *matrices: BlockMatrix) -> None:
        """Exempt matrices from being freed; the caller becomes responsible for them."""
        self._held = [each for each in self._held if each not in matrices]
