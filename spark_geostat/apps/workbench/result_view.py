"""The Result and Check tabs: maps and sections of a result, and cross-validation."""

from typing import Any

import numpy as np
from dash import Input, Output, State, dcc, html, no_update

import spark_geostat as sg
from spark_geostat.apps.workbench import figures, widgets
from spark_geostat.apps.workbench.study import Study, is_current, job_grid
from spark_geostat.apps.workbench.widgets import HIDDEN, SHOWN, button, choice, entry, row, slider
from spark_geostat.apps.workbench.work import Work

_FOR_NUMBERS = {
    "krige": "Kriging",
    "idw": "Inverse distance",
    "spline": "Thin-plate spline",
    "simulate": "Realizations",
}
_FOR_CATEGORIES = {"predict-markov": "Likeliest category", "simulate-markov": "Realizations"}
_LAYERS = {
    "estimate": "Estimate",
    "sd": "Standard deviation",
    "hillshade": "Hillshade",
    "chance": "Chance of exceeding",
    "entropy": "Entropy",
}
_CELLS_SHOWN, _MANY_SAMPLES, _NEAREST = 300_000, 100_000, 64
"""Limits that keep the picture quick to draw.

It has about `_CELLS_SHOWN` cells at most. Above `_MANY_SAMPLES`, kriging and splines use `_NEAREST`
neighbours for it, unless the user gives a number.
"""
_JOB_FIELDS = ("threshold", "seed", "cell", "neighbors")
_SCORES = {"rmse": "RMSE", "mae": "MAE", "bias": "Bias", "crps": "CRPS", "coverage": "95% coverage"}


def layout() -> list[Any]:
    cuts = [
        slider(f"Section across {axis}", f"cut-{axis}", 0, 1, 0.02, at, updatemode="drag")
        for axis, at in zip("xyz", (0.3, 0.7, 0.1), strict=True)
    ]
    seed = entry("Seed", "seed", "", "number", 1)
    side = [
        choice("Method", "command", _FOR_NUMBERS, "krige"),
        choice("Show", "layer-shown", _LAYERS, "estimate"),
        html.Div(entry("Threshold", "threshold", "", "number"), id="threshold-field"),
        html.Div(row(seed, button("Next realization", "next", main=True)), id="seed-field"),
        row(entry("Cell", "cell", "auto"), entry("Neighbors", "neighbors", "auto", "number")),
        dcc.Checklist(["Show the samples"], ["Show the samples"], id="with-samples"),
        widgets.error("result"),
        html.Div(cuts, id="cuts", style=HIDDEN),
        html.Div(id="result-notes"),
        dcc.Store("job"),
    ]
    return widgets.view(side, [widgets.graph("result-map")], "result")


def check_layout() -> list[Any]:
    side = [
        html.H3("Cross-validation of the model"),
        html.P(
            "Each sample is kriged from the others, whichever method Result shows. For "
            "categories, each borehole is predicted.",
            className="note",
        ),
        widgets.error("check"),
        html.Div(id="scores"),
    ]
    return widgets.view(side, [widgets.graph("residuals"), widgets.graph("agreement")], "check")


def connect(application: Any, study: Study, work: Work) -> None:
    """Register the callbacks of the Result and Check tabs."""

    @application.callback(
        Output("command", "options"),
        Output("command", "value"),
        Input("data", "data"),
        State("command", "value"),
    )
    def offer_methods(data: Any, command: str) -> Any:
        methods = _FOR_CATEGORIES if data and data["kind"] == "categories" else _FOR_NUMBERS
        return methods, command if command in methods else next(iter(methods))

    @application.callback(
        Output("layer-shown", "options"),
        Output("layer-shown", "value"),
        Output("seed-field", "style"),
        Input("command", "value"),
        Input("automatic", "data"),
        State("layer-shown", "value"),
    )
    def offer_layers(command: str, automatic: Any, layer: str) -> Any:
        further = {"krige": ["sd", "chance"], "predict-markov": ["entropy"]}.get(command, [])
        if command in _FOR_NUMBERS and not (automatic and automatic["solid"]):
            further.append("hillshade")
        layers = {name: _LAYERS[name] for name in ("estimate", *further)}
        drawn = command.startswith("simulate")
        layers["estimate"] = "Realization" if drawn else "Estimate"
        return layers, layer if layer in layers else "estimate", SHOWN if drawn else HIDDEN

    @application.callback(
        Output("seed", "value"),
        Input("next", "n_clicks"),
        State("seed", "value"),
        prevent_initial_call=True,
    )
    def next_realization(_: int, seed: int | None) -> int:
        return (seed or 0) + 1

    @application.callback(
        Output("job", "data"),
        Output("threshold-field", "style"),
        Input("command", "value"),
        Input("layer-shown", "value"),
        *(Input(key, "value") for key in _JOB_FIELDS),
    )
    def state_job(command: str, layer: str, *values: Any) -> Any:
        job = {"command": command, **dict(zip(_JOB_FIELDS, values, strict=True))}
        return job, SHOWN if layer == "chance" else HIDDEN

    @application.callback(
        Output("result-map", "figure"),
        Output("result-notes", "children"),
        Output("cuts", "style"),
        Input("view", "value"),
        Input("chosen", "data"),
        Input("job", "data"),
        Input("layer-shown", "value"),
        Input("with-samples", "value"),
        *(Input(f"cut-{axis}", "value") for axis in "xyz"),
        State("data", "data"),
        State("transform", "value"),
    )
    @work.run_as_task("result", "The result")
    def draw(view: str, chosen: Any, job: Any, layer: str, with_samples: Any, *rest: Any) -> Any:
        *cuts, data, transform = rest
        if not is_current(chosen, data, transform):
            return figures.empty(), [], HIDDEN
        if view != "Result" or not job:
            return no_update
        found = study.data(data)
        samples, grid = found.samples, job_grid(found.samples, job["cell"])
        if layer == "chance" and job["threshold"] is None:
            return figures.empty("Give a threshold."), [], HIDDEN
        quick = job["command"] in ("krige", "spline") and not job["neighbors"]
        quick = quick and len(samples) > _MANY_SAMPLES
        search = {"neighbors": _NEAREST} if quick else {}
        result, messages = study.result(chosen, job | search, shown_cells(grid))
        shown = job_grid(samples, job["cell"], shown_cells(grid))
        values, color = _pick_layer(result, layer, job, samples, shown)
        sides = ", ".join(f"{each:g}" for each in dict.fromkeys(grid.cell))
        sizes = f"{' × '.join(map(str, grid.counts))} cells of {sides}"
        coarser = " The picture has coarser ones; the export has these." * (shown.size < grid.size)
        local = f" The picture is from {_NEAREST} neighbours; the export uses all samples." * quick
        drawn = _simulation_note(chosen) * (job["command"] == "simulate")
        notes = widgets.notes([(f"{sizes}.{coarser}{local}{drawn}", False), *messages])
        rows = np.setdiff1d(found.rows if with_samples else found.rows[:0], data["left_out"])
        title = {**_FOR_NUMBERS, **_FOR_CATEGORIES}[job["command"]]
        title = f"Realization {job['seed'] or 0}" if "simulate" in job["command"] else title
        if len(samples.names) == 3:
            traces = figures.sections(shown.axes, values, [each or 0 for each in cuts])
            own = found.read.values[rows] if layer == "estimate" else None
            traces += [figures.dots(found.read.coords[rows], own)] if len(rows) else []
            scene = figures.scene(samples.names, samples.coords)
            return figures.figure(traces, title, coloraxis=color, **scene), notes, SHOWN
        traces = [figures.image(shown.axes[0], shown.axes[1], values)]
        if len(rows):
            traces.append(figures.dots(found.some.coords[:: len(found.some) // 2_000 + 1]))
        axes = figures.map_axes(samples.names, shown.axes[1], figures.is_geographic(samples))
        west, south, east, north = shown.bounds
        axes["xaxis"]["range"], axes["yaxis"]["range"] = [west, east], [south, north]
        return figures.figure(traces, title, coloraxis=color, **axes), notes, HIDDEN

    @application.callback(
        Output("scores", "children"),
        Output("residuals", "figure"),
        Output("agreement", "figure"),
        Input("view", "value"),
        Input("chosen", "data"),
        State("data", "data"),
        State("transform", "value"),
    )
    @work.run_as_task("check", "Cross-validation")
    def check(view: str, chosen: Any, data: Any, transform: str) -> Any:
        if not is_current(chosen, data, transform):
            return [], figures.empty(), figures.empty()
        if view != "Check":
            return no_update
        samples, current = study.data(data).samples, study.validation(chosen)
        found = {"Automatic": study.validation({**chosen, "text": None, "trend": None})}
        found = {"Yours": current, **found} if chosen["text"] else found
        rows = []
        for key in current.scores:
            label = _SCORES.get(key, key.replace("_", " ").capitalize())
            rows.append((label, *(f"{each.scores[key]:.4g}" for each in found.values())))
        return widgets.table(["", *found], rows), *_error_figures(samples, current)


def _simulation_note(chosen: Any) -> str:
    if not chosen["text"]:
        return " Realizations choose a transform and a model of their own."
    if chosen["transform"] == "none":
        return " Realizations take your model, without a trend."
    return " Realizations are of normal scores, with the shape of your model and no trend."


def shown_cells(grid: Any) -> int | None:
    """The cell limit for the picture, or None to use the job's own grid.

    With None, an export reuses the result that was computed for the picture.
    """
    return _CELLS_SHOWN if grid.size > _CELLS_SHOWN / 1.2 else None


def _pick_layer(result: Any, layer: str, job: Any, samples: Any, grid: Any) -> tuple[Any, Any]:
    """The values of the layer to show, and their colour axis."""
    if layer == "entropy":
        return result.entropy, figures.colors(result.entropy, "Entropy", "Magma")
    first = {"predict-markov": "category"}.get(job["command"], "estimate")
    values = result["realization_0" if "simulate" in job["command"] else first]
    if layer == "sd":
        deviation = np.sqrt(result.variance)
        return deviation, figures.colors(deviation, "Standard deviation", "Magma")
    if layer == "chance":
        label = f"Chance of over {job['threshold']:g}"
        chance = result[f"p_above_{job['threshold']:.15g}"]
        return chance, figures.colors([], label, "YlOrRd", (0, 1))
    if layer == "hillshade":
        from matplotlib.colors import LightSource

        if min(grid.counts) < 2:
            raise sg.InputError("A hillshade needs at least 2 cells each way. Use smaller cells.")
        stretch = max(grid.counts) / 12 / (np.nanstd(values) or 1.0) / 4
        north_up = np.nan_to_num(values[::-1], nan=np.nanmean(values))
        light = LightSource(315, 40).hillshade(north_up, stretch)[::-1]
        return light, figures.colors([], "", "gray", (0, 1)) | {"showscale": False}
    return values, figures.colors_of(samples, samples.values[:: len(samples) // 50_000 + 1])


def _error_figures(samples: Any, found: Any) -> tuple[figures.Figure, figures.Figure]:
    """A map of cross-validation residuals, and a plot of observed against estimated values.

    For categories: a map and a histogram of the probability given to the true category.
    """
    rows = np.arange(0, len(samples), len(samples) // 20_000 + 1)
    some = f", at {len(rows):,} of the samples" * (len(rows) < len(samples))
    if samples.categories:
        chances = np.array([found[f"p_{name}"] for name in samples.categories])
        right = chances[samples.values.astype(int), np.arange(len(samples))]
        color = figures.colors([], "Chance", "RdYlBu", (0, 1))
        title = f"The chance given to what was found{some}"
        marker: dict[str, Any] = {"color": figures.BLUE}
        bars = {"type": "histogram", "x": figures.encode(right[rows]), "marker": marker}
        axes = {"xaxis": figures.axis("Chance"), "yaxis": figures.axis("Samples")}
        histogram = figures.figure([bars], "Its histogram", **axes, bargap=0.06)
        return figures.sample_map(samples, rows, right[rows], color, title), histogram
    limit = float(np.nanquantile(np.abs(found.residual), 0.98))
    color = figures.colors([], "Observed less estimated", "RdBu_r", (-limit, limit))
    residuals = figures.sample_map(
        samples, rows, found.residual[rows], color, f"Residuals{some}", plot_bgcolor="#dfe4ea"
    )
    pairs = np.column_stack([found.estimate, found.observed])[rows]
    ends = [samples.values.min(), samples.values.max()]
    line = figures.curve(ends, ends, line={"color": figures.GREY})
    marker = {"color": figures.BLUE, "size": 6 if len(rows) < 2_000 else 3, "opacity": 0.6}
    points = figures.dots(pairs, marker=marker)
    axes = {"xaxis": figures.axis("Estimated"), "yaxis": figures.axis("Observed")}
    return residuals, figures.figure([line, points], "Agreement", **axes)
