"""An empirical variogram."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spark_geostat.base import InputError
from spark_geostat.data import Space
from spark_geostat.fitting.cross import Curve
from spark_geostat.fitting.time.empirical import TimedBinned
from spark_geostat.process.coregionalization import variables_in
from spark_geostat.process.given import ModelLike, given_model
from spark_geostat.process.model import process_of
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import TableResult


class Variogram(TableResult):
    """An empirical variogram.

    It has `lag` (the mean pair distance), `gamma` and `pairs`, for the bins that hold pairs. With
    secondaries, these are of the first variable. The table then has all direct and cross
    variograms, with the names of their variables in `first` and `second`.

    With several directions, the arrays are of the first, and the table has all, by `direction`.

    With times, each bin also has a `time_lag`, and those of one place have a `lag` of 0.
    """

    def __init__(
        self,
        curves: Sequence[Curve],
        names: Sequence[str],
        space: Space,
        provenance: Provenance,
    ) -> None:
        super().__init__(provenance)
        _, found, direction = curves[0]
        self._curves = curves
        self.lag, self.gamma, self.pairs = found[0, 0].lag, found[0, 0].gamma, found[0, 0].pairs
        self.time_lag = found[0, 0].time_lag if isinstance(found[0, 0], TimedBinned) else None
        self._found, self._names, self._space, self._direction = found, names, space, direction

    def plot(self, model: ModelLike | None = None) -> Any:
        """Plot the empirical variogram, and a model beside it if one is given."""
        from spark_geostat.results.plots.variograms import variogram_figure

        given = None if model is None else given_model(model)
        curve = process_of(given).model if given else None
        if curve and variables_in(curve) != len(self._names):
            raise InputError(f"The model is not one of {', '.join(self._names)}.")
        if isinstance(own := self._found[0, 0], TimedBinned):
            from spark_geostat.results.plots.series import timed_variogram_figure

            samples = self._provenance.samples
            assert samples and samples._steps
            return timed_variogram_figure(
                own, curve, self._direction, self._names[0], self._space, samples._steps.clock
            )
        curves = self._curves if self._curves[1:] else [self._curves[0]._replace(label="Samples")]
        return variogram_figure(curves, curve, self._names, self._space)

    def _columns(self) -> Mapping[str, Any]:
        parts = [
            (label, self._names[i], self._names[j], binned)
            for label, found, _ in self._curves
            for (i, j), binned in sorted(found.items())
        ]
        keys = ("lag", *["time_lag"] * (self.time_lag is not None), "gamma", "pairs")
        columns = {key: np.concatenate([getattr(each[3], key) for each in parts]) for key in keys}
        labels = np.array([each[:3] for each in parts], object)
        direction, first, second = np.repeat(labels, [len(each[3].lag) for each in parts], axis=0).T
        named = {"direction": direction} if self._curves[1:] else {}
        named |= {"first": first, "second": second} if self._names[1:] else {}
        return named | columns
