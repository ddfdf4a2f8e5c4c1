"""Pictures of strata, transiograms and their reproduction."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from spark_geostat.base import Array
from spark_geostat.data import Field, Space
from spark_geostat.methods.markov.strata import Runs
from spark_geostat.methods.markov.transiogram import Transitions
from spark_geostat.process import MarkovModel
from spark_geostat.results.plots.style import (
    SERIES,
    category_colors,
    escape_label,
    panels,
    with_unit,
)


def strata_figure(runs: Runs, categories: Sequence[str], unit: str | None) -> Figure:
    """Plot box plots and histograms of the stratum lengths of each category."""
    from scipy.stats import gaussian_kde

    figure, ((boxes, histogram),) = panels(1, 2, 5.6, 4.4)
    lengths = [runs.length[runs.category == code] for code in range(len(categories))]
    colors, label = category_colors(len(categories)), with_unit("Stratum length", unit)
    drawn = boxes.boxplot(lengths, patch_artist=True, medianprops={"color": "black"})
    for box, color in zip(drawn["boxes"], colors, strict=True):
        box.set_facecolor(color)
    boxes.set_xticks(range(1, len(categories) + 1), [escape_label(name, 12) for name in categories])
    boxes.set_ylabel(label)
    width = runs.step * np.ceil(runs.length.max() / runs.step / 25)  # lengths come in whole steps
    edges = np.arange(runs.step / 2 - 1e-9, runs.length.max() + width, width)
    fine = np.linspace(0, runs.length.max(), 300)[1:]
    for name, own, color in zip(categories, lengths, colors, strict=True):
        if len(own):
            style = {"color": color, "alpha": 0.6, "histtype": "step"}
            histogram.hist(own, edges, density=True, label=escape_label(name), **style)
        if len(own) > 2 and np.ptp(own) > 1e-6 * own.max():
            # Smoothing the logarithms keeps lengths positive.
            histogram.plot(fine, gaussian_kde(np.log(own))(np.log(fine)) / fine, color=color)
    histogram.set(xlabel=label, ylabel="Density")
    histogram.legend()
    return figure


def transiogram_figure(
    found: Sequence[Transitions],
    confidence: float,
    categories: Sequence[str],
    model: MarkovModel | None,
    space: Space,
) -> Figure:
    """Plot a transiogram per pair of categories: data as dots with bands, the model as lines."""
    size = len(categories)
    width, height = max(2.8, 7 / size), max(2.2, 5.5 / size)
    figure, axes = panels(size, size, width, height, sharex=True, sharey=True)
    for number, each in enumerate(found):
        color, (lower, upper) = SERIES[number % len(SERIES)], each.band(confidence)
        lags = np.linspace(0, each.lag.max(initial=0), 100)
        curve = model.transition(np.outer(lags, each.direction[: space.dims])) if model else None
        label = f"Along ({', '.join(f'{c:.2g}' for c in each.direction[: space.dims])})"
        line_color = color if len(found) > 1 else "black"
        for (i, j), panel in np.ndenumerate(axes):
            dot_label = None if i + j else label
            panel.plot(each.lag, each.probability[:, i, j], ".", color=color, label=dot_label)
            band = lower[:, i, j], upper[:, i, j]
            panel.fill_between(each.lag, *band, color=color, alpha=0.2, linewidth=0)
            if curve is not None:
                line_label = None if i + j + number else "Model"
                panel.plot(lags, curve[:, i, j], color=line_color, linewidth=1, label=line_label)
    for (i, j), panel in np.ndenumerate(axes):
        panel.set_title(escape_label(f"{categories[i]} to {categories[j]}", 32), fontsize="small")
    axes[0, 0].set(ylim=(0, 1), xlim=(0, None))
    figure.supxlabel(with_unit("Lag", space.distance_unit))
    figure.supylabel(f"Transition probability, with {confidence:.0%} bands")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def transition_maps(
    found: Sequence[Transitions],
    plane: str,
    categories: Sequence[str],
    model: MarkovModel | None,
    space: Space,
) -> Figure:
    """Map each category's auto-transition probability by lag vector: data above, model below."""
    size, (across, up) = len(categories), ("xyz".index(axis) for axis in plane)
    figure, axes = panels(2 if model else 1, size, 4.2, 3.8, sharex=True, sharey=True)
    reach = max(each.lag.max(initial=0) for each in found)
    steps = np.linspace(-reach, reach, 101)
    lags = np.zeros((101, 101, 3))
    lags[..., across], lags[..., up] = np.meshgrid(steps, steps)
    distance = np.linalg.norm(lags, axis=-1)
    sector = np.abs(lags @ np.array([each.direction for each in found]).T).argmax(axis=-1)
    observed = np.full((101, 101, size), np.nan)
    for number, each in enumerate(found):
        if len(each.lag):
            gaps = np.abs(distance[..., None] - each.lag)
            own = (sector == number) & (gaps.min(axis=-1) < reach / 12) & (distance <= reach)
            auto_transitions = np.diagonal(each.probability, axis1=1, axis2=2)
            observed[own] = auto_transitions[gaps.argmin(axis=-1)[own]]
    maps = {"data": observed}
    if model:
        maps["model"] = np.diagonal(model.transition(lags[..., : space.dims]), axis1=2, axis2=3)
    for row, (source, values) in zip(axes, maps.items(), strict=True):
        for code, panel in enumerate(row):
            surface = steps, steps, values[..., code]
            shown = panel.pcolormesh(*surface, cmap="cividis", vmin=0, vmax=1, rasterized=True)
            if source == "model":
                lines = panel.contour(*surface, 6, colors="white", linewidths=0.5)
                panel.clabel(lines, fontsize="x-small")
            panel.set_title(escape_label(f"{categories[code]}, {source}"), fontsize="medium")
    figure.supxlabel(with_unit(f"Lag in {plane[0]}", space.distance_unit))
    figure.supylabel(with_unit(f"Lag in {plane[1]}", space.distance_unit))
    figure.colorbar(shown, ax=axes, label="Probability of the same category; white: no pairs")
    return figure


def reproduction_figure(field: Field, model: MarkovModel) -> Figure:
    """Compare up to 20 realizations with the model.

    It shows proportions and, on a grid, the mean lengths along the last axis.
    """
    grid, size = field.grid, len(model.categories)
    figure, (axes,) = panels(1, 2 if grid else 1, 5.6, 4.2)
    layers = list(field.layers.values())[:20]
    totals = np.array([np.bincount(layer[layer >= 0], minlength=size) for layer in layers])
    compared = [("Proportion", model.proportions, totals / totals.sum(axis=1, keepdims=True))]
    if grid:
        volumes = (layer.reshape(grid.shape) for layer in layers)
        starts = (volume[np.diff(volume, axis=0, prepend=-2) != 0] for volume in volumes)
        beds = np.array([np.bincount(each[each >= 0], minlength=size) for each in starts])
        axis = max(model.rates)
        label = with_unit(f"Mean length along {axis}", field.space.distance_unit)
        lengths = totals * grid.cell[-1] / np.maximum(beds, 1)
        compared.append((label, model.mean_lengths[axis], lengths))
    for panel, (label, expected, drawn) in zip(axes, compared, strict=True):
        panel.bar(range(size), expected, color=category_colors(size), alpha=0.6)
        panel.plot(np.tile(range(size), len(drawn)), drawn.ravel(), "k_", markersize=24)
        panel.set_xticks(range(size), [escape_label(name, 12) for name in model.categories])
        panel.set_ylabel(label)
    figure.suptitle("The model (bars) and realizations (lines)")
    return figure


def reliability_figure(
    categories: Sequence[str], predicted: Array, observed: Array, scores: Mapping[str, float]
) -> Figure:
    """Plot a reliability diagram from (K, n) predicted and observed category probabilities.

    Calibrated predictions lie on the diagonal. A dot's area grows with its number of samples.
    """
    figure, ((curves, counts),) = panels(1, 2, 5.2, 4.6)
    known, edges = np.isfinite(predicted[0]), np.linspace(0, 1, 11)
    curves.plot([0, 1], [0, 1], color="grey", linewidth=1)
    colors = category_colors(len(categories))
    for code, (name, color) in enumerate(zip(categories, colors, strict=True)):
        probability, indicator = predicted[code, known], observed[code, known]
        bins = np.minimum((probability * 10).astype(int), 9)
        sizes = np.bincount(bins, minlength=10)
        shown = sizes >= min(10, sizes.max())
        x = np.bincount(bins, probability, 10)[shown] / sizes[shown]
        y = np.bincount(bins, indicator, 10)[shown] / sizes[shown]
        curves.plot(x, y, color=color, label=escape_label(name, 24))
        curves.scatter(x, y, 10 + 300 * sizes[shown] / known.sum(), color=color)
        counts.stairs(sizes, edges, color=color, linewidth=1.5)
    curves.set(xlabel="Predicted probability", ylabel="Share of samples with that category")
    counts.set(xlabel="Predicted probability", ylabel="Samples")
    curves.legend()
    accuracy, brier = scores["accuracy"], scores["brier"]
    figure.suptitle(f"Holes left out: accuracy {accuracy:.3f}, Brier score {brier:.3f}")
    return figure
