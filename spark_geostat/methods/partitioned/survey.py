"""Partitioned samples, read and measured, and then dealt to the boxes of a layout."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import itemgetter

import numpy as np

from spark_geostat.base import Array, InputError, counted, draws, limits, recording, warn
from spark_geostat.data import Samples, Space
from spark_geostat.data.missing import Nodata, is_nodata, warn_of_sentinels
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.data.subsets import with_secondaries
from spark_geostat.engines import Engine, Records
from spark_geostat.engines.spark import SparkEngine, executor_errors
from spark_geostat.fitting.pairs import as_block, pairs_in_reach
from spark_geostat.methods.kriging.estimator import Totals
from spark_geostat.methods.partitioned.blocks import to_blocks
from spark_geostat.methods.partitioned.layout import Layout, distance
from spark_geostat.methods.partitioned.schema import Schema
from spark_geostat.numerics.kernels.pairs import Lags, pair_sums
from spark_geostat.numerics.search import Search
from spark_geostat.process import Process


@dataclass(frozen=True, eq=False)
class Owned:
    """Kept records of (part, its merged rows), and the boxes that they really span."""

    rows: Records
    boxes: Array


class Survey:
    """Counts and extents from one pass, and a `pilot`: a random subsample of about 200,000 samples,
    which the driver holds to fit models and to balance parts with.

    Duplicates are merged as the errors of the `process` call for. Each of the `secondaries` is a
    survey too.
    """

    def __init__(self, samples: PartitionedSamples, engine: SparkEngine, process: Process) -> None:
        self.space = samples.space
        self.name = samples.name
        self.engine = engine
        self.given = samples
        names = [*self.space.names, samples.name, *samples.columns.values()]
        beside = [each.name for each in samples.secondaries if each.frame is samples.frame]
        self.blocks = (
            to_blocks(samples.frame, [*names, *beside], engine)
            .map(partial(_complete, self.space, samples.nodata, len(names)))
            .persist()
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
        with recording(silent=True):
            self.secondaries = [Survey(each, engine, Process()) for each in samples.secondaries]
        self.totals: Totals = Totals(
            self.count,
            extremes[0, 3 + dims],
            extremes[1, 3 + dims],
            resolution(bounding_box(np.vstack([each.box for each in (self, *self.secondaries)]))),
            sum(each.count for each in self.secondaries),
            tuple(each.totals.lowest for each in self.secondaries),
        )
        like = Samples(
            self.corners[:1],
            [0.0],
            columns=dict.fromkeys(samples.columns, (0.0,)),
            names=self.space.names,
            name=self.name,
            crs=self.space.crs,
        )
        like.categories = samples.categories
        like = with_secondaries(like, [each.schema.like for each in self.secondaries])
        self.schema: Schema = Schema(like, self.totals.tolerance, samples.duplicates, process)

    def __len__(self) -> int:
        return self.count - self.merged

    def close(self) -> None:
        for each in (self, *self.secondaries):
            each.blocks.release()

    @property
    def rows(self) -> Records:
        """Blocks of the rows of all variables."""
        if not self.secondaries:
            return self.blocks.map(itemgetter(0))
        numbered = (
            each.blocks.map(itemgetter(0)).map(partial(self.schema.numbered, number))
            for number, each in enumerate([self, *self.secondaries])
        )
        return reduce(lambda first, second: first.union(second), numbered)

    @property
    def is_whole(self) -> bool:
        """Whether the pilot has every sample."""
        return all(each.count <= limits.PILOT_SAMPLES for each in (self, *self.secondaries))

    @cached_property
    def pilot(self) -> Samples:
        pilot = self.thinned(limits.PILOT_SAMPLES / self.count, 0)
        places = draws.at_locations(0, pilot.coords)
        others = [
            each.thinned(limits.PILOT_SAMPLES / each.count, 0, places) for each in self.secondaries
        ]
        for each in [] if pilot.categories else [pilot, *others]:
            warn_of_sentinels(each.values, each.name)
        return with_secondaries(pilot, others)

    def thinned(self, share: float, seed: int, also: Array | None = None) -> Samples:
        """The first variable's samples whose draw is below `share`, or is one of `also`.

        Categories are drawn by their place on the map, which keeps boreholes whole.
        """
        dims = 2 if self.given.categories else self.space.dims
        rows = np.vstack(self.blocks.map(partial(_thinned, dims, share, seed, also)).collect())
        if not len(rows):
            raise InputError(
                "The samples are at too few places to partition. Use --no-partitioned."
            )
        return self.schema.samples(rows)

    def parts(self, load: float = 0.0) -> int:
        """Enough to bound each part and to share out evenly, with `load` parts of targets."""
        rounds = math.ceil(
            ((self.count + self.totals.secondaries) / limits.PART_SAMPLES + load)
            / self.engine.workers
        )
        return max(rounds, 4) * self.engine.workers

    def deal(self, layout: Layout, search: Search, *, alone: bool = False) -> Owned:
        """Shuffle the rows to their parts, where duplicates meet and are merged.

        They are those of all variables, or of the first `alone`.
        """
        given = self.blocks.map(itemgetter(0)) if alone else self.rows
        width = self.schema.width + bool(self.secondaries and not alone)
        routed = given.flat_map(partial(_routed, self.schema, layout, search))
        rows = routed.group_by_part(len(layout)).map(partial(_merged, self.schema, width)).persist()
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
        owned = self.deal(
            Layout.balanced(pilot, np.ones(len(pilot)), self.parts()), Search(), alone=True
        )
        try:
            pairs = pairs_in_reach(owned.boxes, lags.bins * lags.width)
            sent = owned.rows.flat_map(partial(_to_pairs, self.schema, pairs, owned.boxes, lags))
            sums = sent.group_by_part(len(pairs)).map(partial(_pair_sums, self.schema, lags))
            return sums.sum(len(pairs))
        finally:
            owned.rows.release()


def _complete(space: Space, nodata: Nodata, own: int, block: Array) -> tuple[Array, int]:
    """The usable rows, each marked as one copy, and the number that serve no variable.

    The first columns are this variable's `own`, and any others are secondaries.
    """
    known = np.isfinite(block)
    if nodata is not None:
        known &= ~is_nodata(block, nodata)
    usable = known[:, :own].all(axis=1)
    rows = np.column_stack([block[usable, :own], np.ones(usable.sum())])
    space.check(rows)
    serving = usable | (known[:, : space.dims].all(axis=1) & known[:, own:].any(axis=1))
    return rows, int((~serving).sum())


def _measure(space: Space, block: tuple[Array, int]) -> tuple[int, int, Array]:
    rows, dropped = block
    columns = np.column_stack([space.embed(rows[:, : space.dims]), rows])
    return len(rows), dropped, bounding_box(columns) if len(rows) else columns


def _thinned(
    dims: int, share: float, seed: int, also: Array | None, block: tuple[Array, int]
) -> Array:
    luck = draws.at_locations(seed, block[0][:, :dims])
    return block[0][(luck < share) | (also is not None and np.isin(luck, also))]


def _routed(
    schema: Schema, layout: Layout, search: Search, rows: Array
) -> Iterator[tuple[int, Array]]:
    return (
        (part, np.take(rows, own, axis=0))
        for part, own in layout.owners(schema.points(rows, search))
    )


def _merged(schema: Schema, width: int, record: tuple[int, list[Array]]) -> tuple[int, Array]:
    part, pieces = record
    return part, schema.rows(schema.samples(np.vstack([np.empty((0, width)), *pieces])))


def _spanned(
    schema: Schema, search: Search, record: tuple[int, Array]
) -> tuple[int, tuple[int, Array]]:
    part, rows = record
    nowhere = np.array([[np.inf] * 3, [-np.inf] * 3])
    count = int((schema.variables(rows) == 0).sum())
    return part, (count, bounding_box(schema.points(rows, search)) if len(rows) else nowhere)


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
