"""The algebra of models of several variables: C(h) = Σ Bₛ·ρₛ(h), with a matrix Bₛ per structure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spark_geostat.base import Array
from spark_geostat.process.structure import Structure
from spark_geostat.process.variogram import VariogramModel

_SLACK = 2e-3
"""Correlations are lowered by this share, so that a matrix stays valid at four digits."""


def variables_in(model: VariogramModel) -> int:
    return len(model.structures[0].sills) or 1


def total_sills(model: VariogramModel) -> Array:
    """The matrix of direct and cross sills, summed over all structures."""
    return np.sum([each.matrix for each in model.structures], axis=0)


def nugget_sills(model: VariogramModel) -> Array:
    return np.sum([each.matrix * each.is_noise for each in model.structures], axis=0)


def combine_variables(model: VariogramModel, weights: ArrayLike) -> VariogramModel:
    """The model of linear combinations of the variables, one for each row of `weights`."""
    rows = np.asarray(weights, float)
    factors = (rows @ loadings(each.matrix) for each in model.structures)
    pairs = zip(model.structures, factors, strict=True)
    return replace(model, structures=tuple(each.with_sills(f @ f.T) for each, f in pairs))


def marginal(model: VariogramModel, variables: Sequence[int]) -> VariogramModel:
    """The model of some of the variables, without the structures that these lack."""
    block = np.ix_(variables, variables)
    parts = [each.with_sills(each.matrix[block]) for each in model.structures]
    kept = [each for each in parts if each.matrix.any()] or parts[:1]
    return replace(model, structures=tuple(kept))


def join_uncorrelated(
    models: Sequence[VariogramModel], places: Sequence[Sequence[int]]
) -> VariogramModel:
    """Join the models of uncorrelated groups of variables into one.

    `places` has, for each model, the numbers that its variables take in the joint model.
    """
    count, sills = sum(map(len, places)), dict[Structure, Array]()
    for model, own in zip(models, places, strict=True):
        for each in model.structures:
            whole = sills.setdefault(each.with_sills(1.0), np.zeros((count, count)))
            whole[np.ix_(own, own)] += each.matrix
    return VariogramModel(tuple(shape.with_sills(whole) for shape, whole in sills.items()))


def correlated_variables(model: VariogramModel) -> list[int]:
    """The first variable, and those that are correlated with it, directly or through others."""
    linked = np.any([each.matrix != 0 for each in model.structures], axis=0)
    reached = np.arange(len(linked)) == 0
    for _ in linked:
        reached |= linked[reached].any(axis=0)
    return np.flatnonzero(reached).tolist()


def loadings(sills: Array) -> Array:
    """L with LLᵀ = `sills`, whatever the variables' units. Negative eigenvalues count as 0."""
    sd = np.sqrt(np.maximum(sills.diagonal(), 0))
    safe = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(sills / np.outer(safe, safe))
    return (sd[:, None] * vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]


def shrink_cross_sills(model: VariogramModel) -> VariogramModel:
    """The model with slightly smaller cross sills, so that it stays valid when it is rounded."""
    keep = 1 - _SLACK * (1 - np.eye(variables_in(model)))
    return VariogramModel(tuple(each.with_sills(each.matrix * keep) for each in model.structures))
