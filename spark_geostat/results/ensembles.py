"""Realizations, and their statistics."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Field, space_of
from spark_geostat.data.drift import DEGREES
from spark_geostat.data.field import statistic_names
from spark_geostat.data.points import as_points
from spark_geostat.data.subsets import with_secondaries, with_values
from spark_geostat.data.tiles import HEIGHT
from spark_geostat.engines.choice import local_engine
from spark_geostat.fitting.declustering import declustering_weights
from spark_geostat.io.grids.regions import regions_of
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.simulation import ensemble
from spark_geostat.methods.simulation.comparison import reproduction_variograms
from spark_geostat.methods.simulation.gaussian import GaussianRule
from spark_geostat.methods.simulation.nodes import Conditioning
from spark_geostat.methods.totals.reduction import Summation, Tally
from spark_geostat.numerics.search import Search
from spark_geostat.options.routes import Route, require
from spark_geostat.process import Model, Process
from spark_geostat.process.coregionalization import marginal
from spark_geostat.process.model import model_of
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult
from spark_geostat.results.totals import Totals, TotalsRequest, simulated_totals, times_of_totals
from spark_geostat.results.validation import diagnostic_sections


class Realizations(FieldResult):
    """The realizations of a simulation.

    `values` has them on its first axis, and lives in a temporary file if it is large.
    """

    def __init__(
        self, field: Field | DistributedField, provenance: Provenance, tally: Tally | None
    ) -> None:
        """A command that wants only totals or statistics has their `tally`, and no values."""
        super().__init__(field, provenance)
        self.seed, self._tally = int(provenance.options["seed"]), tally

    def totals(
        self,
        regions: Any = None,
        *,
        cutoffs: Sequence[float] = (),
        quantiles: Sequence[float] = (),
        density: float | None = None,
    ) -> Totals:
        """Each region's size, mean and total, with their spread over the realizations.

        For categories, the totals are the volumes that they take. Realizations that are on Spark's
        executors are summed there.

        Args:
            regions: A file of polygons or a raster of labels; a GeoDataFrame; an array of labels in
                the targets' shape; or a mapping from names to shapely polygons, or to arrays that
                are true or have shares. Default: one region of all targets.
            cutoffs: Add a row for the part of each region that is above each of these values.
            quantiles: Add columns such as total_q0.9.
            density: Multiply sizes and totals by this, to turn volumes into tonnes.
        """
        request, field = TotalsRequest.among(locals()), self._source
        if field.categories:
            request.refuse(["cutoffs"], "with categories")
        targets = field.targets if isinstance(field, Field) else field.targets.grid
        assert targets
        own = regions_of(regions, targets, field.space, self._provenance.options.get("block"))
        summation = Summation(own, request.cutoffs, len(field.categories))
        times = times_of_totals(field) if isinstance(field, Field) else None
        if self._tally:
            sums = self._tally.sums
        elif times:
            sums = np.array(
                [
                    np.hstack(list(summation.of(each.reshape(-1, targets.size))))
                    for each in self._stack
                ]
            )
        elif isinstance(field, Field):
            sums = summation.of(self._stack)
        else:
            sums = field.sum_realizations(summation.of)
        return simulated_totals(summation, sums, field.categories, request, self._provenance, times)

    @cached_property
    def values(self) -> Array:
        return self._stack.reshape(len(self._stack), *self._field.shape)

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
        field = self._with_layers(first | dict(summary._field.layers))
        return Section("Maps", [field.by_step(steps=[0])])


class Ensemble(Realizations):
    """Realizations of a Gaussian simulation.

    `model` is that of the transformed values.
    """

    model: Model | None

    def __init__(
        self,
        field: Field | DistributedField,
        provenance: Provenance,
        conditioning: Conditioning,
        rule: GaussianRule,
        tally: Tally | None = None,
    ) -> None:
        super().__init__(field, provenance, tally)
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
        if self._tally:
            mask, own = self._field.targets.mask, ["mean", "std", *statistic_names((), thresholds)]
            layers = dict(zip(own, self._tally.statistics(0, mask), strict=True))
            for number, name in enumerate(names, 1):
                mean, sd, *_ = self._tally.statistics(number, mask)
                layers |= {f"{name}_mean": mean, f"{name}_std": sd}
            return FieldResult(self._with_layers(layers), self._provenance)
        function = partial(_statistics_of_variables, names, quantiles, thresholds)
        return FieldResult(self._summarize(function, float), self._provenance)

    def _facts(self) -> dict[str, str]:
        support = "each value is that of a point, not the mean of a cell; --block gives means"
        support = support.partition(";")[0] if self._clock else support
        if block := self._provenance.options.get("block"):
            support = f"each value is the mean of a block of {' × '.join(f'{n:g}' for n in block)}"
        return super()._facts() | {"Support": support}

    def plot_diagnostics(self) -> Any:
        """The distribution and variogram of some realizations beside the data's, or the model's."""
        from spark_geostat.results.plots.diagnostics import ensemble_figure

        if self._clock:
            require(Route.TIME, "--diagnostics")
        curves = reproduction_variograms(self._in_space, self._data, local_engine())
        process = self._rule.process
        plain = process.transform.is_identity and not (DEGREES[process.trend] or process.drift)
        model = process.model if plain else None
        weights = declustering_weights(process, self._data) if self._data else None
        figure = ensemble_figure(self._field, self._data, weights, *curves, model)
        if self._provenance.options.get("block"):
            figure.suptitle("The realizations are means of blocks, which vary less than points do")
        return figure

    @property
    def _in_space(self) -> Field:
        """The field; that of a grid on a surface as points with their heights."""
        field = self._field
        if HEIGHT not in field.targets.columns or not self._data:
            return field
        return replace(field, targets=as_points(field.targets), space=space_of(self._data))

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
        compared = (
            [] if self._clock else [Section("Realizations and data", [self.plot_diagnostics()])]
        )
        statistics = self.statistics()
        return [
            *checks,
            *compared,
            *statistics._swath_sections("mean"),
            self._maps_section(statistics),
        ]


def _statistics_of_variables(
    names: Sequence[str], quantiles: Sequence[float], thresholds: Sequence[float], *stacks: Array
) -> dict[str, Array]:
    layers = ensemble.statistics(stacks[0], quantiles, thresholds)
    for name, stack in zip(names, stacks[1:], strict=True):
        layers |= {f"{name}_{k}": v for k, v in ensemble.statistics(stack, quantiles, ()).items()}
    return layers
