"""Fitting a model to a binned variogram, with weights pairs / lag²."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.fitting.empirical import Binned
from spark_geostat.process import Structure, VariogramModel
from spark_geostat.process.coregionalization import shrink_cross_sills
from spark_geostat.process.families import FAMILIES
from spark_geostat.process.variogram import rescale_model

AUTOMATIC = (("spherical",), ("exponential",), ("gaussian",), ("matern",), ("power",))
_ROUNDS = 300
_GAIN = 2.0
"""A further parameter, or giving up the sill, must divide the misfit by this."""


def fit_least_squares(
    binned: Binned, choices: Sequence[tuple[str, ...]] = AUTOMATIC
) -> VariogramModel:
    """Fit a nugget plus each choice of families, and return the best. Units do not matter."""
    if len(binned.lag) < 3:
        raise InputError(
            f"Only {len(binned.lag)} bins hold pairs, and a fit needs 3. "
            "Raise --max-lag, or give --model."
        )
    distance, variance = binned.lag.max(), binned.gamma.max() or 1.0
    unit = Binned(binned.lag / distance, binned.gamma / variance, binned.pairs)

    def penalized_misfit(fit: tuple[float, VariogramModel]) -> float:
        extras = sum(bool(s.kind.shape) + (not s.kind.bounded) for s in fit[1].structures)
        return (fit[0] + 1e-14) * _GAIN**extras

    _, model = min((_fit(unit, families) for families in choices), key=penalized_misfit)
    return rescale_model(model, variance, distance)


def fit_sills(
    shapes: VariogramModel, variograms: Mapping[tuple[int, int], Binned]
) -> VariogramModel:
    """Fit valid matrices of sills to given structures, after Goulard and Voltz (1992).

    The variograms are by pair of variables. Each structure in turn takes the least-squares sills
    of what the others leave, less any negative eigenvalues.
    """
    count = max(map(max, variograms)) + 1
    units = [each.with_sills(1.0) for each in shapes.structures]
    sd = np.sqrt([variograms[i, i].gamma.max(initial=0) or 1.0 for i in range(count)])
    sills = np.zeros((len(units), count, count))
    designs = {pair: np.array([u.gamma(v.lag) for u in units]) for pair, v in variograms.items()}
    for _, s in itertools.product(range(_ROUNDS), range(len(units))):
        for (i, j), binned in variograms.items():
            design, weighted = designs[i, j], designs[i, j][s] * binned.pairs / binned.lag**2
            left = binned.gamma / (sd[i] * sd[j]) - sills[:, i, j] @ design
            step = weighted @ left / (weighted @ design[s]) if len(left) else 0.0
            sills[s, i, j] = sills[s, j, i] = sills[s, i, j] + step
        values, vectors = np.linalg.eigh(sills[s])
        sills[s] = vectors * np.maximum(values, 0) @ vectors.T
    sills[0] += 1e-5 * np.eye(count)
    matrices = (sills + sills.transpose(0, 2, 1)) / 2 * np.outer(sd, sd)
    structures = tuple(u.with_sills(b) for u, b in zip(units, matrices, strict=True))
    return shrink_cross_sills(VariogramModel(structures))


def _fit(binned: Binned, families: tuple[str, ...]) -> tuple[float, VariogramModel]:
    """Fit a nugget plus `families`, and return the weighted misfit and the model.

    Sills are linear, so they are solved for exactly at each trial of ranges and shapes.
    """
    from scipy.optimize import least_squares, nnls

    weight = np.sqrt(binned.pairs) / (binned.lag if families else 1.0)
    weight /= np.linalg.norm(weight)
    bounds = []
    for kind in map(FAMILIES.__getitem__, families):
        bounds += [(binned.lag.min() / 2, 10.0)] * kind.needs_range
        bounds += [kind.shape.fitted] if kind.shape else []

    def structures(logs: Array, sills: Sequence[float]) -> list[Structure]:
        values = iter(np.exp(logs).tolist())
        found = []
        for name, sill in zip(("nugget", *families), sills, strict=True):
            reach = next(values) if FAMILIES[name].needs_range else 1.0
            shape = next(values) if FAMILIES[name].shape else 0.0
            found.append(Structure(name, sill, reach, shape))
        return found

    def solve(logs: Array) -> tuple[Array, Array]:
        units = structures(logs, [1.0] * (len(families) + 1))
        design = np.column_stack([each.gamma(binned.lag) * weight for each in units])
        sills = nnls(design, binned.gamma * weight)[0]
        return sills, design @ sills - binned.gamma * weight

    best = np.empty(0)
    if bounds:
        low, high = np.log(bounds).T
        steps = max(int(400 ** (1 / len(bounds))), 2)
        trials = itertools.product(*np.linspace(low, high, min(steps, 60) + 2)[1:-1].T)
        start = min(map(np.array, trials), key=lambda logs: np.sum(solve(logs)[1] ** 2))
        exact = {"xtol": 1e-12, "ftol": 1e-14, "gtol": 1e-14}
        best = least_squares(lambda logs: solve(logs)[1], start, bounds=(low, high), **exact).x
    sills, residuals = solve(best)
    return float(np.sum(residuals**2)), VariogramModel(tuple(structures(best, sills.tolist())))
