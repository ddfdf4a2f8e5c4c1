"""Predicted and simulated categories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from spark_geostat.arrays import Array
from spark_geostat.execution.engines import local_engine
from spark_geostat.markov.conditional import MarkovRule, summarized
from spark_geostat.markov.held_out_holes import leave_holes_out
from spark_geostat.plots.page import Section
from spark_geostat.results.ensembles import Realizations
from spark_geostat.results.models import chain_figure
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult
from spark_geostat.simulation.ensemble import frequencies
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.samples import canonical

_ONE_HOLE = "There is only one borehole."


class CategoryMap(FieldResult):
    """`category` holds positions in `categories`, or -1.

    `probabilities` has them on its first axis.
    """

    def __init__(
        self, field: Field, chances: Array, provenance: Provenance, rule: MarkovRule
    ) -> None:
        super().__init__(field, provenance)
        self.categories, self.model, self._rule = field.categories, rule.model, rule
        self.category, self.entropy = self["category"], self["entropy"]
        self.probabilities = chances.reshape(len(chances), *field.targets.shape)

    def _facts(self) -> dict[str, str]:
        return _codes(self.categories)

    def _report(self) -> list[Section]:
        return [*_checks(self._provenance, self._rule), *super()._report()]


class CategoryEnsemble(Realizations):
    """`values` holds positions in `categories`, or -1 where masked."""

    def __init__(self, field: Field, provenance: Provenance, rule: MarkovRule) -> None:
        super().__init__(field, provenance)
        self.categories, self.model, self._rule = field.categories, rule.model, rule

    def statistics(self) -> CategoryMap:
        """How often each target has each category, with the most frequent one and the entropy."""
        shares = frequencies(self._stack, len(self.categories))
        return CategoryMap(
            self._summary(summarized(self.categories, shares)), shares, self._provenance, self._rule
        )

    def plot_diagnostics(self) -> Any:
        """The proportions and bed thicknesses of some realizations beside the data's."""
        from spark_geostat.plots.lithology import reproduction_figure

        return reproduction_figure(self._field, self.model)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | _codes(self.categories)

    def _report(self) -> list[Section]:
        compared = Section("Realizations and model", [self.plot_diagnostics()])
        return [*_checks(self._provenance, self._rule), compared, self._shown(self.statistics())]


def _codes(categories: Sequence[str]) -> dict[str, str]:
    return {"Codes": ", ".join(f"{code} = {name}" for code, name in enumerate(categories))}


def _checks(provenance: Provenance, rule: MarkovRule) -> list[Section]:
    assert provenance.samples
    samples = canonical(provenance.samples)
    search = replace(rule.search, neighbors=None) if rule.all_samples is not None else rule.search
    scores = leave_holes_out(samples, rule.model, rule.method, search, local_engine())
    table = {name: f"{value:.3f}" for name, value in scores.items()}
    return [
        Section("Transiogram and model", [chain_figure(samples, rule.model)]),
        Section("Cross-validation, leaving out whole boreholes", [table or _ONE_HOLE]),
    ]
