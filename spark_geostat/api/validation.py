"""Cross-validation."""

from dataclasses import replace
from typing import Any

import numpy as np

from spark_geostat.api.defaults import FEW_SAMPLES, KRIGING_NEIGHBORS
from spark_geostat.api.execution import engine_for, local_engine
from spark_geostat.api.fitting import fit_section
from spark_geostat.api.inputs import measurements, transformed
from spark_geostat.api.methods import holding_of, method_of, model_of, stated_model
from spark_geostat.api.results import FieldResult, noted
from spark_geostat.api.run import Run
from spark_geostat.arrays import Array
from spark_geostat.errors import InputError
from spark_geostat.kriging import validation
from spark_geostat.kriging.local import MISSING, Method
from spark_geostat.kriging.predict import predict_locally, warn_of
from spark_geostat.kriging.system import Kriging
from spark_geostat.linalg.choice import Holding
from spark_geostat.options.continuous import ValidateOptions
from spark_geostat.plots.page import Section
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.points import Points
from spark_geostat.spatial.samples import Samples, canonical, canonical_rows, space_of
from spark_geostat.variography.fitting import detrended

_REPORTED = 20_000


class Validation(FieldResult):
    """Per sample: observed, estimate, variance, residual (observed - estimate) and zscore.

    `scores` has rmse, mae, bias (estimate - observed), crps, and for kriging the coverage of the
    95% intervals.
    """

    def __init__(self, field: Field, scores: dict[str, float], run: Run, method: Method) -> None:
        super().__init__(field, run)
        self.scores, self.model, self._method = scores, run.model, method
        self.observed, self.estimate, self.variance, self.residual, self.zscore = (
            field.layers.values()
        )

    def plot(self) -> Any:
        from spark_geostat.plots.diagnostics import validation_figure

        return validation_figure(self._field, self.scores)

    def _report(self) -> list[Section]:
        assert self._run.samples
        fitted = _model_sections(self._method, canonical(self._run.samples))
        return [*fitted, _section("Cross-validation", self._field, self.scores), *super()._report()]


@noted
def validate(samples: Samples, model: Any = "auto", **options: Any) -> Validation:
    """Predict each sample from the others, with one model for all folds.

    Options: method ("kriging", "idw" or "spline") with its own, folds, fold_size and seed.
    """
    chosen = ValidateOptions.of({"model": model, **options})
    stated = stated_model(chosen)
    with engine_for(chosen, measurements(samples)) as engine:
        ordered, holding = canonical(samples), holding_of(chosen)
        folds = None
        if chosen.folds or chosen.fold_size:
            folds = validation.assign_folds(
                ordered, chosen.folds or 5, chosen.fold_size, chosen.seed
            )
        method = method_of(chosen, ordered, stated, engine)
        if folds is None:
            found, events = validation.leave_one_out(method, ordered, engine, holding)
        else:
            found, events = validation.by_folds(method, ordered, folds, engine, holding)
        warn_of(events)
        counts = {MISSING: events[MISSING]}
        run = Run.of("validate", chosen, engine, samples, model_of(method), counts=counts)
    layers = np.empty_like(found)
    layers[:, canonical_rows(samples)] = found
    return Validation(*_judged(method, samples, layers), run, method)


def _judged(method: Method, samples: Samples, found: Array) -> tuple[Field, dict[str, float]]:
    estimate, variance = found[0], found[1] if len(found) > 1 else np.full(len(samples), np.nan)
    residual = samples.values - estimate
    zscore, crps = validation.standardized(
        samples.values, estimate, variance, isinstance(method, Kriging) and method.lognormal
    )
    layers = {
        "observed": samples.values,
        "estimate": estimate,
        "variance": variance,
        "residual": residual,
        "zscore": zscore,
    }
    field = Field(Points(samples.coords), space_of(samples), layers, samples.name)
    return field, validation.scores(residual, zscore, crps)


def _section(title: str, field: Field, scores: dict[str, float]) -> Section:
    from spark_geostat.plots.diagnostics import SCORE_NAMES, validation_figure

    table = {SCORE_NAMES[key]: f"{value:.4g}" for key, value in scores.items()}
    return Section(title, [table, validation_figure(field, scores)])


def _model_sections(method: Method, samples: Samples) -> list[Section]:
    model = model_of(method)
    if not (model and isinstance(method, Kriging) and len(samples) > 2):
        return []
    modelled = transformed(samples, "log" if method.lognormal else "none")
    return [fit_section(detrended(modelled, method.drift), model)]


def method_sections(method: Method, samples: Samples) -> list[Section]:
    """For a report: the variogram, and a leave-one-out validation that is quick at any size."""
    title, engine = "Leave-one-out cross-validation", local_engine()
    if isinstance(method, Kriging):
        method = replace(method, block=None, with_variance=model_of(method) is not None)
    if len(samples) <= FEW_SAMPLES:
        found = validation.leave_one_out(method, samples, engine, Holding()).layers
    else:
        if method.search.is_global:
            method = replace(method, search=replace(method.search, neighbors=KRIGING_NEIGHBORS))
            title += f", with {KRIGING_NEIGHBORS} neighbours"
        some = np.arange(len(samples)) % (len(samples) // _REPORTED + 1) == 0
        targets = Points(samples.coords, mask=some, columns=samples.columns)
        found = predict_locally(method, samples, targets, engine, leave_out=True).layers
        title += "" if some.all() else f", at {some.sum():,} of the samples"
    try:
        checked = _section(title, *_judged(method, samples, found))
    except InputError as error:
        checked = Section(title, [str(error)])
    return [*_model_sections(method, samples), checked]
