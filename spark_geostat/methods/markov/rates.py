"""Estimators of the transition rate matrix of a Markov chain along one axis."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.methods.markov.strata import embedded_probabilities
from spark_geostat.methods.markov.transiogram import Transitions
from spark_geostat.process.markov import with_diagonal


def by_mean_length(transitions: Array, lengths: Array) -> Array:
    """Rates from mean lengths: r_ij = (embedded probability of j after i) / (mean length of i)."""
    return with_diagonal(embedded_probabilities(transitions) / lengths[:, None])


def by_maximum_entropy(transitions: Array, lengths: Array, proportions: Array) -> Array:
    """The rates that keep the proportions and are nearest the transitions in relative entropy.

    Contacts per unit length, f_ij = p_i·r_ij, must enter and leave category i at the rate p_i /
    L_i. Iterative proportional fitting finds them. Where no f can do that, as for two categories
    whose p / L differ, the proportions win over the lengths.
    """
    flux = (transitions + 1e-4 * transitions.mean()) * (1 - np.eye(len(lengths)))
    margins = proportions / lengths
    for _ in range(200):
        flux *= margins / flux.sum(axis=0)
        flux *= (margins / flux.sum(axis=1))[:, None]
    return with_diagonal(_balance(flux) / proportions[:, None])


def _balance(flux: Array) -> Array:
    """Scale f_ij by d_i / d_j until each category is entered as often as it is left (Osborne)."""
    flux = np.maximum(flux, 1e-12 * flux.max()) * (1 - np.eye(len(flux)))
    for _ in range(10_000):
        if np.allclose(flux.sum(axis=0), flux.sum(axis=1), rtol=1e-13, atol=0):
            break
        for i in range(len(flux)):
            factor = np.sqrt(flux[:, i].sum() / flux[i].sum())
            flux[i] *= factor
            flux[:, i] /= factor
    return flux


def by_least_squares(observed: Transitions, start: Array, proportions: Array) -> Array:
    """Fit rates to an empirical transiogram from `start`, keeping the proportions stationary."""
    from scipy.linalg import expm
    from scipy.optimize import least_squares

    off = ~np.eye(len(start), dtype=bool)
    weights = np.sqrt(observed.pairs.sum(axis=2, keepdims=True) / observed.lag[:, None, None])
    weights /= np.linalg.norm(weights)
    known, unit = np.nan_to_num(observed.probability), np.abs(start).max()

    def rates(free: Array) -> Array:
        matrix = np.zeros_like(start)
        matrix[off] = free * unit
        return with_diagonal(matrix)

    def misfit(free: Array) -> Array:
        matrix = rates(free)
        errors = (expm(observed.lag[:, None, None] * matrix) - known) * weights
        return np.concatenate([errors.ravel(), 100 * proportions @ matrix / unit])

    best = least_squares(misfit, np.maximum(start[off] / unit, 1e-6), bounds=(0, np.inf)).x
    return with_diagonal(_balance(rates(best) * proportions[:, None]) / proportions[:, None])


def symmetrize(rates: Array, proportions: Array) -> Array:
    """Average the rates in both senses of an axis, as is usual for the horizontal."""
    flux = rates * proportions[:, None]
    return with_diagonal((flux + flux.T) / 2 / proportions[:, None])


def best_stretch(observed: Transitions, rates: Array) -> float:
    """The maximum-likelihood factor on all mean lengths of `rates`, given the observed pairs."""
    from scipy.linalg import expm
    from scipy.optimize import minimize_scalar

    def cost(log_stretch: float) -> float:
        chances = expm(observed.lag[:, None, None] * rates / np.exp(log_stretch))
        return float(-(observed.pairs * np.log(np.maximum(chances, 1e-12))).sum())

    unit = np.abs(np.diag(rates)).mean()
    shortest, longest = observed.lag[0] * unit / 3, observed.lag[-1] * unit * 100
    trials = np.linspace(np.log(shortest), np.log(longest), 40)
    best = int(np.argmin([cost(each) for each in trials]))
    bracket = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    return float(np.exp(minimize_scalar(cost, bounds=bracket, method="bounded").x))
