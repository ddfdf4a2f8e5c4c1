"""The process that a job states: its options, reconciled with what its model was fitted for."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_geostat.base import InputError, notice, warn
from spark_geostat.data.columns import fold_name
from spark_geostat.data.drift import DEGREES
from spark_geostat.fitting.variables import stated_means
from spark_geostat.methods.kriging.system import THIN_PLATE
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.saved import read_manifest
from spark_geostat.options.categorical import MARKOV_METHODS, ChainOptions
from spark_geostat.options.continuous import (
    FitOptions,
    KrigeOptions,
    KrigingOptions,
    SimulateOptions,
    ValidateOptions,
)
from spark_geostat.process import MarkovModel, Model, Process, Transform, Variable, VariogramModel
from spark_geostat.process.coregionalization import combine_variables, total_sills, variables_in
from spark_geostat.process.given import given_model, is_model_file
from spark_geostat.process.markov import MARKOV_FILE
from spark_geostat.process.model import model_of, process_of
from spark_geostat.process.process import Declustering
from spark_geostat.process.transforms import IDENTITY, UNDECIDED, transform_named
from spark_geostat.process.variogram import is_bounded, rescale_model
from spark_geostat.storage.places import Place


def is_for_categories(options: ValidateOptions) -> bool:
    """Whether a validation names a method, an option or a model that only categories have."""
    model = options.model
    if options.method in MARKOV_METHODS or any(map(options.given, ChainOptions.model_fields)):
        return True
    if isinstance(model, str | os.PathLike) and is_model_file(model):
        return MARKOV_FILE.is_kind_of(Place.of(model).read_bytes())
    return isinstance(model, MarkovModel)


def process_to_fit(options: FitOptions | KrigingOptions | SimulateOptions) -> Process:
    """The process as far as the options state it, without the model."""
    name, stated = options.transform, options.stated()
    automatic = isinstance(model := stated.get("model", "auto"), str) and model == "auto"
    if isinstance(options, KrigeOptions) and automatic and options.wants_a_distribution:
        name = stated.get(
            "transform", "normal-score" if isinstance(options.decluster, float) else "auto"
        )
    if name == "auto":
        weighting = ["weights", *["decluster"] * isinstance(options.decluster, float)]
        options.refuse(weighting, "with --transform auto; it needs normal-score")
    if name == "auto" and (options.error or stated.get("mean") is not None):
        raise InputError(
            "--error and --mean describe the transformed values, so they need another --transform "
            "than auto."
        )
    size = options.decluster
    if isinstance(options, SimulateOptions):
        size = size or ("auto" if automatic and options.conditioning == "kriging" else None)
    elif name not in ("normal-score", "auto"):
        options.refuse(["decluster"], f"with --transform {name}; it shapes normal scores")
    elif automatic:
        size = size or "auto"
    cell = {"auto": None, "none": 0.0}[size] if isinstance(size, str) else size
    declustering = Declustering(cell) if size else None
    return Process(
        transform=transform_named(name),
        trend=options.trend,
        drift=options.drift,
        error=options.error,
        declustering=Declustering(0, column) if (column := stated.get("weights")) else declustering,
        tails=stated.get("tails"),
        merge=stated.get("merge"),
    )


def kriged_process(options: KrigingOptions | SimulateOptions) -> Process:
    """The process of a kriged map. Its variogram is None if that is to be fitted."""
    stated, model = process_to_fit(options), given_model(options.model)
    if isinstance(options, KrigingOptions) and options.inverse:
        model = _model_of_inverse(options.inverse, model, options.transform)
    if model:
        stated = _with_transform_of(model, stated)
        _check_transform(model, stated.transform.name)
        stated = _reconcile(replace(stated, mean=next(iter(options.means), None)), model)
    return _with_means(stated, options.means)


def _with_transform_of(model: Model, stated: Process) -> Process:
    """For --transform auto, the process with the transform that its model was fitted for."""
    if stated.transform is not UNDECIDED:
        return stated
    if not model.transform:
        raise InputError(
            "--transform auto needs --model auto or a fitted model, since this one does not say "
            "which values it describes."
        )
    return replace(stated, transform=transform_named(model.transform))


def simulated_process(options: SimulateOptions, conditional: bool) -> Process:
    """The process of a simulation. Without samples, the model's own values are simulated."""
    model = given_model(options.model)
    if options.conditioning == "kriging":
        return kriged_process(options)
    stated = replace(process_to_fit(options), trend=None, error=None)
    stated = _with_transform_of(model, stated) if model else stated
    if not conditional:
        if model is None:
            raise InputError("An unconditional simulation has nothing to fit. Give --model.")
        return _unconditional_process(process_of(model), options.means, stated.transform)
    if stated.transform.is_standardized:
        options.refuse(["mean"], "with normal scores, whose mean is 0; it needs --transform none")
    if options.kriging == "ordinary" and not options.radius:
        options.refuse(["mean"], "with ordinary kriging from samples")
    if model:
        fitted = process_of(model)
        if DEGREES[fitted.trend] or fitted.drift or fitted.error:
            warn(
                "The model describes what is left of the values without a trend, drift or error, "
                "and this simulation has none of these. Give the model's own --transform, and no "
                "--zones or --conditioning sequential."
            )
        if not stated.transform.is_standardized:
            _check_transform(model, stated.transform.name)
        others = tuple(Variable(each.name, stated.transform) for each in fitted.secondaries)
        variogram = _variogram_for(stated.transform, fitted)
        stated = replace(stated, variogram=variogram, secondaries=others, crs=fitted.crs)
    return _with_means(stated, options.means)


def _unconditional_process(fitted: Process, means: tuple[float, ...], asked: Transform) -> Process:
    """Without samples there is no distribution, so only logarithms can be transformed back."""
    transform = asked if asked.is_exponential else IDENTITY
    if fitted.transform.name not in ("none", transform.name):
        notice(f"The model describes {fitted.transform.prefix}values, so those are what is drawn.")
    count = variables_in(fitted.model)
    stated = stated_means(_with_means(Process(), means), count)
    names = [each.name for each in fitted.secondaries] or [
        f"value_{n + 2}" for n in range(count - 1)
    ]
    variables = [
        Variable(name, transform, mean) for name, mean in zip(["", *names], stated, strict=True)
    ]
    return Process(fitted.model, crs=fitted.crs).with_variables(variables)


def _with_means(process: Process, means: Sequence[float]) -> Process:
    """The process with the stated mean of each variable. Secondaries get their names later."""
    pairs = itertools.zip_longest(process.variables, means)
    return process.with_variables([(own or Variable(""))._replace(mean=m) for own, m in pairs])


def _check_transform(model: Model, transform: str) -> None:
    if model.transform not in (None, transform):
        raise InputError(
            f"The model was fitted with --transform {model.transform}, and this job has "
            f"--transform {transform}. Use the same in both."
        )


def _variogram_for(transform: Transform, given: Process) -> VariogramModel:
    """The given variogram. For normal scores, one of other values is scaled to a sill of 1."""
    model = given.model
    if not transform.is_standardized or given.transform.is_standardized:
        return model
    if not is_bounded(model) or model.sill == 0:
        return VariogramModel(model.structures)
    sills = total_sills(model).diagonal()
    if not model.fitted and (np.abs(np.log2(sills + 1e-300)) <= 1).all():
        return model
    whose = f", fitted with --transform {given.transform.name}," if model.fitted else ""
    warn(
        f"Normal scores have variance 1, so the model{whose} was scaled to that from its sill of "
        f"{model.sill:g}. Fit it with --transform normal-score, or use --transform none."
    )
    if len(sills) == 1:
        return rescale_model(model, 1 / model.sill)
    return replace(
        combine_variables(model, np.diag(np.where(sills > 0, sills, 1) ** -0.5)), fitted=False
    )


def _model_of_inverse(folder: str, stated: Model | None, transform: str) -> Model:
    """The stated model, or else the one that an inverse was saved for."""
    saved = read_manifest(TileFolder.at(folder))
    if saved.model == str(THIN_PLATE):
        raise InputError(f"The inverse in {folder} was saved for a spline, not for kriging.")
    if saved.process and (own := saved.process.transform.name) != transform:
        text = (
            f"The inverse in {folder} was saved with --transform {own}, and this job has "
            f"--transform {transform}."
        )
        if stated is None:
            raise InputError(f"{text} Use the same in both.")
        warn(f"{text} Check that --model describes this job's values.")
    if stated:
        return stated
    if saved.process:
        return model_of(saved.process.with_fitted(VariogramModel.parse(saved.model)))
    warn(
        f"The inverse in {folder} does not record a --transform, so its model is taken to suit "
        f"this job's, which is {transform}. If so, give --model '{saved.model}' to say so."
    )
    return Model.parse(saved.model)


def _reconcile(stated: Process, model: Model) -> Process:
    """Take from the model whatever the job leaves unsaid, and warn of any difference that stays.

    Columns must be read to be used, so those of a drift or of errors are never taken over.
    """
    fitted = process_of(model)
    own = {
        name: getattr(stated, name)
        for name in ("transform", "mean", "trend", "drift", "error", "merge")
    }
    own |= {"declustering": stated.declustering or fitted.declustering, "tails": stated.tails}
    process = replace(
        fitted, variogram=_variogram_for(stated.transform, fitted), trend_once=False, **own
    )
    if process.trend is None and process.mean is None and DEGREES[fitted.trend]:
        notice(f"The model brings its {fitted.trend} trend; --trend none leaves it out.")
        process = replace(process, trend=fitted.trend, trend_once=fitted.trend_once)
    if process.error is None and fitted.error and not isinstance(fitted.error, str):
        notice(f"The model brings its --error {fitted.error:g}; --error 0 leaves it out.")
        process = replace(process, error=fitted.error)
    drifts = set(map(fold_name, process.drift))
    lacking = [f"--drift {name}" for name in fitted.drift if fold_name(name) not in drifts]
    lacking += [f"--trend {fitted.trend}"] * (DEGREES[process.trend] < DEGREES[fitted.trend])
    lacking += [f"--error {fitted.error}"] * bool(fitted.error and not process.error)
    if lacking:
        warn(
            f"The model was fitted with {' '.join(lacking)}, which this job lacks, so it "
            "understates the variation. Give the same here, or fit it again."
        )
    if process.error and not fitted.error and model._process:
        warn(
            "The model was fitted without --error, so its nugget holds the error already, and it "
            "now counts twice. Fit it with the same --error."
        )
    return process
