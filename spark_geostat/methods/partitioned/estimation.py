"""Estimation from a moving neighbourhood, when no machine holds all samples.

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
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, limits
from spark_geostat.data import Tile, space_of
from spark_geostat.data.space import bounding_box
from spark_geostat.data.subsets import map_variables, subset, variables_of, with_space
from spark_geostat.data.tiles import subset_tile
from spark_geostat.fitting.variables import stacked_points
from spark_geostat.methods.kriging.estimator import MovingNeighborhood
from spark_geostat.methods.partitioned.layout import (
    Layout,
    depth_in_box,
    distance_to_box,
    is_inside,
    overlapping_boxes,
)
from spark_geostat.methods.partitioned.predictions import (
    DistributedPrediction,
    Predicted,
    predict_tiles,
)
from spark_geostat.methods.partitioned.schema import Schema
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.targets import TileSet
from spark_geostat.methods.predictor import MISSING
from spark_geostat.numerics.search import Search, SearchIndex, index_of

_MARGIN = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class _Job:
    """What every task of a partitioned estimation shares.

    fitted: the predictor. It holds one sample only, until a part calls `on` with its own.
    halos: each part's box, widened by its halo.
    extents: the bounding box of each part's own samples.
    pilot: the search index of a subsample of all samples.
    """

    fitted: MovingNeighborhood
    schema: Schema
    layout: Layout
    halos: Array
    extents: Array
    pilot: SearchIndex

    def index(self, rows: Array) -> SearchIndex:
        return index_of(self.schema.locations(rows), self.fitted.search, space_of(self.schema.like))

    def reach(self, index: SearchIndex, points: Array) -> Array:
        """How far a sample that the index lacks could be, and still be a neighbour."""
        if not index.is_full(len(self.schema.like.secondaries) + 1):
            return np.full(len(points), index.search.radius)
        return index.find(points).reach

    def embed(self, tile: Tile) -> Array:
        return space_of(self.schema.like).embed(tile.coords)


class _PartInputs(NamedTuple):
    """The rows of a part's `own` samples and of those in its `halo`, and its `tiles` of targets."""

    own: Array
    halo: list[Array]
    tiles: list[Tile]


def predict_locally(
    fitted: MovingNeighborhood, survey: Survey, targets: TileSet
) -> DistributedPrediction:
    """Predict at targets on the executors, from samples that are partitioned too."""
    search, space = fitted.search, fitted.space
    survey.schema = survey.schema._replace(like=with_space(survey.schema.like, space))
    fitted = fitted.on(map_variables(survey.pilot, lambda each: subset(each, np.arange(1))))
    pilot = stacked_points(variables_of(survey.pilot), space)
    samples, wanted = search.stretch(pilot.coords), search.stretch(space.embed(targets.pilot))
    sizes = [*map(len, variables_of(survey.pilot)), len(wanted)]
    sample_loads = [each.count / limits.PART_SAMPLES for each in (survey, *survey.secondaries)]
    target_load = targets.count / limits.PART_TARGETS
    loads = np.repeat(np.array([*sample_loads, target_load]) / np.maximum(sizes, 1), sizes)
    layout = Layout.balanced(np.vstack([samples, wanted]), loads, survey.parts(target_load))
    owned = survey.shuffle_to_parts(layout, search)
    halos = _halo_boxes(layout, samples, search, survey.count / len(survey.pilot))
    job = _Job(fitted, survey.schema, layout, halos, owned.boxes, index_of(pilot, search, space))
    handle, parts = survey.engine.share(job), len(layout)
    halo_rows = owned.rows.flat_map(partial(_send_to_halos, handle))
    arrivals = halo_rows.union(targets.tiles.flat_map(partial(_send_targets, handle)))
    gathered = owned.rows.join_by_part(arrivals, parts).map(_gather_inputs).persist()
    try:
        questions = gathered.flat_map(partial(_ask_for_neighbors, handle))
        asked = owned.rows.join_by_part(questions, parts)
        answers = asked.flat_map(partial(_answer_questions, handle))
        answered = gathered.join_by_part(answers, parts)
        return DistributedPrediction.of(answered.flat_map(partial(_estimate_part, handle)))
    finally:
        gathered.release()
        owned.rows.release()


def _halo_boxes(layout: Layout, pilot: Array, search: Search, thinning: float) -> Array:
    """Halos about two neighbourhoods wide, narrowed where they would swallow a dense cluster.

    Their width affects only how many targets have to ask.
    """
    halos = layout.boxes.copy()
    for part, rows in layout.owners(pilot):
        sides = np.ptp(pilot[rows], axis=0)
        sides = sides[sides > 1e-3 * sides.max()]
        share = min((search.neighbors or 64) / (len(rows) * thinning), 1.0)
        width = float(sides.prod() * share) ** (1 / len(sides)) if len(sides) else 0.0
        width = min(width, search.radius)
        for _ in range(8):
            grown = layout.boxes[part] + [[-width], [width]]
            if is_inside(pilot, grown).sum() <= 1.5 * len(rows) + len(pilot) / len(layout):
                halos[part] = grown
                break
            width /= 2
    return halos


def _send_to_halos(handle: Any, record: tuple[int, Array]) -> Iterator[tuple[int, Array]]:
    job: _Job = handle.value
    part, rows = record
    points = job.schema.points(rows, job.fitted.search)
    for other in overlapping_boxes(points, job.halos) if len(rows) else []:
        if other != part and (lent := is_inside(points, job.halos[other])).any():
            yield int(other), rows[lent]


def _send_targets(handle: Any, tile: Tile) -> Iterator[tuple[int, Tile]]:
    job: _Job = handle.value
    for part, rows in job.layout.owners(job.fitted.search.stretch(job.embed(tile))):
        yield part, subset_tile(tile, rows)


def _gather_inputs(record: tuple[int, tuple[Array, list[Any]]]) -> tuple[int, _PartInputs]:
    part, (own, arrivals) = record
    halo = [each for each in arrivals if isinstance(each, np.ndarray)]
    return part, _PartInputs(
        own, halo, [each for each in arrivals if not isinstance(each, np.ndarray)]
    )


def _ask_for_neighbors(
    handle: Any, record: tuple[int, _PartInputs]
) -> Iterator[tuple[int, tuple[int, Tile]]]:
    """Step 1: send each target whose neighbours may lie past the halo to the parts in its reach."""
    job: _Job = handle.value
    part, inputs = record
    search, box = job.fitted.search, job.halos[part]
    rows = np.vstack([inputs.own, *inputs.halo])
    index = job.index(rows) if len(rows) and inputs.tiles else None
    for tile in inputs.tiles:
        embedded = job.embed(tile)
        points = search.stretch(embedded)
        room, reach = depth_in_box(points, box), np.full(len(points), search.radius)
        if search.sectors == 1:  # then a neighbourhood grows no faster than its target moves
            centre = bounding_box(points).mean(axis=0)
            middle = int(np.argmin(distance_to_box(points, np.array([centre, centre]))))
            indexes = [each for each in (job.pilot, index) if each]
            at_middle = min(job.reach(each, embedded[[middle]])[0] for each in indexes)
            if at_middle < search.radius:
                from_middle = np.linalg.norm(points - points[middle], axis=1)
                reach = np.minimum(reach, at_middle + from_middle)
        doubtful = np.flatnonzero(reach * _MARGIN >= room)
        for known in (index, job.pilot if search.sectors > 1 else None):
            if known and len(doubtful):
                reach[doubtful] = np.minimum(reach[doubtful], job.reach(known, embedded[doubtful]))
                doubtful = np.flatnonzero(reach * _MARGIN >= room)
        if not len(doubtful):
            continue
        points, reach = points[doubtful], reach[doubtful] * _MARGIN
        farthest = (reach + np.linalg.norm(points - points[0], axis=1)).max()
        near = distance_to_box(points[0], job.extents) <= farthest
        for other in np.flatnonzero(np.isfinite(job.extents[:, 0, 0]) & near):
            asking = distance_to_box(points, job.extents[other]) <= reach
            if other != part and asking.any():
                yield int(other), (part, subset_tile(tile, doubtful[asking]))


def _answer_questions(
    handle: Any, record: tuple[int, tuple[Array, list[tuple[int, Tile]]]]
) -> Iterator[tuple[int, Array]]:
    """Step 2: send back this part's nearest samples, except those in the asker's halo."""
    job: _Job = handle.value
    _, (own, questions) = record
    if not questions:
        return
    index, needed = job.index(own), {asker: np.zeros(len(own), bool) for asker, _ in questions}
    for asker, tile in questions:
        neighborhoods = index.find(job.embed(tile))
        members, sizes = neighborhoods.members, neighborhoods.sizes
        needed[asker][members[np.arange(members.shape[1]) < sizes[:, None]]] = True
    for asker, picked in needed.items():
        rows = own[picked]
        points = job.schema.points(rows, job.fitted.search)
        yield asker, rows[~is_inside(points, job.halos[asker])]


def _estimate_part(
    handle: Any, record: tuple[int, tuple[_PartInputs, list[Array]]]
) -> Iterator[Predicted]:
    """Step 3: predict a part's targets from its own samples, its halo and the answers."""
    job: _Job = handle.value
    _, (inputs, answers) = record
    rows = np.vstack([inputs.own, *inputs.halo, *answers])
    if (job.schema.variables(rows) == 0).any() and inputs.tiles:
        fitted = job.fitted.on(job.schema.samples(rows))
        yield from predict_tiles(fitted, inputs.tiles)
    else:
        for tile in inputs.tiles:
            count = len(tile.index)
            nothing = np.full((len(job.fitted.layers), count), np.nan)
            yield Predicted(tile, nothing, Counter({MISSING: count}))
