"""How wide a survey's gaps are, and which of its samples suffice to span them."""

from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Space
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.numerics.search.order import order_and_scales

_PROBES = 2_000
_SHARE_OF_GAP, _DENSE = 0.25, 8
"""A survey is dense if it has `_DENSE` times the samples that a spacing of `_SHARE_OF_GAP` of its
usual gap would leave."""


class Gaps(NamedTuple):
    """Distances to the nearest sample.

    usual, widest: those that 90% and 99% of a map's targets are within.
    spacing: that which 90% of the samples are within, from another sample.
    """

    usual: float
    widest: float
    spacing: float


def survey_gaps(places: Array, space: Space) -> Gaps:
    """Probe for gaps at random between pairs of the distinct, embedded `places`."""
    counters = np.arange(3)[:, None], np.arange(_PROBES)
    first, second, share = draws.uniform(0, draws.Stream.SUBSAMPLE, *counters)
    first, second = ((each * len(places)).astype(np.int64) for each in (first, second))
    probes = places[first] + share[:, None] * (places[second] - places[first])
    index = SearchIndex(places, Search(1), space)
    usual, widest = np.quantile(index.find(probes).reach, [0.9, 0.99]).tolist()
    spacing = np.quantile(index.find(places[first], skip=first).reach, 0.9)
    return Gaps(usual, widest, float(spacing))


class DenseSurvey(NamedTuple):
    """The `order` of samples from coarse to fine, of which the first `coarse` span the gaps."""

    order: Array
    coarse: int


def as_dense_survey(points: Array, space: Space) -> DenseSurvey | None:
    """None unless the embedded points lie far closer together than their gaps are wide."""
    gaps = survey_gaps(points, space)
    if gaps.usual < 2 * gaps.spacing:
        return None
    order, scales = order_and_scales(points)
    coarse = int(np.sum(scales >= _SHARE_OF_GAP * gaps.usual))
    return DenseSurvey(order, coarse) if _DENSE * coarse < len(points) else None
