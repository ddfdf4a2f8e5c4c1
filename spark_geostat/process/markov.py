"""The continuous-lag spatial Markov chain of Carle and Fogg (1997)."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spark_geostat.base import Array, InputError, limits
from spark_geostat.base.documents import Format
from spark_geostat.process.ellipsoid import Ellipsoid
from spark_geostat.process.layering import Layering
from spark_geostat.storage.places import Place
from spark_geostat.storage.staging import write_text

MARKOV_FILE = Format("Markov model", 2)


class MarkovModel:
    """Transition rates per unit length along the axes "x", "y" and, in 3D, "z".

    The axes may be turned as an ellipsoid's are: "y" is the one that points at `azimuth`. Without
    `proportions`, they are the stationary distribution of the last axis. A model that is fitted to
    boreholes may also hold proportions that vary from place to place.

    >>> rates = [[-1 / 2, 1 / 2], [1 / 4, -1 / 4]]
    >>> model = MarkovModel(["A", "B"], {"x": rates, "y": rates})
    >>> model.proportions.round(6).tolist(), float(model.transition([1, 0])[0, 0].round(6))
    ([0.333333, 0.666667], 0.648244)
    """

    _layering: Layering | None = None

    def __init__(
        self,
        categories: Sequence[str],
        rates: Mapping[str, ArrayLike],
        proportions: ArrayLike | None = None,
        *,
        azimuth: float = 0.0,
        dip: float = 0.0,
        roll: float = 0.0,
    ) -> None:
        self.categories = tuple(map(str, categories))
        size = len(self.categories)
        if size < 2 or len(set(self.categories)) < size:
            raise InputError("A Markov model needs two or more distinct categories.")
        limits.check(size, limits.CATEGORIES, "categories", "Group some of them.")
        if sorted(rates) not in (["x", "y"], ["x", "y", "z"]):
            raise InputError("A Markov model needs rates for the axes x and y, and in 3D for z.")
        self.rates = {axis: _checked_rates(rates[axis], size, axis) for axis in sorted(rates)}
        if proportions is None:
            proportions = _stationary_distribution(self.rates[max(rates)])
        self.proportions = shares = np.array(proportions, float)
        if shares.shape != (size,) or not ((shares > 0).all() and abs(shares.sum() - 1) < 1e-6):
            raise InputError(f"Proportions must be {size} numbers above 0 that sum to 1.")
        shares.flags.writeable = False
        self.azimuth, self.dip, self.roll = float(azimuth), float(dip), float(roll)
        frame(self)  # refuses angles that are not finite

    @classmethod
    def load(cls, path: str | Path) -> "MarkovModel":
        """Read a model file."""
        with MARKOV_FILE.parsing(Place.of(path).read_bytes(), path) as content:
            return from_content(content)

    def save(self, path: str | Path) -> None:
        """Write a model file."""
        write_text(path, MARKOV_FILE.dumps(as_content(self)))

    @property
    def mean_lengths(self) -> dict[str, Array]:
        """Each category's mean length along each axis."""
        return {axis: -1 / np.diag(rates) for axis, rates in self.rates.items()}

    def transition(self, lag: ArrayLike) -> Array:
        """T[..., i, j], the chance of category j at a lag (..., d) from category i.

        Off the diagonal, rates are interpolated as r(h) = sqrt(Σ (hₐ rₐ)²) over the axes, with the
        reverse rates where hₐ < 0. Each diagonal entry is minus its row's sum. T = exp(R(h)).
        """
        from scipy.linalg import expm

        lag = np.asarray(lag, float)
        if lag.shape[-1:] != (len(self.rates),):
            raise InputError(f"A lag of this model has {len(self.rates)} components.")
        return expm(with_diagonal(rates_over(self, lag)))

    def __str__(self) -> str:
        parts = []
        for i, name in enumerate(self.categories):
            lengths = " x ".join(f"{each[i]:.3g}" for each in self.mean_lengths.values())
            parts.append(f"{name} {self.proportions[i]:.1%} ({lengths})")
        text = f"{', '.join(parts)}; mean lengths along {', '.join(self.rates)}"
        if self._layering is None:
            return text
        return f"{text}; proportions vary with elevation{' and place' * self._layering.is_lateral}"

    def __repr__(self) -> str:
        return f"<MarkovModel: {self}>"


def as_content(model: MarkovModel) -> dict[str, object]:
    """A Markov model as its file holds it."""
    return {
        "categories": list(model.categories),
        "proportions": model.proportions.tolist(),
        "rates": {axis: rates.tolist() for axis, rates in model.rates.items()},
        "azimuth": model.azimuth,
        "dip": model.dip,
        "roll": model.roll,
    } | ({"layering": model._layering.content()} if model._layering else {})


def from_content(content: dict[str, Any]) -> MarkovModel:
    """The inverse of `as_content`."""
    angles = {key: content.get(key, 0.0) for key in ("azimuth", "dip", "roll")}
    model = MarkovModel(content["categories"], content["rates"], content["proportions"], **angles)
    if not (stored := content.get("layering")):
        return model
    return replace_layering(model, Layering.from_content(stored, len(model.categories)))


def layering_of(model: MarkovModel) -> Layering | None:
    return model._layering


def replace_layering(
    model: MarkovModel, layering: Layering | None, shrink: float = 1.0
) -> MarkovModel:
    """The model with other local proportions, and horizontal lengths `shrink` times shorter."""
    changed = copy.copy(model)
    changed._layering = layering
    changed.rates = {
        a: r if a == "z" else _checked_rates(r * shrink, len(r), a) for a, r in model.rates.items()
    }
    return changed


def frame(model: MarkovModel) -> Array:
    """The model's axes, as rows."""
    return Ellipsoid(model.azimuth, dip=model.dip, roll=model.roll).axes


def directed_rates(model: MarkovModel) -> Array:
    """Off-diagonal rates as (3, 2, K, K): forward, then r_ij(-h) = (p_j / p_i)·r_ji(h)."""
    p = model.proportions
    directed = np.zeros((3, 2, len(p), len(p)))
    for axis, rates in enumerate(model.rates.values()):
        forward = rates - np.diag(np.diag(rates))
        directed[axis] = forward, forward.T * p / p[:, None]
    return directed


def rates_over(model: MarkovModel, lag: Array) -> Array:
    """The off-diagonal entries of R(h), whose exponential is the transition matrix at the lag h."""
    along = (lag @ frame(model).T[: lag.shape[-1]])[..., None, None]
    forward, reverse = np.moveaxis(directed_rates(model), 1, 0)
    return np.sqrt(((along * np.where(along < 0, reverse, forward)) ** 2).sum(axis=-3))


def with_diagonal(rates: Array) -> Array:
    """Set each diagonal entry so that its row sums to 0."""
    identity = np.eye(rates.shape[-1])
    off = rates * (1 - identity)
    return off - identity * off.sum(axis=-1, keepdims=True)


def _stationary_distribution(rates: Array) -> Array:
    system = np.vstack([rates.T / np.abs(rates).max(), np.ones(len(rates))])
    return np.linalg.lstsq(system, np.eye(len(rates) + 1)[-1], rcond=None)[0]


def _checked_rates(rates: ArrayLike, size: int, axis: str) -> Array:
    matrix = np.array(rates, float)
    if not (
        matrix.shape == (size, size)
        and np.isfinite(matrix).all()
        and np.array_equal(matrix < 0, np.eye(size, dtype=bool))
        and np.allclose(matrix, with_diagonal(matrix), rtol=1e-5, atol=0)
    ):
        raise InputError(
            f"The rates along {axis} must be a {size} x {size} matrix, negative on the diagonal "
            "only, whose rows sum to 0."
        )
    matrix.flags.writeable = False
    return matrix
