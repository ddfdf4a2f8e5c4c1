"""Partitioned samples as the rows that condition a tiled simulation."""

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array
from spark_geostat.engines.records import Records
from spark_geostat.partitioned.survey import Schema, Survey
from spark_geostat.reporting import recording
from spark_geostat.simulation.gaussian import GaussianRule
from spark_geostat.simulation.levels import Lattice
from spark_geostat.simulation.nodes import in_cells
from spark_geostat.spatial.grid import cells_of
from spark_geostat.spatial.samples import canonical, with_values


def conditioning_rows(survey: Survey, rule: GaussianRule, lattice: Lattice) -> Records:
    """Samples meet by tile, where they become scores by the rule's table, and merge in cells."""
    parts, handle = survey.parts(), survey.engine.share((survey.schema, rule, lattice))
    routed = survey.blocks.flat_map(lambda block: _routed(handle.value[2], parts, block[0]))
    return routed.gathered(parts).map(lambda record: _rows(record[1], *handle.value)).kept()


def _routed(lattice: Lattice, parts: int, rows: Array) -> list[tuple[int, Array]]:
    coords = rows[:, : lattice.space.dims]
    cells = np.maximum(cells_of(lattice.grid, coords, lattice.space), 0)
    tiles = np.column_stack(np.unravel_index(cells, tuple(lattice.shape))) // lattice.side
    part = draws.bits(0, draws.Stream.FOLD, *tiles.T) % np.uint64(parts)
    return [(int(each), rows[part == each]) for each in np.unique(part)]


def _rows(pieces: list[Array], schema: Schema, rule: GaussianRule, lattice: Lattice) -> Array:
    if not pieces:
        return np.empty((0, 5))
    samples = canonical(schema.samples(np.vstack(pieces)))
    state = samples.values - rule.process.mean
    if rule.transform:
        state = rule.transform.scored(samples.values, draws.at_locations(0, samples.coords))
    with recording(silent=True):
        data, scores = (
            in_cells(each, lattice.grid) for each in (samples, with_values(samples, state))
        )
    return np.column_stack([lattice.positions(data.coords), scores.values, data.values])
