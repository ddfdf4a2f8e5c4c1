"""Pictures of totals, and of a map's means in swaths beside those of the samples."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spark_geostat.base import Array
from spark_geostat.data import Field, Samples
from spark_geostat.results.plots.style import SERIES, axis_label, escape_label, panels

_MOST_BARS, _MOST_CURVES, _SWATHS, _MOST_TARGETS = 24, 4, 16, 500_000


def totals_figure(
    regions: Sequence[str],
    parts: Mapping[str, Sequence[Any]],
    bands: Mapping[str, Array],
    name: str,
) -> Figure:
    """`bands` have the (3, regions, parts) value and interval of the size, mean and total."""
    figure, (axes,) = panels(
        1, 3 if "cutoff" in parts else 1, 5.0 if "cutoff" in parts else 7.0, 4.4
    )
    labels, totals = list(regions), bands["total"][..., 0]
    if categories := parts.get("category"):
        labels = [
            f"{region}, {each}" if len(regions) > 1 else each
            for region in regions
            for each in categories
        ]
        totals = bands["total"].reshape(3, -1)
    _intervals(axes[0], labels, totals)
    axes[0].set_xlabel(escape_label("Size" if categories else f"Total of {name}"))
    if "cutoff" in parts:
        order = np.argsort(parts["cutoff"][1:]) + 1
        cutoffs = np.array(parts["cutoff"])[order]
        shown = np.argsort(-bands["size"][0, :, 0], kind="stable")[:_MOST_CURVES]
        for panel, quantity, label in zip(
            axes[1:], ("size", "mean"), ("Size", f"Mean {name}"), strict=True
        ):
            for region, color in zip(shown, SERIES, strict=False):
                value, low, high = bands[quantity][:, region, order]
                panel.plot(
                    cutoffs, value, "o-", color=color, label=escape_label(f" {regions[region]}", 30)
                )
                panel.fill_between(cutoffs, low, high, color=color, alpha=0.25, linewidth=0)
            panel.set(xlabel="Cut-off", ylabel=escape_label(f"{label} above the cut-off"))
        axes[1].legend(title="The largest regions" if len(regions) > len(shown) else None)
    figure.suptitle("With 90% intervals")
    return figure


def _intervals(axes: Any, labels: Sequence[str], totals: Array) -> None:
    """A dot with its interval for each label; or for the largest, if they are many."""
    rows = np.arange(len(labels))
    if len(rows) > _MOST_BARS:
        rows = np.argsort(-np.abs(totals[0]), kind="stable")[:_MOST_BARS]
        axes.set_title(f"The {_MOST_BARS} largest of {len(labels):,}", fontsize="medium")
    (value, low, high), places = totals[:, rows], np.arange(len(rows))
    axes.hlines(places, low, high, SERIES[0], linewidth=3, alpha=0.5)
    axes.plot(value, places, "o", color=SERIES[0])
    axes.set_yticks(places, [escape_label(labels[row][:40]) for row in rows.tolist()])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.grid(axis="x", alpha=0.3)


def swath_figure(field: Field, layer: str, samples: Samples, weights: Array | None) -> Figure:
    """The means of a layer and of the weighted samples, in slices along each axis."""
    figure, (axes,) = panels(1, field.space.dims, 4.8, 3.6, sharey=True)
    index = np.arange(0, field.targets.size, field.targets.size // _MOST_TARGETS * 2 + 1)
    index = index[~np.isnan(field.layers[layer][index])]
    coords, values = field.targets.coords(index), field.layers[layer][index]
    label = "Samples" if weights is None else "Samples, declustered"
    for axis, panel in enumerate(axes if len(index) else ()):
        along = samples.coords[:, axis]
        if field.space.geographic and not axis:
            along = coords[:, 0].min() + (along - coords[:, 0].min()) % 360
        edges = np.histogram_bin_edges(
            coords[:, axis], min(_SWATHS, len(np.unique(coords[:, axis])))
        )
        middles = (edges[1:] + edges[:-1]) / 2
        panel.plot(
            middles, _means(coords[:, axis], values, None, edges), color=SERIES[0], label="Map"
        )
        panel.plot(
            middles,
            _means(along, samples.values, weights, edges),
            "o",
            color=SERIES[1],
            label=label,
        )
        panel.set_xlabel(axis_label(field.space, axis))
        panel.ticklabel_format(axis="x", useOffset=False, style="plain")
        panel.xaxis.set_major_locator(MaxNLocator(4))
    axes[0].set_ylabel(escape_label(f"Mean {field.name}"))
    if len(index):
        axes[0].legend()
    return figure


def _means(places: Array, values: Array, weights: Array | None, edges: Array) -> Array:
    weights = np.ones(len(values)) if weights is None else weights
    sums, counts = (
        np.histogram(places, edges, weights=each)[0] for each in (weights * values, weights)
    )
    return np.divide(sums, counts, np.full(len(sums), np.nan), where=counts > 1e-9 * counts.max())
