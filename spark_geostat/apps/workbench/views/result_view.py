"""The Result view: maps and sections of the job's result, its series in time, and its totals."""

from typing import Any

import numpy as np
from markupsafe import Markup

import spark_geostat as sg
from spark_geostat.apps.workbench import jobs, models
from spark_geostat.apps.workbench.desk import Desk
from spark_geostat.apps.workbench.study import number_text
from spark_geostat.apps.workbench.survey import survey
from spark_geostat.apps.workbench.views import figures, widgets
from spark_geostat.apps.workbench.views.widgets import (
    button,
    choice,
    entry,
    join,
    notes,
    row,
    switch,
    tag,
)
from spark_geostat.base import Array
from spark_geostat.base.reporting import Warned
from spark_geostat.results.result import provenance_of

_MOST_ALONG = {2: (700, 700), 3: (80, 80, 250)}
"""The most cells that are drawn along each axis, in 2D and in 3D."""
_DRAGS = {"zoom": "zooms", "select": "draws a box", "lasso": "draws a shape"}
_NORMAL_95 = 1.96


def _layers(desk: Desk) -> dict[str, str]:
    command, found = jobs.command_of(desk), survey(desk)
    layers = {"estimate": "Realization" if command.startswith("simulate") else "Estimate"}
    if command == "krige":
        layers |= {"sd": "Standard deviation", "chance": "Chance of exceeding"}
    if command == "predict-markov":
        layers["entropy"] = "Entropy"
    if not (found.samples.categories or found.is_solid):
        layers["hillshade"] = "Hillshade"
    return layers


def _layer(desk: Desk) -> str:
    return desk.study["layer-shown"] if desk.study["layer-shown"] in _layers(desk) else "estimate"


def _draws_regions(desk: Desk) -> bool:
    return jobs.wants_totals(desk) and not survey(desk).is_solid


def controls(desk: Desk) -> Markup:
    command = jobs.command_of(desk)
    study = desk.study.having("command", command).having("layer-shown", _layer(desk))
    count = str(jobs.REALIZATIONS_FOR_TOTALS if jobs.wants_totals(desk) else 1)
    asks_threshold = study["layer-shown"] == "chance" or bool(study["thresholds"])
    return join(
        choice(study, "Method", "command", jobs.methods(desk)),
        choice(study, "Show", "layer-shown", _layers(desk)),
        command == "krige" and asks_threshold and entry(study, "Threshold", "thresholds"),
        command.startswith("simulate")
        and row(
            entry(study, "Seed", "seed"),
            entry(study, "Realizations", "realizations", count),
            button("Next seed", "next", main=True),
        ),
        row(entry(study, "Cell", "cell", "auto"), entry(study, "Neighbors", "neighbors", "auto")),
        row(entry(study, "Bounds", "bounds", "auto"), entry(study, "Mask", "mask", "a distance")),
        switch(study, "Show the samples", "with-samples"),
        jobs.offers_totals(desk) and switch(study, "Totals", "totals"),
        jobs.wants_totals(desk)
        and row(
            _draws_regions(desk) and choice(study, "Dragging on the map", "drag", _DRAGS),
            bool(study.region) and button("Whole grid", "whole-grid"),
        ),
    )


def _time_labels(result: Any) -> list[str]:
    return list(result._clock.labels(result._field.times)) if result.times is not None else []


def _moment(desk: Desk, result: Any) -> int:
    return min(int(desk.study["moment"]), len(result.times) - 1)


def _thinned_axes(grid: sg.Grid) -> tuple[list[Array], list[slice]]:
    """The centres of the cells that are drawn, and the slices of x, y and z that give them."""
    limits = zip(grid.counts, _MOST_ALONG[len(grid.counts)], strict=True)
    kept = [slice(None, None, -(-count // most)) for count, most in limits]
    return [axis[each] for axis, each in zip(grid.axes, kept, strict=True)], kept


def _cuts(desk: Desk, axes: list[Array]) -> list[int]:
    shares = (np.clip(float(desk.study[f"cut-{name}"]), 0, 1) for name in "xyz")
    return [round(share * (len(axis) - 1)) for share, axis in zip(shares, axes, strict=True)]


def position_controls(desk: Desk) -> Markup | None:
    """The sliders of the time and of the sections, which say where these are."""
    found = survey(desk)
    if not (found.steps or found.is_solid):
        return None
    result, sliders = jobs.result(desk).value, {}
    if labels := _time_labels(result):
        at = _moment(desk, result)
        sliders["moment"] = f"Time: {labels[at]}", float(at), len(labels) - 1, 1.0
    if found.is_solid:
        axes = _thinned_axes(jobs.grid_of(result))[0]
        for key, name, axis, at in zip(
            "xyz", found.samples.names, axes, _cuts(desk, axes), strict=True
        ):
            label = f"Section at {name} = {axis[at]:.8g}"
            sliders[f"cut-{key}"] = label, float(desk.study[f"cut-{key}"]), 1, 0.01
    return join(
        *(
            widgets.field(label, f"{key}-slider", widgets.slider(label, key, value, 0, high, step))
            for key, (label, value, high, step) in sliders.items()
        )
    )


def _first_layer(desk: Desk, result: Any) -> Array:
    command = jobs.command_of(desk)
    name = {"predict-markov": "category"}.get(command, "estimate")
    return np.asarray(result["realization_0" if command.startswith("simulate") else name])


def result_notes(desk: Desk) -> Markup:
    found = jobs.result(desk)
    result, grid = found.value, jobs.grid_of(found.value)
    sides = ",".join(map(number_text, grid.cell if len(set(grid.cell)) > 1 else grid.cell[:1]))
    remarks = [f"{' × '.join(map(str, grid.counts))} cells of {sides}."]
    if (drawn := tuple(map(len, _thinned_axes(grid)[0]))) != grid.counts:
        remarks.append(f"The picture shows {' × '.join(map(str, drawn))} of them.")
    if not survey(desk).samples.categories:
        values = _first_layer(desk, result)
        remarks.append(
            f"The values run from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}. The colours "
            "span the middle 98% of the samples."
        )
    provenance = provenance_of(result)
    facts = {"Model": provenance.model_text, **provenance.facts}
    return notes(*remarks, *(f"{k}: {text}" for k, text in facts.items() if text), *found.messages)


def result_map(desk: Desk) -> figures.Figure:
    study, layer, found = desk.study, _layer(desk), survey(desk)
    if layer == "chance" and not study["thresholds"]:
        return figures.empty("Give a threshold.")
    result, samples, command = jobs.result(desk).value, found.samples, jobs.command_of(desk)
    grid, title = jobs.grid_of(result), jobs.methods(desk)[command]
    title = f"First realization of seed {study['seed']}" if "simulate" in command else title
    (axes, kept), labels = _thinned_axes(grid), _time_labels(result)
    when = [_moment(desk, result)] if labels else []
    title += f", {labels[when[0]]}" if labels else ""
    values, color = _values_and_colors(desk, result, (*when, *kept[::-1]))
    names, with_samples = samples.categories * (layer == "estimate"), study["with-samples"] == "yes"
    if found.is_solid:
        traces = figures.sections(axes, values, _cuts(desk, axes), names)
        own = samples.values[found.rows] if layer == "estimate" else None
        if with_samples:
            traces.append(figures.dots(samples.coords[found.rows], own, names))
        return figures.map_of(samples, traces, color, title, wide=True)
    traces = [
        figures.image(axes[0], axes[1], values, names),
        *[figures.sites(found.some)] * with_samples,
    ]
    shown = figures.map_of(samples, traces, color, title)
    layout, (west, south, east, north) = shown["layout"], grid.bounds
    layout["xaxis"]["range"], layout["yaxis"]["range"] = [west, east], [south, north]
    layout["meta"] = {"takes_clicks": bool(labels)}
    if _draws_regions(desk):
        layout |= {"dragmode": study["drag"], "selectionrevision": repr(study.region)}
        shown["data"].append(figures.outline(study.region, (west, south)))
    return shown


def _values_and_colors(desk: Desk, result: Any, kept: Any) -> tuple[Array, dict[str, Any]]:
    """The cells `kept` of the layer that is shown, and their colour axis."""
    layer, values = _layer(desk), _first_layer(desk, result)[kept]
    if layer in ("entropy", "sd"):
        values = result.entropy[kept] if layer == "entropy" else np.sqrt(result.variance[kept])
        return values, figures.colors(values, _layers(desk)[layer], "Magma")
    if layer == "chance":
        limit = float(desk.study["thresholds"])
        color = figures.colors([], f"Chance of over {limit:g}", "YlOrRd", (0, 1))
        return result[f"p_above_{limit:.15g}"][kept], color
    if layer == "hillshade":
        return _hillshade(values), figures.colors([], "", "gray", (0, 1)) | {"showscale": False}
    samples = survey(desk).samples
    missing = (values < 0) & bool(samples.categories)
    return np.where(missing, np.nan, values), figures.colors_of(samples)


def _hillshade(values: Array) -> Array:
    from matplotlib.colors import LightSource

    if min(values.shape) < 2:
        raise sg.InputError("A hillshade needs at least 2 cells each way. Use smaller cells.")
    stretch = max(values.shape) / 48 / (np.nanstd(values) or 1.0)
    north_up = np.nan_to_num(values[::-1], nan=float(np.nanmean(values)))
    return np.asarray(LightSource(315, 40).hillshade(north_up, stretch)[::-1])


def series(desk: Desk) -> figures.Figure | None:
    """The values through time in the cell that was clicked."""
    found = survey(desk)
    if not found.steps or found.is_solid:
        return None
    if not desk.study["place"]:
        return figures.empty("Click the map for the series at a place.")
    result = jobs.result(desk).value
    axes, place = jobs.grid_of(result).axes, map(float, desk.study["place"].split(","))
    i, j = (int(np.abs(axis - at).argmin()) for axis, at in zip(axes, place, strict=True))
    values, times = _first_layer(desk, result)[:, j, i], _time_labels(result)
    traces = [figures.curve(times, figures.encode(values), line={"color": figures.BLUE})]
    title = f"At {axes[0][i]:.8g}, {axes[1][j]:.8g}"
    if jobs.command_of(desk) == "krige" and models.transform_in_use(desk) == "none":
        margin, title = _NORMAL_95 * np.sqrt(result.variance[:, j, i]), f"{title}, with 95% limits"
        band = {"line": {"width": 0}, "fillcolor": "rgba(31,111,178,0.2)", "hoverinfo": "skip"}
        traces.append(figures.curve(times, figures.encode(values - margin), **band))
        traces.append(figures.curve(times, figures.encode(values + margin), **band, fill="tonexty"))
    across, up = figures.axis(found.steps.clock.name), figures.axis(found.samples.name)
    return figures.figure(traces, title, xaxis=across, yaxis=up)


def totals_table(desk: Desk) -> Markup | None:
    if not jobs.wants_totals(desk):
        return None
    if not jobs.has_totals(desk):
        return notes(
            "Kriging gives totals only with Transform none. Realizations give them always."
        )
    found, result = jobs.totals(desk), jobs.result(desk).value
    frame = found.value.to_pandas()
    title = "Totals of the drawn region" if desk.study.region else "Totals of the whole grid"
    if labels := _time_labels(result):
        at = _moment(desk, result)
        frame, title = frame.iloc[[at]], f"{title}, {labels[at]}"
    ends = [f"_q{share:g}" for share in jobs.INTERVAL]
    if "category" in frame:
        wanted = [(each["category"], each, "total") for _, each in frame.iterrows()]
    else:
        wanted = [(name.capitalize(), frame.iloc[0], name) for name in ("size", "mean", "total")]
    rows = (
        (label, *(f"{own[name + end]:.4g}" for end in ("", *ends))) for label, own, name in wanted
    )
    head = ["", "Estimate", *(f"{share:.0%}" for share in jobs.INTERVAL)]
    warnings = (each for each in found.messages if isinstance(each, Warned))
    return join(tag("h3", title), widgets.table(head, rows), notes(*warnings))
