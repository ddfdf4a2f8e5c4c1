"""A study's table and samples, and the options of a job that read them."""

import csv
import io
from typing import Any, NamedTuple

import numpy as np

import spark_geostat as sg
from spark_geostat.apps.jobs.loading import load
from spark_geostat.apps.workbench.desk import Desk, Job
from spark_geostat.apps.workbench.study import OF_SAMPLES, OF_TABLE, TABLES
from spark_geostat.base import Array
from spark_geostat.data import space_of
from spark_geostat.data.censoring import split_limits
from spark_geostat.data.subsets import canonical_rows, subset
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.io.text import cells

_MAX_SHOWN = 20_000
"""The most samples that are drawn, or that a variogram or a preview is made from."""


class NotYetError(Exception):
    """The study lacks a choice, which the message asks for."""


class Survey(NamedTuple):
    """Samples, and the subsets of them that the page uses.

    rows: the samples that are drawn on maps.
    some: a subsample for variograms and previews.
    """

    samples: sg.Samples
    rows: Array
    some: sg.Samples
    messages: list[str]

    @property
    def is_solid(self) -> bool:
        return len(self.samples.names) == 3

    @property
    def is_geographic(self) -> bool:
        return space_of(self.samples).geographic

    @property
    def steps(self) -> Times | None:
        return self.samples._steps


def table(desk: Desk) -> Any:
    """The file's columns, as a pandas frame."""
    options = _table_options(desk)
    path = options.pop("input")
    return desk.cached("table", [path, options], lambda: sg.read_table(path, **options), 3).value


def _table_options(desk: Desk) -> Job:
    study = desk.study
    if not study["path"]:
        raise NotYetError("Choose a file, and its column of values.")
    options: Job = {name: study[name] for name in OF_TABLE if study[name]}
    options |= {"nodata": study["nodata"].split()} if study["nodata"] else {}
    return {"input": str(desk.file(study["path"])), **options}


def guessed_kind(desk: Desk) -> str:
    """What the column of values seems to hold: "numbers" if most entries are, or "categories"."""
    frame, value = table(desk), desk.study["value"]
    if value not in frame or frame[value].dtype.kind in "iuf":
        return "numbers"
    entries = frame[value].dropna().head(2_000).astype(str).str.strip()
    plain = limited[0] if (limited := split_limits(entries)) else entries
    numbers = sum(any(cells.number(each, mark) is not None for mark in ".,") for each in plain)
    return "numbers" if 2 * numbers >= len(entries) else "categories"


def has_categories(desk: Desk) -> bool:
    kind = desk.study["kind"]
    return (guessed_kind(desk) if kind == "auto" else kind) == "categories"


def variable_options(desk: Desk, *names: str) -> Job:
    """Those of --drift, --secondary and --domain that are set. Categories have none."""
    study, found = desk.study, {}
    for name in () if has_categories(desk) else names:
        path = study[f"{name}_file"] and str(desk.file(study[f"{name}_file"]))
        if text := "=".join(filter(None, [study[name], path])):
            found[name] = text
    return found


def _options_for_all_rows(desk: Desk) -> Job:
    study = desk.study
    if not study["value"] and len(table(desk).columns) > 3:
        raise NotYetError("Choose the column of values.")
    options = _table_options(desk) | {name: study[name] for name in OF_SAMPLES if study[name]}
    options |= {"step": study.number("step")} if study["step"] else {}
    options |= {name: str(desk.file(study[name])) for name in TABLES if study[name]}
    return options | variable_options(desk, "drift", "secondary")


def reading_options(desk: Desk, *, lasting: bool = False) -> Job:
    """The options that read the samples. With `lasting`, the files that they name are to stay."""
    options = _options_for_all_rows(desk)
    if not has_categories(desk) and (listed := desk.study.left_out.get(left_out_key(desk))):
        options["leave_out"] = desk.attach("left-out", ".csv", listed, lasting=lasting)
    return options


def whole_survey(desk: Desk) -> Survey:
    """All samples of the file, even those that the user has left out."""
    return _read(desk, _options_for_all_rows(desk))


def survey(desk: Desk) -> Survey:
    """The samples in use, which are those that the user has not left out."""
    return _read(desk, reading_options(desk))


def fit_command(desk: Desk) -> str:
    return "fit-markov" if has_categories(desk) else "fit"


def _read(desk: Desk, options: Job) -> Survey:
    command = fit_command(desk)

    def read() -> tuple[sg.Samples, Array, sg.Samples]:
        samples = load(desk.step(command, options)).samples
        assert samples is not None
        if len(samples) <= _MAX_SHOWN:
            return samples, np.arange(len(samples)), samples
        chosen = np.sort(np.random.default_rng(0).choice(len(samples), _MAX_SHOWN, replace=False))
        rows, order = canonical_rows(samples)[chosen], np.argsort(samples.values)
        with_extremes = np.unique(np.r_[rows, order[:100], order[-100:]])
        return samples, with_extremes, subset(samples, rows)

    found = desk.cached("samples", [command, options], read)
    return Survey(*found.value, found.messages)


def left_out_key(desk: Desk) -> tuple[str, str]:
    """The study's key to the places that are left out of its present samples."""
    found = whole_survey(desk)
    names = [*found.samples.names, *([found.steps.clock.name] if found.steps else [])]
    return found.samples.name, _csv_text([names])


def listed_places(samples: sg.Samples, rows: Array) -> str:
    """The places and any times of some samples, as lines of a table for --leave-out."""
    columns = samples.coords[rows].T.tolist()
    if samples._steps:
        columns.append(samples._steps.clock.labels(samples.columns[TIME][rows]))
    return _csv_text(zip(*columns, strict=True))


def left_out_coords(desk: Desk) -> Array:
    dims = len(whole_survey(desk).samples.names)
    _, *rows = csv.reader(io.StringIO(desk.study.left_out.get(left_out_key(desk), "\n")))
    return np.array([each[:dims] for each in rows], float).reshape(-1, dims)


def selected_rows(desk: Desk) -> Array:
    """The samples in the selection, whether they are drawn or not."""
    from matplotlib.path import Path

    if not desk.study.selection:
        return np.arange(0)
    samples, (figure, corners) = survey(desk).samples, desk.study.selection
    if figure == "sample-map":
        return np.flatnonzero(Path(corners).contains_points(samples.coords[:, :2]))
    edges, ends = bin_edges(samples), [x for x, _ in corners]
    centres = (edges[1:] + edges[:-1])[np.digitize(samples.values, edges[1:-1])] / 2
    return np.flatnonzero((centres >= min(ends)) & (centres <= max(ends)))


def bin_edges(samples: sg.Samples) -> Array:
    """The edges of the bars in the histogram of the samples' values."""
    return np.histogram_bin_edges(samples.values, int(np.clip(2 * len(samples) ** 0.5, 8, 60)))


def _csv_text(rows: Any) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()
