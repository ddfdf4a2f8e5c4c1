"""Estimates that stay in Spark."""

from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.errors import InputError
from spark_geostat.io import formats
from spark_geostat.io.spark import FOLDER_FORMATS, write_frame
from spark_geostat.io.write_tables import arrow_table
from spark_geostat.partitioned.field import DistributedField
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import Result
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.points import Points

_PLOTTED = 100_000


class DistributedEstimate(Result):
    """Estimates that stay on the executors, as rows of coordinates and layers in no set order."""

    _formats = (*FOLDER_FORMATS, *formats.PICTURES)

    def __init__(self, field: DistributedField, provenance: Provenance) -> None:
        super().__init__(provenance)
        self.model, self._field = provenance.model, field

    def to_spark(self, spark: Any = None) -> Any:
        if spark not in (None, self._field.session):
            raise InputError("A distributed result belongs to the session that computed it.")
        return self._field.to_frame()

    def write(self, *paths: str | Path) -> None:
        """Tables become folders of parts, written by the executors at any URI that they reach."""
        for path in paths:
            formats.check_format(path, self._formats)
        for path in paths:
            if formats.extension(path) in FOLDER_FORMATS:
                write_frame(self.to_spark(), path)
            else:
                super().write(path)

    def plot(self) -> Any:
        """A map of a subsample of the targets."""
        from spark_geostat.plots.maps import field_figure

        field = self._field
        step, dims = field.targets.count // _PLOTTED | 1, field.space.dims
        rows = np.hstack(field.own_blocks.map(lambda block: block[:, ::step]).collect())
        layers = dict(zip(field.layers, rows[dims:], strict=True))
        return field_figure(Field(Points(rows[:dims].T), field.space, layers, field.name))

    def _tables(self) -> Any:
        field = self._field
        if field.targets.carried is not None:
            return [arrow_table(field.to_frame().toPandas())]
        names = [*field.space.names, *field.layers]
        return (
            arrow_table(dict(zip(names, block, strict=True)))
            for block in field.own_blocks.toLocalIterator()
        )
