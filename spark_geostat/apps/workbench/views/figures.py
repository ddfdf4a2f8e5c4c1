"""Plotly figures as dictionaries. Every name that comes from a file passes through `escape`."""

import base64
import html
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from plotly.colors import get_colorscale, qualitative

from spark_geostat.data import space_of

Figure = dict[str, Any]
BLUE, ORANGE, GREEN, GREY = "#1f6fb2", "#e07b1a", "#2f9e6e", "#8a94a0"
CATEGORY_COLORS = [*qualitative.Safe[:10], *qualitative.Dark24]
_MAX_SITES = 1_000
"""The most dots that are drawn without WebGL."""
_GRID = {"gridcolor": "#e9edf1", "zeroline": False, "linecolor": "#c9d0d8", "automargin": True}


def escape(text: object) -> str:
    """Cut a text to 60 characters, and escape what Plotly would read as a tag or %{template}."""
    return html.escape(str(text)[:60], quote=False).replace("%", "&#37;")


def encode(values: Any, kind: str = "f8") -> dict[str, str]:
    """Encode an array in Plotly's binary form, which is several times quicker to send."""
    array = np.ascontiguousarray(values, kind)
    data = base64.b64encode(array.tobytes()).decode()
    return {"dtype": kind, "bdata": data, "shape": ", ".join(map(str, array.shape))}


def figure(traces: Sequence[Mapping[str, Any]], title: str = "", **layout: Any) -> Figure:
    common = {
        "title": {"text": title, "x": 0.02, "font": {"size": 14}},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#24303c"},
        "margin": {"l": 12, "r": 12, "t": 40, "b": 12},
        "legend": {"orientation": "h", "y": 0, "yref": "container", "yanchor": "bottom"},
    }
    return {"data": list(traces), "layout": common | layout}


def empty(text: str = "") -> Figure:
    """A blank figure that shows only a message."""
    note = {"text": text, "showarrow": False, "font": {"size": 15, "color": GREY}}
    return figure([], annotations=[note], xaxis={"visible": False}, yaxis={"visible": False})


def _tick_format(beyond: int) -> dict[str, Any]:
    """Settings that switch tick labels to scientific notation from about 10^`beyond`."""
    return {"exponentformat": "e", "minexponent": beyond}


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {**_GRID, "title": {"text": escape(title)}, **_tick_format(7), **more}


def map_axes(names: Sequence[str], y: Any, geographic: bool = False) -> dict[str, Any]:
    """Layout of a map with x and y at equal scale.

    The user's zoom is kept for as long as the range of `y` stays the same.
    """
    ratio = 1 / max(np.cos(np.radians(np.mean(y))), 0.1) if geographic else 1
    return {
        "xaxis": axis(names[0], constrain="domain"),
        "yaxis": axis(names[1], scaleanchor="x", scaleratio=ratio, constrain="domain"),
        "uirevision": f"{np.min(y):.3g} {np.max(y):.3g}",
    }


def colors(values: Any, label: str, scale: str = "Viridis", limits: Any = None) -> dict[str, Any]:
    """A continuous colour axis, by default from the 1st to the 99th percentile of the values.

    Clipping keeps an outlier from flattening a map.
    """
    known = np.asarray(values)[np.isfinite(values)]
    if limits is None:
        limits = np.quantile(known, [0.01, 0.99]) if len(known) else (0, 1)
    bar = {"title": {"text": escape(label), "side": "right"}, "thickness": 12, "outlinewidth": 0}
    bar |= _tick_format(4)
    low, high = map(float, limits)
    return {"colorscale": get_colorscale(scale), "cmin": low, "cmax": high, "colorbar": bar}


def category_colors(names: Sequence[str]) -> dict[str, Any]:
    """A discrete colour axis, with one labelled colour for each category code."""
    count = len(names)
    steps = [[(i + end) / count, CATEGORY_COLORS[i]] for i in range(count) for end in (0, 1)]
    ticks = {"tickvals": list(range(count)), "ticktext": list(map(escape, names))}
    bar = {**ticks, "thickness": 12, "len": min(0.1 * count + 0.1, 1)}
    return {"colorscale": steps, "cmin": -0.5, "cmax": count - 0.5, "colorbar": bar}


def _names_of(codes: Any, names: Sequence[str]) -> list[Any]:
    """The name of each category's code, for hovering."""
    labels = np.array([*map(escape, names), "none"])
    return list(labels[np.nan_to_num(codes, nan=-1).astype(int)].tolist())


def _hover(value: str, axes: str) -> str:
    """A label with a value, and under it the coordinates."""
    return f"{value}<br>{', '.join(f'%{{{axis}:.8~r}}' for axis in axes)}<extra></extra>"


def image(x: Any, y: Any, values: Any, names: Sequence[str] = ()) -> dict[str, Any]:
    """A heat map trace of (y, x) values, or of the codes of `names`, on the `coloraxis`."""
    return {
        "type": "heatmap",
        "x": encode(x),
        "y": encode(y),
        "z": encode(values, "f4"),
        "coloraxis": "coloraxis",
        "hovertemplate": _hover("%{text}" if names else "%{z:.4g}", "xy"),
        **({"text": _names_of(values, names)} if names else {}),
    }


def dots(coords: Any, values: Any = None, names: Sequence[str] = (), **more: Any) -> dict[str, Any]:
    """A 2D or 3D scatter trace. Any `values`, or codes of `names`, are on the `coloraxis`."""
    count, solid = len(coords), coords.shape[1] == 3
    size = 4.5 if solid else float(np.clip(110 / count**0.5, 2.5, 9))
    marker: dict[str, Any] = {"size": min(size, 3), "color": "rgba(20,25,30,0.55)"}
    hover: dict[str, Any] = {"hoverinfo": "skip"}
    if values is not None:
        marker = {"size": size, "color": encode(values), "coloraxis": "coloraxis"}
        value = "%{text}" if names else "%{marker.color:.4g}"
        hover = {"hovertemplate": _hover(value, "xyz" if solid else "xy")}
        hover |= {"text": _names_of(values, names)} if names else {}
    return {
        "type": "scatter3d" if solid else "scattergl" if count > _MAX_SITES else "scatter",
        "mode": "markers",
        **{name: encode(column) for name, column in zip("xyz", coords.T, strict=False)},
        "marker": marker,
        "showlegend": False,
        **hover,
        **more,
    }


def sites(samples: Any) -> dict[str, Any]:
    """Small dots at the samples' places in plan. The legend says if these are not all."""
    places = np.unique(samples.coords[:, :2], axis=0)
    if len(places) <= _MAX_SITES:
        ringed = {"size": 4, "color": "#111", "line": {"color": "white", "width": 0.7}}
        return dots(places, marker=ringed) if len(places) < _MAX_SITES / 2 else dots(places)
    some = places[np.random.default_rng(0).choice(len(places), _MAX_SITES, replace=False)]
    return dots(some, name=f"{_MAX_SITES:,} of the samples", showlegend=True)


def outline(corners: Sequence[Sequence[float]], anchor: Sequence[float]) -> dict[str, Any]:
    """A closed line. Users can draw only on a figure with a marker, so one hides at `anchor`."""
    x, y = map(list, zip(*([*corners, corners[0]] if corners else [anchor]), strict=True))
    style = {"line": {"color": "#c0392b"}, "marker": {"opacity": 0}, "hoverinfo": "skip"}
    return curve(x, y, **style) | {"mode": "lines+markers"}


def curve(x: Any, y: Any, **more: Any) -> dict[str, Any]:
    """A line trace that has no entry in the legend."""
    return {"x": x, "y": y, "mode": "lines", "showlegend": False, **more}


def sections(
    axes: Sequence[Any], values: Any, cuts: Sequence[int], names: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """Surface traces of three orthogonal sections through (z, y, x) values, or codes of `names`.

    `cuts` are their positions on the x, y and z axes. Each cell has one colour.
    """
    traces = []
    for through, at in enumerate(cuts):
        edges = [
            each[at : at + 1] if i == through else _doubled_edges(each)
            for i, each in enumerate(axes)
        ]
        mesh = np.meshgrid(*edges[::-1], indexing="ij")
        z, y, x = (np.squeeze(each, 2 - through) for each in mesh)
        plane = np.take(values, at, 2 - through).repeat(2, 0).repeat(2, 1)
        traces.append(
            {
                "type": "surface",
                **{name: encode(each) for name, each in zip("xyz", (x, y, z), strict=True)},
                "surfacecolor": encode(plane, "f4"),
                "coloraxis": "coloraxis",
                "text": _names_of(plane, names) if names else np.char.mod("%.4g", plane).tolist(),
                "hoverinfo": "text+x+y+z",  # a surface's template cannot show its text
                "opacity": 0.6,  # so that boreholes stand out, and show from behind
                "lighting": {"ambient": 1, "diffuse": 0, "specular": 0},
                "contours": {name: {"highlight": False} for name in "xyz"},
            }
        )
    return traces


def scene(names: Sequence[str], coords: Any, distance: float) -> dict[str, Any]:
    """Layout of a 3D view, with vertical exaggeration if the survey is thin.

    The camera starts at `distance`, and stays where the user turned it.
    """
    x, y, z = np.ptp(coords, axis=0) / (np.ptp(coords[:, :2], axis=0).max() or 1.0)
    axes = {
        f"{key}axis": {"title": {"text": escape(name)}, "exponentformat": "none", "nticks": 5}
        for key, name in zip("xyz", names, strict=True)
    }
    shape = {"x": max(x, 0.15), "y": max(y, 0.15), "z": float(np.clip(z, 0.55, 1))}
    eye = {"x": 0.6 * distance, "y": -0.73 * distance, "z": 0.36 * distance}
    camera = {"eye": eye, "center": {"z": -0.12}}
    view = {**axes, "aspectmode": "manual", "aspectratio": shape, "camera": camera}
    return {"scene": view, "uirevision": "scene"}


def _doubled_edges(centres: Any) -> Any:
    """Both edges of every cell, slightly inset, so that a surface does not blend adjacent cells."""
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return (centres[:, None] + 0.999 * half * np.array([-1, 1])).ravel()


def map_of(
    samples: Any,
    traces: Sequence[Any],
    color: Mapping[str, Any],
    title: str,
    *,
    wide: bool = False,
    **layout: Any,
) -> Figure:
    """A map on the samples' axes. In 3D it can be turned, and is nearer on a `wide` card."""
    if len(samples.names) == 3:
        view = scene(samples.names, samples.coords, 2.2 if wide else 3.0)
    else:
        view = map_axes(samples.names, samples.coords[:, 1], space_of(samples).geographic)
    return figure(traces, title, coloraxis=color, **view, **layout)


def colors_of(samples: Any) -> dict[str, Any]:
    """The colour axis that suits the samples: discrete for categories, or scaled to the values."""
    if samples.categories:
        return category_colors(samples.categories)
    return colors(samples.values[:: len(samples) // 50_000 + 1], samples.name)
