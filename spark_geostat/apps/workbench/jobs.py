"""A study as a job, and what that job computes."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import spark_geostat as sg
from spark_geostat.apps.jobs.loading import load
from spark_geostat.apps.jobs.totals import totals_of
from spark_geostat.apps.workbench import models
from spark_geostat.apps.workbench.desk import Desk, Job
from spark_geostat.apps.workbench.study import OF_VARIABLES, typed_number
from spark_geostat.apps.workbench.survey import (
    has_categories,
    reading_options,
    survey,
    variable_options,
)
from spark_geostat.apps.workbench.work import Computed
from spark_geostat.base import recording
from spark_geostat.run.runner import run

INTERVAL = (0.05, 0.95)
"""The quantiles that are given with totals."""
REALIZATIONS_FOR_TOTALS = 100
PREVIEW_FROM_ALL, PREVIEW_SEARCH = 2_000, {"neighbors": 32, "sectors": 8}
"""A preview uses all samples up to this number, and then this search."""
_PREVIEW_CELLS, _CELLS_OF_CUBE = 100**2, 4_000_000
_OUTPUTS = ("out", "totals", "regions")


def methods(desk: Desk) -> dict[str, str]:
    """The commands that can use all of the study's variables, and their titles."""
    if has_categories(desk):
        return {"predict-markov": "Likeliest category", "simulate-markov": "Realizations"}
    found = {"krige": "Kriging"}
    if not variable_options(desk, *OF_VARIABLES):
        found["idw"] = "Inverse distance"
        found |= {} if desk.study["time"] else {"spline": "Thin-plate spline"}
    return found | {"simulate": "Realizations"}


def command_of(desk: Desk) -> str:
    offered = methods(desk)
    return desk.study["command"] if desk.study["command"] in offered else next(iter(offered))


def offers_totals(desk: Desk) -> bool:
    return command_of(desk) in ("krige", "simulate", "simulate-markov")


def wants_totals(desk: Desk) -> bool:
    return desk.study["totals"] == "yes" and offers_totals(desk)


def has_totals(desk: Desk) -> bool:
    """Whether totals are wanted, and can be had. Kriging gives none under a transform."""
    return wants_totals(desk) and (
        command_of(desk) != "krige" or models.transform_in_use(desk) == "none"
    )


def _numbers(desk: Desk, name: str) -> list[float]:
    label = f"Each part of {name.capitalize()}"
    return [typed_number(each, label) for each in desk.study[name].split(",") if desk.study[name]]


def cell_of(desk: Desk) -> list[float]:
    """The cell that was typed, or one that suits the samples and their number of times."""
    if sizes := _numbers(desk, "cell"):
        if min(sizes) <= 0:
            raise sg.InputError(
                "A cell's sizes are above 0. A comma parts the axes; the decimal mark is a point."
            )
        return sizes
    found = survey(desk)
    with recording(silent=True):
        grid = sg.Grid.covering(found.samples)
    cells = grid.size * (len(found.steps.values) if found.steps else 1)
    factor = math.ceil((cells / _CELLS_OF_CUBE) ** (1 / len(grid.cell)))
    return [float(f"{factor * each:.6g}") for each in grid.cell]


def job_of(desk: Desk, *, lasting: bool = False) -> Job:
    """The options of the study's command. With `lasting`, the files that they name are to stay."""
    study, command = desk.study, command_of(desk)
    job = reading_options(desk, lasting=lasting) | {"neighbors": study.number("neighbors")}
    if command in ("krige", "simulate"):
        job |= variable_options(desk, "domain") | models.model_options(desk)
    if command == "krige":
        job["thresholds"] = [study.number("thresholds")] if study["thresholds"] else None
        job |= _trend_scope(job)
    if command == "simulate":
        job["conditioning"] = "kriging"
    if command.startswith("simulate"):
        usual = str(REALIZATIONS_FOR_TOTALS if has_totals(desk) else 1)
        job |= {"seed": study.number("seed"), "realizations": int(study["realizations"] or usual)}
    job |= {"cell": cell_of(desk), "bounds": _numbers(desk, "bounds") or None}
    job["mask"] = study["mask"] or None
    if has_totals(desk):
        job |= {"transform": "none"} if command == "krige" else {}
        job |= {"totals": "totals.csv", "quantiles": list(INTERVAL)}
        if study.region:
            job["regions"] = desk.attach("region", ".geojson", _region_text(desk), lasting=lasting)
    job["out"] = f"result{study['format']}"
    return {name: value for name, value in job.items() if value is not None}


def _trend_scope(job: Job) -> Job:
    """A stated trend is estimated once, as an automatic one is. Few neighbours make it wild."""
    is_local = job.get("neighbors") and job.get("trend", "none") != "none"
    return {"trend_scope": "global"} if is_local else {}


def _region_text(desk: Desk) -> str:
    corners, crs = desk.study.region, survey(desk).samples.crs
    shape = {"type": "Polygon", "coordinates": [[*corners, corners[0]]]}
    feature = {"type": "Feature", "properties": {"name": "drawn"}, "geometry": shape}
    stated = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return json.dumps({"type": "FeatureCollection", **stated, "features": [feature]})


def result(desk: Desk) -> Computed[Any]:
    """The result of the study's job, which both the picture and the download show."""
    command, job = command_of(desk), job_of(desk) | {"out": "result.nc"}
    key = [command, {name: each for name, each in job.items() if name not in _OUTPUTS}]
    step, fitted = desk.step(command, job), {}
    if command == "krige" and not job.keys() & {"model", "time", "totals", *OF_VARIABLES}:
        fitted["model"] = models.automatic(desk).value  # which the job would fit again

    def compute() -> Any:
        samples, targets, _ = load(step)
        return run(command, samples, targets, step.own.replaced(**fitted))

    return desk.cached("result", key, compute, 3)


def grid_of(found: Any) -> sg.Grid:
    """The grid that a result was computed on."""
    grid: sg.Grid = found._field.grid
    return grid


def totals(desk: Desk) -> Computed[Any]:
    """The result's totals with their interval, for the drawn region or else the whole grid."""
    command, job = command_of(desk), job_of(desk) | {"out": "result.nc"}
    step, found = desk.step(command, job), result(desk).value
    return desk.cached("totals", [command, job], lambda: totals_of(step, found, None))


def validation(desk: Desk, *, automatic: bool = False) -> Computed[Any]:
    """Cross-validate the model in use, or the `automatic` one."""
    job = reading_options(desk) | variable_options(desk, "domain")
    job |= models.automatic_options(desk) if automatic else models.model_options(desk)
    job["neighbors"] = desk.study.number("neighbors")
    job |= {"method": "cokriging"} if has_categories(desk) else _trend_scope(job)
    step = desk.step("validate", job)
    return desk.cached("check", job, lambda: run("validate", load(step).samples, None, step.own))


def preview(desk: Desk) -> Any:
    """A quick map under the model in use; of the middle level, and of the middle time."""
    found = survey(desk)
    job = reading_options(desk) | variable_options(desk, "domain")
    if found.steps:
        values, clock = found.steps
        job["times"] = clock.labels(values[len(values) // 2])
    grid = _preview_grid(found.some)
    job |= {"cell": list(grid.cell), "bounds": list(grid.bounds), "variance": False}
    job |= {"mask": desk.study["mask"]} if desk.study["mask"] else {}
    step = desk.step("krige", job)
    samples, targets, _ = desk.cached("preview's input", job, lambda: load(step), 3).value
    job |= models.model_options(desk)
    if len(found.samples) > PREVIEW_FROM_ALL:
        job |= {"neighbors": PREVIEW_SEARCH["neighbors"]} if found.steps else PREVIEW_SEARCH
        job |= _trend_scope(job)
    own = desk.step("krige", job).own
    if not job.keys() & {"model", "domain"}:
        own = own.replaced(model=models.automatic(desk).value)
    samples = samples if previews_all_rows(desk) else found.some
    return desk.cached("preview", job, lambda: run("krige", samples, targets, own)).value


def previews_all_rows(desk: Desk) -> bool:
    """Whether a preview searches all samples. A subsample would lack domains and whole times."""
    found = survey(desk)
    return found.some is found.samples or bool(found.steps or variable_options(desk, "domain"))


def _preview_grid(samples: sg.Samples) -> sg.Grid:
    with recording(silent=True):
        grid = sg.Grid.covering(samples)
        factor = (grid.counts[0] * grid.counts[1] / _PREVIEW_CELLS) ** 0.5
        grid = sg.Grid.covering(samples, [factor * each for each in grid.cell])
    if len(samples.names) == 2:
        return grid
    bottom = float(np.median(samples.coords[:, 2])) - grid.cell[2] / 2
    return replace(grid, origin=(*grid.origin[:2], bottom), counts=(*grid.counts[:2], 1))


def output_names(job: Job) -> list[str]:
    return [Path(job[name]).name for name in ("out", "totals") if name in job]
