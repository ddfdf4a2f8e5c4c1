"""The page: its views, and the parts that each is made of."""

from collections.abc import Callable
from typing import Any, NamedTuple

from markupsafe import Markup

from spark_geostat.apps.workbench.desk import Desk
from spark_geostat.apps.workbench.survey import NotYetError
from spark_geostat.apps.workbench.views import (
    check_view,
    data_view,
    export_view,
    figures,
    model_view,
    result_view,
)
from spark_geostat.apps.workbench.views.widgets import button, join, notes, tag


class Part(NamedTuple):
    """A piece of a view. `draw` gives its HTML or its figure, or None where it does not apply.

    title: what the progress bar calls its work.
    place: "side" for controls and notes; "text" or "plot" for a card in the main area.
    """

    draw: Callable[[Desk], Any]
    title: str
    place: str = "side"


_VIEWS = {
    "Data": {
        "file-controls": Part(data_view.file_controls, "Opening"),
        "column-controls": Part(data_view.column_controls, "Opening"),
        "reading-controls": Part(data_view.reading_controls, "Opening"),
        "outlier-controls": Part(data_view.outlier_controls, "Reading"),
        "sample-map": Part(data_view.sample_map, "Reading", "plot"),
        "histogram": Part(data_view.histogram, "Reading", "plot"),
        "reading-notes": Part(data_view.reading_notes, "Reading", "text"),
    },
    "Model": {
        "variable-controls": Part(model_view.variable_controls, "Reading"),
        "structures": Part(model_view.structure_controls, "Fitting the model"),
        "model-notes": Part(model_view.model_notes, "Fitting the model"),
        "variograms": Part(model_view.variograms, "Variograms", "plot"),
        "variogram-map": Part(model_view.variogram_map, "Variogram map", "plot"),
        "preview": Part(model_view.preview, "Preview", "plot"),
        "transiograms": Part(model_view.transiograms, "Transiograms", "plot"),
    },
    "Result": {
        "result-controls": Part(result_view.controls, "Reading"),
        "position-controls": Part(result_view.position_controls, "The result"),
        "totals-table": Part(result_view.totals_table, "Totals"),
        "result-notes": Part(result_view.result_notes, "The result"),
        "result-map": Part(result_view.result_map, "The result", "plot"),
        "series": Part(result_view.series, "The result", "plot"),
    },
    "Check": {
        "scores": Part(check_view.scores, "Cross-validation"),
        "residuals": Part(check_view.residuals, "Cross-validation", "plot"),
        "agreement": Part(check_view.agreement, "Cross-validation", "plot"),
    },
    "Export": {
        "export-controls": Part(export_view.controls, "Reading"),
        "command-card": Part(export_view.command_card, "Writing the job", "text"),
        "job-card": Part(export_view.job_card, "Writing the job", "text"),
    },
}
_PARTS = {name: part for parts in _VIEWS.values() for name, part in parts.items()}
_HEAD = Markup(
    '<!doctype html><html lang="en"><meta charset="utf-8"><title>spark-geostat</title>'
    '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
    '<link rel="stylesheet" href="/assets/workbench.css"><script defer src="/plotly.js"></script>'
    '<script defer src="/assets/workbench.js"></script>'
)


def parts_of(view: str) -> dict[str, Part]:
    return _VIEWS.get(view, {})


def draw(desk: Desk, name: str) -> dict[str, Any]:
    """A part's content: its "html" or its "figure", or that it is "absent"."""
    part = _PARTS[name]
    try:
        found = part.draw(desk)
    except NotYetError as prompt:
        is_first = any(name == next(iter(parts)) for parts in _VIEWS.values())
        found = notes(f"In Data: {prompt}") if is_first else None
        found = figures.empty(str(prompt)) if name == "sample-map" else found
    if found is None:
        return {"absent": True}
    return {"figure": found} if part.place == "plot" else {"html": str(found)}


def skeleton() -> Markup:
    """The page without the content of its parts."""
    links = (tag("a", name, href=f"#{name}") for name in _VIEWS)
    busy = tag("span", id="stage"), tag("progress", id="share", aria_label="Progress")
    header = tag(
        "header",
        tag("b", "spark-geostat"),
        tag("nav", *links, id="view"),
        tag("div", *busy, button("Cancel", "cancel"), id="busy", hidden=True),
        tag("div", button("Undo", "undo"), button("Save", "save"), id="actions"),
    )
    said = tag("div", tag("div", id="said", role="alert"), button("Start again", "again"))
    return _HEAD + tag("body", header, tag("div", said, id="messages"), *map(_section, _VIEWS))


def _section(view: str) -> Markup:
    places: dict[bool, list[Markup]] = {True: [], False: []}
    for name, part in _VIEWS[view].items():
        kind = "part" if part.place == "side" else f"part card {part.place}"
        places[part.place == "side"].append(tag("div", id=name, class_=kind, hidden=True))
    content = join(tag("aside", *places[True]), tag("main", *places[False], class_=view.lower()))
    return tag("section", content, id=f"view-{view}", hidden=True)
