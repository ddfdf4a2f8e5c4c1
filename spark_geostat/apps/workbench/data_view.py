"""The Data tab: opening a file, picking its columns, and leaving out outliers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dash import Input, Output, State, ctx, dcc, html, no_update

from spark_geostat.apps.workbench import figures, widgets
from spark_geostat.apps.workbench.study import FILES, OF_SAMPLES, OF_TABLE, Data, Study
from spark_geostat.apps.workbench.widgets import button, choice, entry, row
from spark_geostat.apps.workbench.work import Work

_COLUMNS = ("value", "x", "y", "z", "depth", "top", "bottom", "hole", "collar")
_SETTINGS = ("kind", *OF_SAMPLES, *FILES)
_KINDS = ["numbers", "categories"]
_PROMPT = "Choose a file, and its column of values."
_MAX_DROPPED_ROWS = 50


def layout(files: Sequence[str], first: str | None) -> list[Any]:
    """Build the Data tab, with a list of `files` in which `first` is selected."""
    holes = [
        row(choice("Top", "top"), choice("Bottom", "bottom")),
        row(choice("Hole", "hole"), choice("Collar", "collar")),
        entry("Step", "step", "along the logs", "number"),
        choice("Collar table", "collar_table", files),
        choice("Survey table", "survey_table", files),
    ]
    reading = [
        row(entry("Nodata", "nodata", "-999 MISS"), entry("CRS", "crs", "EPSG:28992")),
        row(entry("Layer", "layer", "or sheet"), choice("Decimal", "decimal", ["point", "comma"])),
        entry("Geometry", "geometry", "nx=50, ny=40, xsiz=10"),
    ]
    side = [
        widgets.field("File", dcc.Dropdown(list(files), first, id="path", clearable=False)),
        widgets.error("file"),
        row(choice("Value", "value"), choice("Holds", "kind", _KINDS, "numbers")),
        row(choice("X", "x", hint="by name"), choice("Y", "y", hint="by name")),
        row(choice("Z", "z", hint="none"), choice("Depth", "depth", hint="none")),
        *map(widgets.error, ("kind", "read", "picture", "selection")),
        html.Details([html.Summary("Boreholes"), *holes]),
        html.Details([html.Summary("Reading"), *reading]),
        html.H3("Outliers"),
        html.P("Drag over the map or the histogram to select samples.", className="note"),
        row(button("Leave out", "leave-out"), button("Take all back", "take-back")),
        dcc.Store("table"),
        dcc.Store("data"),
    ]
    main = [
        widgets.graph("sample-map", _PROMPT),
        widgets.graph("histogram"),
        html.Div(id="reading-notes", className="card text"),
    ]
    return widgets.view(side, main, "data")


def connect(application: Any, study: Study, work: Work) -> None:
    """Register the callbacks of the Data tab."""

    @application.callback(
        Output("table", "data"),
        *(Output(name, key) for key in ("options", "value") for name in _COLUMNS),
        *(Input(name, "value") for name in ("path", *OF_TABLE)),
        *(State(name, "value") for name in _COLUMNS),
    )
    @work.run_as_task("file", "Opening")
    def open_file(*given: Any) -> Any:
        settings = dict(zip(("path", *OF_TABLE), given, strict=False))
        if not settings["path"]:
            return no_update
        names = list(study.table(settings).columns)
        kept = [each if each in names else None for each in given[len(settings) :]]
        return [study.stamped(settings), *[names] * len(_COLUMNS), *kept]

    @application.callback(Output("kind", "value"), Input("value", "value"), State("table", "data"))
    @work.run_as_task("kind", "Opening")
    def guess_kind(value: str | None, table: Any) -> Any:
        if not (table and value in (frame := study.table(table))):
            return no_update
        return "numbers" if frame[value].dtype.kind in "iuf" else "categories"

    @application.callback(
        Output("data", "data"),
        Input("table", "data"),
        Input("leave-out", "n_clicks"),
        Input("take-back", "n_clicks"),
        *(Input(name, "value") for name in _SETTINGS),
        State("data", "data"),
        State("sample-map", "selectedData"),
        State("histogram", "selectedData"),
    )
    @work.run_as_task("read", "Reading")
    def read(table: Any, _leave: int, _back: int, *given: Any) -> Any:
        """Read the samples, and store the settings that give them, with the rows left out."""
        *values, before, on_map, on_histogram = given
        if not table or (not values[1] and len(study.table(table).columns) > 3):
            return None
        settings = {**table, **dict(zip(_SETTINGS, values, strict=True)), "left_out": []}
        if ctx.triggered_id == "leave-out" and before:
            chosen = _selected_rows(study.data(before), on_map, on_histogram)
            settings = {**before, "left_out": sorted({*before["left_out"], *chosen})}
        elif ctx.triggered_id != "take-back" and before and before["left_out"]:
            old, new = study.data(before).read, study.data(settings).read
            if np.array_equal(old.coords, new.coords) and np.array_equal(old.values, new.values):
                settings["left_out"] = before["left_out"]
        study.data(settings)
        return settings

    @application.callback(
        Output("leave-out", "children"),
        Input("sample-map", "selectedData"),
        Input("histogram", "selectedData"),
        State("data", "data"),
    )
    @work.run_as_task("selection", "Selecting")
    def count_selected(on_map: Any, on_histogram: Any, settings: Any) -> str:
        chosen = _selected_rows(study.data(settings), on_map, on_histogram) if settings else []
        count = len(set(chosen) - set(settings["left_out"])) if chosen else 0
        return f"Leave out {count:,}" if count else "Leave out"

    @application.callback(
        Output("sample-map", "figure"),
        Output("histogram", "figure"),
        Output("reading-notes", "children"),
        Output("sample-map", "selectedData"),
        Output("histogram", "selectedData"),
        Input("data", "data"),
    )
    @work.run_as_task("picture", "Drawing")
    def show(settings: Any) -> Any:
        if not settings:
            return figures.empty(_PROMPT), figures.empty(), [], None, None
        data = study.data(settings)
        described = _reading_summary(data, settings, study.table(settings))
        return (_map(data, settings["left_out"]), _histogram(data.samples), described, None, None)


def _selected_rows(data: Data, on_map: Any, on_histogram: Any) -> list[int]:
    """Indices of the samples selected on the map or the histogram. Categories give none."""
    if data.read.categories:
        return []
    points = (on_map or {}).get("points", [])
    rows = [int(data.rows[each["pointIndex"]]) for each in points if not each["curveNumber"]]
    bars = [each["pointIndex"] for each in (on_histogram or {}).get("points", [])]
    bar_of = np.digitize(data.read.values, _bin_edges(data.samples)[1:-1])
    return sorted({*rows, *np.flatnonzero(np.isin(bar_of, bars)).tolist()})


def _bin_edges(samples: Any) -> Any:
    return np.histogram_bin_edges(samples.values, int(np.clip(2 * len(samples) ** 0.5, 8, 60)))


def _map(data: Data, left_out: list[int]) -> figures.Figure:
    """Map of the samples, with a red cross on those that are left out."""
    read, gone = data.read, np.isin(data.rows, left_out)
    color = figures.colors_of(read, data.samples.values[:: len(read) // 50_000 + 1])
    title = figures.escape(read.name)
    shown = figures.sample_map(read, data.rows, read.values[data.rows], color, title)
    shown["layout"]["selectionrevision"] = len(left_out)
    if len(read.names) == 2:
        shown["layout"]["dragmode"] = "select"
    if gone.any():
        marker = {"symbol": "x", "color": "#c0392b", "size": 9 if len(read.names) == 2 else 3}
        shown["data"].append(figures.dots(read.coords[data.rows[gone]], marker=marker))
    return shown


def _histogram(samples: Any) -> figures.Figure:
    bars: dict[str, Any] = {"type": "bar", "marker": {"color": figures.BLUE}}
    if samples.categories:
        names = list(map(figures.escape, samples.categories))
        counts = np.bincount(samples.values.astype(int))
        bars |= {"x": names, "y": counts.tolist(), "marker": {"color": figures.CATEGORY_COLORS}}
        across = figures.axis(samples.name, type="category")
    else:
        counts, edges = np.histogram(samples.values, _bin_edges(samples))
        bars |= {"x": ((edges[1:] + edges[:-1]) / 2).tolist(), "y": counts.tolist()}
        across = figures.axis(samples.name)
    axes = {"xaxis": across, "yaxis": figures.axis("Samples")}
    selection = {"dragmode": "select", "selectdirection": "h"}
    return figures.figure([bars], "Histogram", **axes, bargap=0.06, **selection)


def _reading_summary(data: Data, settings: Any, table: Any) -> list[Any]:
    """Sample counts, the reader's messages, and a table of the first dropped rows."""
    read, left_out = data.read, len(data.read) - len(data.samples)
    counts = f"{len(data.samples):,} used, {read.dropped:,} dropped, {read.merged:,} merged"
    parts = [html.H3(counts + f", {left_out:,} left out" * bool(left_out))]
    messages = [(f"Coordinates: {', '.join(read.names)}; {(read.crs or 'no CRS')[:60]}.", False)]
    if len(data.rows) < len(read):
        text = f"The map shows {len(data.rows):,} of the samples, the extremes among them."
        text += " Results use all."
        messages.append((text, False))
    parts += widgets.notes([*messages, *data.messages])
    used = [name for name in (*read.names, settings["depth"], read.name) if name in table]
    lacking = table[used].replace([np.inf, -np.inf], np.nan).isna().any(axis=1)
    if read.dropped and lacking.any():
        rows = table.loc[lacking, used].head(_MAX_DROPPED_ROWS).astype(object).fillna("missing")
        numbered = ((i + 1, *cells) for i, *cells in rows.itertuples())
        parts.append(widgets.table(["Dropped row", *used], numbered))
    return parts
