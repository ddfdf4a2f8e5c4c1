"""Maps of a field: a panel per layer in 2D, and three sections per layer in 3D."""

import math
import re
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from spark_geostat.base import Array
from spark_geostat.data import Field, Grid
from spark_geostat.data.field import is_categorical
from spark_geostat.results.plots.style import (
    category_colors,
    color_scale,
    escape_label,
    map_axes,
    panels,
)

_PIXELS, _DOTS = 1_200, 60_000
_SECTIONS = ((0, 1, 2), (0, 2, 1), (1, 2, 0))
"""For each section, the axes that run across the panel, up it, and perpendicular to it."""


def field_figure(field: Field) -> Figure:
    """Plot the first layers of a field: a map of each in 2D, and three sections in 3D."""
    solid = field.space.dims == 3
    names = list(field.layers)[: (2 if field.stack is not None else 6) if solid else 6]
    names = names[: field.realizations or None]
    if solid:
        figure, axes = panels(len(names), 3, 4.4, 3.6)
    else:
        columns = 3 if len(names) > 4 else min(len(names), 2)
        figure, axes = panels(math.ceil(len(names) / columns), columns, 5.6, 4.8)
        for spare in axes.flat[len(names) :]:
            spare.remove()
    for number, name in enumerate(names):
        layer, own = field.layers[name], axes[number] if solid else [axes.flat[number]]
        colors = _color_arguments(field, name, names)
        for panel, section in zip(own, _SECTIONS, strict=False):
            shown = _draw_panel(panel, field, name, section, colors)
        if not is_categorical(layer):
            label = field.name if colors["cmap"] == "viridis" and name != "gamma" else name
            figure.colorbar(
                shown,
                ax=list(own),
                label=escape_label(label),
                shrink=0.85,
                extend=_beyond(layer, colors),
            )
    if any(is_categorical(field.layers[name]) for name in names):
        patches = [Patch(color=color) for color in category_colors(len(field.categories))]
        labels = [escape_label(name) for name in field.categories]
        figure.legend(patches, labels, loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(escape_label(field.name))
    return figure


def _color_arguments(field: Field, name: str, names: list[str]) -> dict[str, Any]:
    """Matplotlib's cmap, vmin and vmax for a layer. The realizations in `names` share one scale."""
    if is_categorical(field.layers[name]):
        count = len(field.categories)
        return {"cmap": ListedColormap(category_colors(count)), "vmin": -0.5, "vmax": count - 0.5}
    step = field.targets.size // 2_000_000 * 2 + 1
    kind = re.sub(r" [-\d:.T]+$", "", name)  # so that the times of one layer share a scale
    sharing = [
        each
        for each in names
        if field.stack is not None or each == name or (kind != name and each.startswith(f"{kind} "))
    ]
    values = np.concatenate([field.layers[each][::step] for each in sharing])
    return dict(zip(("cmap", "vmin", "vmax"), color_scale(name, values), strict=True))


def _beyond(layer: Array, colors: dict[str, Any]) -> str:
    """The ends of a colour bar that get an arrow, for values beyond them."""
    below, above = bool((layer < colors["vmin"]).any()), bool((layer > colors["vmax"]).any())
    return ("neither", "min", "max", "both")[below + 2 * above]


def _draw_panel(
    axes: Any, field: Field, name: str, section: tuple[int, int, int], colors: dict[str, Any]
) -> Any:
    """Draw a map or section of a layer with its samples. Return the artist for a colour bar."""
    across, up, through = section
    layer, grid = field.layers[name], field.grid
    known = field.samples
    samples = np.column_stack([known.coords, known.values]) if known else np.empty((0, 4))
    if grid:
        plane, title, samples = _section(grid, layer, through, samples, field)
        dims = len(grid.counts)
        extent = [grid.bounds[axis + side] for axis in (across, up) for side in (0, dims)]
        plane = _mask_missing(plane[:: len(plane) // _PIXELS + 1, :: plane.shape[1] // _PIXELS + 1])
        shown = axes.imshow(plane, origin="lower", extent=extent, interpolation="nearest", **colors)
        axes.autoscale(False)
    else:
        index = np.arange(0, len(layer), len(layer) // _DOTS + 1)
        coords, title = field.targets.coords(index), ""
        size, values = np.clip(30_000 / len(index), 2, 36), _mask_missing(layer[index])
        shown = axes.scatter(coords[:, across], coords[:, up], size, values, linewidths=0, **colors)
    samples = samples[:: len(samples) // 20_000 + 1]
    x, y = samples[:, across], samples[:, up]
    if grid and field.space.geographic and across == 0:
        x = grid.origin[0] + (x - grid.origin[0]) % 360
    ink = "0.7" if colors["cmap"] == "magma" else "black"  # samples lie where that map is darkest
    if is_categorical(layer) and up == 2:  # logs in their own colours, to compare with the section
        axes.scatter(x, y, s=26, c="black", marker="s", linewidths=0)
        axes.scatter(x, y, s=9, c=samples[:, -1], marker="s", linewidths=0, **colors)
    elif len(samples) < 600 and up == 1:
        size = np.clip(1_200 / max(len(x), 1), 3, 12)
        axes.scatter(x, y, s=size, facecolors="none", edgecolors=ink, linewidths=0.5)
    else:  # together, the dots cover at most a few percent of the panel
        size = min(0.8 if up == 1 else 5, 3_000 / max(len(x), 1))
        axes.scatter(x, y, s=size, color=ink, linewidths=0, alpha=0.45)
    axes.set_title(escape_label(name + title), fontsize="medium")
    latitude = math.radians(min(abs(np.mean(axes.get_ylim())), 80)) if field.space.geographic else 0
    axes.set_aspect(1 / math.cos(latitude) if up == 1 else "auto")
    map_axes(axes, field.space, across, up)
    return shown


def _section(
    grid: Grid, layer: Array, through: int, samples: Array, field: Field
) -> tuple[Array, str, Array]:
    """A volume's middle slice across axis `through`, its title, and the samples close to it."""
    values = layer.reshape(grid.shape)
    if len(grid.counts) == 2:
        return values, "", samples
    middle = grid.counts[through] // 2
    position = grid.axes[through][middle]
    thickness = grid.cell[through] * max(grid.counts[through] / (20 if through < 2 else 100), 0.5)
    near = np.abs(samples[:, through] - position) <= thickness
    title = f", {field.space.names[through]} = {position:.7g}"
    return values.take(middle, axis=2 - through), title, samples[near]


def _mask_missing(values: Array) -> Array:
    """Replace negative category codes by NaN, so that they are not drawn."""
    return np.where(values < 0, np.nan, values) if is_categorical(values) else values
