"""The workbench's computations: cached calls of the public functions, from the page's settings.

Settings come from the browser as JSON, so each is checked here before it names a file or a method.
They come in three mappings:

data: the Data tab's file, reading options and rows that are left out.
chosen: the Model tab's "data", "transform", "trend" and "text", which is None for the automatic
    model.
job: the Result tab's "command", "cell", "neighbors", "threshold" and "seed".
"""

import functools
import json
import math
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import spark_geostat as sg
from spark_geostat.apps.workbench.folders import Folders
from spark_geostat.apps.workbench.work import Message, with_messages

Settings = Mapping[str, Any]
OF_TABLE = ("nodata", "layer", "geometry", "decimal")
"""The reading options that affect the table itself."""
OF_SAMPLES = ("value", "x", "y", "z", "depth", "top", "bottom", "hole", "collar", "step", "crs")
"""The reading options that turn the table into samples."""
FILES = ("collar_table", "survey_table")
"""The reading options that name further files."""
COMMANDS = ("krige", "idw", "spline", "simulate", "predict-markov", "simulate-markov")
_MAX_SHOWN = 20_000
"""The most samples that are drawn, or that a variogram or a preview is made from."""
_LOCAL: dict[str, Any] = {"engine": "local"}


class Data(NamedTuple):
    """The samples of a file, and the subsets of them that the page uses.

    read: all samples in the file.
    samples: those that the user has not left out.
    rows: the rows of `read` that are drawn on maps.
    some: a subsample of `samples` for variograms and previews.
    messages: the notices and warnings from reading.
    """

    read: sg.Samples
    samples: sg.Samples
    rows: Any
    some: sg.Samples
    messages: list[Message]


class Automatic(NamedTuple):
    """An automatically fitted model, the content of its model file, and the fit's messages."""

    model: Any
    content: dict[str, Any]
    messages: list[Message]


def _cached(method: Callable[..., Any]) -> Callable[..., Any]:
    """Cache a method's last few results. Its arguments must be JSON data."""

    @functools.lru_cache(maxsize=6)
    def by_text(study: "Study", text: str) -> Any:
        return method(study, *json.loads(text))

    return lambda study, *arguments: by_text(study, json.dumps(arguments, sort_keys=True))


class Study:
    """Computes what the page shows, from the files in `folders`."""

    def __init__(self, folders: Folders) -> None:
        self.folders = folders

    def reading(self, settings: Settings) -> dict[str, Any]:
        """The keywords of `read_samples`, which a job file takes too."""
        keys = (*OF_TABLE, *OF_SAMPLES)
        options = {k: settings[k] for k in keys if settings.get(k) not in (None, "")}
        if "nodata" in options:
            options["nodata"] = str(options["nodata"]).split()
        return options | {k: str(self.folders.file(settings[k])) for k in FILES if settings.get(k)}

    def stamped(self, settings: Settings) -> dict[str, Any]:
        """The settings with the file's modification time, so that a changed file is read again."""
        return {**settings, "changed": self.folders.file(settings["path"]).stat().st_mtime}

    def table(self, settings: Settings) -> Any:
        stamped = self.stamped(settings)
        return self._table({k: stamped.get(k) for k in ("path", "changed", *OF_TABLE)})

    @_cached
    def _table(self, settings: Settings) -> Any:
        return sg.read_table(self.folders.file(settings["path"]), **self.reading(settings))

    @_cached
    def _read(self, settings: Settings) -> tuple[sg.Samples, list[Message]]:
        path, kind = self.folders.file(settings["path"]), settings.get("kind")
        logs = {"measured": True} if settings.get("top") and kind != "categories" else {}
        options = {**self.reading(settings), **logs, "categorical": kind == "categories"}
        return with_messages(lambda: sg.read_samples(path, **options))

    @_cached
    def data(self, settings: Settings) -> Data:
        """Read the samples, leave out the chosen rows, and subsample if there are many."""
        read, messages = self._read({k: v for k, v in settings.items() if k != "left_out"})
        kept = np.setdiff1d(np.arange(len(read)), settings.get("left_out") or [], True)
        samples, rows = _subset(read, kept), np.arange(len(read))
        if len(read) > _MAX_SHOWN:  # the extremes are shown too, since they are what is looked for
            rows = np.random.default_rng(0).choice(len(read), _MAX_SHOWN, replace=False)
            some, order = _subset(read, np.intersect1d(rows, kept)), np.argsort(read.values)
            rows = np.unique(np.r_[rows, order[:100], order[-100:]])
            return Data(read, samples, rows, read if read.categories else some, messages)
        return Data(read, samples, rows, samples, messages)

    @_cached
    def automatic(self, data: Settings, options: Settings) -> Automatic:
        """Fit a variogram with the transform and trend in `options`, or a Markov chain."""
        samples = self.data(data).samples
        own: dict[str, Any] = {k: options.get(k) for k in ("transform", "trend")}
        fit: Any = sg.fit_markov if samples.categories else functools.partial(sg.fit, **own)
        model, messages = with_messages(lambda: fit(samples, **_LOCAL))
        return Automatic(model, _model_file_content(model), messages)

    def model(self, chosen: Settings) -> Any:
        """The model that the user has edited, or else the automatic one."""
        if chosen["text"]:
            return sg.Model.parse(str(chosen["text"]))
        return self.automatic(chosen["data"], {"transform": chosen["transform"]}).model

    @_cached
    def variograms(
        self, data: Settings, transform: str, azimuth: float, max_lag: float | None
    ) -> Any:
        """Empirical variograms along and across `azimuth`, and in 3D also vertically.

        Each label maps to a unit direction and its variogram. Directions without pairs are left
        out.
        """
        samples, found = self.data(data).some, dict[str, Any]()
        horizontal = [(azimuth % 180, None), ((azimuth + 90) % 180, None)]
        for bearing, dip in [*horizontal, *[(0, 90)] * (len(samples.names) == 3)]:
            angle = math.radians(bearing)
            along = (0, 0, 1) if dip else (math.sin(angle), math.cos(angle), 0)
            reach = float(np.ptp(samples.coords[:, 2])) / 2 or None if dip else max_lag
            options: dict[str, Any] = {"transform": transform, "max_lag": reach, **_LOCAL}
            try:
                binned = sg.variogram(samples, azimuth=bearing, dip=dip, **options)
            except sg.InputError:
                if not found and (dip or (bearing != azimuth % 180 and len(samples.names) == 2)):
                    raise
                continue
            found["Vertical" if dip else f"Azimuth {bearing:g}°"] = along, binned
        return found

    @_cached
    def variogram_map(self, data: Settings, transform: Any, max_lag: float | None) -> Any:
        samples = self.data(data).some
        bins = int(np.clip(len(samples) ** 0.5 / 2, 5, 15))
        found = sg.variogram_map(samples, transform=transform, max_lag=max_lag, bins=bins, **_LOCAL)
        return found.to_xarray()

    @_cached
    def transiogram(self, data: Settings) -> Any:
        return sg.transiogram(self.data(data).samples, bins=30, **_LOCAL)

    def preview(self, chosen: Settings) -> Any:
        """A quick map from a few neighbours; in 3D, of the middle level."""
        samples = self.data(chosen["data"]).some
        grid = job_grid(samples, None, 150**2, level=True)
        options = {"transform": chosen["transform"], "trend": chosen["trend"], "variance": False}
        estimate = sg.krige(samples, grid, self.model(chosen), neighbors=24, **options, **_LOCAL)
        return estimate.to_xarray()

    def options(self, chosen: Settings, job: Settings) -> dict[str, Any]:
        """The method's options, as its function and a job file both take them."""
        command, options = job["command"], {"neighbors": job.get("neighbors")}
        if command not in COMMANDS:
            raise sg.InputError(f"There is no method {command}.")
        text = str(sg.Model.parse(str(chosen["text"]))) if chosen["text"] else None
        if command == "krige":
            options |= {"model": text, "transform": chosen["transform"], "trend": chosen["trend"]}
            options["thresholds"] = job.get("threshold")
        elif command == "simulate":
            plain = text and chosen["transform"] == "none"
            options |= {"model": text, "transform": "none" if plain else None}
            options["conditioning"] = None if text else "kriging"
        if command.startswith("simulate"):
            options["seed"] = job.get("seed") or 0
        return {name: value for name, value in options.items() if value is not None}

    def _automatic_for_job(self, chosen: Settings, job: Settings) -> Automatic:
        """The automatic fit that a job uses. That of a simulation chooses its transform."""
        transform = "auto" if job["command"] == "simulate" else chosen["transform"]
        return self.automatic(chosen["data"], {"transform": transform})

    def model_file(self, chosen: Settings, job: Settings) -> dict[str, Any]:
        """The content of the model file of a job, with its transform and trend."""
        if not chosen["text"]:
            return self._automatic_for_job(chosen, job).content
        content = _model_file_content(self.model(chosen))
        if job["command"] == "simulate":
            return content | {"transform": self.options(chosen, job).get("transform")}
        variable = {"transform": chosen["transform"], "trend": chosen["trend"] or "none"}
        variable |= {"trend_once": False, "drift": [], "error": None, "local_variance": None}
        return content | {"transform": chosen["transform"], "variables": [variable], "reasons": []}

    @_cached
    def result(
        self, chosen: Settings, job: Settings, most: int | None
    ) -> tuple[Any, list[Message]]:
        """Run the job; return its result and messages. The grid is coarsened to `most` cells."""
        samples, options = self.data(chosen["data"]).samples, self.options(chosen, job)
        if "model" not in options and job["command"] not in ("idw", "spline"):
            options["model"] = self._automatic_for_job(chosen, job).model
        function = getattr(sg, job["command"].replace("-", "_"))
        grid = job_grid(samples, job.get("cell"), most)
        return with_messages(lambda: function(samples, grid, **options, **_LOCAL))

    @_cached
    def validation(self, chosen: Settings) -> Any:
        """Cross-validate the chosen model, or for categories a Markov chain."""
        samples = self.data(chosen["data"]).samples
        if samples.categories:
            return sg.validate(samples, **_LOCAL)
        options = {"transform": chosen["transform"], "trend": chosen["trend"]}
        return sg.validate(samples, self.model(chosen), **options, **_LOCAL)


def _model_file_content(model: Any) -> dict[str, Any]:
    """The JSON content of the file that a model saves."""
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model.json"))
        return dict(json.loads(path.read_text(encoding="utf-8")))


def is_current(chosen: Settings | None, data: Settings | None, transform: str) -> bool:
    """Whether a model belongs to the settings that the page shows now."""
    return bool(chosen and (chosen["data"], chosen["transform"]) == (data, transform))


def job_grid(
    samples: sg.Samples, cell: Any, most: int | None = None, *, level: bool = False
) -> sg.Grid:
    """The grid over the samples with the `cell` that was typed, coarsened to `most` cells.

    With `level`, a 3D grid has only the level of the samples' median height.
    """
    try:
        sizes = None if cell in (None, "") else [float(each) for each in str(cell).split(",")]
    except ValueError:
        raise sg.InputError(f"The cell is a size, or one per axis, and not {cell!r}.") from None
    grid = sg.Grid.covering(samples, sizes)
    if level and len(samples.names) == 3:
        bottom = float(np.median(samples.coords[:, 2])) - grid.cell[2] / 2
        grid = replace(grid, origin=(*grid.origin[:2], bottom), counts=(*grid.counts[:2], 1))
    while most and grid.size > most:
        grid = sg.Grid.covering(samples, [1.1 * each for each in grid.cell])
    return grid


def _subset(samples: sg.Samples, rows: Any) -> sg.Samples:
    """The samples at `rows`. Categorical samples are always kept whole."""
    if len(rows) == len(samples) or samples.categories:
        return samples
    described: dict[str, Any] = {"names": samples.names, "name": samples.name, "crs": samples.crs}
    return sg.Samples(samples.coords[rows], samples.values[rows], **described)
