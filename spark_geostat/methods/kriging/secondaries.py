"""How further variables enter a kriging system: as more samples, with a mean of their own each.

A secondary that is known at the target too is one sample more. Every target would then need its
own system, so it enters afterwards instead, which is exact: with the errors e₁ and e₂ of kriging
both variables there, the estimate moves by e₂·Cov(e₁, e₂) / Var(e₂). That covariance follows from
kriging their sum as well.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Samples
from spark_geostat.fitting.transforms import samples_by_variable
from spark_geostat.process import Process, Variable
from spark_geostat.process.coregionalization import total_sills

WANTED = "variable that is wanted"
"""A column of a tile: the row of `Secondaries.mixes` to krige."""
_NEGLIGIBLE_VARIANCE = 1e-9
"""A variance below this share of the sill is rounding."""


@dataclass(frozen=True, eq=False)
class Secondaries:
    """The secondary variables of a kriging system, with their transforms fitted.

    Each enters as (transformed value - centre)·scale, which gives it the primary's `sill`.
    """

    variables: tuple[Variable, ...]
    centres: tuple[float, ...]
    scales: Array
    sill: float

    @classmethod
    def of(cls, process: Process, samples: Samples) -> "Secondaries":
        sills, described = total_sills(process.model).diagonal(), process.secondaries
        centres = tuple(
            float(each.transform.of_samples(own.values).mean()) if each.mean is None else each.mean
            for each, own in zip(described, samples_by_variable(process, samples)[1:], strict=True)
        )
        return cls(described, centres, np.sqrt(sills[0] / sills[1:]), float(sills[0]))

    def __len__(self) -> int:
        return len(self.variables)

    def values(self, samples: Samples) -> list[Array]:
        """Each secondary's values as they enter the system."""
        given = {each.name: each.values for each in samples.secondaries}
        return [
            scale * (each.transform.of_samples(given[each.name]) - centre)
            for each, centre, scale in zip(self.variables, self.centres, self.scales, strict=True)
        ]

    @cached_property
    def _collocated(self) -> list[int]:
        return [0, *(i for i, each in enumerate(self.variables, 1) if each.collocated)]

    @cached_property
    def mixes(self) -> Array:
        """Rows of weights on the variables: each alone, then each sum of two at the target."""
        own = np.eye(len(self) + 1)
        return np.vstack([own, *map(sum, itertools.combinations(own[self._collocated], 2))])

    @property
    def needed_mixes(self) -> list[int]:
        """The rows of `mixes` that a target needs."""
        return [*self._collocated, *range(len(self) + 1, len(self.mixes))]

    def any_collocated_in(self, columns: Mapping[str, Array]) -> bool:
        """Whether the targets' columns hold any collocated secondary."""
        return any(each.collocated and each.name in columns for each in self.variables)

    def terms(self, own: Array, monomials: int, mixes: Array) -> Array:
        """The joint system's drift terms, from one variable's (m, p) and (m, variables) mixes.

        The constants come first, then the secondaries' trends, then the primary's other terms.
        """
        if not monomials:
            return own
        trends = (mixes[:, 1:, None] * own[:, None, 1:monomials]).reshape(len(own), -1)
        return np.hstack([mixes * own[:, :1], trends, mixes[:, :1] * own[:, 1:]])

    def apply_collocated(self, columns: Mapping[str, Array], found: Sequence[Array]) -> Array:
        """Condition the primary's kriging result on the secondaries' values at the targets.

        `found` has the estimate, variance and unexplained variance for each of `needed_mixes`. The
        same three are returned for the primary.
        """
        count, (means, variances, unexplained) = len(self._collocated), np.swapaxes(found, 0, 1)
        errors = _covariances_from_sums(variances, count)
        excess = _covariances_from_sums(variances - unexplained, count)
        errors[0] *= variances[0] > 0
        errors[:, 0], means = errors[0], means[:count].copy()
        mixed = np.repeat(np.eye(count)[:, :, None], means.shape[1], axis=2)
        for j, number in enumerate(self._collocated[1:], 1):
            own, centre = self.variables[number - 1], self.centres[number - 1]
            value = self.scales[number - 1] * (own.transform.forward(columns[own.name]) - centre)
            miss = value - means[j]
            usable = np.isfinite(miss) & (errors[j, j] > _NEGLIGIBLE_VARIANCE * self.sill)
            slopes = np.where(usable, errors[:, j] / np.where(usable, errors[j, j], 1), 0)
            means += slopes * np.where(usable, miss, 0)
            errors, mixed = (each - slopes[:, None] * each[j] for each in (errors, mixed))
        return np.array([means[0], errors[0, 0], errors[0, 0] - (excess[0] * mixed[0]).sum(axis=0)])


def _covariances_from_sums(forms: Array, count: int) -> Array:
    """(count, count, m) covariances, from the variances of some variables and of their sums."""
    matrix = np.empty((count, count, forms.shape[1]))
    matrix[range(count), range(count)] = forms[:count]
    for (i, j), both in zip(itertools.combinations(range(count), 2), forms[count:], strict=True):
        matrix[i, j] = matrix[j, i] = (both - forms[i] - forms[j]) / 2
    return matrix
