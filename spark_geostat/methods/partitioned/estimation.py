"""Local estimation when no machine holds all samples.

Space is cut into parts, each with its targets, its samples and a halo of its neighbours' samples.

1. Ask. A part searches what it has. A target whose neighbourhood reaches past the halo is sent to
   every part whose samples that reach could touch.
2. Answer. Those parts return their own nearest samples to such targets.
3. Estimate. A part now holds a superset of every target's true neighbours, so the ordinary
   estimator finds exactly those, and the result is the broadcast one to the last bit.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, limits, spans
from spark_geostat.data import Tile, space_of
from spark_geostat.data.space import bounding_box
from spark_geostat.data.subsets import each_variable, measured_in, subset, variables_of
from spark_geostat.data.tiles import narrowed
from spark_geostat.engines import Records
from spark_geostat.engines.spark import SparkEngine, executor_errors
from spark_geostat.engines.worker import on_executor
from spark_geostat.fitting.variables import stacked_points
from spark_geostat.methods.kriging.estimator import MovingNeighborhood
from spark_geostat.methods.partitioned.layout import Layout, depth, distance, inside, overlapping
from spark_geostat.methods.partitioned.schema import Schema
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.targets import TileSet
from spark_geostat.methods.predictor import MISSING, Predictor
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.search import Search, SearchIndex, index_of

_MARGIN = 1 + 1e-9


class DistributedPrediction(NamedTuple):
    """Kept (coordinates, drifts and layers, n) blocks, and the counts of events."""

    blocks: Records
    events: Counter[str]


@dataclass(frozen=True, eq=False)
class _Job:
    """`halos` are the parts' boxes with their halos, and `spans` those of their own samples.

    `fitted` holds one sample only, until a part puts it `on` its own.
    """

    fitted: MovingNeighborhood
    schema: Schema
    layout: Layout
    halos: Array
    spans: Array
    pilot: SearchIndex

    def index(self, rows: Array) -> SearchIndex:
        return index_of(self.schema.locations(rows), self.fitted.search, space_of(self.schema.like))

    def reach(self, index: SearchIndex, points: Array) -> Array:
        """How far a sample that the index lacks could be, and still be a neighbour."""
        if not index.is_full(len(self.schema.like.secondaries) + 1):
            return np.full(len(points), index.search.radius)
        return index.find(points).reach

    def embedded(self, tile: Tile) -> Array:
        return space_of(self.schema.like).embed(tile.coords)


class _Home(NamedTuple):
    own: Array
    halo: list[Array]
    tiles: list[Tile]


def predict_partitioned(
    fitted: MovingNeighborhood, survey: Survey, targets: TileSet
) -> DistributedPrediction:
    search, space = fitted.search, fitted.space
    survey.schema = survey.schema._replace(like=measured_in(survey.schema.like, space))
    fitted = fitted.on(each_variable(survey.pilot, lambda each: subset(each, np.arange(1))))
    pilot = stacked_points(variables_of(survey.pilot), space)
    samples, wanted = search.stretch(pilot.coords), search.stretch(space.embed(targets.pilot))
    sizes = [*map(len, variables_of(survey.pilot)), len(wanted)]
    totals = [each.count / limits.PART_SAMPLES for each in (survey, *survey.secondaries)]
    loads = np.repeat(
        np.array([*totals, targets.count / limits.PART_TARGETS]) / np.maximum(sizes, 1), sizes
    )
    layout = Layout.balanced(
        np.vstack([samples, wanted]), loads, survey.parts(targets.count / limits.PART_TARGETS)
    )
    owned = survey.deal(layout, search)
    halos = _halos(layout, samples, search, survey.count / len(survey.pilot))
    handle = survey.engine.share(
        _Job(fitted, survey.schema, layout, halos, owned.boxes, index_of(pilot, search, space))
    )
    parts = len(layout)
    arrivals = owned.rows.flat_map(partial(_lend, handle)).union(
        targets.tiles.flat_map(partial(_route, handle))
    )
    homes = owned.rows.join_by_part(arrivals, parts).map(_settle).persist()
    try:
        questions = homes.flat_map(partial(_ask, handle))
        answers = owned.rows.join_by_part(questions, parts).flat_map(partial(_answer, handle))
        return _finished(homes.join_by_part(answers, parts).flat_map(partial(_estimate, handle)))
    finally:
        homes.release()
        owned.rows.release()


def predict_broadcast(
    predictor: Predictor, targets: TileSet, engine: SparkEngine
) -> DistributedPrediction:
    """For samples on the driver, and targets that stay on the cluster."""
    handle = engine.share(predictor)
    return _finished(targets.tiles.flat_map(lambda tile: _blocks(handle.value, tile)))


def _finished(results: Records) -> DistributedPrediction:
    results = results.persist()
    with executor_errors():
        events = results.map_partitions(_events).collect()
    return DistributedPrediction(results.map(itemgetter(0)), sum(events, Counter()))


def _events(results: Iterator[tuple[Array, Counter[str]]]) -> list[Counter[str]]:
    return [sum((events for _, events in results), Counter())]


def _halos(layout: Layout, pilot: Array, search: Search, thinning: float) -> Array:
    """Halos about two neighbourhoods wide, narrowed where they would swallow a dense cluster.

    Their width affects only how many targets have to ask.
    """
    halos = layout.boxes.copy()
    for part, rows in layout.owners(pilot):
        sides = np.ptp(pilot[rows], axis=0)
        sides = sides[sides > 1e-3 * sides.max()]
        share = min((search.neighbors or 64) / (len(rows) * thinning), 1.0)
        width = min(
            float(sides.prod() * share) ** (1 / len(sides)) if len(sides) else 0.0, search.radius
        )
        for _ in range(8):
            grown = layout.boxes[part] + [[-width], [width]]
            if inside(pilot, grown).sum() <= 1.5 * len(rows) + len(pilot) / len(layout):
                halos[part] = grown
                break
            width /= 2
    return halos


def _lend(handle: Any, record: tuple[int, Array]) -> Iterator[tuple[int, Array]]:
    job: _Job = handle.value
    part, rows = record
    points = job.schema.points(rows, job.fitted.search)
    for other in overlapping(points, job.halos) if len(rows) else []:
        if other != part and (lent := inside(points, job.halos[other])).any():
            yield int(other), rows[lent]


def _route(handle: Any, tile: Tile) -> Iterator[tuple[int, Tile]]:
    job: _Job = handle.value
    for part, rows in job.layout.owners(job.fitted.search.stretch(job.embedded(tile))):
        yield part, narrowed(tile, rows)


def _settle(record: tuple[int, tuple[Array, list[Any]]]) -> tuple[int, _Home]:
    part, (own, arrivals) = record
    halo = [each for each in arrivals if isinstance(each, np.ndarray)]
    return part, _Home(own, halo, [each for each in arrivals if not isinstance(each, np.ndarray)])


def _ask(handle: Any, record: tuple[int, _Home]) -> Iterator[tuple[int, tuple[int, Tile]]]:
    job: _Job = handle.value
    part, home = record
    search, box = job.fitted.search, job.halos[part]
    rows = np.vstack([home.own, *home.halo])
    index = job.index(rows) if len(rows) and home.tiles else None
    for tile in home.tiles:
        embedded = job.embedded(tile)
        points = search.stretch(embedded)
        room, reach = depth(points, box), np.full(len(points), search.radius)
        if search.sectors == 1:  # then a neighbourhood grows no faster than its target moves
            middle = int(
                np.argmin(distance(points, bounding_box(points).mean(axis=0)[None].repeat(2, 0)))
            )
            at_middle = min(
                job.reach(each, embedded[[middle]])[0] for each in (job.pilot, index) if each
            )
            if at_middle < search.radius:
                reach = np.minimum(
                    reach, at_middle + np.linalg.norm(points - points[middle], axis=1)
                )
        doubtful = np.flatnonzero(reach * _MARGIN >= room)
        for known in (index, job.pilot if search.sectors > 1 else None):
            if known and len(doubtful):
                reach[doubtful] = np.minimum(reach[doubtful], job.reach(known, embedded[doubtful]))
                doubtful = np.flatnonzero(reach * _MARGIN >= room)
        if not len(doubtful):
            continue
        points, reach = points[doubtful], reach[doubtful] * _MARGIN
        farthest = (reach + np.linalg.norm(points - points[0], axis=1)).max()
        for other in np.flatnonzero(
            np.isfinite(job.spans[:, 0, 0]) & (distance(points[0], job.spans) <= farthest)
        ):
            if other != part and (asking := distance(points, job.spans[other]) <= reach).any():
                yield int(other), (part, narrowed(tile, doubtful[asking]))


def _answer(
    handle: Any, record: tuple[int, tuple[Array, list[tuple[int, Tile]]]]
) -> Iterator[tuple[int, Array]]:
    job: _Job = handle.value
    _, (own, questions) = record
    if not questions:
        return
    index, needed = job.index(own), {asker: np.zeros(len(own), bool) for asker, _ in questions}
    for asker, tile in questions:
        neighborhoods = index.find(job.embedded(tile))
        members, sizes = neighborhoods.members, neighborhoods.sizes
        needed[asker][members[np.arange(members.shape[1]) < sizes[:, None]]] = True
    for asker, picked in needed.items():
        rows = own[picked]
        yield asker, rows[~inside(job.schema.points(rows, job.fitted.search), job.halos[asker])]


def _estimate(
    handle: Any, record: tuple[int, tuple[_Home, list[Array]]]
) -> Iterator[tuple[Array, Counter[str]]]:
    job: _Job = handle.value
    _, (home, answers) = record
    rows = np.vstack([home.own, *home.halo, *answers])
    if (job.schema.variables(rows) == 0).any() and home.tiles:
        fitted = job.fitted.on(job.schema.samples(rows))
        for tile in home.tiles:
            yield from _blocks(fitted, tile)
    else:
        for tile in home.tiles:
            count = len(tile.index)
            nothing = np.full((len(job.fitted.layers), count), np.nan)
            yield _block(tile, Prediction(nothing, Counter({MISSING: count})))


def _blocks(predictor: Predictor, tile: Tile) -> Iterator[tuple[Array, Counter[str]]]:
    with on_executor():
        for part in spans(len(tile.index), predictor.tile_size):
            piece = narrowed(tile, np.arange(part.start, part.stop))
            yield _block(piece, predictor.predict(piece))


def _block(tile: Tile, found: Prediction) -> tuple[Array, Counter[str]]:
    return np.vstack([tile.coords.T, *tile.columns.values(), found.layers]), found.events
