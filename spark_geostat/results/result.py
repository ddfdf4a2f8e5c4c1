"""What all results can do: become a table, a picture or a file."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from spark_geostat.base import Array, InputError, recording
from spark_geostat.data import Field
from spark_geostat.data.time.clock import Clock
from spark_geostat.engines.files import check_shared_storage
from spark_geostat.engines.machine import serial_blas
from spark_geostat.engines.session import check_session, spark_engine, spark_session
from spark_geostat.fitting.declustering import choose_declustering, declustering_weights
from spark_geostat.io.write import formats
from spark_geostat.io.write.appending import append_on_commit
from spark_geostat.io.write.folders import write_folder
from spark_geostat.io.write.netcdf import to_dataset, with_dates
from spark_geostat.io.write.tables import TABLE_WRITERS, arrow_table, batches
from spark_geostat.io.write.zarr import ZARR, write_zarr
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.partitioned.series import SeriesOnExecutors
from spark_geostat.process import Process
from spark_geostat.process.process import Declustering
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.report import report_page
from spark_geostat.storage.places import Place
from spark_geostat.storage.staging import Staging

_MAX_CELLS, _PLOTTED_TARGETS = 4_000_000, 100_000
"""A picture of a grid of over _MAX_CELLS on the executors shows _PLOTTED_TARGETS of them."""


class Result(ABC):
    """What every function returns. It becomes a table, a picture, a report or a file."""

    _formats: Sequence[str] = formats.TABLE_FORMATS

    def __init__(self, provenance: Provenance) -> None:
        self._provenance = provenance
        self.notices: tuple[str, ...] = ()
        """What was chosen, dropped or adjusted along the way."""
        self._attached: list[Section] = []

    def to_pandas(self) -> Any:
        import pyarrow as pa

        return pa.concat_tables(self._tables()).to_pandas()

    def to_spark(self, spark: Any = None) -> Any:
        """A DataFrame in this session, the active one, or a new one for the caller to stop."""
        session = check_session(spark) if spark else spark_session()
        return session.createDataFrame(self.to_pandas())

    @abstractmethod
    def plot(self) -> Any:
        """A matplotlib Figure. It is not registered with pyplot."""

    def write(self, *paths: str | Path, append: bool = False) -> None:
        """Write files in the formats of their extensions, at paths or URIs.

        They appear together, and only if all succeed. With `append`, the result's times are added
        to the cubes and tables that are there, or replace the same times in them.
        """
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise InputError("Give each path as an argument of its own: write('a.tif', 'a.png').")
        for path in paths:
            formats.check_format(path, self._formats)
        with Staging() as staging:
            for path in paths:
                self._stage(staging, os.fspath(path))
                if append:
                    append_on_commit(staging, os.fspath(path), self._clock)

    @property
    def _clock(self) -> Clock | None:
        """The meaning of the result's times, if it has any."""
        return None

    def _stage(self, staging: Staging, path: str, job: str | None = None) -> None:
        """Write one output into `staging`. `job` is the job file that a report ends with."""
        kind = formats.extension(path)
        if self._is_folder(path):
            self._write_folder(staging.add_folder(path), path)
        elif kind in formats.PICTURES:
            self.plot().savefig(staging.add(path), dpi=130)
        elif kind == formats.REPORT:
            with recording(silent=True), serial_blas():
                page = report_page(
                    self._provenance, [*self._attached, *self._report()], self.notices, job
                )
            staging.add(path).write_text(page, encoding="utf-8")
        else:
            self._write_data(staging.add(path))

    @abstractmethod
    def _tables(self) -> Any:
        """The rows, as Arrow tables."""

    def _report(self) -> list[Section]:
        """The sections of the HTML report between the data summary and the job file."""
        return [Section("Result", [self.plot()])]

    def _facts(self) -> dict[str, str]:
        """Rows that a command's summary has for this kind of result."""
        return {}

    def _write_data(self, path: Path) -> None:
        TABLE_WRITERS[formats.extension(path)](self._tables(), path)

    def _is_folder(self, path: str) -> bool:
        return formats.extension(path) == ZARR

    def _write_folder(self, folder: Place, destination: str) -> None:
        raise InputError(f"{destination} needs a grid. Write a table.")


class TableResult(Result):
    """A result that is one small table."""

    @abstractmethod
    def _columns(self) -> Mapping[str, Any]: ...

    def _tables(self) -> Any:
        return [arrow_table(self._columns())]


class FieldResult(Result):
    """A result with layers of values over targets.

    Arrays have the targets' shape: (n,) for points, and ([nz,] ny, nx) for a grid. Any `times` are
    a first axis.

    Layers that are on Spark's executors stay there for `to_spark`, and for writing Parquet, CSV and
    Zarr, as folders. Anything else brings them to the driver. There, scattered targets have a table
    in no set order, and no arrays.
    """

    _formats = formats.FIELD_FORMATS

    def __init__(self, field: Field | DistributedField, provenance: Provenance) -> None:
        super().__init__(provenance)
        self._source = field

    @cached_property
    def _field(self) -> Field:
        return self._source if isinstance(self._source, Field) else self._source.to_driver()

    def to_spark(self, spark: Any = None) -> Any:
        """A DataFrame in this session, the active one, or a new one for the caller to stop."""
        if isinstance(self._source, Field) or spark not in (None, self._source.blocks.session):
            return super().to_spark(spark)
        return self._source.to_frame()

    def _is_folder(self, path: str) -> bool:
        kinds = (ZARR,) if isinstance(self._source, Field) else formats.FOLDER_FORMATS
        return formats.extension(path) in kinds

    def __getitem__(self, name: str) -> Array:
        """A column of the result's table, as an array."""
        return self._field.layers[name].reshape(self._field.shape)

    def __repr__(self) -> str:
        layers, field = list(self._source.layers), self._source
        shape = field.shape if isinstance(field, Field) else "the executors"
        listed = ", ".join(layers[:8]) + ", ..." * (len(layers) > 8)
        return f"<{type(self).__name__} on {shape}: {listed}>"

    def to_xarray(self) -> Any:
        return with_dates(to_dataset(self._field))

    @property
    def times(self) -> Array | None:
        """The dates or numbers of the arrays' axis of time, if they have one."""
        field = self._source
        if not (isinstance(field, Field) and field.clock and field.times is not None):
            return None
        return field.clock.decode(field.times)

    @property
    def _clock(self) -> Clock | None:
        return self._source.clock if isinstance(self._source, Field) else None

    def plot(self) -> Any:
        from spark_geostat.results.plots.maps import field_figure
        from spark_geostat.results.plots.series import series_figure

        if isinstance(field := self._source, Field) and field.clock and not field.grid:
            return series_figure(field)
        return field_figure(self._shown_field)

    @property
    def _shown_field(self) -> Field:
        """The field; or a subsample of it, if it is on the executors and has no small grid.

        Of a cube, it is the first two layers at the first, the middle and the last time.
        """
        field = self._source
        if isinstance(field, Field) and field.times is not None:
            steps = sorted({0, len(field.times) // 2, len(field.times) - 1})
            return field.by_step(list(field.layers)[:2], steps)
        if isinstance(field, Field) or (field.targets.grid and field.targets.count <= _MAX_CELLS):
            return self._field
        return field.subsample(_PLOTTED_TARGETS)

    def _tables(self) -> Any:
        if isinstance(self._source, Field) or self._source.targets.grid:
            return batches(self._field)
        return [arrow_table(self._source.to_frame().toPandas())]

    def _report(self) -> list[Section]:
        if self._clock and not self._field.grid:
            return [Section("Series", [FieldResult.plot(self)])]
        return [Section("Maps", [self._shown_field])]

    def _swath_sections(self, layer: str) -> list[Section]:
        """A layer's means in slices along each axis, beside those of the declustered samples."""
        from spark_geostat.results.plots.totals import swath_figure

        samples = self._provenance.samples
        if not samples or samples._steps or len(samples.names) > self._source.space.dims:
            return []
        weights = declustering_weights(
            choose_declustering(Process(declustering=Declustering(None)), samples), samples
        )
        return [Section("Swaths", [swath_figure(self._shown_field, layer, samples, weights)])]

    def _write_data(self, path: Path) -> None:
        formats.write_field(self._field, path)

    def _write_folder(self, folder: Place, destination: str) -> None:
        if isinstance(self._source, DistributedField):
            write_folder(self._source, folder, destination)
            return
        grid_dims = self._field.space.dims if self._field.grid else None
        formats.check_format_fits_targets(destination, grid_dims)
        if isinstance(series := self._field.layers, SeriesOnExecutors):
            check_shared_storage(spark_engine(series.outcomes.session), Place.of(destination))
        write_zarr(self._field, folder)


def provenance_of(result: Result) -> Provenance:
    return result._provenance


def facts_of(result: Result) -> dict[str, str]:
    return result._facts()


def as_group(result: Result, column: str, label: str) -> Result:
    """The result, made to record in its files which group of --by it is."""
    if isinstance(result, FieldResult) and isinstance(result._source, Field):
        result._source = replace(result._source, group=(column, label))
        vars(result).pop("_field", None)
    return result
