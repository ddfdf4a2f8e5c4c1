"""What is kept of realizations that are reduced as they are drawn: sums, and moments per target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.methods.totals.regions import Regions


@dataclass(frozen=True, eq=False)
class Summation:
    """The size and the total of some parts of each region, in each realization.

    The parts are the whole region and then what exceeds each cut-off. With `categories`, there is
    a part for each: its size is the region's, and its total is the size that the category has.
    """

    regions: Regions
    cutoffs: tuple[float, ...] = ()
    categories: int = 0

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.regions.labels), self.categories or 1 + len(self.cutoffs), 2

    def of(self, values: Array, index: Array | None = None) -> Array:
        """The (realizations, regions, parts, 2) sums of (realizations, n) values at `index`."""
        sizes = self.regions.sizes if index is None else self.regions.sizes_at(index)
        sums = np.empty((len(values), *self.shape))
        for own, found in zip(values, sums, strict=True):
            for code in range(self.categories):
                found[:, code] = np.column_stack([sizes @ (own >= 0), sizes @ (own == code)])
            for part, cutoff in enumerate(() if self.categories else (-np.inf, *self.cutoffs)):
                above = own > cutoff
                found[:, part] = np.column_stack([sizes @ above, sizes @ np.where(above, own, 0)])
        return sums


class Reduced(NamedTuple):
    """The sums and moments of some realizations, at all targets or at those of one tile.

    targets: their flat indices, or None for all.
    sums: if totals are wanted, the regions that these targets are in, and their `Summation.of`.
    moments: the (layers, n, variables) mean, sum of squares about it, and counts of each event; if
        statistics are wanted.
    """

    numbers: tuple[int, ...]
    targets: Array | None
    sums: tuple[Array, Array] | None
    moments: Array | None


@dataclass(frozen=True, eq=False)
class Reduction:
    """The totals and statistics to take from each realization, which is then discarded.

    statistics: whether each target's mean and standard deviation are, with how often it exceeds
        each of the `thresholds`, or has each of the `categories`.
    """

    summation: Summation | None = None
    statistics: bool = False
    thresholds: tuple[float, ...] = ()
    categories: int = 0

    def of_categories(self, count: int) -> "Reduction":
        """The same, for realizations of so many categories."""
        summation = self.summation and replace(self.summation, categories=count)
        return replace(self, summation=summation, categories=count)

    def __call__(self, numbers: Sequence[int], values: Array, index: Array | None) -> Reduced:
        """Reduce (realizations, n, variables) values. Totals are of the first variable."""
        sums, moments = None, None
        if self.summation:
            every = self.summation.of(values[..., 0], index)
            reached = np.flatnonzero(every[:, :, 0, 0].any(axis=0))
            sums = reached, every[:, reached]
        if self.statistics:
            mean = values[0] + (values - values[0]).mean(axis=0)  # exact where all agree
            events = [values > each for each in self.thresholds]
            events += [values == code for code in range(self.categories)]
            counts = (each.sum(axis=0) for each in events)
            moments = np.array([mean, ((values - mean) ** 2).sum(axis=0), *counts])
        return Reduced(tuple(numbers), index if self.statistics else None, sums, moments)


class Tally:
    """The running totals and statistics of `count` realizations, which arrive in parts."""

    def __init__(self, reduction: Reduction, count: int, targets: int, variables: int) -> None:
        self.reduction, self._count = reduction, count
        self.sums = np.zeros((count, *(reduction.summation.shape if reduction.summation else ())))
        targets *= reduction.statistics
        layers = 2 + len(reduction.thresholds) + reduction.categories
        self._moments = np.zeros((layers, targets, variables))
        self._seen = np.zeros((targets, 1), np.int32)

    def add(self, part: Reduced) -> None:
        if part.sums is not None:
            self.sums[np.ix_(np.array(part.numbers), part.sums[0])] += part.sums[1]
        if part.moments is not None:  # by the update of Chan, Golub and LeVeque (1979)
            at, more = slice(None) if part.targets is None else part.targets, len(part.numbers)
            seen, step = self._seen[at], part.moments[0] - self._moments[0, at]
            self._moments[0, at] += step * (more / (seen + more))
            self._moments[1, at] += step**2 * seen * (more / (seen + more))
            self._moments[1:, at] += part.moments[1:]
            self._seen[at] += more

    def statistics(self, variable: int, mask: Array | None) -> Array:
        """A variable's mean, standard deviation and frequencies of events. NaN where masked."""
        mean, squares, *counts = self._moments[..., variable]
        sd = np.sqrt(squares / max(self._count - 1, 1))
        layers = np.array([mean, sd, *(each / self._count for each in counts)])
        layers[:, np.isnan(mean) if mask is None else np.isnan(mean) | ~mask.ravel()] = np.nan
        return layers
