"""A study as files: its job file, its command, its downloads, and a job file as a study."""

import csv
import io
import shlex
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import spark_geostat as sg
from spark_geostat.apps.jobs.jobfile import read_job
from spark_geostat.apps.jobs.outputs import Outputs
from spark_geostat.apps.jobs.step import with_absolute_paths
from spark_geostat.apps.workbench import jobs, models
from spark_geostat.apps.workbench.desk import Desk
from spark_geostat.apps.workbench.study import (
    OF_SAMPLES,
    OF_TABLE,
    OF_VARIABLES,
    TABLES,
    Study,
    number_text,
)
from spark_geostat.apps.workbench.survey import left_out_key
from spark_geostat.base import InputError, notice
from spark_geostat.io.secondaries import Source
from spark_geostat.io.tables.vector import read_polygons
from spark_geostat.io.write.formats import extension
from spark_geostat.options.base import flag
from spark_geostat.process.given import is_model_file
from spark_geostat.process.model import process_of
from spark_geostat.results.provenance import job_text
from spark_geostat.storage.places import Place
from spark_geostat.storage.staging import Staging

_BOXES = {*OF_TABLE, *OF_SAMPLES, "transform", "trend", "neighbors", "thresholds", "seed"}
_BOXES |= {"realizations", "cell", "bounds", "mask"}
"""The options of a job that have a box of their name."""
_RESTATED = {"out", "totals", "model", "leave_out", "regions", "engine", "master", "workers"}
"""The options that the page spells in its own way, or that do not change a result."""


def job_file(desk: Desk) -> str:
    return job_text(jobs.command_of(desk), jobs.job_of(desk, lasting=True))


def not_in_job(desk: Desk) -> list[str]:
    """The kinds of work that a study holds beyond its job."""
    job, study = jobs.job_of(desk), desk.study
    lacking = {
        "a model that you made": len(study.models) > ("model" in job),
        "a list of samples left out": len(study.left_out) > ("leave_out" in job),
        "the region that you drew": study.region and "regions" not in job,
    }
    return [what for what, is_lacking in lacking.items() if is_lacking]


def command_line(desk: Desk) -> str:
    """The study's job as a shell command.

    Options are joined to their values by =, so that no value can be taken for an option.
    """
    job = jobs.job_of(desk, lasting=True)
    words = ["spark-geostat", jobs.command_of(desk), shlex.quote(job.pop("input"))]
    for name, value in job.items():
        for each in value if name == "nodata" else [value]:
            words.append(f"{flag(name)}={shlex.quote(_box_text(each))}")
    return " ".join(words)


def _box_text(value: Any, between: str = ",") -> str:
    if isinstance(value, list | tuple):
        return between.join(map(_box_text, value))
    return number_text(value) if isinstance(value, float) else str(value)


def download(desk: Desk, what: str) -> Path:
    """Write the "result", the "model" or the "job" in a new folder. Several files are zipped."""
    folder = Path(tempfile.mkdtemp(dir=desk.scratch))
    try:
        if what == "job":
            (folder / "job.toml").write_text(job_file(desk), encoding="utf-8")
        elif what == "model":
            models.model_to_save(desk).save(folder / "model.json")
        else:
            _write_result(desk, folder)
        first, *others = folder.iterdir()
        if not (others or first.is_dir()):
            return first
        packed = Path(tempfile.mkdtemp(dir=desk.scratch), "result")
        archive = Path(shutil.make_archive(str(packed), "zip", folder))
    except BaseException:
        shutil.rmtree(folder)
        raise
    shutil.rmtree(folder)
    return archive


def _write_result(desk: Desk, folder: Path) -> None:
    job, found = jobs.job_of(desk, lasting=True), jobs.result(desk)
    found.value.notices = tuple(found.messages)
    with Staging() as staging:
        renamed = {name: str(folder / name) for name in jobs.output_names(job)}
        outputs = Outputs(desk.step(jobs.command_of(desk), job), staging)
        outputs.write(found.value, job.get("seed"), renamed)


def opened_job(desk: Desk, path: Path) -> Study:
    """The study of a job file. An option that the page cannot keep is refused by name."""
    step, *others = read_job(Place(str(path)), {}, {})
    if others or not step.options.input:
        raise InputError(f"The page opens a job of one step with an input, and {path.name} is not.")
    if step.ground:
        raise InputError("The page has no control for a grid on a surface, as this job's z is.")
    for source in step.sources:
        desk.folders.file(source)
    command, stated = step.command.name, step.options.stated()
    desk = replace(desk, study=_with_boxes(desk, command, stated))
    if command not in jobs.methods(desk):
        raise InputError(f"The page has no method {command}.")
    if listed := stated.get("leave_out"):
        desk = replace(desk, study=_with_left_out(desk, Path(listed)))
    if regions := stated.get("regions"):
        desk = replace(desk, study=_with_region(desk.study, Path(regions)))
    if stated.get("model", "auto") != "auto":
        desk = replace(desk, study=_with_stated_model(desk, stated))
    own = desk.step(command, with_absolute_paths(jobs.job_of(desk))).options.stated()
    if lost := [name for name in stated.keys() - _RESTATED if stated[name] != own.get(name)]:
        raise InputError(
            f"The page has no control for this job's {', '.join(map(flag, sorted(lost)))}."
        )
    if added := own.keys() - stated.keys() - _RESTATED:
        listing = (f"{name} = {_box_text(own[name])}" for name in sorted(added))
        notice(f"The page adds to this job: {'; '.join(listing)}.")
    return desk.study


def _with_boxes(desk: Desk, command: str, stated: dict[str, Any]) -> Study:
    texts = {"command": command, "kind": "categories" if "markov" in command else "numbers"}
    texts |= {"transform": "none"} if command == "krige" else {}
    for name in stated.keys() & _BOXES:
        texts[name] = _box_text(stated[name], " " if name == "nodata" else ",")
    files = {name: stated.get(name) for name in TABLES} | {"path": stated["input"]}
    for name in stated.keys() & OF_VARIABLES:
        first = stated[name] if isinstance(stated[name], str) else stated[name][0]
        texts[name], files[f"{name}_file"] = Source.of(first)
    texts |= {name: desk.folders.name(Path(each)) for name, each in files.items() if each}
    texts |= {"totals": "yes"} if stated.get("totals") else {}
    texts |= {"format": extension(stated["out"][0])} if stated.get("out") else {}
    study = Study()
    for name, text in texts.items():
        study = study.having(name, text)
    return study


def _with_left_out(desk: Desk, path: Path) -> Study:
    key, text = left_out_key(desk), path.read_text(encoding="utf-8", errors="replace")
    if not text.startswith(key[1]):
        names = ", ".join(next(csv.reader(io.StringIO(key[1]))))
        raise InputError(f"The page takes --leave-out as a CSV file of the columns {names}.")
    return replace(desk.study, left_out={key: text.rstrip("\n") + "\n"})


def _with_region(study: Study, path: Path) -> Study:
    shapes = read_polygons(path)[0]
    if "-region-" not in path.name or len(shapes) != 1:
        raise InputError("The page takes only a region that was drawn on it.")
    corners = np.asarray(shapes[0].exterior.coords)[:-1].tolist()
    return replace(study, region=tuple(map(tuple, corners)))


def _with_stated_model(desk: Desk, stated: dict[str, Any]) -> Study:
    text, study = stated["model"], desk.study
    transform, trend = stated.get("transform", "none"), stated.get("trend", "none")
    if is_model_file(text):
        if "markov" in study["command"]:
            raise InputError("The page fits its own Markov chain. Leave out this job's --model.")
        model = sg.Model.load(text)
        text, trend = str(model), stated.get("trend") or process_of(model).trend or "none"
        transform = stated.get("transform") or model.transform or "none"
        notice("Of the model file, the page takes the variogram, the transform and the trend.")
    study = study.having("transform", transform).having("trend", trend)
    return models.with_model(replace(desk, study=study), text)
