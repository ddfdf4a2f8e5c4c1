"""The strata of categorical samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Samples, space_of
from spark_geostat.methods.markov import strata as lines
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import TableResult


class Strata(TableResult):
    """The runs of one category along lines of samples; its table has a row for each.

    `line` numbers each sample's line. `embedded`[i, j] is the chance that j follows i.
    """

    def __init__(self, samples: Samples, runs: lines.Runs, provenance: Provenance) -> None:
        super().__init__(provenance)
        self.categories, self.line = samples.categories, runs.line
        self.proportions = lines.proportions(samples)
        self.embedded = lines.embedded_probabilities(runs.transitions)
        self._runs, self._unit = runs, space_of(samples).distance_unit

    def mean_lengths(self, estimator: str = "average") -> Array:
        """Each category's mean stratum length.

        The estimator is "average", "trimmed", "median", or "likelihood" for censored lognormal
        lengths.
        """
        return lines.mean_lengths(self._runs, estimator)

    def plot(self) -> Any:
        """Box plots, and histograms with densities, of the lengths."""
        from spark_geostat.results.plots.lithology import strata_figure

        return strata_figure(self._runs, self.categories, self._unit)

    def _columns(self) -> Mapping[str, Any]:
        runs = self._runs
        return {
            "line": runs.run_line,
            "category": np.array(self.categories, object)[runs.category],
            "length": runs.length,
            "censored": runs.censored,
        }

    def _facts(self) -> dict[str, str]:
        def by_category(values: Array) -> str:
            pairs = zip(self.categories, values, strict=True)
            return ", ".join(f"{name} {value:.4g}" for name, value in pairs)

        facts = {"Proportions": by_category(self.proportions)}
        for estimator in ("average", "trimmed", "median", "likelihood"):
            facts[f"Length, {estimator}"] = by_category(self.mean_lengths(estimator))
        for name, row in zip(self.categories, self.embedded, strict=True):
            facts[f"After {name}"] = by_category(row)
        return facts
