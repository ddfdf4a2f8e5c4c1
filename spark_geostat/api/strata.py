"""The strata of categorical samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spark_geostat.api.inputs import categories
from spark_geostat.api.results import TableResult, noted
from spark_geostat.api.run import Run
from spark_geostat.arrays import Array
from spark_geostat.engines.local import SERIAL
from spark_geostat.errors import InputError
from spark_geostat.markov import strata as lines
from spark_geostat.markov.transiogram import parse_direction
from spark_geostat.options.categorical import StrataOptions
from spark_geostat.spatial.samples import Samples, space_of


class Strata(TableResult):
    """The runs of one category along lines of samples; its table has a row for each.

    `line` numbers each sample's line. `embedded`[i, j] is the chance that j follows i.
    """

    def __init__(self, samples: Samples, runs: lines.Runs, run: Run) -> None:
        super().__init__(run)
        self.categories, self.line = samples.categories, runs.line
        self.proportions = lines.proportions(samples)
        self.embedded = lines.embedded_probabilities(runs.transitions)
        self._runs, self._unit = runs, space_of(samples).distance_unit

    def mean_lengths(self, estimator: str = "average") -> Array:
        """Per category: the "average", "trimmed", "median" or censored log-normal "likelihood"."""
        return lines.mean_lengths(self._runs, estimator)

    def plot(self) -> Any:
        """Box plots, and histograms with densities, of the lengths."""
        from spark_geostat.plots.lithology import strata_figure

        return strata_figure(self._runs, self.categories, self._unit)

    def _columns(self) -> Mapping[str, Any]:
        runs = self._runs
        return {
            "line": runs.run_line,
            "category": np.array(self.categories, object)[runs.category],
            "length": runs.length,
            "censored": runs.censored,
        }


@noted
def strata(samples: Samples, **options: Any) -> Strata:
    """Group samples into lines along `direction`, and measure the strata.

    It always runs locally.
    """
    chosen, samples = StrataOptions.of(options), categories(samples)
    runs = lines.find_runs(samples, parse_direction(chosen.direction, len(samples.names)))
    if not runs.transitions.any():
        raise InputError(
            "Too few transitions: no line of samples in that direction crosses a contact."
        )
    counts = {"lines": len(np.unique(runs.run_line)), "strata": len(runs.length)}
    return Strata(samples, runs, Run.of("strata", chosen, SERIAL, samples, counts=counts))
