"""The Export tab: downloads of the result, the model, and a job file that reproduces them."""

import hashlib
import json
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any

import tomli_w
from dash import Input, Output, State, ctx, dcc, html

import spark_geostat as sg
from spark_geostat.apps.workbench import widgets
from spark_geostat.apps.workbench.study import Settings, Study, is_current, job_grid
from spark_geostat.apps.workbench.widgets import button, choice
from spark_geostat.apps.workbench.work import Work

_FORMATS = {
    ".tif": "GeoTIFF",
    ".nc": "NetCDF",
    ".zarr": "Zarr, zipped",
    ".csv": "CSV",
    ".csv.gz": "CSV, gzipped",
    ".tsv": "Tab-separated text",
    ".parquet": "Parquet",
    ".xlsx": "Excel",
    ".asc": "ESRI ASCII grids",
    ".grass": "GRASS ASCII grids",
    ".gslib": "GSLIB",
    ".vti": "VTK image",
    ".vtu": "VTK points",
    ".vtk": "VTK, legacy",
    ".png": "PNG picture",
    ".svg": "SVG picture",
    ".pdf": "PDF picture",
    ".html": "Report",
}


def layout() -> list[Any]:
    side = [
        choice("Format", "format", _FORMATS, ".tif"),
        button("Download the result", "get-result", main=True),
        button("Download the model file", "get-model"),
        button("Download the job file", "get-job"),
        widgets.error("download"),
        widgets.error("job"),
        html.Div(id="export-notes"),
        dcc.Download("download"),
    ]
    cluster = "For a cluster, add --engine spark and --master, or run it under spark-submit."
    cards = [
        [html.H3("The command"), html.Pre(id="command-text"), html.P(cluster, className="note")],
        [
            html.H3("The same as a job file"),
            html.Pre(id="job-text"),
            html.P("spark-geostat run job.toml", className="note"),
        ],
    ]
    return widgets.view(side, [html.Div(each, className="card text") for each in cards], "export")


def connect(application: Any, study: Study, work: Work) -> None:
    """Register the callbacks of the Export tab."""

    @application.callback(
        Output("command-text", "children"),
        Output("job-text", "children"),
        Output("export-notes", "children"),
        Input("view", "value"),
        Input("chosen", "data"),
        Input("job", "data"),
        Input("format", "value"),
        State("data", "data"),
        State("transform", "value"),
    )
    @work.run_as_task("job", "Writing the job")
    def show_job(view: str, chosen: Any, job: Any, suffix: str, data: Any, transform: str) -> Any:
        if view != "Export" or not is_current(chosen, data, transform):
            return "", "", []
        options = job_options(study, chosen, job, suffix)
        text = f"The samples that were kept are saved as {options['input']}, which the job reads."
        notes = widgets.notes([(text, False)] if data["left_out"] else [])
        return command_line(options), tomli_w.dumps(options), notes

    @application.callback(
        Output("download", "data"),
        *(Input(f"get-{what}", "n_clicks") for what in ("result", "model", "job")),
        State("chosen", "data"),
        State("job", "data"),
        State("format", "value"),
        State("data", "data"),
        State("transform", "value"),
        prevent_initial_call=True,
    )
    @work.run_as_task("download", "Making the file")
    def download(*given: Any) -> Any:
        chosen, job, suffix, data, transform = given[3:]
        if not is_current(chosen, data, transform):
            raise sg.InputError("There is no model yet. Open a file, and wait for its fit.")
        options = job_options(study, chosen, job, suffix)
        if ctx.triggered_id == "get-job":
            return dcc.send_string(tomli_w.dumps(options), "job.toml")
        with tempfile.TemporaryDirectory(prefix=".workbench-", dir=study.folders.start) as folder:
            (inner := Path(folder, "result")).mkdir()
            if ctx.triggered_id == "get-model":
                content = json.dumps(study.model_file(chosen, job), indent=2)
                (inner / "model.json").write_text(content, encoding="utf-8")
            else:
                study.result(chosen, job, None)[0].write(inner / options["out"])
            first, *others = inner.iterdir()
            if others or first.is_dir():
                return dcc.send_file(shutil.make_archive(str(inner), "zip", inner))
            return dcc.send_file(first)


def job_options(study: Study, chosen: Settings, job: Settings, suffix: str) -> dict[str, Any]:
    """The content of a job file that reproduces the result in the format `suffix`.

    `chosen` holds the settings of the Data and Model tabs, and `job` those of the Result tab. If
    samples were left out, the others are saved to a file, which the job reads.
    """
    if suffix not in _FORMATS:
        raise sg.InputError(f"There is no format {suffix}.")
    settings = chosen["data"]
    samples, path = study.data(settings).samples, study.folders.file(settings["path"])
    reading = {"input": str(path), **study.reading(settings)}
    if settings["left_out"]:
        reading = _save_samples(samples, study.folders.start, path.stem)
    grid = job_grid(samples, job.get("cell"))
    where = {"bounds": list(grid.bounds), "cell": list(grid.cell), "out": f"result{suffix}"}
    method = study.options(chosen, job)
    return {"version": 1, "command": job["command"], **reading, **method, **where}


def command_line(options: Settings) -> str:
    """The shell command that is equivalent to a job file's options.

    Options are joined to their values by =, so that no value can be taken for an option.
    """
    words = ["spark-geostat", options["command"], options["input"]]
    for name, value in list(options.items())[3:]:
        if name in ("bounds", "cell"):
            value = ",".join(map(repr, value))
        values = value if isinstance(value, list) else [value]
        words += [f"--{name.replace('_', '-')}={each}" for each in values]
    quoted = (
        f"{a}={shlex.quote(b)}" if word[:2] == "--" else shlex.quote(word)
        for word in words
        for a, _, b in [word.partition("=")]
    )
    return " ".join(quoted)


def _save_samples(samples: sg.Samples, folder: Path, stem: str) -> dict[str, Any]:
    """Save the samples as Parquet, and return the job options that read them back.

    The file's name has a hash of its content, so that nothing is overwritten.
    """
    import pandas as pd

    columns = dict(zip(samples.names, samples.coords.T, strict=True))
    columns[samples.name] = samples.values
    content = repr(list(columns)).encode() + samples.coords.tobytes() + samples.values.tobytes()
    digest = hashlib.sha256(content)
    path = folder / f"{stem}-kept-{digest.hexdigest()[:8]}.parquet"
    if not (path.exists() or path.is_symlink()):
        with tempfile.TemporaryDirectory(prefix=".workbench-", dir=folder) as staging:
            pd.DataFrame(columns).to_parquet(staged := Path(staging, path.name))
            staged.rename(path)
    names = dict(zip("xyz", samples.names, strict=False))
    return {"input": str(path), "value": samples.name, **names, "crs": samples.crs or "none"}
