"""A step with --by: splitting its files into groups, and writing each group's results."""

from functools import partial
from typing import Any

from spark_geostat.apps.jobs.loading import load_rows, load_targets, usable_coords
from spark_geostat.apps.jobs.outputs import Outputs
from spark_geostat.apps.jobs.step import Step
from spark_geostat.apps.jobs.understood import understood_rows
from spark_geostat.io.tables.table import as_labels
from spark_geostat.io.write import formats
from spark_geostat.io.write.tables import TABLE_WRITERS
from spark_geostat.options.common import GroupOptions
from spark_geostat.results.groups import (
    GROUP,
    check_joint_path,
    labelled_tables,
    path_of_group,
    without_values,
)
from spark_geostat.run.groups import Groups
from spark_geostat.run.job import Call


def load_groups(step: Step, by: str) -> tuple[Groups, dict[str, str]]:
    """The step's groups, and how its input was understood."""
    rows, options = load_rows(step), step.own
    assert isinstance(options, GroupOptions)
    coords = usable_coords(rows)
    targets = load_targets(step, rows.space, coords, rows) if step.targets else None
    call, labels = Call(step.command.name, None, targets, options), as_labels(rows.columns[by])
    groups = Groups(
        call, labels, partial(rows.grouped, by), rows.space, coords, step.reading.nodata
    )
    return groups, understood_rows(rows)


def write_groups(step: Step, groups: Groups, outputs: Outputs) -> None:
    """Run the groups, and stage each one's files as it ends, and then the tables of all."""
    named = [path for path in step.outputs if GROUP in path]
    joined = [path for path in step.outputs if path not in (*named, step.options.record)]
    for path in joined:
        check_joint_path(path, is_result=path in (*step.options.out, *step.totals))
    tables: dict[str, list[Any]] = {path: [] for path in joined}
    for label, result in groups.results():
        outputs.write(result, groups.seed, {path: path_of_group(path, label) for path in named})
        for path, rows in tables.items():
            own = outputs.totals if path in step.totals and outputs.totals else result
            rows += labelled_tables(own, groups.by, label)
    for label, blank in without_values(result, groups.failed_points()).items():
        for path in set(joined) - set(step.totals):
            tables[path] += labelled_tables(blank, groups.by, label)
    for path, rows in tables.items():
        TABLE_WRITERS[formats.extension(path)](rows, outputs.stage(path))
