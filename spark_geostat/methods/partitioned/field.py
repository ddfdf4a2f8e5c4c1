"""Layers over targets that stay on the executors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.base.arrays import allocate, fill, release
from spark_geostat.data import Field, Points, Samples, Space
from spark_geostat.data.columns import carried_name, quote_column
from spark_geostat.data.field import NO_CATEGORY, is_categorical
from spark_geostat.data.grid import cells_of
from spark_geostat.engines import Records
from spark_geostat.methods.partitioned.blocks import to_frame
from spark_geostat.methods.partitioned.targets import TileSet


@dataclass(frozen=True, eq=False)
class DistributedField:
    """A `Field` whose values are on the executors, with its targets in no set order.

    blocks: arrays whose rows are the coordinates, the targets' `columns`, and the `layers`.
    coded: the layers that hold positions in `categories`.
    stacked: whether the layers are realizations. Those of the `secondaries` then follow the first
        variable's.
    """

    blocks: Records
    targets: TileSet
    space: Space
    layers: tuple[str, ...]
    name: str
    coded: tuple[str, ...] = ()
    stacked: bool = False
    categories: tuple[str, ...] = ()
    samples: Samples | None = None
    secondaries: tuple[str, ...] = ()

    def as_field(self, values: Any) -> Field:
        """The field of a grid, with these (layers, cells) values."""
        assert self.targets.grid
        grid = self.targets.grid
        if self.stacked:
            stacks = np.split(values, len(self.secondaries) + 1)
            field = Field.of_stacks(grid, self.space, stacks, self.secondaries)
        else:
            field = Field(grid, self.space, dict(zip(self.layers, values, strict=True)))
        return replace(field, name=self.name, categories=self.categories, samples=self.samples)

    def empty_layers(self) -> list[Array]:
        """Layers of missing values, which take no memory."""
        assert self.targets.grid
        missing = (np.int8(NO_CATEGORY) if name in self.coded else np.nan for name in self.layers)
        return [np.broadcast_to(value, self.targets.grid.size) for value in missing]

    def to_driver(self) -> Field:
        """Bring a grid's layers to the driver, into a temporary file if they are large."""
        grid, dims = self.targets.grid, self.space.dims
        if not grid:
            raise InputError(
                "These targets stay in Spark, in no set order, so they have no arrays. Use "
                "to_spark() or to_pandas(), or write Parquet or CSV."
            )
        empty, seen = self.empty_layers(), np.zeros(grid.size, bool)
        if self.stacked:
            values: Any = allocate((len(empty), grid.size), empty[0].dtype)
        else:
            values = [allocate((grid.size,), each.dtype) for each in empty]
        for layer, nothing in zip(values, empty, strict=True):
            fill(layer, nothing[0])
        for block in self.own_blocks.stream():
            cells = cells_of(grid, block[:dims].T, Space(self.space.names))
            seen[cells] = True
            for layer, found in zip(values, block[dims:], strict=True):
                layer[cells] = found
                release(layer)
        field = self.as_field(values)
        return field if seen.all() else replace(field, targets=grid.where(seen.reshape(grid.shape)))

    def subsample(self, count: int) -> Field:
        """Collect about `count` of the targets, as points on the driver."""
        step, dims = self.targets.count // count | 1, self.space.dims
        rows = np.hstack(self.own_blocks.map(lambda block: block[:, ::step]).collect())
        pairs = zip(self.layers, rows[dims:], strict=True)
        layers = {name: row.astype(np.int8) if name in self.coded else row for name, row in pairs}
        return Field(Points(rows[:dims].T), self.space, layers, self.name, self.categories)

    def summarize(
        self, function: Callable[..., Mapping[str, Array]], dtype: Any
    ) -> "DistributedField":
        """The field of the layers that `function` makes of each variable's realizations.

        It is called with a (realizations, n) array of `dtype` per variable.
        """
        dims, count = self.space.dims, len(self.secondaries) + 1
        example = function(*np.split(np.zeros((len(self.layers), 1), dtype), count))

        def summary(block: Array) -> Array:
            found = function(*np.split(block[dims:].astype(dtype), count))
            return np.vstack([block[:dims], *found.values()])

        coded = tuple(name for name, layer in example.items() if is_categorical(layer))
        blocks = self.own_blocks.map(summary)
        return replace(self, blocks=blocks, layers=tuple(example), coded=coded, stacked=False)

    def sum_realizations(self, function: Callable[[Array, Array], Array]) -> Array:
        """Add up what `function` makes of the first variable's realizations, on the executors.

        It is called with their (realizations, n) values, and the flat indices of those n cells.
        """
        assert self.targets.grid
        grid, plain = replace(self.targets.grid, mask=None, columns={}), Space(self.space.names)
        dims, count = self.space.dims, len(self.layers) // (len(self.secondaries) + 1)
        parts = self.own_blocks.flat_map(
            lambda block: (
                [function(block[dims:][:count], cells_of(grid, block[:dims].T, plain))]
                if block.size
                else []
            )
        )
        return np.asarray(sum(parts.stream()))

    @property
    def own_blocks(self) -> Records:
        """The blocks with the coordinates and layers alone."""
        dims, layers = self.space.dims, len(self.layers)
        rows = [*range(dims), *range(-layers, 0)]
        return self.blocks.map(lambda block: block[rows])

    def to_frame(self) -> Any:
        """A DataFrame of coordinates, layers, and then the columns that the targets came with.

        The metadata of its first column hold the CRS.
        """
        from pyspark.sql.functions import array, col, lit

        frame, crs = self._plain_frame(), self.space.crs
        if self.coded:
            labels = array(*map(lit, self.categories))
            frame = frame.withColumns(
                {n: labels[col(quote_column(n)).cast("int")] for n in self.coded}
            )
        if crs is None:
            return frame
        first, *rest = frame.columns
        with_crs = col(quote_column(first)).alias(first, metadata={"crs": crs})
        return frame.select(with_crs, *map(quote_column, rest))

    def _plain_frame(self) -> Any:
        """The DataFrame of `to_frame`, with category codes for labels, and without the CRS."""
        names, targets = [*self.space.names, *self.layers], self.targets
        if targets.carried is None:
            return to_frame(self.own_blocks, names)
        from pyspark.sql.functions import col, lit, nanvl

        # Targets with the same coordinates and drifts have the same layers, so these are the key.
        keys = [f"key{i}" for i in range(len(targets.keys))]
        found = to_frame(self.blocks, [*keys, *self.layers]).dropDuplicates(keys)
        coordinates = targets.keys[: self.space.dims]
        others = [name for name in targets.carried.columns if name not in coordinates]
        given = targets.carried.select(
            *(
                nanvl(col(quote_column(name)).cast("double"), lit(None)).alias(f"given_{key}")
                for name, key in zip(targets.keys, keys, strict=True)
            ),
            *(col(quote_column(name)).alias(f"other{i}") for i, name in enumerate(others)),
        )
        joined = given.join(found, [col(f"given_{key}").eqNullSafe(col(key)) for key in keys])
        for name in others:
            names.append(carried_name(name, names))
        order = [*keys[: self.space.dims], *self.layers, *(f"other{i}" for i in range(len(others)))]
        return joined.select(*map(quote_column, order)).toDF(*names)


def unite_fields(fields: Sequence[DistributedField]) -> DistributedField:
    """One field from several with the same layers, whose targets do not overlap."""

    def unite(first: Any, second: Any) -> Any:
        return None if first is None else first.union(second)

    sets = [each.targets for each in fields]
    carried, count = (
        reduce(unite, (each.carried for each in sets)),
        sum(each.count for each in sets),
    )
    blocks = reduce(unite, (each.blocks for each in fields))
    return replace(fields[0], blocks=blocks, targets=replace(sets[0], count=count, carried=carried))
