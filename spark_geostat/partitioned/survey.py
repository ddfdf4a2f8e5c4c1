"""Partitioned samples, read and measured, and then dealt to the boxes of a layout."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.records import Records
from spark_geostat.engines.spark import SparkEngine, executor_errors
from spark_geostat.errors import InputError, counted
from spark_geostat.kernels.pairs import Lags, pair_sums
from spark_geostat.kernels.search import Search
from spark_geostat.kriging.estimator import Totals
from spark_geostat.models.process import Process
from spark_geostat.partitioned.blocks import to_blocks
from spark_geostat.partitioned.layout import Layout, distance
from spark_geostat.reporting import recording, warn
from spark_geostat.spatial.columns import is_nodata
from spark_geostat.spatial.partitioned import PartitionedSamples
from spark_geostat.spatial.samples import (
    Samples,
    as_rows,
    canonical,
    from_rows,
    space_of,
    subset,
)
from spark_geostat.spatial.space import Space, bounding_box, resolution
from spark_geostat.spatial.values import warn_of_sentinels
from spark_geostat.variography.pairs import as_block, pairs_in_reach
from spark_geostat.variography.transforms import observed

PART_SAMPLES = 1_000_000
PILOT = 200_000


class Schema(NamedTuple):
    """All that an executor needs to make samples of rows. `like` is one sample."""

    like: Samples
    tolerance: float
    duplicates: str
    process: Process

    def samples(self, rows: Array) -> Samples:
        with recording(silent=True):
            samples = from_rows(self.like, rows, self.tolerance, self.duplicates)
        return canonical(observed(samples, self.process))

    def points(self, rows: Array, search: Search) -> Array:
        """Where rows lie in the space of the search."""
        space = space_of(self.like)
        return search.stretch(space.embed(rows[:, : space.dims]))


@dataclass(frozen=True, eq=False)
class Owned:
    """Kept records of (part, its merged rows), and the boxes that they really span."""

    rows: Records
    boxes: Array


class Survey:
    """Counts and extents from one pass, and a `pilot`: a random subsample of about 200,000 samples,
    which the driver holds to fit models and to balance parts with.

    Duplicates are merged as the errors of the `process` call for.
    """

    def __init__(self, samples: PartitionedSamples, engine: SparkEngine, process: Process) -> None:
        self.space, self.name, self.engine = samples.space, samples.name, engine
        names = [*self.space.names, samples.name, *samples.columns.values()]
        self.blocks = (
            to_blocks(samples.frame, names, engine)
            .map(partial(_complete, self.space, samples.nodata))
            .kept()
        )
        with executor_errors():
            measures = self.blocks.map(partial(_measure, self.space)).collect()
        self.count, self.dropped = (sum(each[i] for each in measures) for i in range(2))
        self.merged = 0
        if self.count < 2:
            raise InputError(
                "There are too few samples: "
                f"{counted(self.count, 'row')} with coordinates and {self.name}."
            )
        if self.dropped:
            warn(f"{counted(self.dropped, 'row')} dropped: a coordinate or a value is missing.")
        extremes = bounding_box(np.vstack([each[2] for each in measures]))
        dims = self.space.dims
        self.box, self.corners = extremes[:, :3], extremes[:, 3 : 3 + dims]
        self.totals = Totals(
            self.count, extremes[0, 3 + dims], extremes[1, 3 + dims], resolution(self.box)
        )
        like = Samples(
            self.corners[:1],
            [0.0],
            columns=dict.fromkeys(samples.columns, (0.0,)),
            names=self.space.names,
            name=self.name,
            crs=self.space.crs,
        )
        self.schema = Schema(like, self.totals.tolerance, samples.duplicates, process)

    def __len__(self) -> int:
        return self.count - self.merged

    def close(self) -> None:
        self.blocks.release()

    @cached_property
    def pilot(self) -> Samples:
        pilot = self.thinned(PILOT / self.count, 0)
        warn_of_sentinels(pilot.values, self.name)
        return pilot

    def thinned(self, share: float, seed: int) -> Samples:
        rows = np.vstack(self.blocks.map(partial(_thinned, self.space.dims, share, seed)).collect())
        if not len(rows):
            raise InputError(
                "The samples are at too few places to partition. Use --no-partitioned."
            )
        return self.schema.samples(rows)

    def parts(self, load: float = 0.0) -> int:
        """Enough to bound each part and to share out evenly, with `load` parts of targets."""
        rounds = math.ceil((self.count / PART_SAMPLES + load) / self.engine.workers)
        return max(rounds, 4) * self.engine.workers

    def deal(self, layout: Layout, search: Search) -> Owned:
        """Shuffle the rows to their parts, where duplicates meet and are merged."""
        routed = self.blocks.flat_map(partial(_routed, self.schema, layout, search))
        rows = routed.gathered(len(layout)).map(partial(_merged, self.schema)).kept()
        with executor_errors():
            spanned = dict(rows.map(partial(_spanned, self.schema, search)).collect())
        sizes, boxes = zip(*(spanned[part] for part in range(len(layout))), strict=True)
        self.merged = self.count - sum(sizes)
        if self.merged:
            warn(
                f"{counted(self.merged, 'duplicate sample')} averaged with others at one location."
            )
        return Owned(rows, np.array(boxes))

    def sums(self, lags: Lags, engine: Engine) -> Array:
        """Each pair of parts within reach of each other is one task."""
        pilot = self.space.embed(self.pilot.coords)
        owned = self.deal(Layout.balanced(pilot, np.ones(len(pilot)), self.parts()), Search())
        try:
            pairs = pairs_in_reach(owned.boxes, lags.bins * lags.width)
            sent = owned.rows.flat_map(partial(_to_pairs, self.schema, pairs, owned.boxes, lags))
            sums = sent.gathered(len(pairs)).map(partial(_pair_sums, self.schema, lags))
            return sums.sum(len(pairs))
        finally:
            owned.rows.release()


def _complete(space: Space, nodata: float | None, block: Array) -> tuple[Array, int]:
    """The usable rows, each marked as one copy, and the number of the others."""
    usable = np.isfinite(block).all(axis=1)
    if nodata is not None:
        usable &= ~is_nodata(block, nodata).any(axis=1)
    rows = np.column_stack([block[usable], np.ones(usable.sum())])
    space.check(rows)
    return rows, len(block) - len(rows)


def _measure(space: Space, block: tuple[Array, int]) -> tuple[int, int, Array]:
    rows, dropped = block
    columns = np.column_stack([space.embed(rows[:, : space.dims]), rows])
    return len(rows), dropped, bounding_box(columns) if len(rows) else columns


def _thinned(dims: int, share: float, seed: int, block: tuple[Array, int]) -> Array:
    rows = block[0]
    return rows[draws.at_locations(seed, rows[:, :dims]) < share]


def _routed(
    schema: Schema, layout: Layout, search: Search, block: tuple[Array, int]
) -> Iterator[tuple[int, Array]]:
    rows = block[0]
    return (
        (part, np.take(rows, own, axis=0))
        for part, own in layout.owners(schema.points(rows, search))
    )


def _merged(schema: Schema, record: tuple[int, list[Array]]) -> tuple[int, Array]:
    part, pieces = record
    return part, as_rows(
        schema.samples(np.vstack(pieces)) if pieces else subset(schema.like, np.arange(0))
    )


def _spanned(
    schema: Schema, search: Search, record: tuple[int, Array]
) -> tuple[int, tuple[int, Array]]:
    part, rows = record
    nowhere = np.array([[np.inf] * 3, [-np.inf] * 3])
    return part, (len(rows), bounding_box(schema.points(rows, search)) if len(rows) else nowhere)


def _to_pairs(
    schema: Schema,
    pairs: list[list[int]],
    boxes: Array,
    lags: Lags,
    record: tuple[int, Array],
) -> Iterator[tuple[int, Array]]:
    """Send each task the rows that can reach its other part."""
    part, rows = record
    points = schema.points(rows, Search())
    for number, (i, j) in enumerate(pairs):
        if part in (i, j):
            yield (
                number,
                rows[distance(points, boxes[i + j - part]) <= lags.bins * lags.width * (1 + 1e-9)],
            )


def _pair_sums(schema: Schema, lags: Lags, record: tuple[int, list[Array]]) -> Array:
    sides = record[1]
    if not all(map(len, sides)):
        return np.zeros((lags.slots, 3))
    blocks = [
        as_block(schema.points(rows, Search()), rows[:, len(schema.like.names)]) for rows in sides
    ]
    return pair_sums(lags, blocks[0], blocks[-1], len(blocks) == 1)
