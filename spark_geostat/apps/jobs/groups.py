"""A step with --by: splitting its files into groups, and writing each group's results."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.apps.jobs.loading import load_rows, load_targets, usable_coords
from spark_geostat.apps.jobs.outputs import Outputs
from spark_geostat.apps.jobs.step import GROUP, Step
from spark_geostat.apps.jobs.understood import understood_rows
from spark_geostat.arrays import Array
from spark_geostat.data.missing import Nodata, codes_of
from spark_geostat.data.points import Points, Targets, wanted_count
from spark_geostat.draws import chosen_seed
from spark_geostat.engines.choice import open_engine
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError, counted
from spark_geostat.io.tables.table import as_labels
from spark_geostat.io.text.cells import number
from spark_geostat.io.write import formats
from spark_geostat.io.write.rasters import file_safe
from spark_geostat.io.write.tables import TABLE_WRITERS
from spark_geostat.options.common import EnsembleOptions, ExecutionOptions
from spark_geostat.options.continuous import KrigingOptions
from spark_geostat.options.files import GroupModelOptions
from spark_geostat.process.model import Model
from spark_geostat.reporting import notice, warn
from spark_geostat.results.category_validation import CategoryValidation
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import Result, provenance_of, tables_of
from spark_geostat.results.validation import Validation
from spark_geostat.run.costs import Size
from spark_geostat.run.groups import Group, grouped_work, run_groups, shared_model
from spark_geostat.run.processes import process_to_fit


class Grouped:
    """A step's `rows` as `groups`, and the `targets` of those that have none of their own."""

    def __init__(self, step: Step, by: str) -> None:
        self.rows = rows = load_rows(step)
        members = _split(as_labels(rows.columns[by]), step.reading.nodata)
        if not members:
            raise InputError(f"Column {by} of {rows.source} is empty.")
        self.unlabelled = len(rows.values) - sum(map(len, members.values()))
        if self.unlabelled:
            warn(f"{counted(self.unlabelled, 'row')} dropped: {by} is missing.")
        self.targets: Targets | None = None
        self.groups = [
            Group(label, rows.grouped(by, label, index)) for label, index in members.items()
        ]
        if step.has_targets:
            self.targets = load_targets(step, rows.space, usable_coords(rows), rows.source_crs)
        each = wanted_count(self.targets) if self.targets else 0
        if isinstance(self.targets, Points) and by in self.targets.carried:
            self.groups, self.targets = _with_own_targets(self.groups, self.targets, by), None
            each //= len(self.groups)
        self.size = Size(len(rows.values), each, rows.space.dims)
        self.work = grouped_work(step.own, self.size, len(self.groups))


def _split(labels: Array, nodata: Nodata = None) -> dict[str, Array]:
    """The rows of each label, by label. Rows without one are in none."""
    import pandas as pd

    (numbers, texts), (codes, found) = codes_of(nodata), pd.factorize(labels, sort=True)
    order = np.argsort(codes, kind="stable")[(codes < 0).sum() :]
    parts = np.split(order, np.cumsum(np.bincount(codes[order]))[:-1]) if len(found) else []
    return {
        label: rows
        for label, rows in zip(found, parts, strict=True)
        if number(label) not in numbers and label.lower() not in texts
    }


def _with_own_targets(groups: list[Group], targets: Points, by: str) -> list[Group]:
    """The groups that have targets, each with those of its label."""
    members = _split(_respelt(targets.carried[by].to_numpy(zero_copy_only=False), groups))
    rest = replace(targets, carried={k: c for k, c in targets.carried.items() if k != by})
    served = [g._replace(targets=rest.take(members[g.label])) for g in groups if g.label in members]
    if not served:
        raise InputError(
            f"No {by} of the targets is one of the samples', such as {groups[0].label!r}. "
            "Spell them alike, or rename that column of the targets."
        )
    if idle := len(groups) - len(served):
        notice(f"{counted(idle, 'group')} left out, for lack of targets with that {by}.")
    if lost := targets.size - sum(len(members[each.label]) for each in served):
        warn(f"{counted(lost, 'target')} left out: no sample has that {by}.")
    return served


def _respelt(labels: Array, groups: list[Group]) -> Array:
    """Each label as the one group spells it that has the same number or moment, if none has it."""
    import pandas as pd

    def meaning(label: str) -> object:
        if re.match(r"\d{4}-\d\d-\d\d", label):
            return pd.to_datetime(label, errors="coerce", format="ISO8601")
        return label if (value := number(label)) is None or abs(value) >= 2**53 else value

    known, by_meaning = {each.label for each in groups}, defaultdict(list)
    for label in known:
        by_meaning[meaning(label)].append(label)
    codes, found = pd.factorize(labels)
    alike = ([each] if each in known else by_meaning[meaning(each)] for each in found)
    spelt = [same[0] if len(same) == 1 else own for own, same in zip(found, alike, strict=True)]
    return np.array([*spelt, None], object)[codes]


def run_by_group(
    step: Step, by: str, outputs: Outputs
) -> tuple[Provenance, dict[str, dict[str, Any]], dict[str, str]]:
    """Stage every group's files.

    Return how the whole came about, what became of each group, and how the input was understood.
    """
    joined, grouped, options = _joined_outputs(step), Grouped(step, by), step.own
    execution, groups = step.part(ExecutionOptions), grouped.groups
    seed = chosen_seed(options.seed) if isinstance(options, EnsembleOptions) else None
    if seed is not None:
        options = options.part(type(options), seed=seed)

    reports: dict[str, dict[str, Any]] = {}
    tables: list[Any] = []
    counts, model = Counter[str](), None
    with open_engine(execution.engine, execution.master, execution.workers, grouped.work) as engine:
        if step.part(GroupModelOptions).by_model == "shared":
            model = _shared_model(options.part(KrigingOptions), grouped, engine)
            options = options.part(type(options), model=model)
        outcomes = run_groups(step.function, groups, grouped.targets, options, engine)
        for outcome, (label, *_) in zip(outcomes, groups, strict=True):
            if (result := outcome.result) is None:
                reports[label] = {"error": outcome.messages[-1]}
                warn(f"{by} {label} failed: {outcome.messages[-1]}")
                continue
            for message in outcome.messages:
                notice(f"{by} {label}: {message}")
            own = provenance_of(result)
            reports[label] = {
                "model": own.model_text,
                "seed": own.options.get("seed"),
                **own.counts,
            }
            reports[label] |= (
                {"scores": result.scores}
                if isinstance(result, Validation | CategoryValidation)
                else {}
            )
            counts += Counter(own.counts)
            paths = [path for path in step.outputs if GROUP in path]
            outputs.write(
                result, seed, {path: path.replace(GROUP, file_safe(label)) for path in paths}
            )
            if joined:
                tables += _labelled(result, by, label)
        failed = sum("error" in report for report in reports.values())
        if failed == len(groups):
            raise InputError(
                f"Every group failed; the first because: {next(iter(reports.values()))['error']}"
            )
        for path in joined:
            TABLE_WRITERS[formats.extension(path)](tables, outputs.stage(path))
        totals = {"dropped": 0, "merged": 0, **counts}
        totals |= {"groups": len(groups) - failed, "failed groups": failed}
        rows = grouped.rows
        totals["dropped"] += grouped.unlabelled
        provenance = Provenance(step.command.name, {"seed": seed}, engine.name, None, model, totals)
        return provenance, reports, understood_rows(rows)


def _joined_outputs(step: Step) -> list[str]:
    """The tables that take all groups; any other output needs a name per group."""
    unnamed = [path for path in step.outputs if GROUP not in path and path != step.options.record]
    for path in unnamed:
        if formats.extension(path) not in TABLE_WRITERS or path not in step.options.out:
            example = Path(path).with_stem(f"{Path(path).stem}_{GROUP}").name
            raise InputError(
                f"With --by, {path} would be written once per group. Name it like {example}."
            )
    step.options.refuse(["checkpoint", "save_inverse", "tile_size"], "with --by")
    return unnamed


def _labelled(result: Result, column: str, label: str) -> Iterator[Any]:
    import pyarrow as pa

    return (
        table.add_column(
            0,
            f"group_{column}" if column in table.column_names else column,
            pa.repeat(label, len(table)),
        )
        for table in tables_of(result)
    )


def _shared_model(options: KrigingOptions, grouped: Grouped, engine: Engine) -> Model:
    if options.model != "auto":
        raise InputError(
            "--by-model has no use with a given --model, which all groups share. Leave it out."
        )
    points = grouped.rows.space.embed(usable_coords(grouped.rows))
    max_lag = float(np.linalg.norm(np.ptp(points, axis=0))) / 3
    return shared_model(process_to_fit(options), grouped.groups, max_lag, engine)
