"""Results against time: series at places, totals of regions, and the variogram by time lag."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spark_geostat.base import Array
from spark_geostat.data import Field, Space
from spark_geostat.data.time.clock import GREGORIAN, TIME, Clock
from spark_geostat.fitting.time.empirical import TimedBinned
from spark_geostat.process import VariogramModel
from spark_geostat.results.plots.style import SERIES, escape_label, panels
from spark_geostat.results.plots.variograms import variogram_axes

_MOST_PANELS = 4


def series_figure(field: Field) -> Figure:
    """The first layer against time at the first few places, with any error bars."""
    assert field.clock
    coords, (name, layer) = field.targets.coords(), next(iter(field.layers.items()))
    place, times = (
        np.unique(coords, axis=0, return_inverse=True)[1].ravel(),
        field.targets.columns.get(TIME),
    )
    if field.times is not None:
        place, times = np.tile(place, len(field.times)), np.repeat(field.times, len(coords))
    assert times is not None
    shown = list(dict.fromkeys(place[np.isfinite(times + layer)][:100_000].tolist()))[:_MOST_PANELS]
    figure, grid = panels(max(len(shown), 1), 1, 9.0, 2.3)
    for axes, own in zip(grid[:, 0], shown, strict=False):
        rows = np.flatnonzero((place == own) & np.isfinite(times))
        rows = rows[np.argsort(times[rows])]
        along, where = _along(axes, times[rows], field.clock), coords[rows[0] % len(coords)]
        if (
            variance := field.layers.get("variance", field.layers.get("std", 0 * layer) ** 2)[rows]
        ).any():
            axes.errorbar(
                along,
                layer[rows],
                2 * np.sqrt(variance),
                fmt="none",
                color=SERIES[5],
                alpha=0.6,
                label="± 2 sd",
            )
        axes.plot(along, layer[rows], ".", color=SERIES[0], markersize=4, label=escape_label(name))
        if field.samples and (here := (field.samples.coords[:, :2] == where[:2]).all(axis=1)).any():
            measured = _along(axes, field.samples.columns[TIME][here], field.clock)
            axes.plot(
                measured,
                field.samples.values[here],
                "+",
                color=SERIES[1],
                markersize=4,
                label="samples",
            )
        axes.set_title(f"At {', '.join(f'{each:.8g}' for each in where)}", fontsize="medium")
        axes.set_ylabel(escape_label(field.name))
    grid[0, 0].legend(fontsize="small", ncols=3)
    return figure


def totals_series_figure(
    regions: Sequence[str], times: Array, clock: Clock, totals: Array, name: str
) -> Figure:
    """`totals` are (3, regions, times): the best values, and the ends of their 90% intervals."""
    figure, grid = panels(1, 1, 9.0, 4.5)
    axes = grid[0, 0]
    along = _along(axes, times, clock)
    for region, (best, low, high), color in zip(
        regions, totals.swapaxes(0, 1), SERIES, strict=False
    ):
        axes.fill_between(along, low, high, color=color, alpha=0.25, linewidth=0)
        axes.plot(
            along,
            best,
            ".-" if len(times) < 60 else "-",
            color=color,
            label=escape_label(region, 30),
        )
    axes.set_ylabel(escape_label(f"Total of {name}, with its 90% interval"))
    axes.legend(
        title=f"The first {len(SERIES)} regions" if len(regions) > len(SERIES) else None,
        fontsize="small",
    )
    return figure


def _along(axes: Any, times: Array, clock: Clock) -> Array:
    """Times as an axis shows them. Dates of another calendar are days since 1970."""
    axes.grid(True, alpha=0.25)
    if clock.calendar in (None, GREGORIAN):
        return clock.decode(times)
    axes.xaxis.set_major_formatter(lambda value, _: clock.labels(round(value))[0])
    return times


def timed_variogram_figure(
    found: TimedBinned,
    model: VariogramModel | None,
    direction: Any,
    name: str,
    space: Space,
    clock: Clock,
) -> Figure:
    """Semivariance against distance for each time lag, and against time lag at one place."""
    from matplotlib import colormaps

    figure, ((by_distance, by_time),) = panels(1, 2, 5.6, 4.6)
    numbers, distances = np.unique(found.time_bin), np.linspace(0, 1.05 * found.lag.max(), 200)[1:]

    def gamma(distance: Array | float, lag: Array | float) -> Array:
        assert model
        return model.gamma(
            *(np.multiply.outer(direction, distance) if direction else [distance]), time_lag=lag
        )

    nearest = np.searchsorted(found.time_bin, numbers)
    for position in np.unique(np.linspace(0, len(numbers) - 1, 7).round().astype(int)):
        own, color = (
            found.time_bin == numbers[position],
            colormaps["viridis"](0.9 * position / len(numbers)),
        )
        lag = float(np.average(found.time_lag[own], weights=found.pairs[own]))
        by_distance.plot(
            found.lag[own],
            found.gamma[own],
            "o" if model else "o-",
            color=color,
            markersize=4,
            label=f"{lag:.3g}",
        )
        if model:
            by_distance.plot(distances, gamma(distances, lag), color=color)
    variogram_axes(by_distance, name, space)
    by_distance.legend(
        title=escape_label(f"Time lag ({clock.unit})"), ncols=4, fontsize="small", loc="lower right"
    )
    at_place = found.lag[nearest] == 0
    nearest = nearest[at_place] if at_place.any() else nearest
    by_time.plot(
        found.time_lag[nearest], found.gamma[nearest], "o" if model else "o-", color=SERIES[0]
    )
    if model:
        lags = np.linspace(0, 1.05 * found.time_lag.max(), 200)[1:]
        by_time.plot(lags, gamma(float(found.lag[nearest].mean()), lags), color=SERIES[0])
    variogram_axes(by_time, name, space)
    by_time.set_xlabel(escape_label(f"Time lag ({clock.unit})"))
    by_time.set_title("At one place" if at_place.any() else "In the nearest bin of distance")
    by_distance.set_title("By distance")
    return figure
