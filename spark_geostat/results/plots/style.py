"""What all pictures share. Figures are made without pyplot, so no global state is touched."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spark_geostat.data import Space

SERIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#f0e442", "#555555")
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""


def panels(
    rows: int, columns: int, width: float = 5.0, height: float = 4.0, **shared: Any
) -> tuple[Figure, Any]:
    """A new figure and its 2D array of axes. `width` and `height` are per panel, in inches."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def escape_label(text: str, width: int = 200) -> str:
    """Wrap a user's text, and escape $ so that Matplotlib does not read it as a formula."""
    return textwrap.fill(text, width).replace("$", r"\$")


def with_unit(label: str, unit: str | None) -> str:
    return escape_label(f"{label} ({unit})" if unit else label)


def axis_label(space: Space, axis: int) -> str:
    unit = None if axis == 2 else "degrees" if space.geographic else space.unit
    return with_unit(space.names[axis], unit)


def map_axes(axes: Any, space: Space, across: int, up: int) -> None:
    """Label a map's axes with the coordinates numbered `across` and `up`, and format the ticks."""
    axes.set(xlabel=axis_label(space, across), ylabel=axis_label(space, up))
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.xaxis.set_major_locator(MaxNLocator(3, min_n_ticks=2))


def category_colors(count: int) -> list[str]:
    if count <= len(SERIES):
        return list(SERIES[:count])
    palette = [*colormaps["tab20"](range(20)), *colormaps["tab20b"](range(20))]
    return [to_hex(color) for color in palette[:count]]


def color_scale(name: str, values: Any) -> tuple[str, float, float]:
    """A perceptually uniform colour map for a layer, and the values at its ends."""
    finite, name = values[np.isfinite(values)], name.partition(" ")[0]  # less any time
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    if len(finite) and name not in ("gamma", "pairs"):  # a few extreme values take the end colours
        first, last = np.quantile(finite, [0.02, 0.98]).tolist()
        if last > first:
            low, high = max(low, 1.25 * first - last / 4), min(high, 1.25 * last - first / 4)
    high = high if high > low else low + (abs(low) or 1.0)
    if name.startswith("p_"):
        return "cividis", 0.0, 1.0
    if name in ("residual", "zscore"):
        return "RdBu_r", -max(-low, high), max(-low, high)
    return "magma" if name in ("variance", "std", "entropy", "pairs") else "viridis", low, high
