"""Variograms beside their model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spark_geostat.models.model import Model, describe, is_bounded
from spark_geostat.plots.style import SERIES, panels, plain, with_unit
from spark_geostat.spatial.space import Space
from spark_geostat.variography.empirical import Binned


def variogram_figure(
    curves: Sequence[tuple[str, Binned, Any]], model: Model | None, name: str, space: Space
) -> Figure:
    """Each curve is a label, its bins, and its direction or None. A dot's area shows its pairs."""
    figure, ((axes,),) = panels(1, 1, 7.5, 4.8)
    longest = max(binned.lag.max(initial=1e-9) for _, binned, _ in curves)
    lags = np.linspace(0, 1.05 * longest, 300)[1:]
    for (label, binned, direction), color in zip(curves, SERIES, strict=False):
        axes.scatter(
            binned.lag,
            binned.gamma,
            12 + 50 * binned.pairs / binned.pairs.max(initial=1),
            color,
            label=label,
        )
        if model:
            axes.plot(
                lags,
                model.gamma(*np.outer(direction, lags)) if direction else model.gamma(lags),
                color=color,
            )
    highest = max(binned.gamma.max(initial=0) for _, binned, _ in curves)
    if model:
        axes.set_title(
            "\n".join(plain(part, 90) for part in describe(model).split("; ")), fontsize="small"
        )
        if is_bounded(model) and model.sill < 1.5 * highest:
            axes.axhline(model.sill, color="grey", linestyle=":", label="Total sill")
    variogram_axes(axes, name, space)
    figure.legend(
        loc="outside lower center", ncols=4, frameon=False, title="Larger dots hold more pairs"
    )
    return figure


def variogram_axes(axes: Any, name: str, space: Space) -> None:
    axes.set(xlabel=with_unit("Lag", space.distance_unit), ylabel=plain(f"Semivariance of {name}"))
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.25)
