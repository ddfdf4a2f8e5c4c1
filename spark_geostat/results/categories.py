"""Predicted and simulated categories."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.base.arrays import allocate
from spark_geostat.data import Field
from spark_geostat.data.given import PathLike
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.engines.choice import local_engine
from spark_geostat.io.write.modflow import read_properties, write_modflow
from spark_geostat.methods.markov.conditional import category_layers
from spark_geostat.methods.markov.estimator import MarkovChain
from spark_geostat.methods.markov.held_out_holes import hole_folds, leave_holes_out
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.simulation.ensemble import frequencies
from spark_geostat.methods.totals.reduction import Tally
from spark_geostat.results.category_validation import SECTION_TITLE, CategoryValidation
from spark_geostat.results.ensembles import Realizations
from spark_geostat.results.models import chain_figure
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult
from spark_geostat.storage.staging import Staging

_MAX_VALIDATED = 20_000


class CategoryMap(FieldResult):
    """The probability of each category at the targets.

    `category` is the likeliest, as its position in `categories`, or -1 where there is none.
    `probabilities` has the categories on its first axis. `entropy` is in nats.
    """

    def __init__(
        self, field: Field | DistributedField, provenance: Provenance, estimator: MarkovChain
    ) -> None:
        super().__init__(field, provenance)
        assert estimator.model
        self.categories, self.model, self._estimator = field.categories, estimator.model, estimator

    @cached_property
    def category(self) -> Array:
        return self["category"]

    @cached_property
    def entropy(self) -> Array:
        return self["entropy"]

    @cached_property
    def probabilities(self) -> Array:
        chances = allocate((len(self.categories), *self._field.targets.shape))
        for own, name in zip(chances, self.categories, strict=True):
            own[...] = self[f"p_{name}"]
        return chances

    def _facts(self) -> dict[str, str]:
        return _code_legend(self.categories)

    def _report(self) -> list[Section]:
        return [*_diagnostic_sections(self._provenance, self._estimator), *super()._report()]


class CategoryEnsemble(Realizations):
    """Realizations of categories. `values` holds positions in `categories`, or -1 where masked."""

    def __init__(
        self,
        field: Field | DistributedField,
        provenance: Provenance,
        estimator: MarkovChain,
        tally: Tally | None = None,
    ) -> None:
        super().__init__(field, provenance, tally)
        assert estimator.model
        self.categories, self.model, self._estimator = field.categories, estimator.model, estimator

    def statistics(self) -> CategoryMap:
        """How often each target has each category, with the most frequent one and the entropy."""
        if self._tally:
            chances = self._tally.statistics(0, self._field.targets.mask)[2:]
            layers = category_layers(self.categories, chances)
            return CategoryMap(self._with_layers(layers), self._provenance, self._estimator)
        field = self._summarize(partial(_frequency_layers, self.categories), np.int8)
        return CategoryMap(field, self._provenance, self._estimator)

    def write_modflow(
        self,
        folder: PathLike,
        properties: PathLike | Mapping[str, Mapping[str, float]],
        layer_thickness: float | None = None,
    ) -> None:
        """Write each realization as MODFLOW 6's DIS and NPF packages, with their arrays.

        Args:
            folder: It gets a subfolder per realization.
            properties: A table with a row per category; or values by category and name. It needs
                k, and may have k22, k33 and any others, such as porosity.
            layer_thickness: A whole number of cells. Default: one.
        """
        with Staging() as staging:
            stage_modflow(self, staging, os.fspath(folder), properties, layer_thickness)

    def plot_diagnostics(self) -> Any:
        """The proportions and bed thicknesses of some realizations beside the data's."""
        from spark_geostat.results.plots.lithology import reproduction_figure

        return reproduction_figure(self._field, self.model)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | _code_legend(self.categories)

    def _report(self) -> list[Section]:
        compared = Section("Realizations and model", [self.plot_diagnostics()])
        checks = _diagnostic_sections(self._provenance, self._estimator)
        return [*checks, compared, self._maps_section(self.statistics())]


def stage_modflow(
    ensemble: CategoryEnsemble,
    staging: Staging,
    folder: str,
    properties: Any,
    thickness: float | None,
) -> None:
    """Write an ensemble's MODFLOW files into `staging`, to appear with its other outputs."""
    table = read_properties(properties, ensemble.categories)
    write_modflow(ensemble._field, table, thickness, staging.add_folder(folder))


def _frequency_layers(categories: tuple[str, ...], codes: Array) -> dict[str, Array]:
    return category_layers(categories, frequencies(codes, len(categories)))


def _code_legend(categories: Sequence[str]) -> dict[str, str]:
    return {"Codes": ", ".join(f"{code} = {name}" for code, name in enumerate(categories))}


def _diagnostic_sections(provenance: Provenance, estimator: MarkovChain) -> list[Section]:
    """The report's transiogram and cross-validation. For speed, all folds share their rates."""
    assert provenance.samples and estimator.model
    samples = sort_by_location(provenance.samples)
    some = np.arange(len(samples)) % (len(samples) // _MAX_VALIDATED + 1) == 0
    try:
        found = leave_holes_out(estimator, samples, hole_folds(samples), local_engine(), some)
        checked = CategoryValidation(samples, *found, provenance)._report()
    except InputError as error:
        checked = [Section(SECTION_TITLE, [str(error)])]
    return [Section("Transiogram and model", [chain_figure(samples, estimator.model)]), *checked]
