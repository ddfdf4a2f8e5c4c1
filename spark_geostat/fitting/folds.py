"""Dealing samples, blocks or boreholes to the folds of a cross-validation."""

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data.duplicates import number_locations


def square_blocks(plan: Array, width: float, shift: float = 0.0, first: int | None = None) -> Array:
    """Number the square block that each point of a plan view lies in.

    The blocks start `shift` widths before the lowest corner of the points `plan[:first]`.
    """
    return number_locations(np.floor((plan - plan[:first].min(axis=0)) / width + shift), 0.25)


def deal_folds(unit: Array, folds: int, seed: int = 0, *, by_rank: bool = False) -> Array:
    """Each sample's fold, where the samples of one `unit`, such as a block, stay together.

    Units are shuffled at random and dealt in turn. `by_rank` takes the inverse shuffle, which is
    as random. Boreholes are dealt that way, and each kind keeps the folds that its seed gives.
    """
    order = np.argsort(draws.bits(seed, draws.Stream.FOLD, np.arange(unit.max() + 1)))
    return (np.argsort(order) if by_rank else order)[unit] % folds
