"""An empirical variogram."""

from collections.abc import Mapping
from typing import Any

from spark_geostat.execution.given import ModelLike
from spark_geostat.execution.processes import given_model
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import TableResult
from spark_geostat.spatial.space import Space
from spark_geostat.variography import empirical


class Variogram(TableResult):
    """`lag` (the mean pair distance), `gamma` and `pairs`, for the bins that hold pairs."""

    def __init__(
        self,
        binned: empirical.Binned,
        name: str,
        space: Space,
        direction: tuple[float, float, float] | None,
        provenance: Provenance,
    ) -> None:
        super().__init__(provenance)
        self.lag, self.gamma, self.pairs = binned.lag, binned.gamma, binned.pairs
        self._binned, self._name, self._space, self._direction = binned, name, space, direction

    def plot(self, model: ModelLike | None = None) -> Any:
        """The bins, and a model beside them if one is given."""
        from spark_geostat.plots.variograms import variogram_figure

        curve = None if model is None else given_model(model)
        return variogram_figure(
            [("Samples", self._binned, self._direction)], curve, self._name, self._space
        )

    def _columns(self) -> Mapping[str, Any]:
        return {"lag": self.lag, "gamma": self.gamma, "pairs": self.pairs}
