"""Slow, obvious versions of what the kernels must compute, and data to try them on."""

import itertools

import numpy as np
import pandas as pd
from scipy.linalg import expm

import spark_geostat as sg


def scattered(n, dims=2, seed=0, side=100.0):
    random = np.random.default_rng(seed)
    coords = random.uniform(0, side, (n, dims))
    signal = np.sin(coords[:, 0] / side * 7) + np.cos(coords[:, 1] / side * 5)
    return coords, signal + random.normal(0, 0.2, n)


def write_samples(path, n=60, seed=0):
    coords, values = scattered(n, seed=seed)
    frame = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "v": values})
    frame.to_csv(path, index=False)
    return frame


def gamma(model, first, second):
    return model.gamma(*np.moveaxis(first[:, None] - second[None], -1, 0))


def gaussian_field(model, coords, seed):
    factor = np.linalg.cholesky(model.sill - gamma(model, coords, coords))
    return factor @ np.random.default_rng(seed).normal(size=len(coords))


def polynomial(coords, degree):
    axes = range(coords.shape[1])
    powers = (
        p for n in range(degree + 1) for p in itertools.combinations_with_replacement(axes, n)
    )
    return np.column_stack([coords[:, list(p)].prod(axis=1) for p in powers])


def nearest(coords, target, k):
    """Ties go by coordinates."""
    return np.lexsort((*coords.T[::-1], ((coords - target) ** 2).sum(axis=1)))[:k]


def kriging(coords, values, targets, model, k=None, degree=0, mean=None, errors=0.0):
    """The textbook bordered system, target by target: estimates, variances and weights."""
    found, errors = [], np.broadcast_to(errors, len(values))
    for target in targets[:, None]:
        near = nearest(coords, target, k)
        points, sill = coords[near], 0.0 if mean is None else model.sill
        terms, own = (polynomial(each - target, degree) for each in (points, target))
        if mean is not None:
            terms, own = terms[:, :0], own[:, :0]
        inner = sill - gamma(model, points, points) + np.diag(errors[near])
        matrix = np.block([[inner, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
        side = np.concatenate([sill - gamma(model, points, target)[:, 0], own[0]])
        weights = np.linalg.solve(matrix, side)
        estimate = (mean or 0) + weights[: len(near)] @ (values[near] - (mean or 0))
        found.append((estimate, sill - weights @ side))
    return np.transpose(found)


def pairs(coords, values):
    i, j = np.triu_indices(len(values), 1)
    return coords[j] - coords[i], values[i], values[j]


def chain(rates, length, step, seed):
    """Categories at equal steps along a Markov chain."""
    cumulative = expm(np.array(rates) * step).cumsum(axis=1)
    codes = [0]
    for draw in np.random.default_rng(seed).uniform(size=length - 1):
        codes.append(int((draw > cumulative[codes[-1]]).sum()))
    return np.array(codes)


def log_of(labels, step=1.0):
    """One vertical borehole, from the bottom up."""
    coords = np.zeros((len(labels), 3))
    coords[:, 2] = step * np.arange(len(labels))
    return sg.Samples(coords, np.array(list(labels)), categorical=True)


def boreholes(holes=6, depth=60, seed=0):
    """Noisy copies of one sequence, so that holes agree in part."""
    random = np.random.default_rng(seed)
    rates = [[-0.15, 0.1, 0.05], [0.15, -0.2, 0.05], [0.2, 0.1, -0.3]]
    common, rows = chain(rates, depth + 10, 1, seed), []
    for hole in range(holes):
        x, y = random.integers(0, 20, 2) * 10 + 5.0 + hole * np.array([200, 0])
        codes = common[random.integers(0, 4) :][:depth]
        rows += [(x, y, z + 0.5, ["clay", "gravel", "sand"][c]) for z, c in enumerate(codes)]
    return pd.DataFrame(rows, columns=["x", "y", "z", "rock"])


def obvious_crps(observed, mean, sd):
    """That of a normal distribution (Gneiting et al., 2005)."""
    from scipy.stats import norm

    z = (observed - mean) / sd
    return sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
