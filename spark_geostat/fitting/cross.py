"""Cross variograms, over the places that have both variables.

Half the mean of Δa·Δb is a quarter of the variogram of a + b less that of a - b. So they need no
sums of their own, and work wherever a variogram does, for the robust estimator too.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.data import Samples, space_of
from spark_geostat.data.duplicates import common_rows
from spark_geostat.data.subsets import subset, variables_of, with_values
from spark_geostat.fitting.empirical import Binned

Variograms = dict[tuple[int, int], Binned]
"""Direct and cross variograms, keyed by the numbers (i, j) of two variables, with i ≤ j."""
NO_PAIRS = Binned(np.empty(0), np.empty(0), np.empty(0, np.int64))


DOWNHOLE = "downhole"


class Curve(NamedTuple):
    """The variograms in one direction, which is a unit vector, or None for all at once."""

    label: str
    found: Variograms
    direction: tuple[float, float, float] | None


def cross_from_sums(plus: Binned, minus: Binned, ratio: float) -> Binned:
    """The cross variogram of a and b, from the variograms of a + ratio·b and a - ratio·b."""
    return replace(plus, gamma=(plus.gamma - minus.gamma) / (4 * ratio))


def sd_ratio(first: Samples, second: Samples) -> float:
    """The ratio of two variables' standard deviations, so that neither dominates their sum."""
    return float((first.values.std() or 1.0) / (second.values.std() or 1.0))


def all_variograms(samples: Samples, variogram: Callable[[Samples], Binned]) -> Variograms:
    """The direct and cross variograms of all variables of samples in canonical order."""
    variables, space = variables_of(samples), space_of(samples)
    found = {(i, i): variogram(each) for i, each in enumerate(variables)}
    for (i, first), (j, second) in itertools.combinations(enumerate(variables), 2):
        own, other = common_rows(space.embed(first.coords), space.embed(second.coords))
        found[i, j] = NO_PAIRS
        if len(own) > 1:
            both, ratio = subset(first, own), sd_ratio(first, second)
            added = ratio * second.values[other]
            plus, minus = (variogram(with_values(both, both.values + s * added)) for s in (1, -1))
            found[i, j] = cross_from_sums(plus, minus, ratio)
    return found
