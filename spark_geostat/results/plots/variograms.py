"""Variograms beside their model."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spark_geostat.data import Space
from spark_geostat.fitting.cross import Variograms
from spark_geostat.process import VariogramModel
from spark_geostat.process.coregionalization import total_sills
from spark_geostat.process.variogram import describe, is_bounded
from spark_geostat.results.plots.style import SERIES, escape_label, panels, with_unit


def variogram_figure(
    curves: Sequence[tuple[str, Variograms, Any]],
    model: VariogramModel | None,
    names: Sequence[str],
    space: Space,
) -> Figure:
    """Plot a panel per direct and cross variogram. A dot's area shows its number of pairs.

    Each of the `curves` is a label, the empirical variograms, and their direction or None.
    """
    count = len(names)
    figure, grid = panels(count, count, *((7.5, 4.8) if count == 1 else (4.2, 3.2)))
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        _draw_panel(axes, curves, model, (column, row))
        variogram_axes(axes, names[row], space, from_zero=row == column)
        if count > 1:
            axes.set_ylabel("Semivariance" if row == column else "Cross semivariance")
            title = " and ".join(dict.fromkeys((names[column], names[row])))
            axes.set_title(escape_label(title, 50))
    if model and count == 1:
        title = "\n".join(escape_label(part, 90) for part in describe(model).split("; "))
        grid[0, 0].set_title(title, fontsize="small")
    entries, title = grid[0, 0].get_legend_handles_labels(), "Larger dots hold more pairs"
    figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False, title=title)
    return figure


def _draw_panel(
    axes: Any,
    curves: Sequence[tuple[str, Variograms, Any]],
    model: VariogramModel | None,
    pair: tuple[int, int],
) -> None:
    longest = max(each.lag.max(initial=1e-9) for _, found, _ in curves for each in found.values())
    lags = np.linspace(0, 1.05 * longest, 300)[1:]
    for (label, found, direction), color in zip(curves, itertools.cycle(SERIES)):
        binned = found[pair]
        sizes = 12 + 50 * binned.pairs / binned.pairs.max(initial=1)
        axes.scatter(binned.lag, binned.gamma, sizes, color, label=label)
        if model:
            along = np.outer(direction, lags) if direction else [lags]
            axes.plot(lags, model.gamma(*along, between=pair), color=color)
    highest = max(np.abs(found[pair].gamma).max(initial=0) for _, found, _ in curves)
    if model and is_bounded(model) and abs(sill := total_sills(model)[pair]) < 1.5 * highest:
        axes.axhline(sill, color="grey", linestyle=":", label="Total sill")
    axes.update_datalim([(0, 0)])


def variogram_axes(axes: Any, name: str, space: Space, *, from_zero: bool = True) -> None:
    axes.set_xlabel(with_unit("Lag", space.distance_unit))
    axes.set_ylabel(escape_label(f"Semivariance of {name}"))
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0 if from_zero else None)
    axes.grid(alpha=0.25)
