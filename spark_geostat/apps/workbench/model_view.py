"""The Model tab: variograms with an editable model and a preview map, or transiograms."""

import math
from typing import Any

from dash import ALL, MATCH, Input, Output, State, ctx, dcc, html, no_update

from spark_geostat.apps.workbench import figures, model_figures, widgets
from spark_geostat.apps.workbench.study import Study, is_current
from spark_geostat.apps.workbench.widgets import HIDDEN, SHOWN, button, choice, entry, row, slider
from spark_geostat.apps.workbench.work import Work

_FAMILIES = ("spherical", "exponential", "gaussian", "matern", "hole")
_DEFAULTS = {"azimuth": 0.0, "dip": 0.0, "ratio": 1.0, "vertical_ratio": 1.0, "nu": 1.5}
_VARIOGRAM_PARTS = ("variogram-controls", "variograms-card", "variogram-map-card", "preview-card")
_PARAMS = {"structure": ALL, "name": ALL}
"""Dash pattern that matches the number box of every parameter of every structure."""
_SYNC_SLIDER = """function (typed, dragged, most) {
    const same = dash_clientside.no_update;
    if (dash_clientside.callback_context.triggered_id.handle) return [dragged, same, same];
    return [same, typed || 0, typed > most ? 2 * typed : same];
}"""
"""Browser callback that keeps a parameter's number box and its slider in step.

The number box holds the value, since a slider's built-in box would round it.
"""


def layout() -> list[Any]:
    controls = [
        row(
            choice("Transform", "transform", ["none", "log", "normal-score"], "none"),
            choice("Trend", "trend", ["none", "linear", "quadratic"], "none"),
        ),
        row(
            slider("Direction", "direction", 0, 179, 1, 0),
            entry("Max lag", "max-lag", "auto", "number"),
        ),
        widgets.error("variogram"),
        html.Div(id="structures"),
        row(button("Add a structure", "add"), button("Back to automatic", "reset")),
    ]
    side = [
        html.Div(controls, id="variogram-controls"),
        *map(widgets.error, ("fit", "overview", "preview")),
        html.Div(id="model-notes"),
        *map(dcc.Store, ("automatic", "chosen")),
    ]
    main = [
        widgets.graph("variograms"),
        widgets.graph("variogram-map"),
        widgets.graph("preview"),
        widgets.graph("transiograms", style=HIDDEN),
    ]
    return widgets.view(side, main, "model")


def connect(application: Any, study: Study, work: Work) -> None:
    """Register the callbacks of the Model tab.

    The store "automatic" holds the automatic fit. The store "chosen" holds the model in use, whose
    "text" is None unless the user has changed it.
    """

    @application.callback(
        Output("automatic", "data"),
        Output("model-notes", "children"),
        Input("data", "data"),
        Input("transform", "value"),
        Input("view", "value"),
        State("automatic", "data"),
    )
    @work.run_as_task("fit", "Fitting the model")
    def fit(data: Any, transform: str, view: str, before: Any) -> Any:
        if not data:
            return None, []
        if view == "Data" or is_current(before, data, transform):
            return no_update
        fitted, found = study.automatic(data, {"transform": transform}), study.data(data)
        own = {"data": data, "transform": transform, "solid": len(found.samples.names) == 3}
        own["geographic"] = figures.is_geographic(found.samples)
        if found.samples.categories:
            return own | {"structures": []}, _chain_notes(fitted)
        messages = [(text, False) for text in fitted.content["reasons"]] + fitted.messages
        if found.some is not found.samples:
            text = f"This view is of {len(found.some):,} of the samples."
            messages.insert(0, (f"{text} The fit and the results use all.", False))
        own["structures"] = fitted.content["structures"]
        own["trend"] = fitted.content["variables"][0]["trend"] or "none"
        return own, [html.H3("The automatic model"), *widgets.notes(messages)]

    @application.callback(
        Output("structures", "children"),
        Output("trend", "value"),
        Output("direction", "value"),
        Input("automatic", "data"),
        Input("add", "n_clicks"),
        Input("reset", "n_clicks"),
        Input({"remove": ALL}, "n_clicks"),
        Input({"family": ALL}, "value"),
        State(_PARAMS, "value"),
        State("chosen", "data"),
    )
    def edit(automatic: Any, *given: Any) -> Any:
        """Rebuild the structures' controls after a new fit, a button, or a change of family."""
        *_clicks, families, _values, chosen = given
        cause = ctx.triggered_id
        if not automatic or not automatic["structures"]:
            return [], no_update, no_update
        structures = _read_structures(families, ctx.states_list[0])
        # A model that the user edited is kept when samples are left out or the CRS is set.
        kept = chosen and chosen["text"] and _same_variable(chosen, automatic)
        if cause == "reset" or not structures or (cause == "automatic" and not kept):
            azimuth = next((s["azimuth"] for s in automatic["structures"] if "azimuth" in s), 0)
            editors = _editors(automatic["structures"], automatic)
            return editors, automatic["trend"], round(azimuth) % 180
        if cause == "add":
            reach = max(each.get("range", 0) for each in structures) / 3 or 1.0
            sill = sum(each["sill"] for each in structures) / 5 or 1.0
            structures.append({"family": "spherical", "sill": _round(sill), "range": _round(reach)})
        elif isinstance(cause, dict) and "remove" in cause and ctx.triggered[0]["value"]:
            del structures[cause["remove"]]
        elif all(("nu" in each) == (each["family"] == "matern") for each in structures):
            return no_update
        return _editors(structures, automatic), no_update, no_update

    box = dict.fromkeys(_PARAMS, MATCH)
    handle = box | {"handle": "slider"}
    application.clientside_callback(
        _SYNC_SLIDER,
        Output(box, "value"),
        Output(handle, "value"),
        Output(handle, "max"),
        Input(box, "value"),
        Input(handle, "value"),
        State(handle, "max"),
        prevent_initial_call=True,
    )

    @application.callback(
        Output("chosen", "data"),
        Input({"family": ALL}, "value"),
        Input(_PARAMS, "value"),
        Input("trend", "value"),
        Input("automatic", "data"),
    )
    def choose(families: Any, _values: Any, trend: str, automatic: Any) -> Any:
        """Store the model that the controls describe."""
        if not automatic:
            return None
        text = _model_text(_read_structures(families, ctx.inputs_list[1]))
        fitted = _model_text(automatic["structures"])
        own = bool(text and fitted) and (text != fitted or trend != automatic["trend"])
        kept = {key: automatic[key] for key in ("data", "transform", "geographic")}
        kept["text"] = text if own else None
        return kept | {"trend": trend if own and trend != "none" else None}

    @application.callback(
        Output("variograms", "figure"),
        Input("chosen", "data"),
        Input("direction", "value"),
        Input("max-lag", "value"),
    )
    @work.run_as_task("variogram", "Variograms")
    def draw_variograms(chosen: Any, direction: float | None, max_lag: float | None) -> Any:
        if not chosen or chosen["data"]["kind"] == "categories":
            return figures.empty("Open a file first.")
        found = study.variograms(chosen["data"], chosen["transform"], direction or 0, max_lag)
        return model_figures.variograms(found, study.model(chosen), bool(chosen["text"]))

    @application.callback(
        Output("variogram-map", "figure"),
        Output("transiograms", "figure"),
        Output("transiograms-card", "style"),
        *(Output(key, "style") for key in _VARIOGRAM_PARTS),
        Input("automatic", "data"),
        Input("max-lag", "value"),
    )
    @work.run_as_task("overview", "Variogram map")
    def draw_overview(automatic: Any, max_lag: float | None) -> Any:
        if not automatic:
            return figures.empty(), figures.empty(), HIDDEN, *[SHOWN] * 4
        data, transform = automatic["data"], automatic["transform"]
        if not automatic["structures"]:
            chain = study.automatic(data, {"transform": transform}).model
            shown = model_figures.transiograms(study.transiogram(data), chain)
            return figures.empty(), shown, SHOWN, *[HIDDEN] * 4
        found = study.variogram_map(data, transform, max_lag)
        color = figures.colors(found["gamma"].values, "Semivariance", "Magma")
        shown = model_figures.heat_map(found, "gamma", "Variogram map", color)
        return shown, figures.empty(), HIDDEN, *[SHOWN] * 4

    @application.callback(Output("preview", "figure"), Input("chosen", "data"))
    @work.run_as_task("preview", "Preview")
    def draw_preview(chosen: Any) -> Any:
        if not chosen or chosen["data"]["kind"] == "categories":
            return figures.empty()
        samples = study.data(chosen["data"]).some
        title = "Preview, from 24 neighbours" + ", of the middle level" * (len(samples.names) == 3)
        color = figures.colors_of(samples, samples.values)
        preview, geographic = study.preview(chosen), figures.is_geographic(samples)
        return model_figures.heat_map(preview, "estimate", title, color, geographic)


def _same_variable(first: Any, second: Any) -> bool:
    """Whether two model settings are for the same data, apart from left-out rows and the CRS."""
    before, after = (
        ({**each["data"], "left_out": None, "crs": None}, each["transform"], each["geographic"])
        for each in (first, second)
    )
    return before == after


def _read_structures(families: list[str], parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Collect each structure's family and parameters from the values of the controls."""
    structures: list[dict[str, Any]] = [{"family": each} for each in families]
    for part in parts:
        structures[part["id"]["structure"]][part["id"]["name"]] = part.get("value") or 0.0
    return structures


def _model_text(structures: list[dict[str, Any]]) -> str:
    """Write structures as the text that `Model.parse` reads."""
    terms = []
    for each in structures:
        given = {k: float(v) for k, v in each.items() if k != "family" and v != _DEFAULTS.get(k)}
        given.pop("nu", None)
        if each["family"] == "matern":
            given["nu"] = float(each.get("nu", _DEFAULTS["nu"]))
        arguments = ", ".join(f"{k}={v!r}" for k, v in sorted(given.items()))
        terms.append(f"{each['family']}({arguments})")
    return " + ".join(terms)


def _round(value: float) -> float:
    """Round to two significant digits."""
    return float(f"{value:.2g}")


def _editors(structures: list[dict[str, Any]], automatic: Any) -> list[Any]:
    """Build the controls of all structures, adding a zero nugget if there is none.

    The sliders reach well beyond the automatic model, and beyond any that was typed.
    """
    if not any(each["family"] == "nugget" for each in structures):
        return _editors([{"family": "nugget", "sill": 0.0}, *structures], automatic)
    total = max(sum(each["sill"] for each in own) for own in (structures, automatic["structures"]))
    return [_editor(i, each, total or 1.0, automatic["solid"]) for i, each in enumerate(structures)]


def _editor(number: int, structure: dict[str, Any], total: float, solid: bool) -> Any:
    """Build the controls of one structure. `total` is the total sill, and `solid` means 3D."""
    family, limits = structure["family"], {"sill": _round(2 * total)}
    if family != "nugget":
        limits |= {"range": _round(4 * structure["range"]), "azimuth": 180, "ratio": 1}
        if solid:
            limits |= {"dip": 90, "vertical_ratio": _round(4 * structure.get("vertical_ratio", 1))}
        limits |= {"nu": 4} if family == "matern" else {}
    sliders = []
    for name, high in limits.items():
        step, key = 10 ** math.floor(math.log10(high / 150)), {"structure": number, "name": name}
        low = {"sill": 0, "azimuth": 0, "dip": -90}.get(name, step)
        value = {**_DEFAULTS, **structure}[name]
        label = name.replace("_", " ").capitalize()
        ends, handle = (min(low, value), max(high, value), step), key | {"handle": "slider"}
        line = slider(label, handle, *ends, value, updatemode="drag", allow_direct_input=False)
        line.children.append(dcc.Input(value, id=key, type="number", step="any", debounce=True))
        sliders.append(line)
    is_nugget = family == "nugget"
    kinds = [family] if is_nugget else list(_FAMILIES)
    behavior = {"clearable": False, "searchable": False, "disabled": is_nugget}
    box = dcc.Dropdown(kinds, family, id={"family": number}, **behavior)
    head = row(box) if is_nugget else row(box, button("Remove", {"remove": number}))
    return html.Div([head, *sliders], className="structure")


def _chain_notes(fitted: Any) -> list[Any]:
    """A table of the fitted chain's proportions and mean lengths, and the fit's messages."""
    chain, lengths = fitted.model, fitted.model.mean_lengths
    rows = (
        (name, f"{chain.proportions[i]:.0%}", *(f"{each[i]:.3g}" for each in lengths.values()))
        for i, name in enumerate(chain.categories)
    )
    head = ["", "Share", *(f"Length {axis}" for axis in lengths)]
    return [html.H3("The fitted chain"), widgets.table(head, rows), *widgets.notes(fitted.messages)]
