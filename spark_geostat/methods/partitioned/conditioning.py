"""Partitioned samples as the rows that condition a tiled simulation."""

import numpy as np

from spark_geostat.base import Array, draws, recording
from spark_geostat.data.grid import cells_of
from spark_geostat.data.subsets import variables_of, with_values
from spark_geostat.engines import Records
from spark_geostat.engines.worker import on_executor
from spark_geostat.methods.partitioned.schema import Schema
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.simulation.nodes import Conditioning, snap_to_cells
from spark_geostat.methods.simulation.tiled.levels import Lattice
from spark_geostat.methods.simulation.tiled.windows import NO_SAMPLES, sample_rows


def conditioning_rows(survey: Survey, conditioning: Conditioning, lattice: Lattice) -> Records:
    """Shuffle the samples by tile, convert them to states, and merge any that share a cell."""
    parts, handle = (
        survey.parts(),
        survey.engine.share((survey.schema, conditioning._replace(data=None), lattice)),
    )
    keyed = survey.rows.flat_map(lambda rows: _split_by_tile(handle.value[2], parts, rows))
    grouped = keyed.group_by_part(parts)
    return grouped.map(lambda record: _rows_of(record[1], *handle.value)).persist()


def _split_by_tile(lattice: Lattice, parts: int, rows: Array) -> list[tuple[int, Array]]:
    coords = rows[:, : lattice.space.dims]
    cells = np.maximum(cells_of(lattice.grid, coords, lattice.space), 0)
    tiles = np.column_stack(np.unravel_index(cells, tuple(lattice.shape))) // lattice.side
    part = draws.bits(0, draws.Stream.FOLD, *tiles.T) % np.uint64(parts)
    return [(int(each), rows[part == each]) for each in np.unique(part)]


def _rows_of(
    pieces: list[Array], schema: Schema, conditioning: Conditioning, lattice: Lattice
) -> Array:
    found = [NO_SAMPLES]
    for number, own in enumerate(variables_of(schema.samples(np.vstack(pieces))) if pieces else ()):
        if not len(own):
            continue
        with recording(silent=True), on_executor():
            state = conditioning.states(own, number)
            if conditioning.in_cells:
                state = snap_to_cells(with_values(own, state), lattice.grid).values
                own = snap_to_cells(own, lattice.grid)
        shown = conditioning.shown(own, number) if conditioning.shown else state
        errors = conditioning.errors(own, number)
        found.append(sample_rows(lattice.positions(own.coords), state, shown, number, errors))
    return np.vstack(found)
