"""Realizations, and their statistics."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Field
from spark_geostat.data.drift import DEGREES
from spark_geostat.data.subsets import with_secondaries, with_values
from spark_geostat.engines.choice import local_engine
from spark_geostat.fitting.declustering import declustering_weights
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.simulation import ensemble
from spark_geostat.methods.simulation.comparison import reproduction_variograms
from spark_geostat.methods.simulation.gaussian import GaussianRule
from spark_geostat.methods.simulation.nodes import Conditioning
from spark_geostat.numerics.search import Search
from spark_geostat.process import Process
from spark_geostat.process.coregionalization import marginal
from spark_geostat.process.model import model_of
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult
from spark_geostat.results.validation import diagnostic_sections


class Realizations(FieldResult):
    """The realizations of a simulation.

    `values` has them on its first axis, and lives in a temporary file if it is large.
    """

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

    def _summarize(
        self, function: Callable[..., dict[str, Array]], dtype: type
    ) -> Field | DistributedField:
        """Apply `function` to the realizations, on the driver or the executors that hold them.

        It takes a (realizations, n) array per variable, and returns named layers.
        """
        if isinstance(self._source, DistributedField):
            return self._source.summarize(function, dtype)
        return self._with_layers(function(self._stack, *self._field.secondaries.values()))

    def _facts(self) -> dict[str, str]:
        return {"Seed": str(self.seed)}

    def _with_layers(self, layers: dict[str, Array]) -> Field:
        return replace(self._field, layers=layers, stack=None, secondaries={})

    def _maps_section(self, summary: FieldResult) -> Section:
        """The report's maps of the first two realizations, and of the layers of `summary`."""
        first = dict(list(self._field.layers.items())[: min(self._field.realizations, 2)])
        return Section("Maps", [self._with_layers(first | dict(summary._field.layers))])


class Ensemble(Realizations):
    """Realizations of a Gaussian simulation.

    `model` is that of the transformed values.
    """

    def __init__(
        self,
        field: Field | DistributedField,
        provenance: Provenance,
        conditioning: Conditioning,
        rule: GaussianRule,
    ) -> None:
        super().__init__(field, provenance)
        self.model, self._data, self._rule = model_of(rule.process), conditioning.data, rule
        self._in_cells = conditioning.in_cells

    @cached_property
    def secondaries(self) -> dict[str, Array]:
        """The realizations of each secondary, by its name, in the shape of `values`."""
        stacks = self._field.secondaries
        return {name: stack.reshape(self.values.shape) for name, stack in stacks.items()}

    def statistics(
        self, quantiles: Sequence[float] = (), thresholds: Sequence[float] = ()
    ) -> FieldResult:
        """Statistics per target: "mean", "std", and such as "q0.9" and "p_above_500".

        Each secondary's follow, such as "lead_mean". Thresholds apply to the first variable only.
        """
        quantiles, thresholds = (np.atleast_1d(each).tolist() for each in (quantiles, thresholds))
        if not all(0 <= each <= 1 for each in quantiles):
            raise InputError("Quantiles are shares from 0 to 1, such as 0.9.")
        quantiles, thresholds = list(dict.fromkeys(quantiles)), list(dict.fromkeys(thresholds))
        names = tuple(self._source.secondaries)
        function = partial(_statistics_of_variables, names, quantiles, thresholds)
        return FieldResult(self._summarize(function, float), self._provenance)

    def plot_diagnostics(self) -> Any:
        """The distribution and variogram of some realizations beside the data's, or the model's."""
        from spark_geostat.results.plots.diagnostics import ensemble_figure

        curves = reproduction_variograms(self._field, self._data, local_engine())
        process = self._rule.process
        plain = process.transform.is_identity and not (DEGREES[process.trend] or process.drift)
        model = process.model if plain else None
        weights = declustering_weights(process, self._data) if self._data else None
        return ensemble_figure(self._field, self._data, weights, *curves, model)

    def _report(self) -> list[Section]:
        checks = []
        if self._data and len(self._data) > 2 and not self._in_cells:
            checks = diagnostic_sections(
                Kriging(self._rule.process, search=Search(None)), self._data
            )
        elif self._data and len(self._data) > 2:
            scores = with_values(with_secondaries(self._data), self._rule.data[: len(self._data)])
            scores.name = self._rule.process.transform.prefix + scores.name
            mean = None if self._rule.ordinary else 0.0
            process = Process(marginal(self._rule.model, [0]), mean=mean)
            checks = diagnostic_sections(Kriging(process, search=self._rule.search), scores)
        compared = Section("Realizations and data", [self.plot_diagnostics()])
        return [*checks, compared, self._maps_section(self.statistics())]


def _statistics_of_variables(
    names: Sequence[str], quantiles: Sequence[float], thresholds: Sequence[float], *stacks: Array
) -> dict[str, Array]:
    layers = ensemble.statistics(stacks[0], quantiles, thresholds)
    for name, stack in zip(names, stacks[1:], strict=True):
        layers |= {f"{name}_{k}": v for k, v in ensemble.statistics(stack, quantiles, ()).items()}
    return layers
