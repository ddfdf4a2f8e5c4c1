"""The page: its views, the tabs that switch them, and the progress of long work."""

from collections.abc import Sequence
from typing import Any

from dash import Input, Output, dcc, html

from spark_geostat.apps.workbench import data_view, export_view, model_view, result_view
from spark_geostat.apps.workbench.study import Study
from spark_geostat.apps.workbench.widgets import HIDDEN, SHOWN, button
from spark_geostat.apps.workbench.work import Work

_VIEWS = ("Data", "Model", "Result", "Check", "Export")
_PREREQUISITES = {"file": "Data", "read": "Data", "fit": "Model"}
"""For each task that later views depend on, the view that it belongs to."""


def layout(files: Sequence[str], first: str | None) -> Any:
    """Build the whole page, with a list of `files` in which `first` is selected."""
    files = list(dict.fromkeys([*filter(None, [first]), *files]))
    views = (
        data_view.layout(files, first),
        model_view.layout(),
        result_view.layout(),
        result_view.check_layout(),
        export_view.layout(),
    )
    busy = [html.Span(id="stage"), html.Progress(id="share", max="1"), button("Cancel", "cancel")]
    tabs = dcc.RadioItems(list(_VIEWS), "Data", id="view", inline=True)
    header = html.Header([html.B("spark-geostat"), tabs, html.Div(busy, id="busy", style=HIDDEN)])
    blocked = html.Div(id="blocked", className="error", role="alert")
    named = zip(_VIEWS, views, strict=True)
    sections = [html.Section(own, id=f"view-{name}", style=HIDDEN) for name, own in named]
    return html.Div([header, blocked, *sections, dcc.Interval(id="tick", interval=500)], id="page")


def connect(application: Any, study: Study, work: Work) -> None:
    """Register the callbacks of the tabs, the progress bar and the Cancel button."""

    @application.callback(
        Output("blocked", "children"),
        *(Output(f"view-{name}", "style") for name in _VIEWS),
        Input("view", "value"),
        *(Input(f"{slot}-error", "children") for slot in _PREREQUISITES),
    )
    def switch(chosen: str, *errors: str | None) -> list[Any]:
        """Show the chosen view, unless an earlier view has an error.

        Later views keep their content after an error, so it would be out of date.
        """
        for view, error in zip(_PREREQUISITES.values(), errors, strict=True):
            if error and _VIEWS.index(view) < _VIEWS.index(chosen):
                return [f"In {view}: {error}", *[HIDDEN] * len(_VIEWS)]
        return ["", *(SHOWN if name == chosen else HIDDEN for name in _VIEWS)]

    @application.callback(
        Output("busy", "style"),
        Output("stage", "children"),
        Output("share", "value"),
        Input("tick", "n_intervals"),
    )
    def show_progress(_: int) -> tuple[Any, ...]:
        found = work.progress()
        return (SHOWN, found[0], f"{found[1]:.2f}") if found else (HIDDEN, "", "0")

    @application.callback(Input("cancel", "n_clicks"), prevent_initial_call=True)
    def cancel(_: int) -> None:
        work.cancel()
