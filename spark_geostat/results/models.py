"""Fitted models, shown beside the data."""

from pathlib import Path
from typing import Any

from spark_geostat.base import recording
from spark_geostat.data import Samples, space_of
from spark_geostat.engines.choice import local_engine
from spark_geostat.fitting.fitting import field_variograms, residuals_of
from spark_geostat.fitting.pairs import InMemory, default_max_lag
from spark_geostat.fitting.time.empirical import TimedLags, timed_variogram
from spark_geostat.fitting.transforms import variable_labels
from spark_geostat.io.write import formats
from spark_geostat.io.write.tables import arrow_table
from spark_geostat.methods.markov.strata import UP
from spark_geostat.methods.markov.transiogram import transitions_along
from spark_geostat.options.categorical import TransiogramOptions
from spark_geostat.process import MarkovModel, Model, Process
from spark_geostat.process.markov import frame
from spark_geostat.process.model import model_of
from spark_geostat.process.variogram import search_ellipsoid
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import Result

MODEL_FORMATS = (".json", *formats.PICTURES, formats.REPORT)


class _FittedModel(Result):
    """A fitted model with its samples, which a command writes as a file, picture or report."""

    _formats = MODEL_FORMATS
    model: Model | MarkovModel

    def __init__(self, samples: Samples, provenance: Provenance) -> None:
        super().__init__(provenance)
        self._samples = samples

    def _tables(self) -> Any:
        return [arrow_table({"model": [str(self.model)]})]

    def _write_data(self, path: Path) -> None:
        self.model.save(path)


class FittedVariogram(_FittedModel):
    model: Model

    def __init__(self, process: Process, samples: Samples, provenance: Provenance) -> None:
        super().__init__(samples, provenance)
        self.model, self._process = model_of(process), process

    def plot(self) -> Any:
        return fit_figure(self._process, self._samples)


class FittedChain(_FittedModel):
    model: MarkovModel

    def __init__(self, model: MarkovModel, samples: Samples, provenance: Provenance) -> None:
        super().__init__(samples, provenance)
        self.model = model

    def plot(self) -> Any:
        return chain_figure(self._samples, self.model)


def fit_figure(process: Process, samples: Samples) -> Any:
    """The variogram of canonical samples beside the model, along each axis of its anisotropy."""
    from spark_geostat.results.plots.variograms import variogram_figure

    residuals = residuals_of(process, samples)
    space, shape = space_of(samples), search_ellipsoid(process.model)
    if samples._steps:
        from spark_geostat.results.plots.series import timed_variogram_figure

        with recording(silent=True):
            found = timed_variogram(
                residuals, TimedLags(default_max_lag(InMemory(residuals))), local_engine(), 2e7
            )
        return timed_variogram_figure(
            found, process.model, None, residuals.name, space, samples._steps.clock
        )
    axes: dict[str, Any] = {"All directions": None}
    if not shape.isotropic:
        minor, major, vertical = map(tuple, shape.axes.tolist())
        major_label = f"Major axis, azimuth {shape.azimuth:.0f}°"
        axes = {major_label: major, "Minor axis": minor, "Vertical axis": vertical}
    curves = [
        (label, field_variograms(process, residuals, local_engine(), direction=axis), axis)
        for label, axis in list(axes.items())[: space.dims]
    ]
    return variogram_figure(curves, process.model, variable_labels(process, residuals), space)


def chain_figure(samples: Samples, model: MarkovModel) -> Any:
    """The transiogram beside the model, along the best-sampled axis."""
    from spark_geostat.results.plots.lithology import transiogram_figure

    direction = UP if len(model.rates) == 3 else frame(model)[0]
    found = transitions_along(samples, direction, TransiogramOptions(bins=40), local_engine())
    return transiogram_figure([found], 0.95, model.categories, model, space_of(samples))
