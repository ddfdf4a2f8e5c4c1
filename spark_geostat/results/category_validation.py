"""How well categories are predicted in holes that are left out."""

from typing import Any

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Field, Points, Samples, space_of
from spark_geostat.data.chances import category_probabilities
from spark_geostat.methods.markov.conditional import category_layers
from spark_geostat.methods.markov.held_out_holes import category_scores
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult

SECTION_TITLE = "Cross-validation, leaving out whole boreholes"
_SCORE_NAMES = {
    "accuracy": "Accuracy",
    "brier": "Brier score",
    "brier_of_proportions": "Of the proportions",
}


class CategoryValidation(FieldResult):
    """The cross-validation of categories, leaving out whole boreholes.

    Its table has, per sample: observed, the likeliest category, the entropy, and each category's
    probability. `scores` has accuracy, brier, and brier_of_proportions, which is the Brier score of
    predicting the overall proportions everywhere.
    """

    def __init__(
        self, samples: Samples, chances: Array, overall: Array, provenance: Provenance
    ) -> None:
        predicted = category_layers(samples.categories, chances.T)
        layers = {"observed": samples.values.astype(np.int8), **predicted}
        points = Points(samples.coords, samples.crs)
        field = Field(points, space_of(samples), layers, samples.name, samples.categories)
        super().__init__(field, provenance)
        self.categories, self.probabilities, self._samples = samples.categories, chances.T, samples
        self.scores, self.model = category_scores(samples, chances, overall), provenance.model

    def plot(self) -> Any:
        """How often each category is met, against the probability that it was given."""
        from spark_geostat.results.plots.lithology import reliability_figure

        observed = category_probabilities(self._samples).T
        return reliability_figure(self.categories, self.probabilities, observed, self.scores)

    def _facts(self) -> dict[str, str]:
        return {_SCORE_NAMES[key]: f"{value:.3f}" for key, value in self.scores.items()}

    def _report(self) -> list[Section]:
        return [Section(SECTION_TITLE, [self._facts(), self.plot()])]
