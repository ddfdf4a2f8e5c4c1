"""A station network, on which a covariance in space and time is a sum of Kronecker products.

A structure that is a function of place times a function of time has, among all stations and steps,
the matrix S ⊗ T. With the weights in a stations x steps array W, and 0 where nothing was measured,
its product is S·W·T. A metric structure is first written as a short sum of such products: its
values at a few time lags span those at all others.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Locations
from spark_geostat.data.duplicates import number_locations
from spark_geostat.numerics.kernels.covariance import Covariance, compile_model, covariance_matrix
from spark_geostat.process import Structure, VariogramModel

_MOST_STATIONS, _MOST_UNEVEN_STEPS, _LEAST_FILLED, _SMALL_ARRAY = 6_000, 6_000, 1 / 30, 4_000_000
_METRIC_REACH, _MOST_LAGS, _MOST_RANK, _METRIC_ERROR = 12, 20_000, 100, 1e-10
"""A metric structure is 0 beyond so many time ranges, and is separated to this error."""
_FEWEST_FOR_FFT = 600
_PLACE = Structure("nugget", 1.0, over="space")


@dataclass(frozen=True, eq=False)
class Network:
    """The distinct `places` and `steps` of some samples, and each sample's `station` and `step`."""

    places: Array
    steps: Array
    station: Array
    step: Array

    @classmethod
    def of(cls, points: Array, times: Array, tolerance: float) -> "Network":
        station = number_locations(points, tolerance)
        steps, step = np.unique(times, return_inverse=True)
        return cls(points[np.unique(station, return_index=True)[1]], steps, station, step)

    @cached_property
    def interval(self) -> float | None:
        """The length of which all gaps between steps are small multiples, if there is one."""
        if len(self.steps) < 2:
            return None
        span = self.steps[-1] - self.steps[0]
        length = float(span / round(span / np.diff(self.steps).min()))
        is_dense = span / length < 40 * len(self.steps)
        return length if is_dense and self.is_on_lattice(self.steps, length) else None

    def is_on_lattice(self, times: Array, length: float) -> bool:
        counts = (times - self.steps[0]) / length
        return bool(np.abs(counts - counts.round()).max() < 1e-7)

    @property
    def is_compact(self) -> bool:
        """Whether stations report so often that the array of stations x steps is worth holding."""
        stations, steps, count = len(self.places), len(self.steps), len(self.station)
        filled = stations * steps <= max(count / _LEAST_FILLED, _SMALL_ARRAY)
        few = stations <= min(_MOST_STATIONS, count / 2)
        return filled and few and bool(self.interval or steps <= _MOST_UNEVEN_STEPS)


class Product(NamedTuple):
    """A covariance of place, times a function of the time lag, times the two points' `load`.

    space: taken at the time lag `offset`; or None, if it is the same everywhere.
    terms: the functions whose sum is that of time.
    parts: the structures whose product `space` is.
    """

    space: Covariance | None
    offset: float
    load: int
    terms: Sequence[Callable[[Array], Array]]
    parts: tuple[Structure, ...]

    def in_space(self, points: Array, places: Array) -> Array:
        """The (points, places) covariances; or one column of ones, if the place does not matter."""
        if self.space is None:
            return np.ones((len(points), 1))
        return covariance_matrix(
            self.space, Locations.at_times(points, self.offset), Locations.at_times(places, 0.0)
        )

    @property
    def is_nugget(self) -> bool:
        """Whether it reaches no other place."""
        return bool(self.parts) and all(each.family == "nugget" for each in self.parts)

    def in_time(self, lags: Array) -> Array:
        return np.sum([term(np.abs(lags)) for term in self.terms], axis=0)

    def loads(self, points: Locations) -> Array:
        return points.timing[:, self.load] if self.load else np.ones(points.size)

    def columns(self, network: Network) -> Array:
        """The column of `in_space` that each sample has."""
        return network.station * (self.space is not None)


def is_metric(structure: Structure) -> bool:
    """Whether one part of a structure depends on place and time together."""
    return bool(structure.time_range and not structure.over)


def separate(
    model: VariogramModel, interval: float | None, tolerance: float
) -> list[Product] | None:
    """The model as a sum of products, for time lags that are multiples of `interval`, if it can be.

    Only a metric structure needs an `interval`. Structures with one covariance of place are merged.
    """
    merged: dict[tuple[tuple[Structure, ...], float, int], list[Callable[[Array], Array]]] = (
        defaultdict(list)
    )
    for each in (each for each in model.structures if each.sill):
        parts = [replace(part, sill=1.0, load=0) for part in each.parts]
        parts = [_PLACE, replace(_PLACE, over="time")] if each.is_noise else parts
        spatial = tuple(part for part in parts if part.over != "time")
        temporal, metric = (
            [part for part in parts if part.over == "time"],
            list(filter(is_metric, parts)),
        )
        tables: dict[float, Array | None] | None = {0.0: None}
        if metric:
            tables = _lag_tables(metric[0], interval) if interval and not metric[1:] else None
        if not tables:
            return None
        for offset, table in tables.items():
            merged[spatial, offset, each.load].append(
                partial(_of_lags, each.sill, temporal, table, interval or 1.0)
            )
    return [
        Product(_compile(spatial, tolerance) if spatial else None, offset, load, terms, spatial)
        for (spatial, offset, load), terms in merged.items()
    ]


def _compile(parts: Sequence[Structure], tolerance: float) -> Covariance:
    return compile_model(
        VariogramModel((replace(parts[0], factors=tuple(parts[1:])),)), tolerance, timed=True
    )


def _of_lags(
    sill: float, parts: Sequence[Structure], table: Array | None, interval: float, lags: Array
) -> Array:
    found = np.full(lags.shape, sill)
    for part in parts:
        found *= part.correlation(0.0, lags)
    return (
        found
        if table is None
        else found * table.take((lags / interval).round().astype(np.int64), mode="clip")
    )


def _lag_tables(metric: Structure, interval: float) -> dict[float, Array | None] | None:
    """A few time lags, with their weights at each multiple of `interval`; None if it takes many.

    This is an interpolative decomposition of the structure's table by distance and time lag.
    """
    from scipy.linalg import qr

    assert metric.time_range
    count = int(_METRIC_REACH * metric.time_range / interval) + 2
    if count > _MOST_LAGS or metric.family == "hole":
        return None
    distances = (
        metric.range * np.r_[0, np.geomspace(1e-7, _METRIC_REACH, 300), np.linspace(0, 1, 300)]
    )
    table = metric.correlation(distances[:, None], interval * np.arange(count))
    tried = np.unique(
        np.r_[: min(count, _MOST_RANK), np.geomspace(1, count - 1, 200)].astype(np.int64)
    )
    triangle, order = qr(table[:, tried], mode="r", pivoting=True)
    chosen = tried[order[: np.count_nonzero(np.abs(triangle.diagonal()) > _METRIC_ERROR / 10)]]
    weights = np.linalg.lstsq(table[:, chosen], table, rcond=1e-15)[0]
    if len(chosen) > _MOST_RANK or np.abs(table[:, chosen] @ weights - table).max() > _METRIC_ERROR:
        return None
    return {
        float(interval * lag): np.append(own, 0.0) for lag, own in zip(chosen, weights, strict=True)
    }


def lay_out(network: Network, product: Product, points: Locations, vectors: Array) -> Array:
    """(n, r) vectors over the samples as (r, columns, steps) arrays W, with the product's loads."""
    count = 1 if product.space is None else len(network.places)
    cells, size = (
        product.columns(network) * len(network.steps) + network.step,
        count * len(network.steps),
    )
    loaded = (np.bincount(cells, each * product.loads(points), size) for each in vectors.T)
    return np.array(list(loaded)).reshape(-1, count, len(network.steps))


def carry_to_times(network: Network, product: Product, weights: Array, times: Array) -> Array:
    """W·T, for arrays from `lay_out` and any times."""
    parts = spans(len(times), max(2**20 // len(network.steps), 1))
    return np.concatenate(
        [weights @ product.in_time(network.steps[:, None] - times[s]) for s in parts], axis=-1
    )


class TimeMatrix:
    """Multiplies (r, steps) arrays by a product's T. Many even steps take an FFT."""

    def __init__(self, network: Network, product: Product) -> None:
        from scipy import fft

        steps, interval = network.steps, network.interval
        self._slots, self._size = None, 0
        if interval and (
            len(steps) > _MOST_UNEVEN_STEPS
            or _FEWEST_FOR_FFT < len(steps) > np.ptp(steps) / (3 * interval)
        ):
            self._slots = ((steps - steps[0]) / interval).round().astype(np.int64)
            self._size = fft.next_fast_len(2 * int(self._slots[-1]) + 1, real=True)
            around = np.arange(self._size)
            self._matrix = fft.rfft(
                product.in_time(interval * np.minimum(around, self._size - around))
            ).real
        else:
            self._matrix = product.in_time(steps[:, None] - steps)

    def __call__(self, weights: Array) -> Array:
        from scipy import fft

        if self._slots is None:
            return np.asarray(weights @ self._matrix)
        even = np.zeros((len(weights), self._size))
        even[:, self._slots] = weights
        return np.asarray(
            fft.irfft(fft.rfft(even) * self._matrix, self._size).take(self._slots, axis=1)
        )


class NetworkMatrix:
    """Multiplies by the covariance matrix of a network's samples."""

    def __init__(
        self, network: Network, products: Sequence[Product], points: Locations, errors: Array
    ) -> None:
        self._errors, self._steps, self._parts = (
            errors if len(errors) else 0.0,
            len(network.steps),
            [],
        )
        for each in products:
            places = network.places[: 1 if each.space is None else None]
            in_space = None if each.is_nugget else each.in_space(places, places)
            cells = each.columns(network) * self._steps + network.step
            self._parts.append(
                (len(places), in_space, TimeMatrix(network, each), cells, each.loads(points))
            )

    def __call__(self, vector: Array) -> Array:
        found = self._errors * vector
        for count, in_space, in_time, cells, loads in self._parts:
            weights = np.bincount(cells, vector * loads, count * self._steps).reshape(count, -1)
            found = (
                found
                + loads
                * in_time(weights if in_space is None else in_space @ weights).ravel()[cells]
            )
        return np.asarray(found)
