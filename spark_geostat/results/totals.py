"""Totals over regions, with their uncertainty."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, counted, warn
from spark_geostat.data import Field
from spark_geostat.data.columns import carried_name
from spark_geostat.data.time.clock import Clock, Times
from spark_geostat.methods.totals.kriged import KrigedTotals
from spark_geostat.methods.totals.reduction import Summation
from spark_geostat.options.base import Numbers, Options, Positive, Shares, flag
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import TableResult

_INTERVAL = (0.05, 0.95)
_QUANTITIES = ("size", "mean", "total")
_FEWEST_REALIZATIONS, _LISTED_ROWS = 20, 12


class TotalsRequest(Options):
    """The checked arguments of `totals`."""

    cutoffs: Numbers = ()
    quantiles: Shares = ()
    density: Positive = 1.0


def check_linear(options: Mapping[str, Any]) -> None:
    """Refuse totals by kriging, if they are not linear in the values."""
    for name in ("cutoffs", "transform", "floor", "ceiling"):
        if (value := options.get(name)) not in (None, (), "none"):
            given = f"{flag(name)} {value}" if name == "transform" else flag(name)
            raise InputError(
                f"With {given}, totals are not linear in the values, so kriging cannot give their "
                "uncertainty. Use simulate with --totals and --realizations 100."
            )


def times_of_totals(field: Field) -> Times | None:
    """The times that a field's totals are a series over, if any."""
    if field.clock and field.times is None:
        raise InputError(
            "Totals need the same targets at every time. Give a grid, or targets without times."
        )
    return Times(field.times, field.clock) if field.clock and field.times is not None else None


class Estimated(NamedTuple):
    """A quantity per region and part: its best value, its standard deviation, and quantiles.

    The quantiles are the ends of the 90% interval, and then those that were asked for.
    """

    value: Array
    sd: Array
    quantiles: Array


class Totals(TableResult):
    """The size, mean and total of each region, with their standard deviations.

    The table has the columns region, size, size_sd, mean, mean_sd, total and total_sd, and one such
    as total_q0.9 for each quantile. `size` is an area or a volume, and `total` is size times mean.

    With cut-offs, a region's first row is that of the whole, whose `cutoff` is empty. For
    categories, each has a row: its `mean` is its share, and its `total` the volume that it takes.
    With times, each region has these rows for every time in turn.
    """

    def __init__(
        self,
        regions: Sequence[str],
        parts: Mapping[str, Sequence[Any]],
        found: Mapping[str, Estimated],
        request: TotalsRequest,
        provenance: Provenance,
        times: Times | None = None,
    ) -> None:
        """`found` is (regions, times · parts)."""
        super().__init__(provenance)
        self._times, self._steps = times, len(times.values) if times else 1
        self._regions, self._parts, self._found, self._request = regions, parts, found, request
        empty = [
            name for name, size in zip(regions, found["size"].value, strict=True) if not size[0]
        ]
        if empty:
            warn(f"No target has a value in {counted(len(empty), 'region')}, such as {empty[0]}.")

    def __getitem__(self, name: str) -> Array:
        """A column of the table, as an array."""
        return np.asarray(self._columns()[name])

    def __repr__(self) -> str:
        return str(self.to_pandas().to_string(index=False, max_rows=20))

    @property
    def _clock(self) -> Clock | None:
        return replace(self._times.clock, name=self._time_name) if self._times else None

    @property
    def _time_name(self) -> str:
        assert self._times
        return carried_name(
            self._times.clock.name, dict.fromkeys(["region", "cutoff", *_QUANTITIES])
        )

    def _columns(self) -> dict[str, Any]:
        count = self._found["size"].value.shape[1]
        columns: dict[str, Any] = {"region": np.repeat(np.array(self._regions, object), count)}
        if self._times:
            each = np.tile(np.repeat(self._times.values, count // self._steps), len(self._regions))
            columns[self._time_name] = self._times.clock.column(each)
        columns |= {
            name: list(own) * len(self._regions) * self._steps for name, own in self._parts.items()
        }
        for name, own in self._found.items():
            columns |= {name: own.value.ravel(), f"{name}_sd": own.sd.ravel()}
        for name, own in self._found.items():
            asked = zip(self._request.quantiles, own.quantiles[len(_INTERVAL) :], strict=True)
            columns |= {f"{name}_q{share:.15g}": values.ravel() for share, values in asked}
        return columns

    def plot(self) -> Any:
        """The totals by region with their 90% intervals, and any curves against the cut-off."""
        from spark_geostat.results.plots.totals import totals_figure

        bands = {
            name: np.array([own.value, *own.quantiles[:2]]) for name, own in self._found.items()
        }
        name = self._provenance.samples.name if self._provenance.samples else "value"
        if self._times:
            from spark_geostat.results.plots.series import totals_series_figure

            whole = bands["total"].reshape(3, len(self._regions), self._steps, -1)[..., 0]
            return totals_series_figure(self._regions, *self._times, whole, name)
        return totals_figure(self._regions, self._parts, bands, name)

    def _described(self) -> dict[str, str]:
        """The first rows' totals with their intervals, by the names of their regions and parts."""
        columns, total = self._columns(), self._found["total"]
        rows = zip(
            total.value.ravel(), *(each.ravel() for each in total.quantiles[:2]), strict=True
        )
        described = {}
        for row, (value, low, high) in zip(range(_LISTED_ROWS), rows, strict=False):
            label = str(columns["region"][row])
            label += f", {columns[self._time_name][row]}" if self._times else ""
            label += f", {columns['category'][row]}" if "category" in columns else ""
            label += (
                f", above {columns['cutoff'][row]:g}"
                if row % (total.value.shape[1] // self._steps) and "cutoff" in columns
                else ""
            )
            interval = "" if np.isnan(low) else f"; 90% interval {low:.4g} to {high:.4g}"
            described[label] = f"{value:.4g}{interval}"
        return described

    def _facts(self) -> dict[str, str]:
        label, text = next(iter(self._described().items()))
        rows = self._found["total"].value.size
        return {"Total": f"{label}: {text}" + f" (the first of {rows:,} rows)" * (rows > 1)}

    def _section(self) -> Section:
        return Section("Totals", [self._described(), self.plot()])

    def _report(self) -> list[Section]:
        return [self._section()]


@np.errstate(invalid="ignore", divide="ignore")
def kriged_totals(
    regions: Sequence[str],
    kriged: KrigedTotals,
    request: TotalsRequest,
    provenance: Provenance,
    times: Times | None = None,
) -> Totals:
    """Totals whose errors are normal."""
    size, total, sd = (request.density * each.reshape(len(regions), -1) for each in kriged)
    scores = np.array([NormalDist().inv_cdf(each) for each in (*_INTERVAL, *request.quantiles)])
    pairs = (size, 0 * size), (total / size, sd / size), (total, sd)
    found = (Estimated(value, own, value + scores[:, None, None] * own) for value, own in pairs)
    return Totals(
        regions, {}, dict(zip(_QUANTITIES, found, strict=True)), request, provenance, times
    )


@np.errstate(invalid="ignore", divide="ignore")
def simulated_totals(
    summation: Summation,
    sums: Array,
    categories: Sequence[str],
    request: TotalsRequest,
    provenance: Provenance,
    times: Times | None = None,
) -> Totals:
    """Totals from each realization's sums. A mean's spread is of those that have its part."""
    if len(sums) < _FEWEST_REALIZATIONS:
        warn(
            f"The uncertainty of totals is unreliable from {counted(len(sums), 'realization')}. "
            "Give --realizations 100."
        )
    size, total = np.moveaxis(request.density * sums, -1, 0)
    shares = [*_INTERVAL, *request.quantiles]
    found = {
        name: _of_realizations(own, shares)
        for name, own in zip(_QUANTITIES, (size, total / size, total), strict=True)
    }
    found["mean"] = found["mean"]._replace(value=found["total"].value / found["size"].value)
    parts: dict[str, Sequence[Any]] = {"category": categories} if categories else {}
    parts |= {"cutoff": [np.nan, *summation.cutoffs]} if summation.cutoffs else {}
    return Totals(summation.regions.labels, parts, found, request, provenance, times)


def _of_realizations(values: Array, shares: Sequence[float]) -> Estimated:
    """Summarize the first axis, without its NaNs. Under two values have no spread."""
    known, ordered = (~np.isnan(values)).sum(axis=0), np.sort(values, axis=0)
    steps = ordered - ordered[0]  # exact where all agree
    mean = np.nansum(steps, axis=0) / known
    sd = np.sqrt(np.nansum((steps - mean) ** 2, axis=0) / np.where(known > 1, known - 1, np.nan))
    # On average, the kth of n realizations has the share k / (n + 1) of the distribution below it.
    ranks = np.clip(np.multiply.outer(shares, known + 1) - 1, 0, np.maximum(known - 1, 0))
    low, high = (
        np.take_along_axis(ordered, end(ranks).astype(np.int64), 0) for end in (np.floor, np.ceil)
    )
    return Estimated(
        ordered[0] + mean, sd, np.where(known > 1, low + ranks % 1 * (high - low), np.nan)
    )
