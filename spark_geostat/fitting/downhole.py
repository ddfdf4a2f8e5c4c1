"""The variogram down the boreholes, whose short lags show the nugget."""

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Samples, space_of
from spark_geostat.data.boreholes.logs import HOLE
from spark_geostat.data.duplicates import number_locations
from spark_geostat.data.space import diagonal, unrolled_space
from spark_geostat.fitting.empirical import Binned, semivariances


def _along_holes(samples: Samples) -> tuple[Array, Array, Array]:
    """The hole, the embedded point and the value of each sample, sorted by hole and elevation."""
    space = unrolled_space(space_of(samples), samples.coords)
    if space.dims == 2:
        raise InputError("--downhole needs 3D data. Give --z.")
    plan = space.in_plan(samples.coords)
    if (hole := samples.columns.get(HOLE)) is None:
        hole = number_locations(plan, 1e-9 * diagonal(plan) or 1.0)
    order = np.lexsort((samples.coords[:, 2], hole))
    return hole[order], space.embed(samples.coords[order]), samples.values[order]


def default_downhole_lag(samples: Samples) -> float:
    """Half the length of the median borehole."""
    hole, points, _ = _along_holes(samples)
    starts = np.unique(hole, return_index=True)[1]
    spans = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
    if not (lengths := np.linalg.norm(spans, axis=1)).any():
        raise InputError("--downhole found no two samples in one borehole. Name these with --hole.")
    return float(np.median(lengths[lengths > 0])) / 2


def downhole_variogram(samples: Samples, max_lag: float, bins: int, *, robust: bool) -> Binned:
    """The variogram of all pairs within a borehole, by the straight distance between them."""
    hole, points, values = _along_holes(samples)
    sums, first, apart = np.zeros((3, bins)), np.arange(len(hole)), 0
    while len(first):
        apart += 1
        first = first[first + apart < len(hole)]
        first = first[hole[first + apart] == hole[first]]
        first = first[points[first + apart, 2] - points[first, 2] <= max_lag * (1 + 1e-9)]
        lags = np.linalg.norm(points[first + apart] - points[first], axis=1)
        steps = np.abs(values[first + apart] - values[first])
        number = np.maximum(np.ceil(lags * bins / max_lag - 1e-9).astype(np.int64) - 1, 0)
        within = number < bins
        for row, terms in zip(sums, (lags**0, lags, steps ** (0.5 if robust else 2)), strict=True):
            row += np.bincount(number[within], terms[within], bins)
    pairs, distances, terms = sums[:, sums[0] > 0]
    return Binned(distances / pairs, semivariances(terms, pairs, robust), pairs.astype(np.int64))
