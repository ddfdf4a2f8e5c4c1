"""The pictures of a model beside its data: variograms, maps and transiograms."""

import math
from functools import partial
from typing import Any

import numpy as np

import spark_geostat as sg
from spark_geostat.apps.workbench import figures

_CURVES = (figures.BLUE, figures.ORANGE, figures.GREEN)
_axis_from_zero = partial(figures.axis, rangemode="tozero")


def variograms(found: dict[str, Any], model: sg.Model, by_hand: bool) -> figures.Figure:
    """Plot empirical variograms with the model's curves. Vertical lags get an axis at the top.

    `found` maps each label to a unit direction and its variogram. `by_hand` says that the user has
    edited the model.
    """
    traces = []
    for (label, (direction, binned)), color in zip(found.items(), _CURVES, strict=False):
        lags = np.linspace(0, 1.04 * binned.lag.max(), 150)[1:]
        xaxis = "x2" if direction[2] else "x"
        sizes = (5 + 9 * np.sqrt(binned.pairs / binned.pairs.max())).tolist()
        dots = {
            "x": binned.lag.tolist(),
            "y": binned.gamma.tolist(),
            "text": binned.pairs.tolist(),
            "name": label,
            "mode": "markers",
            "marker": {"size": sizes, "color": color, "opacity": 0.85},
            "hovertemplate": "%{y:.4g}, of %{text} pairs",
            "xaxis": xaxis,
        }
        gamma = model.gamma(*np.outer(direction, lags)).tolist()
        style = {"xaxis": xaxis, "line": {"color": color}, "hoverinfo": "skip"}
        traces += [dots, figures.curve(lags.tolist(), gamma, **style)]
    title = f"Variograms, and {'your' if by_hand else 'the automatic'} model"
    axes = {"xaxis": _axis_from_zero("Lag"), "yaxis": _axis_from_zero("Semivariance")}
    if "Vertical" in found:
        title = ""  # the second axis takes its place
        axes["xaxis2"] = _axis_from_zero("Vertical lag", overlaying="x", side="top", showgrid=False)
    return figures.figure(traces, title, **axes)


def heat_map(
    dataset: Any, layer: str, title: str, color: Any, geographic: bool = False
) -> figures.Figure:
    """Plot one layer of an xarray Dataset as an image over its last two dimensions."""
    *_, up, across = dataset[layer].dims
    x, y = dataset[across].values, dataset[up].values
    shown = figures.image(x, y, dataset[layer].values.reshape(len(y), len(x)))
    axes = figures.map_axes((across, up), y, geographic)
    return figures.figure([shown], title, coloraxis=color, **axes)


def transiograms(found: Any, chain: sg.MarkovModel) -> figures.Figure:
    """Plot empirical and fitted transiograms: a panel per source category, a colour per target."""
    count, direction = len(found.categories), found.direction[0][: len(chain.rates)]
    lags, columns = np.linspace(0, found.lag.max(), 80), math.ceil(count**0.5)
    fitted = np.array([chain.transition(lag * direction) for lag in lags])
    traces, axes = [], {}
    for i, source in enumerate(found.categories):
        own = {"xaxis": f"x{i + 1}", "yaxis": f"y{i + 1}"}
        axes[f"xaxis{i + 1}"] = _axis_from_zero("Lag")
        axes[f"yaxis{i + 1}"] = figures.axis(f"From {source}", range=[0, 1.02])
        for j, name in enumerate(found.categories):
            label, marker = f"to {figures.escape(name)}", {"color": figures.CATEGORY_COLORS[j]}
            style = {**own, "name": label, "legendgroup": str(j), "marker": marker}
            dots = {"x": found.lag.tolist(), "y": found.probability[:, i, j].tolist()}
            traces.append({**style, **dots, "mode": "markers", "showlegend": not i})
            traces.append(figures.curve(lags.tolist(), fitted[:, i, j].tolist(), **style))
    rows = math.ceil(count / columns)
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.15, "ygap": 0.22}
    return figures.figure(traces, "Transiograms, and the fitted chain", grid=grid, **axes)
