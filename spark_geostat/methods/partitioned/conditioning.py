"""Partitioned samples as the rows and the map that condition a tiled simulation."""

import numpy as np

from spark_geostat.base import Array, draws, notice, recording
from spark_geostat.data import Targets
from spark_geostat.data.grid import cells_of
from spark_geostat.data.subsets import variables_of, with_values
from spark_geostat.engines import SERIAL, Records
from spark_geostat.engines.worker import on_executor
from spark_geostat.methods.kriging.estimator import warn_of_events
from spark_geostat.methods.kriging.kriged_map import MapKriging
from spark_geostat.methods.partitioned.merging import merged_survey
from spark_geostat.methods.partitioned.predictions import Predicted, places_of
from spark_geostat.methods.partitioned.schema import Schema
from spark_geostat.methods.partitioned.seamless import predict_seamlessly
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.targets import distribute_targets
from spark_geostat.methods.simulation.nodes import Conditioning, snap_to_cells
from spark_geostat.methods.simulation.tiled.levels import Lattice
from spark_geostat.methods.simulation.tiled.on_executors import Inputs
from spark_geostat.methods.simulation.tiled.windows import NO_SAMPLES, sample_rows


def simulation_inputs(
    survey: Survey,
    conditioning: Conditioning,
    lattice: Lattice,
    mapping: MapKriging | None,
    cells: Targets,
) -> Inputs:
    """The samples' rows, and the map that is kriged from all of them at the `cells`, if any."""
    if mapping is None:
        return Inputs(_conditioning_rows(survey, conditioning, lattice), None)
    system, _ = mapping.kriging.state_system(survey.pilot, SERIAL, survey.totals)
    merged = merged_survey(survey, system)
    tiles = distribute_targets(cells, survey.space, (), survey.engine).tiles
    found = predict_seamlessly(mapping.fit_part, system, merged, tiles)
    warn_of_events(found.events)
    notice(f"The map's parts: {found.facts['Parts']}.")
    return Inputs(_conditioning_rows(merged, conditioning, lattice), found.tiles.map(_with_indices))


def _with_indices(found: Predicted) -> tuple[Array, Array]:
    return places_of(found.tile).index, found.layers


def _conditioning_rows(survey: Survey, conditioning: Conditioning, lattice: Lattice) -> Records:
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
