"""Pictures that judge a result: cross-validation, and realizations against their data."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from spark_geostat.base import Array
from spark_geostat.data import Field, Samples
from spark_geostat.fitting.empirical import Binned
from spark_geostat.process import VariogramModel
from spark_geostat.results.plots.style import SERIES, escape_label, map_axes, panels
from spark_geostat.results.plots.variograms import variogram_axes

SCORE_NAMES = {
    "rmse": "RMSE",
    "mae": "MAE",
    "bias": "Bias",
    "crps": "CRPS",
    "coverage": "Coverage of 95% intervals",
    "roughness": "Roughness, beside the data's",
}


def validation_figure(
    field: Field, scores: Mapping[str, float], coverages: Mapping[str, float]
) -> Figure:
    """Plot observed against estimated values, a histogram and a map of errors, and coverages.

    `coverages` are those of four regions and then of four sizes of estimate, or none.
    """
    figure, ((scatter, histogram, where, *rest),) = panels(1, 3 + bool(coverages), 4.4, 4.2)
    if coverages:
        axes, names, shares = rest[0], list(coverages), 100 * np.array(list(coverages.values()))
        axes.axvline(95, color="black", linewidth=0.8)
        axes.plot(shares[:4], names[:4], "o", color=SERIES[0], label="By region")
        axes.plot(shares[4:8], names[4:8], "o", color=SERIES[1], label="By estimate")
        axes.set(xlabel="Coverage of 95% intervals, %", xlim=(min(80, shares.min() - 3), 101))
        axes.invert_yaxis()
        axes.legend(loc="best", fontsize="small")
    rows = np.flatnonzero(~np.isnan(field.layers["estimate"]))
    rows = rows[:: len(rows) // 20_000 + 1]
    observed, estimate, _, residual, zscore = (layer[rows] for layer in field.layers.values())
    size = np.clip(4_000 / len(rows), 2, 22)
    scatter.scatter(estimate, observed, size, SERIES[0], alpha=0.6, linewidths=0)
    scatter.axline((observed.mean(),) * 2, slope=1, color="black", linewidth=0.8)
    scatter.set_xlabel(escape_label(f"Estimated {field.name}"))
    scatter.set_ylabel(escape_label(f"Observed {field.name}"))

    if "coverage" in scores:
        z = np.linspace(-5, 5, 201)
        clipped = np.clip(np.nan_to_num(zscore), -5, 5)
        histogram.hist(clipped, z[::5], density=True, color=SERIES[0], alpha=0.7)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        histogram.plot(z, density, "black", label="Standard normal")
        histogram.legend(loc="upper right", fontsize="small")
    else:
        histogram.hist(residual, 40, density=True, color=SERIES[0], alpha=0.7)
    histogram.set(xlabel="z-score" if "coverage" in scores else "Residual", ylabel="Density")

    limit = np.quantile(np.abs(residual), 0.98) or 1.0
    x, y = field.targets.coords(rows).T[:2]
    colors = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    outline = 0.3 if len(rows) < 2_000 else 0.0
    dots = where.scatter(x, y, size, residual, edgecolors="grey", linewidths=outline, **colors)
    figure.colorbar(dots, ax=where, label="Observed minus estimated", extend="both")
    where.set_aspect("equal", adjustable="datalim")
    map_axes(where, field.space, 0, 1)
    figure.suptitle(",   ".join(f"{SCORE_NAMES[key]} {value:.4g}" for key, value in scores.items()))
    return figure


def ensemble_figure(
    field: Field,
    data: Samples | None,
    weights: Array | None,
    observed: Binned | None,
    drawn: Sequence[Binned],
    model: VariogramModel | None,
) -> Figure:
    """Plot the histograms and variograms of realizations beside those of the data.

    `weights` decluster the data. `observed` is their variogram, and
    `drawn` has those of the first realizations.
    """
    figure, ((histogram, variogram),) = panels(1, 2, 5.6, 4.4)
    step = field.targets.size // 500_000 * 2 + 1
    layers = [layer[::step] for layer in list(field.layers.values())[: len(drawn) or 1]]
    layers = [layer[~np.isnan(layer)] for layer in layers]
    edges = np.histogram_bin_edges(np.concatenate([*layers, data.values if data else []]), 40)
    faint = {"color": SERIES[0], "alpha": 0.5, "linewidth": 1}
    for number, layer in enumerate(layers):
        label = None if number else "Realizations"
        histogram.hist(layer, edges, density=True, histtype="step", label=label, **faint)
    for number, binned in enumerate(drawn):
        variogram.plot(binned.lag, binned.gamma, label=None if number else "Realizations", **faint)
    if data:
        behind = {"color": SERIES[1], "alpha": 0.5, "zorder": 0}
        label = "Data" if weights is None else "Data, declustered"
        histogram.hist(data.values, edges, density=True, weights=weights, label=label, **behind)
    if observed:
        label = "Data" if weights is None else "Data, not declustered"
        variogram.plot(observed.lag, observed.gamma, "o", color=SERIES[1], label=label)
    if model and drawn:
        lags = drawn[0].lag
        variogram.plot(lags, model.gamma(lags), "black", label="Model, major axis")
    histogram.set(xlabel=escape_label(field.name), ylabel="Density")
    variogram_axes(variogram, field.name, field.space)
    for axes in (histogram, variogram)[: 1 + bool(drawn)]:
        axes.legend()
    return figure
