"""The process that a job states: its options, reconciled with what its model was made for."""

import os
from dataclasses import replace

import numpy as np

from spark_geostat.data.columns import folded
from spark_geostat.data.drift import DEGREES
from spark_geostat.errors import InputError
from spark_geostat.fitting.variables import check_means
from spark_geostat.methods.kriging.system import THIN_PLATE
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.saved import read_manifest
from spark_geostat.options.categorical import MARKOV_METHODS, ChainOptions
from spark_geostat.options.continuous import (
    FitOptions,
    KrigingOptions,
    SimulateOptions,
    ValidateOptions,
)
from spark_geostat.process.coregionalization import combined, total_sills, variables_in
from spark_geostat.process.markov import MARKOV_FILE, MarkovModel
from spark_geostat.process.model import Model, is_bounded, made_for, rescaled
from spark_geostat.process.process import Process, Secondary
from spark_geostat.process.skgstat import from_skgstat, is_skgstat
from spark_geostat.reporting import notice, warn
from spark_geostat.storage.places import Place


def given_model(model: object) -> Model | None:
    """The model from text, a file or scikit-gstat; None for "auto"."""
    if isinstance(model, Model):
        return model
    if is_skgstat(model):
        return from_skgstat(model)
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"A model is 'auto', a Model, its text or its file; not {type(model).__name__}."
        )
    if model == "auto":
        return None
    return Model.load(os.fspath(model)) if is_model_file(model) else Model.parse(str(model))


def is_model_file(model: object) -> bool:
    return not isinstance(model, str) or (
        model != "auto" and ("(" not in model or model.lower().endswith(".json"))
    )


def given_chain(model: object) -> MarkovModel | None:
    if model is None or isinstance(model, MarkovModel):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"The model is 'auto', a MarkovModel or its file; not {type(model).__name__}."
        )
    return None if model == "auto" else MarkovModel.load(os.fspath(model))


def is_for_categories(options: ValidateOptions) -> bool:
    """Whether a validation names a method, an option or a model that only categories have."""
    model = options.model
    if options.method in MARKOV_METHODS or any(map(options.given, ChainOptions.model_fields)):
        return True
    if isinstance(model, str | os.PathLike) and is_model_file(model):
        return MARKOV_FILE.is_kind_of(Place.of(model).read_bytes())
    return isinstance(model, MarkovModel)


def process_to_fit(options: FitOptions | KrigingOptions) -> Process:
    return Process(
        transform=options.transform, trend=options.trend, drift=options.drift, error=options.error
    )


def kriged_process(options: KrigingOptions) -> Process:
    """Its variogram is None if it is to be fitted. Bad model text and files are found here."""
    process = replace(process_to_fit(options), mean=next(iter(options.means), None))
    model = given_model(options.model)
    if options.inverse:
        model = _of_inverse(options.inverse, model, options.transform)
    if model is None:
        return process
    _check_transform(model, options.transform)
    if options.transform == "normal-score":
        model = _for_normal_scores(model)
    return _reconciled(replace(process, variogram=model))


def simulated_process(options: SimulateOptions, conditional: bool) -> Process:
    """Without samples there is nothing to transform, so the model is taken as it is."""
    model, mean = given_model(options.model), next(iter(options.means), None)
    if not conditional:
        options.refuse(["weights", "decluster", "tails", "zones"], "without samples")
        if model is None:
            raise InputError("An unconditional simulation has nothing to fit. Give --model.")
        count = variables_in(model)
        check_means(options.means, count)
        fitted, means = made_for(model), options.means[1:] or [0.0] * (count - 1)
        names = [each.name for each in fitted.secondaries] if fitted else []
        names = names or [f"value_{number}" for number in range(2, count + 1)]
        others = tuple(Secondary(n, mean=m) for n, m in zip(names, means, strict=True))
        return Process(model, mean=mean, secondaries=others)
    if model:
        fitted = made_for(model)
        if fitted and (DEGREES[fitted.trend] or fitted.drift or fitted.error):
            warn(
                "The model describes what is left of the values without a trend, drift or error, "
                "and a simulation has none of these. Fit it without them, with --trend none."
            )
        if options.transform == "normal-score":
            model = _for_normal_scores(model)
        _check_transform(model, options.transform)
    return Process(model, options.transform, mean)


def _check_transform(model: Model, transform: str) -> None:
    if model.transform not in (None, transform):
        raise InputError(
            f"The model was fitted with --transform {model.transform}, and this job has "
            f"--transform {transform}. Use the same in both."
        )


def _for_normal_scores(model: Model) -> Model:
    """A model of other values serves by its shape alone, since normal scores have variance 1."""
    if model.transform == "normal-score":
        return model
    if not is_bounded(model) or model.sill == 0:
        return Model(model.structures)
    sills = total_sills(model).diagonal()
    if model.transform is None and (np.abs(np.log2(sills + 1e-300)) <= 1).all():
        return model
    whose = f", fitted with --transform {model.transform}," if model.transform else ""
    warn(
        f"Normal scores have variance 1, so the model{whose} was scaled to that from its sill of "
        f"{model.sill:g}. Fit it with --transform normal-score, or use --transform none."
    )
    if len(sills) > 1:
        return Model(combined(model, np.diag(np.where(sills > 0, sills, 1) ** -0.5)).structures)
    return rescaled(model, 1 / model.sill)


def _of_inverse(folder: str, stated: Model | None, transform: str) -> Model:
    """The stated model, or else the one that an inverse was saved for."""
    saved = read_manifest(TileFolder.at(folder))
    if saved.model == str(THIN_PLATE):
        raise InputError(f"The inverse in {folder} was saved for a spline, not for kriging.")
    if saved.process and saved.process.transform != transform:
        text = (
            f"The inverse in {folder} was saved with --transform {saved.process.transform}, and "
            f"this job has --transform {transform}."
        )
        if stated is None:
            raise InputError(f"{text} Use the same in both.")
        warn(f"{text} Check that --model describes this job's values.")
    if stated:
        return stated
    if saved.process:
        return saved.process.fitted_as(Model.parse(saved.model)).model
    warn(
        f"The inverse in {folder} does not record a --transform, so its model is taken to suit "
        f"this job's, which is {transform}. If so, give --model '{saved.model}' to say so."
    )
    return Model.parse(saved.model)


def _reconciled(process: Process) -> Process:
    """What the job leaves unsaid is as the model was fitted. Any difference that stays is named.

    Columns must be read to be used, so those of a drift or of errors are never taken over.
    """
    fitted = made_for(process.model)
    if fitted is None:
        return process
    process = replace(process, scale=fitted.scale, reasons=fitted.reasons)
    if process.trend is None and process.mean is None and DEGREES[fitted.trend]:
        notice(f"The model brings its {fitted.trend} trend; --trend none leaves it out.")
        process = replace(process, trend=fitted.trend, trend_once=fitted.trend_once)
    if process.error is None and fitted.error and not isinstance(fitted.error, str):
        notice(f"The model brings its --error {fitted.error:g}; --error 0 leaves it out.")
        process = replace(process, error=fitted.error)
    drifts = set(map(folded, process.drift))
    lacking = [f"--drift {name}" for name in fitted.drift if folded(name) not in drifts]
    lacking += [f"--trend {fitted.trend}"] * (DEGREES[process.trend] < DEGREES[fitted.trend])
    lacking += [f"--error {fitted.error}"] * bool(fitted.error and not process.error)
    if lacking:
        warn(
            f"The model was fitted with {' '.join(lacking)}, which this job lacks, so it "
            "understates the variation. Give the same here, or fit it again."
        )
    if process.error and not fitted.error and process.model._made_for:
        warn(
            "The model was fitted without --error, so its nugget holds the error already, and it "
            "now counts twice. Fit it with the same --error."
        )
    return process
