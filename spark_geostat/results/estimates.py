"""Estimates of measured values at targets."""

from spark_geostat.base import Array
from spark_geostat.data import Field
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.methods.kriging.estimator import Estimator
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance, shown_model
from spark_geostat.results.result import FieldResult
from spark_geostat.results.validation import diagnostic_sections


class Estimate(FieldResult):
    """Estimates at targets, NaN where there is none.

    `model` is the variogram model that was used.
    """

    def __init__(
        self, field: Field | DistributedField, provenance: Provenance, estimator: Estimator
    ) -> None:
        super().__init__(field, provenance)
        self.model, self._estimator = shown_model(estimator.process), estimator

    @property
    def estimate(self) -> Array:
        return self["estimate"]

    @property
    def variance(self) -> Array | None:
        """The kriging variance; None for the other estimators, or if it was not asked for."""
        return self["variance"] if "variance" in self._source.layers else None

    def _report(self) -> list[Section]:
        assert self._provenance.samples
        checks = diagnostic_sections(self._estimator, sort_by_location(self._provenance.samples))
        return [*checks, *super()._report()]
