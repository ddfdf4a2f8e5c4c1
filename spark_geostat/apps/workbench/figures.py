"""Plotly figures, as plain data. Every name that comes from a file passes through `plain`."""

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


def plain(text: object) -> str:
    """Plotly takes tags and %{templates} in its texts."""
    return html.escape(str(text)[:60], quote=False).replace("%", "&#37;")


def packed(values: Any, kind: str = "f8") -> dict[str, str]:
    """An array as Plotly's binary, which is several times quicker to send than a list."""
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
    note = {"text": text, "showarrow": False, "font": {"size": 15, "color": GREY}}
    return figure([], annotations=[note], xaxis={"visible": False}, yaxis={"visible": False})


def _exponents(beyond: int) -> dict[str, Any]:
    return {"exponentformat": "e", "minexponent": beyond}


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {**_GRID, "title": {"text": plain(title)}, **_exponents(7), **more}


def map_axes(names: Sequence[str], y: Any, geographic: bool = False) -> dict[str, Any]:
    """Of equal scale. The view is kept for as long as the same ground is shown."""
    ratio = 1 / max(np.cos(np.radians(np.mean(y))), 0.1) if geographic else 1
    return {
        "xaxis": axis(names[0], constrain="domain"),
        "yaxis": axis(names[1], scaleanchor="x", scaleratio=ratio, constrain="domain"),
        "uirevision": f"{np.min(y):.3g} {np.max(y):.3g}",
    }


def colors(values: Any, label: str, scale: str = "Viridis", limits: Any = None) -> dict[str, Any]:
    """The outer hundredths take the end colours, so that an outlier does not flatten a map."""
    known = np.asarray(values)[np.isfinite(values)]
    if limits is None:
        limits = np.quantile(known, [0.01, 0.99]) if len(known) else (0, 1)
    bar = {"title": {"text": plain(label), "side": "right"}, "thickness": 12, "outlinewidth": 0}
    bar |= _exponents(4)
    low, high = map(float, limits)
    return {"colorscale": get_colorscale(scale), "cmin": low, "cmax": high, "colorbar": bar}


def category_colors(names: Sequence[str]) -> dict[str, Any]:
    count = len(names)
    steps = [[(i + end) / count, CATEGORY_COLORS[i]] for i in range(count) for end in (0, 1)]
    bar = {
        "tickvals": list(range(count)),
        "ticktext": list(map(plain, names)),
        "thickness": 12,
        "len": min(0.1 * count + 0.1, 1),
    }
    return {"colorscale": steps, "cmin": -0.5, "cmax": count - 0.5, "colorbar": bar}


def image(x: Any, y: Any, values: Any) -> dict[str, Any]:
    """It takes the layout's `coloraxis`."""
    return {
        "type": "heatmap",
        "x": packed(x),
        "y": packed(y),
        "z": packed(values, "f4"),
        "coloraxis": "coloraxis",
        "hovertemplate": "%{z:.4g}<extra></extra>",
    }


def dots(coords: Any, values: Any = None, **more: Any) -> dict[str, Any]:
    """In 2D or 3D. With `values`, they take the layout's `coloraxis`."""
    count, solid = len(coords), coords.shape[1] == 3
    size = 3.5 if solid else float(np.clip(110 / count**0.5, 2.5, 9))
    marker: dict[str, Any] = {"size": min(size, 3), "color": "rgba(20,25,30,0.55)"}
    if values is not None:
        marker = {"size": size, "color": packed(values), "coloraxis": "coloraxis"}
    return {
        "type": "scatter3d" if solid else "scattergl" if count > 2_000 else "scatter",
        "mode": "markers",
        **{name: packed(column) for name, column in zip("xyz", coords.T, strict=False)},
        "marker": marker,
        "showlegend": False,
        **(
            {"hoverinfo": "skip"}
            if values is None
            else {"hovertemplate": "%{marker.color:.4g}<extra></extra>"}
        ),
        **more,
    }


def sections(axes: Sequence[Any], values: Any, shares: Sequence[float]) -> list[dict[str, Any]]:
    """Three planes through (z, y, x) values, each at a share of its axis, with flat cells."""
    traces = []
    for through, share in enumerate(shares):
        at = round(share * (len(axes[through]) - 1))
        edges = [
            each[at : at + 1] if i == through else _doubled_edges(each)
            for i, each in enumerate(axes)
        ]
        z, y, x = (
            np.squeeze(each, 2 - through) for each in np.meshgrid(*edges[::-1], indexing="ij")
        )
        plane = np.take(values, at, 2 - through).repeat(2, 0).repeat(2, 1)
        traces.append(
            {
                "type": "surface",
                **{name: packed(each) for name, each in zip("xyz", (x, y, z), strict=True)},
                "surfacecolor": packed(plane, "f4"),
                "coloraxis": "coloraxis",
                "hoverinfo": "skip",
                "lighting": {"ambient": 1, "diffuse": 0, "specular": 0},
                "contours": {name: {"highlight": False} for name in "xyz"},
            }
        )
    return traces


def scene(names: Sequence[str], coords: Any) -> dict[str, Any]:
    """A thin survey is stretched upward, and the camera stays where it was turned to."""
    x, y, z = np.ptp(coords, axis=0) / (np.ptp(coords[:, :2], axis=0).max() or 1.0)
    axes = {
        f"{key}axis": {"title": {"text": plain(name)}, "exponentformat": "none", "nticks": 5}
        for key, name in zip("xyz", names, strict=True)
    }
    shape = {"x": max(x, 0.15), "y": max(y, 0.15), "z": float(np.clip(z, 0.55, 1))}
    camera = {"eye": {"x": 1.15, "y": -1.4, "z": 0.7}, "center": {"z": -0.12}}
    return {
        "scene": {**axes, "aspectmode": "manual", "aspectratio": shape, "camera": camera},
        "uirevision": "scene",
    }


def _doubled_edges(centres: Any) -> Any:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return (centres[:, None] + 0.999 * half * np.array([-1, 1])).ravel()


def sample_map(
    samples: Any, rows: Any, values: Any, color: Mapping[str, Any], title: str, **layout: Any
) -> Figure:
    """Some rows of samples; in 3D, in a view that turns."""
    coords = samples.coords[rows]
    view = (
        scene(samples.names, coords)
        if coords.shape[1] == 3
        else map_axes(samples.names, coords[:, 1], is_geographic(samples))
    )
    return figure([dots(coords, values)], title, coloraxis=color, **view, **layout)


def is_geographic(samples: Any) -> bool:
    from pyproj import CRS

    return bool(samples.crs and CRS.from_user_input(samples.crs).is_geographic)


def colors_of(samples: Any, values: Any) -> dict[str, Any]:
    return (
        category_colors(samples.categories) if samples.categories else colors(values, samples.name)
    )
