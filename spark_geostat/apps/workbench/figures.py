"""Plotly figures as dictionaries. Every name that comes from a file passes through `escape`."""

import base64
import html
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from plotly.colors import get_colorscale, qualitative

Figure = dict[str, Any]
BLUE, ORANGE, GREEN, GREY = "#1f6fb2", "#e07b1a", "#2f9e6e", "#8a94a0"
CATEGORY_COLORS = [*qualitative.Safe[:10], *qualitative.Dark24]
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


def image(x: Any, y: Any, values: Any) -> dict[str, Any]:
    """A heat map trace of (y, x) values, coloured by the layout's `coloraxis`."""
    return {
        "type": "heatmap",
        "x": encode(x),
        "y": encode(y),
        "z": encode(values, "f4"),
        "coloraxis": "coloraxis",
        "hovertemplate": "%{z:.4g}<extra></extra>",
    }


def dots(coords: Any, values: Any = None, **more: Any) -> dict[str, Any]:
    """A 2D or 3D scatter trace. With `values`, it is coloured by the layout's `coloraxis`."""
    count, solid = len(coords), coords.shape[1] == 3
    size = 3.5 if solid else float(np.clip(110 / count**0.5, 2.5, 9))
    marker: dict[str, Any] = {"size": min(size, 3), "color": "rgba(20,25,30,0.55)"}
    hover = {"hoverinfo": "skip"}
    if values is not None:
        marker = {"size": size, "color": encode(values), "coloraxis": "coloraxis"}
        hover = {"hovertemplate": "%{marker.color:.4g}<extra></extra>"}
    return {
        "type": "scatter3d" if solid else "scattergl" if count > 2_000 else "scatter",
        "mode": "markers",
        **{name: encode(column) for name, column in zip("xyz", coords.T, strict=False)},
        "marker": marker,
        "showlegend": False,
        **hover,
        **more,
    }


def curve(x: list[Any], y: list[Any], **more: Any) -> dict[str, Any]:
    """A line trace that has no entry in the legend."""
    return {"x": x, "y": y, "mode": "lines", "showlegend": False, **more}


def sections(axes: Sequence[Any], values: Any, shares: Sequence[float]) -> list[dict[str, Any]]:
    """Surface traces of three orthogonal sections through (z, y, x) values.

    `shares` are their positions, as fractions of the x, y and z axes. Each cell has one colour.
    """
    traces = []
    for through, share in enumerate(shares):
        at = round(share * (len(axes[through]) - 1))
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
                "hoverinfo": "skip",
                "lighting": {"ambient": 1, "diffuse": 0, "specular": 0},
                "contours": {name: {"highlight": False} for name in "xyz"},
            }
        )
    return traces


def scene(names: Sequence[str], coords: Any) -> dict[str, Any]:
    """Layout of a 3D view, with vertical exaggeration if the survey is thin.

    The camera stays where the user turned it.
    """
    x, y, z = np.ptp(coords, axis=0) / (np.ptp(coords[:, :2], axis=0).max() or 1.0)
    axes = {
        f"{key}axis": {"title": {"text": escape(name)}, "exponentformat": "none", "nticks": 5}
        for key, name in zip("xyz", names, strict=True)
    }
    shape = {"x": max(x, 0.15), "y": max(y, 0.15), "z": float(np.clip(z, 0.55, 1))}
    camera = {"eye": {"x": 1.15, "y": -1.4, "z": 0.7}, "center": {"z": -0.12}}
    view = {**axes, "aspectmode": "manual", "aspectratio": shape, "camera": camera}
    return {"scene": view, "uirevision": "scene"}


def _doubled_edges(centres: Any) -> Any:
    """Both edges of every cell, slightly inset, so that a surface does not blend adjacent cells."""
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return (centres[:, None] + 0.999 * half * np.array([-1, 1])).ravel()


def sample_map(
    samples: Any, rows: Any, values: Any, color: Mapping[str, Any], title: str, **layout: Any
) -> Figure:
    """A map of the given `rows` of the samples, coloured by `values`. In 3D it can be rotated."""
    coords = samples.coords[rows]
    if coords.shape[1] == 3:
        view = scene(samples.names, coords)
    else:
        view = map_axes(samples.names, coords[:, 1], is_geographic(samples))
    return figure([dots(coords, values)], title, coloraxis=color, **view, **layout)


def is_geographic(samples: Any) -> bool:
    from pyproj import CRS

    return bool(samples.crs and CRS.from_user_input(samples.crs).is_geographic)


def colors_of(samples: Any, values: Any) -> dict[str, Any]:
    """The colour axis that suits the samples: discrete for categories, or scaled to `values`."""
    return (
        category_colors(samples.categories) if samples.categories else colors(values, samples.name)
    )
