"""Kriging from all samples when no machine holds them all.

Space is cut into parts by the samples alone, and each part is solved as on one machine:

1. A part has all samples in its box, which overlaps its neighbours' by a margin. Beyond that it has
   a far field that thins with distance: samples that lie d away are about d / `_DETAIL` apart. Near
   samples screen far ones, so the samples that are left out would have had almost no weight.
2. A target in an overlap is kriged by each part that reaches it, and the results are blended with
   weights that fall smoothly to 0 at the edge of each box.

Parts are least accurate at their edges, so their disagreement there bounds the distance from the
exact map.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, limits, recording, warn
from spark_geostat.base.reporting import Warned
from spark_geostat.data import Samples, Space
from spark_geostat.data.subsets import variables_of, with_space
from spark_geostat.engines import Records
from spark_geostat.engines.records import number_records
from spark_geostat.engines.spark import Handle, executor_errors
from spark_geostat.engines.worker import on_executor
from spark_geostat.fitting.variables import stacked_points
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.methods.partitioned.layout import Layout, distance_to_box, overlapping_boxes
from spark_geostat.methods.partitioned.predictions import (
    AnyTile,
    DistributedPrediction,
    Predicted,
    at_places,
    places_of,
    predict_tiles,
)
from spark_geostat.methods.partitioned.schema import Schema
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.predictor import Predictor
from spark_geostat.numerics.search import Search
from spark_geostat.numerics.search.order import order_and_scales
from spark_geostat.process.variogram import search_ellipsoid

_DETAIL, _DETAIL_IN_DEPTH = 32, 8
"""The distance of the far field over its spacing. Height or time makes it far more costly."""
_MARGIN, _MOST_GROWTH = 0.05, 1.3
"""A margin is this share of its part's width, or less if it would add too many samples."""
_FAR_APART = 0.02
"""The RMS disagreement, in standard deviations, that is warned of."""
FitPart = Callable[[KrigingSystem, Samples], Predictor]


@dataclass(frozen=True, eq=False)
class _Parts:
    """What every task shares. The `boxes` include their `margins`, in the space of the `metric`."""

    fit: FitPart
    system: KrigingSystem
    schema: Schema
    metric: Search
    boxes: Array
    margins: Array

    def weights(self, points: Array, parts: Array) -> Array:
        """The (parts, points) weights, which sum to 1."""
        found = np.ones((len(parts), len(points)))
        for own, (low, high), margin in zip(
            found, self.boxes[parts], self.margins[parts], strict=True
        ):
            for along, first, last in zip(points.T, low, high, strict=True):
                depth = np.clip(np.minimum(along - first, last - along) / (2 * margin), 0, 1)
                own *= depth**2 * (3 - 2 * depth)
        return found / found.sum(axis=0)


class _Share(NamedTuple):
    """One part's share of the targets that a tile has in overlaps.

    key: identifies the tile.
    whole: all of those targets.
    rows, weights: the part's own among them, and its weight at each.
    leads: whether the part has the greatest weight there, so that its events count.
    """

    key: tuple[int, int]
    whole: AnyTile
    rows: Array
    weights: Array
    leads: bool


class _Report(NamedTuple):
    """What a part or a blend reports. `disagreement` is a count, a sum of squares and a maximum."""

    warnings: tuple[str, ...] = ()
    facts: Mapping[str, str] | None = None
    disagreement: tuple[float, float, float] = (0, 0, 0)


def predict_seamlessly(
    fit: FitPart, system: KrigingSystem, survey: Survey, tiles: Records
) -> DistributedPrediction:
    """Predict records of tiles from all samples. `fit` solves the system for one part's samples."""
    survey.schema = survey.schema._replace(like=with_space(survey.schema.like, system.space))
    metric = Search(ellipsoid=search_ellipsoid(system.model))
    layout, margins = _lay_out(survey, system.space, metric)
    boxes = layout.boxes + margins[:, None, None] * [[-1], [1]]
    handle = survey.engine.share(_Parts(fit, system, survey.schema, metric, boxes, margins))
    owned, count = survey.shuffle_to_parts(layout, metric).rows, len(layout)
    try:
        asked = tiles.map_partitions(number_records).flat_map(partial(_send_targets, handle))
        arrivals = owned.flat_map(partial(_lend_samples, handle)).union(asked)
        solved = (
            owned.join_by_part(arrivals, count).flat_map(partial(_solve_part, handle)).persist()
        )
        blended = solved.flat_map(partial(_send_shares, count)).group_by_part(count)
        found = solved.union(blended.flat_map(_blend).persist())
        with executor_errors():
            summaries = found.map_partitions(_summarize).collect()
    finally:
        owned.release()
    events, reports = zip(*summaries, strict=True)
    pilot = survey.pilot
    sd = (system.transformed(pilot) if system.layers.request.for_simulation else pilot.values).std()
    facts = _facts([each for own in reports for each in own], count, float(sd))
    return DistributedPrediction(found.map_partitions(_predicted), sum(events, Counter()), facts)


def _lay_out(survey: Survey, space: Space, metric: Search) -> tuple[Layout, Array]:
    """Parts with equal numbers of samples, and the margin of each."""
    variables, counts = variables_of(survey.pilot), [s.count for s in (survey, *survey.secondaries)]
    pilot, sizes = (
        metric.stretch(stacked_points(variables, space).coords),
        list(map(len, variables)),
    )
    loads = np.repeat(np.divide(counts, sizes), sizes)
    layout = Layout.balanced(pilot, loads, math.ceil(sum(counts) / limits.SOLVED_SAMPLES))
    margins = np.empty(len(layout))
    for part, rows in layout.owners(pilot):
        width = _MARGIN * (np.sort(np.ptp(pilot[rows], axis=0))[1:].mean() or np.ptp(pilot) or 1.0)
        gaps = np.maximum(layout.boxes[part, 0] - pilot, pilot - layout.boxes[part, 1]).max(axis=1)
        most = min(int(_MOST_GROWTH * len(rows)), len(gaps) - 1)
        margins[part] = np.clip(np.partition(gaps, most)[most], width / 100, width)
    return layout, margins


def _lend_samples(handle: Handle, record: tuple[int, Array]) -> Iterator[tuple[int, Array]]:
    """Send every other part those of a part's samples that are in its box or its far field."""
    parts: _Parts = handle.value
    own, rows = record
    if not len(rows):
        return
    points, variables = parts.schema.points(rows, parts.metric), parts.schema.variables(rows)
    timed, reach = parts.system.timed, np.empty(len(rows))
    for of_variable in (np.flatnonzero(variables == each) for each in np.unique(variables)):
        places, place = points[of_variable], np.arange(len(of_variable))
        if timed:  # a station is lent with all of its times
            places, place = np.unique(places, axis=0, return_inverse=True)
        order, scales = order_and_scales(places)
        reach[of_variable] = scales[np.argsort(order)][place.ravel()]
    reach *= _DETAIL_IN_DEPTH if timed or parts.system.space.dims == 3 else _DETAIL
    order = np.argsort(-reach, kind="stable")
    rows, points, reach = rows[order], points[order], reach[order]
    low, high = points.min(axis=0), points.max(axis=0)
    for other, box in enumerate(parts.boxes):
        apart = np.linalg.norm(np.maximum(np.maximum(box[0] - high, low - box[1]), 0))
        some = slice(np.searchsorted(-reach, -apart, "right"))
        if other != own:
            yield other, rows[some][distance_to_box(points[some], box) <= reach[some]]


def _send_targets(
    handle: Handle, record: tuple[tuple[int, int], AnyTile]
) -> Iterator[tuple[int, tuple[AnyTile, _Share | None]]]:
    """Send each target to the parts that reach it."""
    parts: _Parts = handle.value
    key, tile = record
    points = parts.metric.stretch(parts.system.space.embed(places_of(tile).coords))
    reaching = overlapping_boxes(points, parts.boxes)
    if len(reaching) == 1:
        yield int(reaching[0]), (tile, None)
        return
    weights = parts.weights(points, reaching)
    is_shared, leader = (weights > 0).sum(axis=0) > 1, weights.argmax(axis=0)
    whole = at_places(tile, shared := np.flatnonzero(is_shared))
    for number, part in enumerate(reaching.tolist()):
        if len(alone := np.flatnonzero(~is_shared & (leader == number))):
            yield part, (at_places(tile, alone), None)
        own, leads = weights[number, shared], leader[shared] == number
        for rows in map(np.flatnonzero, (leads, ~leads & (own > 0))):
            if len(rows):
                share = _Share(key, whole, rows, own[rows], bool(leads[rows[0]]))
                yield part, (at_places(whole, rows), share)


def _solve_part(handle: Handle, record: tuple[int, tuple[Array, list[Any]]]) -> Iterator[Any]:
    """Yield a part's `Predicted` tiles, each with its `_Share` if it has one, and its `_Report`."""
    parts: _Parts = handle.value
    _, (own, arrivals) = record
    asked = [each for each in arrivals if isinstance(each, tuple)]
    if not asked:
        return
    asked.sort(key=lambda each: getattr(each[0], "first", 0))
    rows = np.vstack([own, *(each for each in arrivals if isinstance(each, np.ndarray))])
    with recording(silent=True) as messages, on_executor():
        fitted = parts.fit(parts.system, parts.schema.samples(rows))
    warnings = tuple(str(each) for each in messages if isinstance(each, Warned))
    yield _Report(warnings, dict(getattr(fitted, "facts", {})))
    tiles, shares = zip(*asked, strict=True)
    for found, share in zip(predict_tiles(fitted, tiles), shares, strict=True):
        yield found if share is None else [share, found.layers, found.events]


def _send_shares(parts: int, record: Any) -> list[tuple[int, Any]]:
    return [(hash(record[0].key) % parts, record)] if isinstance(record, list) else []


def _blend(record: tuple[int, list[Any]]) -> Iterator[Predicted | _Report]:
    """Add up the weighted shares of each tile, and measure how far their estimates differ."""
    by_tile = defaultdict(list)
    for each in record[1]:
        by_tile[each[0].key].append(each)
    for shares in by_tile.values():
        shares.sort(key=lambda each: (each[0].rows[0], each[0].weights[0]))  # to add in one order
        whole, events = shares[0][0].whole, Counter[str]()
        total = np.zeros((*shares[0][1].shape[:-1], len(places_of(whole).index)))
        for share, layers, own in shares:
            total[..., share.rows] += share.weights * layers
            events += own if share.leads else Counter()
        squares = np.zeros(total.shape[1:])
        for share, layers, _ in shares:  # twice the deviation is the difference of two equal parts
            squares[..., share.rows] += (
                4 * share.weights * (layers[0] - total[0][..., share.rows]) ** 2
            )
        known = squares[np.isfinite(squares)]
        yield Predicted(whole, total, events)
        yield _Report(disagreement=(known.size, known.sum(), known.max(initial=0) ** 0.5))


def _predicted(records: Iterable[Any]) -> Iterator[Predicted]:
    return (each for each in records if isinstance(each, Predicted))


def _summarize(records: Iterable[Any]) -> list[tuple[Counter[str], list[_Report]]]:
    events, reports = Counter[str](), []
    for each in records:
        events += each.events if isinstance(each, Predicted) else Counter()
        reports += [each] if isinstance(each, _Report) else []
    return [(events, reports)]


def _facts(reports: list[_Report], parts: int, sd: float) -> dict[str, str]:
    """The summary's rows: a solver's own, and the bound. The parts' warnings are repeated here."""
    for message in sorted({text for each in reports for text in each.warnings})[:3]:
        warn(f"In a part: {message}")
    facts = dict(next(each.facts for each in reports if each.facts is not None))
    counts, squares, largest = np.array([each.disagreement for each in reports]).T
    if not counts.sum():
        return facts | {"Parts": f"{parts}" + "; no target lies in an overlap" * (parts > 1)}
    rms, most = np.array([(squares.sum() / counts.sum()) ** 0.5, largest.max()]) / (sd or 1.0)
    if rms > _FAR_APART:
        warn(
            f"The parts' estimates differ by {rms:.2g} standard deviations. "
            "--no-partitioned is exact."
        )
    bound = (
        f"{parts}, blended. Where they overlap they differ by {rms:.2g} standard "
        "deviations (RMS; at "
        f"most {most:.2g}), which bounds the distance from the exact map"
    )
    return facts | {"Parts": bound}
