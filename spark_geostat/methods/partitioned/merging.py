"""--merge on the executors: samples are shuffled so that each cell's meet, and merged there."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from spark_geostat.base import Array, counted, limits, notice
from spark_geostat.data.subsets import subset
from spark_geostat.engines.spark import Handle
from spark_geostat.engines.worker import on_executor
from spark_geostat.methods.kriging.merging import merge_in_cells, merging_cells
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.methods.partitioned.layout import Layout
from spark_geostat.methods.partitioned.survey import Survey


def merged_survey(survey: Survey, system: KrigingSystem) -> Survey:
    """The survey of the cells' means; or the same one, if the system merges nothing."""
    if not (size := system.process.merge):
        return survey
    cells = merging_cells(survey.pilot.coords, system.space, size)
    parts = max(math.ceil(survey.count / limits.PART_SAMPLES), survey.engine.workers)
    layout = Layout.balanced(cells, np.ones(len(cells)), parts)
    handle = survey.engine.share((survey.schema, system, layout))
    grouped = survey.rows.flat_map(partial(_send_by_cell, handle)).group_by_part(len(layout))
    like = merge_in_cells(system, subset(survey.schema.like, np.arange(1)))
    merged = survey.with_rows(grouped.flat_map(partial(_merge_part, handle)), like)
    notice(f"{survey.count:,} samples are merged into {counted(merged.count, 'cell')}.")
    return merged


def _send_by_cell(handle: Handle, rows: Array) -> Iterator[tuple[int, Array]]:
    _, system, layout = handle.value
    cells = merging_cells(rows[:, : system.space.dims], system.space, system.process.merge)
    return ((part, np.take(rows, own, axis=0)) for part, own in layout.owners(cells))


def _merge_part(handle: Handle, record: tuple[int, list[Array]]) -> list[Array]:
    schema, system, _ = handle.value
    if not record[1]:
        return []
    with on_executor():
        return [schema.rows(merge_in_cells(system, schema.samples(np.vstack(record[1]))))]
