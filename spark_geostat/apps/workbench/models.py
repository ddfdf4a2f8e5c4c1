"""A study's model: the automatic one, or the one that the user has made of it."""

import json
from dataclasses import replace
from typing import Any

import spark_geostat as sg
from spark_geostat.apps.workbench.desk import Desk, Job
from spark_geostat.apps.workbench.study import Study
from spark_geostat.apps.workbench.survey import (
    fit_command,
    has_categories,
    reading_options,
    survey,
)
from spark_geostat.apps.workbench.work import Computed
from spark_geostat.process import Process, Structure, Variable
from spark_geostat.process.model import model_of, process_of
from spark_geostat.process.transforms import transform_named
from spark_geostat.run.runner import run

_DIGITS = 6
"""The significant digits of the automatic model that are shown, and that an edit starts from."""


def automatic_options(desk: Desk) -> Job:
    """The job's options for the automatic model: its transform, and any stated trend."""
    if has_categories(desk):
        return {}
    trend = desk.study["trend"]
    return {"transform": desk.study["transform"]} | ({} if trend == "auto" else {"trend": trend})


def automatic(desk: Desk) -> Computed[Any]:
    """The fitted variogram model, or for categories the Markov chain."""
    command, samples = fit_command(desk), survey(desk).samples
    options = reading_options(desk) | automatic_options(desk)
    own = desk.step(command, options).own
    key = [command, options]
    return desk.cached("fit", key, lambda: run(command, samples, None, own).model, 16)


def fitted_process(desk: Desk) -> Process:
    """The automatic model with its transform and trend. If the fit fails, it has no variogram."""
    survey(desk)
    try:
        return process_of(automatic(desk).value)
    except sg.InputError:
        return Process()


def transform_in_use(desk: Desk) -> str:
    if (stated := desk.study["transform"]) != "auto":
        return stated
    return desk.study.transforms.get(_variable(desk)) or fitted_process(desk).transform.name


def trend_in_use(desk: Desk) -> str:
    stated = desk.study["trend"]
    return (fitted_process(desk).trend or "none") if stated == "auto" else stated


def _variable(desk: Desk) -> str:
    """A key for what is modelled: the variables' names, and whether in 3D, degrees or time."""
    found = survey(desk)
    names = [each.name for each in (found.samples, *found.samples.secondaries)]
    return json.dumps([names, found.is_solid, found.is_geographic, bool(found.steps)])


def hand_made(desk: Desk) -> str | None:
    """The text of the user's model of the present variable, if there is one."""
    variable, models = _variable(desk), desk.study.models
    if has_categories(desk) or not any(key.startswith(variable) for key in models):
        return None
    return models.get(variable + transform_in_use(desk))


def with_model(desk: Desk, text: str | None) -> Study:
    """The study with a hand-made model of its present variable, or with the automatic one."""
    study, variable, transform = desk.study, _variable(desk), transform_in_use(desk)
    models, transforms = dict(study.models), dict(study.transforms)
    if text:
        models[variable + transform] = str(sg.Model.parse(text))
        transforms |= {variable: transform} if study["transform"] == "auto" else {}
    else:
        models.pop(variable + transform, None)
        transforms = {
            k: each for k, each in transforms.items() if (k, each) != (variable, transform)
        }
    return replace(study, models=models, transforms=transforms)


def model_text(desk: Desk) -> str:
    return hand_made(desk) or " + ".join(s.text(_DIGITS) for s in automatic(desk).value.structures)


def structures(desk: Desk) -> list[Structure]:
    """The nested structures of the model in use. A nugget comes first, even if its sill is 0."""
    found = list(sg.Model.parse(model_text(desk)).structures)
    return found if found[0].is_noise else [Structure("nugget", 0.0), *found]


def model_options(desk: Desk) -> Job:
    """The job's options for the model in use: any text of it, its transform and its trend."""
    if not (text := hand_made(desk)):
        return automatic_options(desk)
    options = {"model": text, "transform": transform_in_use(desk), "trend": trend_in_use(desk)}
    return options | ({"decluster": "auto"} if options["transform"] == "normal-score" else {})


def model_to_save(desk: Desk) -> Any:
    """The model in use, with the transform, the trend and the drift that it describes."""
    if not (text := hand_made(desk)):
        return automatic(desk).value
    samples, transform = survey(desk).samples, transform_named(transform_in_use(desk))
    process = Process(
        transform=transform,
        trend=trend_in_use(desk),
        trend_once=True,
        drift=tuple(desk.step("fit", reading_options(desk)).drifts),
        secondaries=tuple(Variable(each.name, transform) for each in samples.secondaries),
        crs=samples.crs,
    )
    return model_of(process.with_fitted(process_of(sg.Model.parse(text)).model))
