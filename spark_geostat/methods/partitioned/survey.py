"""Partitioned samples: reading and summarising them, and shuffling them to their parts."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import itemgetter

import numpy as np

from spark_geostat.base import Array, InputError, counted, draws, limits, recording, warn
from spark_geostat.base.errors import RouteError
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
from spark_geostat.methods.partitioned.layout import Layout, distance_to_box
from spark_geostat.methods.partitioned.schema import Schema
from spark_geostat.numerics.kernels.pairs import Lags, pair_sums
from spark_geostat.numerics.search import Search
from spark_geostat.process import Process

_FEWEST_STATIONS = 20


@dataclass(frozen=True, eq=False)
class OwnedRows:
    """Persisted records of (part, its merged rows), and the bounding box of each part's rows."""

    rows: Records
    boxes: Array


class Survey:
    """Samples that stay on the executors, with their counts and extents from one pass.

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
        blocks = to_blocks(samples.frame, [*names, *beside], engine)
        keep_usable = partial(_usable_rows, self.space, samples.nodata, len(names))
        self.blocks = blocks.map(keep_usable).persist()
        with executor_errors():
            measures = self.blocks.map(partial(_counts_and_bounds, self.space)).collect()
        self.count, self.dropped = (sum(each[i] for each in measures) for i in range(2))
        self.merged = 0
        if self.count < 2:
            rows = counted(self.count, "row")
            raise InputError(f"There are too few samples: {rows} with coordinates and {self.name}.")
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
        like.categories, like._steps = samples.categories, samples.steps
        like = with_secondaries(like, [each.schema.like for each in self.secondaries])
        self.schema: Schema = Schema(like, self.totals.tolerance, samples.duplicates, process)

    def __len__(self) -> int:
        return self.count - self.merged

    def close(self) -> None:
        for each in (self, *self.secondaries):
            each.release()

    @property
    def rows(self) -> Records:
        """Blocks of the rows of all variables."""
        if not self.secondaries:
            return self.blocks.map(itemgetter(0))
        numbered = (
            each.blocks.map(itemgetter(0)).map(partial(self.schema.with_variable_number, number))
            for number, each in enumerate([self, *self.secondaries])
        )
        return reduce(lambda first, second: first.union(second), numbered)

    @property
    def is_whole(self) -> bool:
        """Whether the pilot has every sample."""
        return all(each.count <= limits.PILOT_SAMPLES for each in (self, *self.secondaries))

    @cached_property
    def pilot(self) -> Samples:
        """A random subsample of about 200,000, for the driver to fit models and balance parts."""
        pilot = self.thinned(limits.PILOT_SAMPLES / self.count, 0)
        places = draws.uniform_at(0, pilot.coords)
        others = [
            each.thinned(limits.PILOT_SAMPLES / each.count, 0, places) for each in self.secondaries
        ]
        for each in [] if pilot.categories else [pilot, *others]:
            warn_of_sentinels(each.values, each.name)
        if self.is_whole:
            self._note_duplicates(len(pilot))
        elif self.given.steps and len(np.unique(pilot.coords, axis=0)) < _FEWEST_STATIONS:
            raise RouteError(
                "The samples are at too few stations to partition. Use --no-partitioned."
            )
        return with_secondaries(pilot, others)

    def _note_duplicates(self, distinct: int) -> None:
        if self.count - distinct > self.merged:
            self.merged = self.count - distinct
            warn(
                f"{counted(self.merged, 'duplicate sample')} averaged with others at one location."
            )

    def with_rows(self, rows: Records, like: Samples | None = None) -> "Survey":
        """The survey of other records of the first variable's rows, which may be `like` others.

        Its totals stay. The caller is to `release` it.
        """
        other = copy.copy(self)
        vars(other).pop("pilot", None)
        other.schema = self.schema._replace(like=like) if like else self.schema
        other.blocks, other.merged = rows.map(_with_none_dropped).persist(), 0
        with executor_errors():
            other.count = sum(other.blocks.map(_row_count).collect())
        return other

    def release(self) -> None:
        """Free the first variable's rows."""
        self.blocks.release()

    def thinned(self, share: float, seed: int, also: Array | None = None) -> Samples:
        """A subsample of the first variable, chosen by a uniform random number per location.

        A sample is kept if its number is below `share`, or is one of `also`. For categories the
        number depends on x and y alone, which keeps boreholes whole.
        """
        dims = 2 if self.given.categories else self.space.dims
        rows = np.vstack(self.blocks.map(partial(_thin_block, dims, share, seed, also)).collect())
        if not len(rows):
            raise InputError(
                "The samples are at too few places to partition. Use --no-partitioned."
            )
        return self.schema.samples(rows)

    def parts(self, load: float = 0.0) -> int:
        """A number of parts that bounds their size and is a multiple of the workers.

        `load` is how many parts the targets alone would fill.
        """
        needed = (self.count + self.totals.secondaries) / limits.PART_SAMPLES + load
        return max(math.ceil(needed / self.engine.workers), 4) * self.engine.workers

    def shuffle_to_parts(
        self, layout: Layout, search: Search, *, first_only: bool = False
    ) -> OwnedRows:
        """Shuffle the rows to their parts, where duplicates meet and are merged.

        They are those of all variables, unless `first_only` is set.
        """
        given = self.blocks.map(itemgetter(0)) if first_only else self.rows
        width = self.schema.width + bool(self.secondaries and not first_only)
        keyed = given.flat_map(partial(_split_by_owner, self.schema, layout, search))
        merge = partial(_merge_part, self.schema, width)
        rows = keyed.group_by_part(len(layout)).map(merge).persist()
        with executor_errors():
            spanned = dict(rows.map(partial(_count_and_box, self.schema, search)).collect())
        sizes, boxes = zip(*(spanned[part] for part in range(len(layout))), strict=True)
        self._note_duplicates(sum(sizes))
        return OwnedRows(rows, np.array(boxes))

    def sums(self, lags: Lags, engine: Engine) -> Array:
        """Sum over pairs of samples by lag. Each pair of parts within reach is one task."""
        pilot = self.space.embed(self.pilot.coords)
        layout = Layout.balanced(pilot, np.ones(len(pilot)), self.parts())
        owned = self.shuffle_to_parts(layout, Search(), first_only=True)
        try:
            pairs = pairs_in_reach(owned.boxes, lags.bins * lags.width)
            send = partial(_send_to_pairs, self.schema, pairs, owned.boxes, lags)
            sent = owned.rows.flat_map(send)
            sums = sent.group_by_part(len(pairs)).map(partial(_pair_sums, self.schema, lags))
            return sums.sum(len(pairs))
        finally:
            owned.rows.release()


def _usable_rows(space: Space, nodata: Nodata, own: int, block: Array) -> tuple[Array, int]:
    """A block's complete rows, each marked as one copy, and how many rows no variable can use.

    The first `own` columns belong to this variable, and any others to secondaries.
    """
    known = np.isfinite(block)
    if nodata is not None:
        known &= ~is_nodata(block, nodata)
    usable = known[:, :own].all(axis=1)
    rows = np.column_stack([block[usable, :own], np.ones(usable.sum())])
    space.check(rows)
    serving = usable | (known[:, : space.dims].all(axis=1) & known[:, own:].any(axis=1))
    return rows, int((~serving).sum())


def _with_none_dropped(rows: Array) -> tuple[Array, int]:
    return rows, 0


def _row_count(block: tuple[Array, int]) -> int:
    return len(block[0])


def _counts_and_bounds(space: Space, block: tuple[Array, int]) -> tuple[int, int, Array]:
    """A block's usable and dropped rows, and the bounds of its embedded points and its columns."""
    rows, dropped = block
    columns = np.column_stack([space.embed(rows[:, : space.dims]), rows])
    return len(rows), dropped, bounding_box(columns) if len(rows) else columns


def _thin_block(
    dims: int, share: float, seed: int, also: Array | None, block: tuple[Array, int]
) -> Array:
    uniforms = draws.uniform_at(seed, block[0][:, :dims])
    return block[0][(uniforms < share) | (also is not None and np.isin(uniforms, also))]


def _split_by_owner(
    schema: Schema, layout: Layout, search: Search, rows: Array
) -> Iterator[tuple[int, Array]]:
    for part, own in layout.owners(schema.points(rows, search)):
        yield part, np.take(rows, own, axis=0)


def _merge_part(schema: Schema, width: int, record: tuple[int, list[Array]]) -> tuple[int, Array]:
    part, pieces = record
    return part, schema.rows(schema.samples(np.vstack([np.empty((0, width)), *pieces])))


def _count_and_box(
    schema: Schema, search: Search, record: tuple[int, Array]
) -> tuple[int, tuple[int, Array]]:
    """A part's number of samples of the first variable, and the bounding box of all its rows."""
    part, rows = record
    nowhere = np.array([[np.inf] * 3, [-np.inf] * 3])
    count = int((schema.variables(rows) == 0).sum())
    return part, (count, bounding_box(schema.points(rows, search)) if len(rows) else nowhere)


def _send_to_pairs(
    schema: Schema, pairs: list[list[int]], boxes: Array, lags: Lags, record: tuple[int, Array]
) -> Iterator[tuple[int, Array]]:
    """Send a part's rows to the task of each pair that it is in, if they reach the other part."""
    part, rows = record
    points = schema.points(rows, Search())
    for number, (i, j) in enumerate(pairs):
        if part in (i, j):
            gaps = distance_to_box(points, boxes[i + j - part])
            yield number, rows[gaps <= lags.bins * lags.width * (1 + 1e-9)]


def _pair_sums(schema: Schema, lags: Lags, record: tuple[int, list[Array]]) -> Array:
    sides = record[1]
    if not all(map(len, sides)):
        return np.zeros((lags.slots, 3))
    value_column = len(schema.like.names)
    blocks = [as_block(schema.points(rows, Search()), rows[:, value_column]) for rows in sides]
    return pair_sums(lags, blocks[0], blocks[-1], len(blocks) == 1)
