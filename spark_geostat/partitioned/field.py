"""Layers over targets that stay on the executors."""

from dataclasses import dataclass
from typing import Any

from spark_geostat.engines.records import Records
from spark_geostat.partitioned.blocks import to_frame
from spark_geostat.partitioned.targets import TileSet
from spark_geostat.spatial.columns import carried_name, quoted
from spark_geostat.spatial.space import Space


@dataclass(frozen=True, eq=False)
class DistributedField:
    """`blocks` are arrays whose rows are the coordinates, the targets' `columns`, and the
    `layers`. The targets are in no set order.
    """

    blocks: Records
    targets: TileSet
    space: Space
    layers: tuple[str, ...]
    name: str

    @property
    def own_blocks(self) -> Records:
        """The blocks with the coordinates and layers alone."""
        dims, layers = self.space.dims, len(self.layers)
        rows = [*range(dims), *range(-layers, 0)]
        return self.blocks.map(lambda block: block[rows])

    def to_frame(self) -> Any:
        """Coordinates and layers, then the columns that the targets came with.

        The first column keeps the CRS.
        """
        frame, crs = self._rows(), self.space.crs
        if crs is None:
            return frame
        from pyspark.sql.functions import col

        first, *rest = frame.columns
        return frame.select(
            col(quoted(first)).alias(first, metadata={"crs": crs}), *map(quoted, rest)
        )

    def _rows(self) -> Any:
        names, targets = [*self.space.names, *self.layers], self.targets
        if targets.carried is None:
            return to_frame(self.own_blocks, names)
        from pyspark.sql.functions import col, lit, nanvl

        # Targets with the same coordinates and drifts have the same layers, so these are the key.
        keys = [f"key{i}" for i in range(len(targets.keys))]
        found = to_frame(self.blocks, [*keys, *self.layers]).dropDuplicates(keys)
        others = [
            name for name in targets.carried.columns if name not in targets.keys[: self.space.dims]
        ]
        given = targets.carried.select(
            *(
                nanvl(col(quoted(name)).cast("double"), lit(None)).alias(f"given_{key}")
                for name, key in zip(targets.keys, keys, strict=True)
            ),
            *(col(quoted(name)).alias(f"other{i}") for i, name in enumerate(others)),
        )
        joined = given.join(found, [col(f"given_{key}").eqNullSafe(col(key)) for key in keys])
        for name in others:
            names.append(carried_name(name, names))
        order = [*keys[: self.space.dims], *self.layers, *(f"other{i}" for i in range(len(others)))]
        return joined.select(*map(quoted, order)).toDF(*names)
