"""Realizations, and their statistics."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Field, Samples
from spark_geostat.data.subsets import with_secondaries, with_values
from spark_geostat.engines.choice import local_engine
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.simulation import ensemble
from spark_geostat.methods.simulation.comparison import compared_variograms
from spark_geostat.methods.simulation.gaussian import GaussianRule
from spark_geostat.process import Process
from spark_geostat.process.coregionalization import marginal
from spark_geostat.process.model import model_of
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult
from spark_geostat.results.validation import checking_sections


class Realizations(FieldResult):
    """`values` has the realizations on its first axis. A large one lives in a temporary file."""

    def __init__(self, field: Field | DistributedField, provenance: Provenance) -> None:
        super().__init__(field, provenance)
        self.seed = int(provenance.options["seed"])

    @cached_property
    def values(self) -> Array:
        return self._stack.reshape(len(self._stack), *self._field.targets.shape)

    @property
    def _stack(self) -> Array:
        assert self._field.stack is not None
        return self._field.stack

    def _summarized(
        self, function: Callable[..., dict[str, Array]], dtype: type
    ) -> Field | DistributedField:
        """The layers that a function makes of each variable's realizations, where these are."""
        if isinstance(self._given, DistributedField):
            return self._given.summarized(function, dtype)
        return self._summary(function(self._stack, *self._field.secondaries.values()))

    def _facts(self) -> dict[str, str]:
        return {"Seed": str(self.seed)}

    def _summary(self, layers: dict[str, Array]) -> Field:
        return replace(self._field, layers=layers, stack=None, secondaries={})

    def _shown(self, summary: FieldResult) -> Section:
        first = dict(list(self._field.layers.items())[: min(self._field.realizations, 2)])
        return Section("Maps", [self._summary(first | dict(summary._field.layers))])


class Ensemble(Realizations):
    """Realizations of a Gaussian simulation.

    `model` is that of the normal scores, if these were used.
    """

    def __init__(
        self,
        field: Field | DistributedField,
        provenance: Provenance,
        data: Samples | None,
        rule: GaussianRule,
    ) -> None:
        super().__init__(field, provenance)
        self.model, self._data, self._rule = model_of(rule.process), data, rule

    @cached_property
    def secondaries(self) -> dict[str, Array]:
        """The realizations of each secondary, by its name, in the shape of `values`."""
        return {
            name: each.reshape(self.values.shape) for name, each in self._field.secondaries.items()
        }

    def statistics(
        self, quantiles: Sequence[float] = (), thresholds: Sequence[float] = ()
    ) -> FieldResult:
        """Per target: "mean", "std", and such as "q0.9" and "p_above_500".

        Then come those of each secondary, such as "lead_mean", but for thresholds.
        """
        quantiles, thresholds = (np.atleast_1d(each).tolist() for each in (quantiles, thresholds))
        if not all(0 <= each <= 1 for each in quantiles):
            raise InputError("Quantiles are shares from 0 to 1, such as 0.9.")
        quantiles, thresholds = list(dict.fromkeys(quantiles)), list(dict.fromkeys(thresholds))
        function = partial(_statistics, tuple(self._given.secondaries), quantiles, thresholds)
        return FieldResult(self._summarized(function, float), self._provenance)

    def plot_diagnostics(self) -> Any:
        """The distribution and variogram of some realizations beside the data's, or the model's."""
        from spark_geostat.results.plots.diagnostics import ensemble_figure

        curves = compared_variograms(self._field, self._data, local_engine())
        return ensemble_figure(
            self._field,
            self._data,
            *curves,
            self._rule.model if self._rule.process.transform.is_identity else None,
        )

    def _report(self) -> list[Section]:
        checks = []
        if self._data and len(self._data) > 2:
            scores = with_values(with_secondaries(self._data), self._rule.data[: len(self._data)])
            scores.name = self._rule.process.transform.prefix + scores.name
            process = Process(
                marginal(self._rule.model, [0]), mean=None if self._rule.ordinary else 0.0
            )
            checks = checking_sections(Kriging(process, search=self._rule.search), scores)
        return [
            *checks,
            Section("Realizations and data", [self.plot_diagnostics()]),
            self._shown(self.statistics()),
        ]


def _statistics(
    names: Sequence[str], quantiles: Sequence[float], thresholds: Sequence[float], *stacks: Array
) -> dict[str, Array]:
    layers = ensemble.statistics(stacks[0], quantiles, thresholds)
    for name, stack in zip(names, stacks[1:], strict=True):
        layers |= {f"{name}_{k}": v for k, v in ensemble.statistics(stack, quantiles, ()).items()}
    return layers
