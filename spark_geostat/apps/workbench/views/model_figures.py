"""The pictures of a model beside its data: variograms and transiograms."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import spark_geostat as sg
from spark_geostat.apps.workbench.views import figures
from spark_geostat.base import Array

_CURVES = (figures.BLUE, figures.ORANGE, figures.GREEN)
_axis_from_zero = partial(figures.axis, rangemode="tozero")


class Curve(NamedTuple):
    """An empirical variogram along a unit `direction`, at one lag in time."""

    label: str
    direction: tuple[float, ...]
    time_lag: float
    lag: Array
    gamma: Array
    pairs: Array


def curves_in_time(found: Any) -> list[Curve]:
    """Those of the first three time lags of a variogram in space and time."""
    curves = []
    for lag in np.unique(np.round(found.time_lag, 6))[: len(_CURVES)]:
        own = np.round(found.time_lag, 6) == lag
        bins = found.lag[own], found.gamma[own], found.pairs[own]
        curves.append(Curve(f"Time lag {lag:.3g}", (1, 0, 0), float(lag), *bins))
    return curves


def variograms(curves: Sequence[Curve], model: sg.Model, by_hand: bool) -> figures.Figure:
    """Plot empirical variograms with the model's curves. Vertical lags get an axis at the top."""
    traces = []
    for each, color in zip(curves, _CURVES, strict=False):
        lags = np.linspace(0, 1.04 * each.lag.max(), 150)[1:]
        xaxis = "x2" if each.direction[2] else "x"
        sizes = (5 + 9 * np.sqrt(each.pairs / each.pairs.max())).tolist()
        dots = {
            "x": figures.encode(each.lag),
            "y": figures.encode(each.gamma),
            "text": each.pairs.tolist(),
            "name": each.label,
            "mode": "markers",
            "marker": {"size": sizes, "color": color, "opacity": 0.85},
            "hovertemplate": "%{y:.4g}, of %{text} pairs",
            "xaxis": xaxis,
        }
        gamma = model.gamma(*np.outer(each.direction, lags), time_lag=each.time_lag)
        style = {"xaxis": xaxis, "line": {"color": color}, "hoverinfo": "skip"}
        traces += [dots, figures.curve(figures.encode(lags), figures.encode(gamma), **style)]
    title = f"Variograms, and {'your' if by_hand else 'the automatic'} model"
    axes = {"xaxis": _axis_from_zero("Lag"), "yaxis": _axis_from_zero("Semivariance")}
    if any(each.direction[2] for each in curves):
        title = ""  # the second axis takes its place
        axes["xaxis2"] = _axis_from_zero("Vertical lag", overlaying="x", side="top", showgrid=False)
    return figures.figure(traces, title, **axes)


def transiograms(found: Any, chain: sg.MarkovModel, names: Sequence[str]) -> figures.Figure:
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
            dots = {"x": found.lag.tolist(), "y": figures.encode(found.probability[:, i, j])}
            traces.append({**style, **dots, "mode": "markers", "showlegend": not i})
            traces.append(figures.curve(lags.tolist(), fitted[:, i, j].tolist(), **style))
    rows = math.ceil(count / columns)
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.15, "ygap": 0.22}
    along = figures.escape(names[int(np.abs(direction).argmax())])
    title = f"Transiograms toward greater {along}, and the fitted chain"
    return figures.figure(traces, title, grid=grid, **axes)
