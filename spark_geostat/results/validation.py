"""Cross-validation as a result, and as part of a report."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Field, Locations, Samples, space_of
from spark_geostat.data.subsets import sort_by_location, total_count
from spark_geostat.data.time.clock import TIME
from spark_geostat.engines.choice import local_engine
from spark_geostat.methods.kriging.estimator import Estimator
from spark_geostat.methods.kriging.inverse_distance import InverseDistance
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.searching import FEW_SAMPLES, KRIGING_NEIGHBORS, search_in_time
from spark_geostat.methods.validation.cross_validation import leave_one_out, with_scores
from spark_geostat.methods.validation.scores import (
    REGIONS,
    SIZES,
    coverages,
    roughness_by_region,
    score_validation,
    scores_by_station,
    scores_text,
)
from spark_geostat.options.requests import SearchRequest, SolverRequest
from spark_geostat.process import Process
from spark_geostat.results.models import fit_figure
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance, shown_model
from spark_geostat.results.result import FieldResult, TableResult

_MAX_VALIDATED = 20_000


class StationScores(TableResult):
    """The scores of a validation at each station."""

    def __init__(self, table: Mapping[str, Any], provenance: Provenance) -> None:
        super().__init__(provenance)
        self._table = table
        first, second = list(table.values())[:2]
        is_named = first.dtype == object
        self._names = [
            str(a) if is_named else f"({a:.8g}, {b:.8g})"
            for a, b in zip(first, second, strict=True)
        ]

    def _columns(self) -> Mapping[str, Any]:
        return self._table

    def plot(self) -> Any:
        """The RMSE and the bias of the stations that are predicted worst."""
        from spark_geostat.results.plots.style import SERIES, escape_label, panels

        worst = np.argsort(self._table["rmse"])[-30:]
        figure, ((axes,),) = panels(1, 1, 7.0, 6.0)
        axes.barh(range(len(worst)), self._table["rmse"][worst], color=SERIES[0], label="RMSE")
        axes.plot(self._table["bias"][worst], range(len(worst)), "o", color=SERIES[1], label="Bias")
        axes.set_yticks(range(len(worst)), [escape_label(self._names[each], 30) for each in worst])
        axes.set_title(f"The {len(worst)} of {len(self._names):,} stations with the largest errors")
        axes.legend(loc="lower right")
        return figure

    def _facts(self) -> dict[str, str]:
        rmse = self._table["rmse"]
        worst = f"{rmse.max():.3g} at {self._names[rmse.argmax()]}"
        return {
            "By station": f"RMSE from {rmse.min():.3g} to {worst}; median {np.median(rmse):.3g}"
        }


class Validation(FieldResult):
    """The cross-validation of an estimator.

    Its table has, per sample: observed, estimate, variance, residual (observed - estimate), zscore.

    `scores` has rmse, mae, bias (estimate - observed), crps, and for kriging the coverage of the
    95% intervals. `coverages` has that in each quarter of the samples: by region, from "south-west"
    to "north-east", and by size of estimate, from "lowest" to "highest".

    A simulation also scores its roughness: the realizations' mean absolute difference between
    neighbouring held-out samples, as a multiple of the observed one. `roughness` has it by region.

    With times, the table also has these and the samples' labels. See also `by_station`.
    """

    def __init__(
        self, samples: Samples, found: Array, provenance: Provenance, process: Process
    ) -> None:
        field, scores = score_validation(samples, found)
        super().__init__(field, provenance)
        self.scores, self.model, self._process = scores, shown_model(process), process
        self.coverages, self.roughness = coverages(field), roughness_by_region(field, found)
        layers = field.layers.values()
        self.observed, self.estimate, self.variance, self.residual, self.zscore = layers
        self._samples, self._found = samples, found

    def by_station(self) -> "StationScores":
        """A table with each station's labels, coordinates, number of samples and scores."""
        if not self._samples._steps:
            raise InputError("Scores by station need samples with times. Give --time.")
        return StationScores(scores_by_station(self._samples, self._found), self._provenance)

    def plot(self) -> Any:
        from spark_geostat.results.plots.diagnostics import validation_figure

        return validation_figure(self._field, self.scores, self.coverages)

    def _facts(self) -> dict[str, str]:
        facts = {"Scores": scores_text(self.scores)}
        if self.coverages:
            for label, names in (("By region", REGIONS), ("By estimate", SIZES)):
                shares = ", ".join(f"{name} {self.coverages[name]:.0%}" for name in names)
                facts[label] = f"coverage {shares}"
        if self._samples._steps:
            facts |= self.by_station()._facts()
        if self.roughness:
            ratios = ", ".join(f"{name} {ratio:.2f}" for name, ratio in self.roughness.items())
            facts["Roughness"] = f"times the data's: {ratios}"
        return facts

    def _report(self) -> list[Section]:
        assert self._provenance.samples
        fitted = _model_sections(self._process, sort_by_location(self._provenance.samples))
        checked = _scores_section("Cross-validation", self._field, self.scores)
        return [*fitted, checked, *super()._report()]


def _scores_section(title: str, field: Field, scores: dict[str, float]) -> Section:
    from spark_geostat.results.plots.diagnostics import SCORE_NAMES, validation_figure

    table = {SCORE_NAMES[key]: f"{value:.4g}" for key, value in scores.items()}
    return Section(title, [table, validation_figure(field, scores, coverages(field))])


def _model_sections(process: Process, samples: Samples) -> list[Section]:
    if not (shown_model(process) and len(samples) > 2):
        return []
    return [Section("Variogram and model", [fit_figure(process, samples)])]


def diagnostic_sections(estimator: Estimator, samples: Samples) -> list[Section]:
    """The report's variogram, and a leave-one-out validation that is quick at any size.

    The estimator is resolved, and the samples are in canonical order.
    """
    title, process = "Leave-one-out cross-validation", estimator.process
    many, search = total_count(samples) > FEW_SAMPLES, estimator.search
    assert search
    if samples._steps and not isinstance(estimator, InverseDistance):
        points = Locations.at_times(space_of(samples).embed(samples.coords), samples.columns[TIME])
        search = search_in_time(
            SearchRequest(), KRIGING_NEIGHBORS, space_of(samples), points, process.model
        )
        title = f"Cross-validation of single samples, with {KRIGING_NEIGHBORS} neighbours"
    elif many and search.is_global:
        search = replace(search, neighbors=KRIGING_NEIGHBORS)
        title += f", with {KRIGING_NEIGHBORS} neighbours"
    if isinstance(estimator, Kriging):
        estimator = replace(estimator, search=search, solving=SolverRequest(), solver="direct")
    elif isinstance(estimator, InverseDistance):
        estimator = replace(estimator, search=search)
    some = np.arange(len(samples)) % (len(samples) // _MAX_VALIDATED + 1) == 0
    try:
        found = leave_one_out(with_scores(estimator), samples, local_engine(), some).layers
        known = int((~np.isnan(found[0])).sum())
        title += "" if known == len(samples) else f", at {known:,} of the samples"
        checked = _scores_section(title, *score_validation(samples, found))
    except InputError as error:
        checked = Section(title, [str(error)])
    return [*_model_sections(process, samples), checked]
