"""One result per group of rows, with the groups spread over the workers."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.api.costs import Size, work_of
from spark_geostat.api.inputs import transformed
from spark_geostat.api.results import Result, run_of, tables_of
from spark_geostat.api.run import Run
from spark_geostat.engines.choice import open_engine
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import SERIAL
from spark_geostat.engines.planner import Work
from spark_geostat.errors import InputError, counted
from spark_geostat.io import formats
from spark_geostat.io.samples import Rows
from spark_geostat.io.table import as_labels
from spark_geostat.io.write_rasters import file_safe
from spark_geostat.io.write_tables import TABLE_WRITERS
from spark_geostat.models.model import Model
from spark_geostat.reporting import notice, recording, warn
from spark_geostat.spatial.drift import Drift
from spark_geostat.spatial.points import wanted_count
from spark_geostat.spatial.samples import canonical
from spark_geostat.variography.empirical import Binned, pooled
from spark_geostat.variography.fitting import detrended, fitting_variogram
from spark_geostat.variography.least_squares import fit_least_squares
from spark_geostat.workflow.loading import load_rows, load_targets, usable_coords
from spark_geostat.workflow.outputs import Outputs
from spark_geostat.workflow.step import GROUP, Step


@dataclass(frozen=True)
class _Task:
    function: Any
    targets: tuple[Any, ...]
    arguments: dict[str, Any]


class _Outcome(NamedTuple):
    result: Result | None
    messages: list[str]


def run_groups(step: Step, outputs: Outputs) -> tuple[Run, dict[str, dict[str, Any]]]:
    """Stage every group's files. Return the whole run, and what became of each group."""
    options = step.options
    joined = _joined_outputs(step)
    rows = load_rows(step)
    groups = split_rows(rows, options.by)
    targets = (
        (load_targets(step, rows.space, usable_coords(rows), rows.source_crs),)
        if step.has_targets
        else ()
    )
    work = grouped_work(
        options,
        Size(len(rows.values), sum(map(wanted_count, targets)), rows.space.dims),
        len(groups),
    )

    reports: dict[str, dict[str, Any]] = {}
    tables: list[Any] = []
    counts, model = Counter[str](), None
    with open_engine(options.engine, options.master, options.workers, work) as engine:
        arguments = step.arguments | {"engine": "local", "master": None, "workers": 1}
        if step.get("by_model") == "shared":
            arguments["model"] = model = _shared_model(step, rows, groups, engine)
        task = _Task(step.function, targets, arguments)
        items = [(label, rows.take(index)) for label, index in groups.items()]
        for (result, messages), label in zip(
            engine.map(_run_group, task, items, "Groups"), groups, strict=True
        ):
            if result is None:
                reports[label] = {"error": messages[-1]}
                warn(f"{options.by} {label} failed: {messages[-1]}")
                continue
            for message in messages:
                notice(f"{options.by} {label}: {message}")
            run = run_of(result)
            reports[label] = {
                "model": run.model_text,
                "seed": run.options.get("seed"),
                **run.counts,
            }
            reports[label] |= {"scores": result.scores} if hasattr(result, "scores") else {}
            counts += Counter(run.counts)
            own = [path for path in step.outputs if GROUP in path]
            outputs.write(result, {path: path.replace(GROUP, file_safe(label)) for path in own})
            if joined:
                tables += _labelled(result, options.by, label)
        failed = sum("error" in report for report in reports.values())
        if failed == len(groups):
            raise InputError(
                f"Every group failed; the first because: {next(iter(reports.values()))['error']}"
            )
        for path in joined:
            TABLE_WRITERS[formats.extension(path)](tables, outputs.stage(path))
        counts_of_all = {
            "dropped": 0,
            "merged": 0,
            **counts,
            "groups": len(groups) - failed,
            "failed groups": failed,
        }
        return Run(step.command.name, {}, engine.name, None, model, counts_of_all), reports


def grouped_work(options: Any, size: Size, groups: int) -> Work:
    one = work_of(options, size._replace(samples=size.samples // groups + 1))
    return Work(
        {unit: count * groups for unit, count in one.units.items()},
        one.memory,
        one.transfer * groups,
    )


def _joined_outputs(step: Step) -> list[str]:
    """The tables that take all groups; any other output needs a name per group."""
    unnamed = [path for path in step.outputs if GROUP not in path and path != step.options.record]
    for path in unnamed:
        if formats.extension(path) not in TABLE_WRITERS or path not in step.options.out:
            example = Path(path).with_stem(f"{Path(path).stem}_{GROUP}").name
            raise InputError(
                f"With --by, {path} would be written once per group. Name it like {example}."
            )
    folders = [
        name for name in ("checkpoint", "save_inverse", "tile_size") if hasattr(step.options, name)
    ]
    step.options.refuse(folders, "with --by")
    return unnamed


def split_rows(rows: Rows, by: str) -> dict[str, Any]:
    import pandas as pd

    codes, labels = pd.factorize(as_labels(rows.columns[by]), sort=True)
    if not len(labels):
        raise InputError(f"Column {by} of {rows.source} is empty.")
    if unlabelled := int((codes < 0).sum()):
        warn(f"{counted(unlabelled, 'row')} dropped: {by} is missing.")
    order = np.argsort(codes, kind="stable")[unlabelled:]
    return dict(
        zip(labels, np.split(order, np.cumsum(np.bincount(codes[order]))[:-1]), strict=True)
    )


def _run_group(task: _Task, item: tuple[str, Rows]) -> _Outcome:
    with recording(silent=True) as messages:
        try:
            return _Outcome(
                task.function(item[1].samples(), *task.targets, **task.arguments), messages
            )
        except InputError as error:
            return _Outcome(None, [str(error)])


def _labelled(result: Result, column: str, label: str) -> Iterator[Any]:
    import pyarrow as pa

    return (
        table.add_column(0, column, pa.repeat(label, len(table))) for table in tables_of(result)
    )


def _shared_model(step: Step, rows: Rows, groups: dict[str, Any], engine: Engine) -> Model:
    """Least squares on the variogram of the pairs within groups, pooled over the groups."""
    options = step.options
    if options.model != "auto":
        raise InputError(
            "--by-model has no use with a given --model, which all groups share. Leave it out."
        )
    max_lag = float(np.linalg.norm(np.ptp(rows.space.embed(usable_coords(rows)), axis=0))) / 3
    shared = max_lag, options.transform, options.trend, tuple(step.drifts)
    found = engine.map(
        _group_variogram, shared, [rows.take(index) for index in groups.values()], "Variograms"
    )
    return fit_least_squares(pooled(list(filter(None, found)), max_lag / 15))


def _group_variogram(
    shared: tuple[float, str, str | None, tuple[str, ...]], rows: Rows
) -> Binned | None:
    max_lag, transform, trend, drift = shared
    with recording(silent=True):
        try:
            samples = transformed(canonical(rows.samples()), transform)
            return fitting_variogram(
                detrended(samples, Drift.of(samples, trend, drift)), SERIAL, max_lag
            )
        except InputError:  # the group fails again, and is reported, when its turn comes
            return None
