"""The empirical variogram over distance and time lag."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, draws, notice, spans
from spark_geostat.data import Samples, space_of
from spark_geostat.data.space import bounding_box, local_axes, resolution
from spark_geostat.data.time.clock import TIME
from spark_geostat.data.time.steps import has_steps, usual_step
from spark_geostat.engines import Engine
from spark_geostat.fitting.empirical import Binned, semivariances, tolerance_cosine

TIME_BINS, TIMED_PAIR_BUDGET, _CHUNK_PAIRS = 6, 2e8, 2**19


@dataclass(frozen=True, eq=False)
class TimedBinned(Binned):
    """`time_bin` numbers each row's bin of time lags, from 0, and `time_lag` is its mean."""

    time_lag: Array
    time_bin: Array


class TimedLags(NamedTuple):
    """The bins. Distances have `bins` up to `max_lag`, after one for the same place.

    Time lags are rounded to multiples of `max_time_lag` / `time_bins`, from 0. By default that is
    the samples' usual step.
    """

    max_lag: float
    bins: int = 15
    max_time_lag: float | None = None
    time_bins: int | None = None
    direction: tuple[float, float, float] | None = None
    tolerance: float = 22.5
    robust: bool = False


class _Pairs(NamedTuple):
    """Samples in order of time. Each is paired with the later ones, up to its entry of `ends`."""

    points: Array
    times: Array
    values: Array
    ends: Array
    lags: TimedLags
    width: float
    same_place: float
    on_sphere: bool


def timed_variogram(
    samples: Samples,
    lags: TimedLags,
    engine: Engine,
    budget: float = TIMED_PAIR_BUDGET,
    seed: int = 0,
) -> TimedBinned:
    """Of samples in canonical order. Beyond `budget` pairs, those of some samples stand for all."""
    space, times = space_of(samples), samples.columns[TIME]
    step = (
        usual_step(np.unique(times))
        if has_steps(times)
        else float(np.ptp(times)) / 3 / TIME_BINS or 1.0
    )
    count = lags.time_bins or (
        int(np.clip(round(lags.max_time_lag / step), 1, 30)) if lags.max_time_lag else TIME_BINS
    )
    width = lags.max_time_lag / count if lags.max_time_lag else step
    ends, rows = np.searchsorted(times, times + (count + 0.5) * width), np.arange(len(times))
    if (total := float((ends - rows - 1).sum())) > budget:
        rows = rows[draws.uniform(seed, draws.Stream.SUBSAMPLE, rows) < budget / total]
        notice(
            f"The pairs of {len(rows):,} of the samples stand for all {total:.2g}; "
            "--exact takes all."
        )
    points, lags = space.embed(samples.coords), lags._replace(time_bins=count)
    pairs = _Pairs(
        points,
        times,
        samples.values,
        ends,
        lags,
        width,
        resolution(bounding_box(points)),
        space.spherical,
    )
    size = max(int(_CHUNK_PAIRS * len(times) / max(total, 1)), 1)
    sums = engine.sum(
        _sum_pairs, pairs, [rows[part] for part in spans(len(rows), size)] or [rows], "Pairs"
    )
    filled = np.flatnonzero(sums[0])
    number, distances, apart, terms = sums[:, filled]
    gamma = semivariances(terms, number, lags.robust)
    return TimedBinned(
        distances / number,
        gamma,
        number.astype(np.int64),
        apart / number,
        filled // (lags.bins + 1),
    )


def _sum_pairs(pairs: _Pairs, rows: Array) -> Array:
    """Per bin, the number of pairs and the sums of their distances, time lags and terms."""
    lags, counts = pairs.lags, pairs.ends[rows] - rows - 1
    first = np.repeat(rows, counts)
    second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    vectors = pairs.points[second] - pairs.points[first]
    distance = np.sqrt(np.einsum("nk,nk->n", vectors, vectors))
    distance[distance <= pairs.same_place] = 0
    kept = distance <= lags.max_lag
    if lags.direction:
        if pairs.on_sphere:
            vectors = np.einsum(
                "nak,nk->na", local_axes(pairs.points[first] + vectors / 2), vectors
            )
        kept &= np.abs(vectors @ lags.direction) >= tolerance_cosine(lags.tolerance) * distance
    first, second, distance = first[kept], second[kept], distance[kept]
    apart, change = (
        pairs.times[second] - pairs.times[first],
        np.abs(pairs.values[second] - pairs.values[first]),
    )
    assert lags.time_bins
    along = np.minimum(np.ceil(distance * lags.bins / lags.max_lag), lags.bins)
    cell = (
        np.minimum(np.floor(apart / pairs.width + 0.5), lags.time_bins) * (lags.bins + 1) + along
    ).astype(np.int64)
    weights = None, distance, apart, np.sqrt(change) if lags.robust else change**2
    return np.array(
        [np.bincount(cell, each, (lags.time_bins + 1) * (lags.bins + 1)) for each in weights], float
    )
