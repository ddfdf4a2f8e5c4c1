"""Grids as Zarr, version 2: north-up, with CF's attributes for xarray and a CRS for GDAL.

A chunk is a gzip file of its own, so an executor needs no library and no lock to write one.
"""

import gzip
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, warn
from spark_geostat.base.arrays import release
from spark_geostat.data import Field, Grid, Space
from spark_geostat.data.field import NO_CATEGORY, is_categorical
from spark_geostat.data.space import parse_crs
from spark_geostat.engines import Records
from spark_geostat.engines.files import write_files
from spark_geostat.io.write.netcdf import to_dataset
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.partitioned.series import SeriesOnExecutors
from spark_geostat.methods.series import SeriesOutcome
from spark_geostat.storage.places import Place

ZARR = ".zarr"
_SIDE = 512
_TIME_CHUNK = 16_384
"""The times in a chunk of their coordinate. It is fixed, so that more can be appended in place."""
_CHUNKS_PER_TASK = 32
_Chunk = tuple[int, ...]


@dataclass(frozen=True)
class _Layout:
    """How a grid is cut into chunks, each of one level.

    stems: for each layer, the start of the paths of its chunk files.
    types: each layer's dtype.
    """

    grid: Grid
    stems: tuple[str, ...]
    types: tuple[np.dtype, ...]

    @property
    def chunk(self) -> tuple[int, ...]:
        """The shape of a chunk."""
        return _chunk_shape(self.grid.shape)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of chunks along each axis."""
        return _chunk_counts(self.grid.shape)

    def locate(self, coords: Array) -> tuple[Array, Array]:
        """For (dims, n) cell centres, the flat index of each one's chunk, and its index in that."""
        grid = self.grid
        steps = ((coords.T - grid.origin) / grid.cell).astype(np.int64).T[::-1]
        steps[-2] = grid.shape[-2] - 1 - steps[-2]
        outer, inner = np.divmod(steps, np.array(self.chunk)[:, None])
        return (
            np.ravel_multi_index(tuple(outer), self.counts),
            np.ravel_multi_index(tuple(inner), self.chunk).astype(np.int32),
        )


def write_zarr(field: Field, folder: Place) -> None:
    if isinstance(field.layers, SeriesOnExecutors):
        _write_series(field, field.layers, folder)
        return
    dataset = _north_up(field)
    for name in _layers(dataset):
        write_chunks(name, dataset[name].values, folder)
    _write_metadata(dataset, field.space, folder)


def _write_series(field: Field, series: SeriesOnExecutors, folder: Place) -> None:
    """Have the executors write a cube that they hold."""
    grid, nothing = field.grid, np.broadcast_to(np.nan, math.prod(field.shape))
    assert grid
    dataset = _north_up(replace(field, layers=dict.fromkeys(series, nothing)))
    stems = tuple(f"{name}/{step}." for step in range(field.shape[0]) for name in _layers(dataset))
    layout = _Layout(replace(grid, mask=None, columns={}), stems, (nothing.dtype,) * len(stems))
    _write_blocks(
        series.outcomes.flat_map(partial(_series_blocks, len(grid.counts))),
        layout,
        folder,
        series.workers,
    )
    _write_metadata(dataset, field.space, folder)


def _series_blocks(dims: int, task: Sequence[SeriesOutcome]) -> Iterator[tuple[int, Array]]:
    for tile, first, layers, _ in task:
        by_step = layers.transpose(1, 0, 2).reshape(-1, layers.shape[2])
        yield first * len(layers), np.vstack([tile.coords.T[:dims], by_step])


def _write_blocks(blocks: Records, layout: _Layout, folder: Place, workers: int) -> None:
    """Write records of (the position of a first stem, a block of coordinates and then layers)."""
    parts = max(math.ceil(math.prod(layout.counts) * len(layout.stems) / _CHUNKS_PER_TASK), workers)
    pieces = blocks.flat_map(partial(_split_block, layout, parts))
    sizes = {
        key: size
        for own in pieces.map_partitions(_chunk_sizes).collect()
        for key, size in own.items()
    }
    write_files(
        pieces.group_by_part(parts).flat_map(partial(_chunk_files, layout)),
        sum(sizes.values()),
        folder,
    )


def _from_first_stem(block: Array) -> tuple[int, Array]:
    return 0, block


def write_zarr_blocks(field: DistributedField, folder: Place, workers: int) -> None:
    """Have the executors write a grid's layers."""
    empty: Any = field.empty_layers()
    if field.stacked:
        empty = np.broadcast_to(empty[0], (len(empty), len(empty[0])))
    dataset, grid, blocks = _north_up(field.as_field(empty)), field.targets.grid, field.own_blocks
    assert grid
    names, types = _layers(dataset), tuple(each.dtype for each in empty)
    stems = (
        [f"{name}/{n}." for name in names for n in range(len(empty) // len(names))]
        if field.stacked
        else [f"{n}/" for n in names]
    )
    layout = _Layout(replace(grid, mask=None), tuple(stems), types)
    _write_blocks(blocks.map(_from_first_stem), layout, folder, workers)
    _write_metadata(dataset, field.space, folder)


def _north_up(field: Field) -> Any:
    dataset = to_dataset(field)
    return dataset.isel({dataset[_layers(dataset)[0]].dims[-2]: slice(None, None, -1)})


def _layers(dataset: Any) -> tuple[str, ...]:
    """The names of a Dataset's data variables, without the scalar that holds the CRS."""
    return tuple(name for name, each in dataset.data_vars.items() if each.ndim)


def _write_metadata(dataset: Any, space: Space, folder: Place) -> None:
    """Write the metadata and the coordinates: everything but the values of the layers."""
    if 1 in dataset[_layers(dataset)[0]].shape[-2:]:
        warn("GDAL cannot place a Zarr grid that is one cell wide; xarray can. Write a .tif.")
    metadata: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": dataset.attrs}
    for name, variable in dataset.variables.items():
        attributes = {key: np.asarray(value).tolist() for key, value in variable.attrs.items()}
        attributes["_ARRAY_DIMENSIONS"] = list(variable.dims)
        fill = None
        if name in _layers(dataset):
            fill = NO_CATEGORY if is_categorical(variable) else "NaN"
            if crs := space.crs:
                attributes["_CRS"] = {"wkt": parse_crs(crs).to_wkt()}
        else:
            write_chunks(name, variable.values, folder)
        metadata[f"{name}/.zattrs"] = attributes
        metadata[f"{name}/.zarray"] = {
            "zarr_format": 2,
            "shape": variable.shape,
            "chunks": _chunk_shape(variable.shape, name),
            "dtype": variable.dtype.str,
            "compressor": {"id": "gzip", "level": 1},
            "fill_value": fill,
            "filters": None,
            "order": "C",
        }
    write_documents(metadata, folder)


def write_documents(metadata: dict[str, Any], folder: Place) -> None:
    """Write each document of metadata under its path, and all of them in one."""
    whole = {"zarr_consolidated_format": 1, "metadata": metadata}
    for path, content in (metadata | {".zmetadata": whole}).items():
        (folder / path).write_bytes(json.dumps(content).encode())


def _chunk_shape(shape: tuple[int, ...], name: str = "") -> tuple[int, ...]:
    if len(shape) < 2:
        return (_TIME_CHUNK,) if name == "time" and shape else shape
    return (*[1] * (len(shape) - 2), *(min(n, _SIDE) for n in shape[-2:]))


def _chunk_counts(shape: tuple[int, ...], name: str = "") -> tuple[int, ...]:
    return tuple(-(-n // side) for n, side in zip(shape, _chunk_shape(shape, name), strict=True))


def write_chunks(name: str, values: Array, folder: Place) -> None:
    size = _chunk_shape(values.shape, name)
    for chunk in np.ndindex(_chunk_counts(values.shape, name)):
        own = values[tuple(slice(i * n, (i + 1) * n) for i, n in zip(chunk, size, strict=True))]
        whole = np.zeros(size, values.dtype)
        whole[tuple(map(slice, own.shape))] = own
        (folder / _path(name, chunk)).write_bytes(_compress(whole))
        release(values)


def _path(name: str, chunk: _Chunk) -> str:
    return f"{name}/{'.'.join(map(str, chunk)) or 0}"


def _compress(chunk: Array) -> bytes:
    return gzip.compress(chunk.tobytes(), 1, mtime=0)


def _split_block(
    layout: _Layout, parts: int, record: tuple[int, Array]
) -> Iterator[tuple[int, Any]]:
    """Split a block by chunk, into (partition, ((first stem, chunk), indices in it, values))."""
    dims, (first, block) = len(layout.chunk), record
    numbers, places = layout.locate(block[:dims])
    for number in np.unique(numbers[np.diff(numbers, prepend=-1) != 0]).tolist():
        own = numbers == number
        yield (hash((first,)) + number) % parts, ((first, number), places[own], block[dims:, own])


def _chunk_sizes(pieces: Iterator[tuple[int, Any]]) -> list[dict[tuple[int, int], int]]:
    """The number of files for each first stem and chunk."""
    return [{key: len(values) for _, (key, _, values) in pieces}]


def _chunk_files(layout: _Layout, record: tuple[int, list[Any]]) -> Iterator[tuple[str, bytes]]:
    """Assemble a partition's pieces into chunks, and yield the path and content of each file.

    `write_files` appends a zero byte. gzip ends with the length, whose last byte is zero, so that
    byte is left off here.
    """
    by_chunk = defaultdict(list)
    for number, *piece in record[1]:
        by_chunk[number].append(piece)
    for (first, number), pieces in by_chunk.items():
        values = np.full((len(pieces[0][1]), math.prod(layout.chunk)), np.nan)
        for places, found in pieces:
            values[:, places] = found
        chunk = tuple(map(int, np.unravel_index(number, layout.counts)))
        for stem, dtype, layer in zip(
            layout.stems[first:], layout.types[first:], values, strict=False
        ):
            stored = (
                np.nan_to_num(layer, nan=NO_CATEGORY).astype(dtype) if dtype.kind == "i" else layer
            )
            yield stem + ".".join(map(str, chunk)), _compress(stored)[:-1]
