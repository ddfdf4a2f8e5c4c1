"""Splitting samples and targets into groups, by the labels in one of their columns."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, warn
from spark_geostat.data import Points, Samples, Targets
from spark_geostat.data.columns import find_column
from spark_geostat.data.missing import Nodata, split_nodata
from spark_geostat.data.samples import Unmerged
from spark_geostat.data.subsets import map_variables, subset
from spark_geostat.io.tables.table import as_labels
from spark_geostat.io.text.cells import number


class GroupRows(Protocol):
    """Rows that become samples in a task, since that is work, and may fail for one group alone."""

    def samples(self) -> Samples: ...


class Group(NamedTuple):
    """One label's samples; and its `targets`, unless it shares those of all groups."""

    label: str
    rows: GroupRows
    targets: Targets | None = None


class GivenRows(NamedTuple):
    """The rows that some `Samples` were made of. `like` has one sample of each variable."""

    rows: Unmerged
    like: Samples
    others: Mapping[str, "GivenRows"]

    @classmethod
    def of(cls, samples: Samples) -> "GivenRows":
        plain = Unmerged(samples.coords, samples.values, samples.categories, samples.columns, {})
        rows = samples._unmerged or plain
        others = {s.name: cls.of(s) for s in samples.secondaries if s.name not in rows.secondaries}
        return cls(rows, map_variables(samples, lambda each: subset(each, np.arange(1))), others)

    def labels(self, by: str) -> Array:
        key = find_column(by, list(self.rows.columns), "The samples' `columns`")
        return as_labels(_decode(self.rows.columns[key], self.like._labels.get(key, ())))

    def grouped(self, by: str, label: str, index: Array) -> "GivenRows":
        """The rows of one label. A secondary whose samples lack the column serves all groups."""
        coords, values, names, *tables = self.rows
        columns, beside = ({key: c[index] for key, c in each.items()} for each in tables)
        others = {
            name: own.grouped(by, label, np.flatnonzero(own.labels(by) == label))
            if by in own.rows.columns
            else own
            for name, own in self.others.items()
        }
        return GivenRows(
            Unmerged(coords[index], values[index], names, columns, beside), self.like, others
        )

    def samples(self) -> Samples:
        rows, like = self.rows, self.like
        given: dict[str, Any] = {
            **rows.secondaries,
            **{k: r.samples() for k, r in self.others.items()},
        }
        samples = Samples(
            rows.coords,
            _decode(rows.values, rows.categories),
            columns={k: _decode(c, like._labels.get(k, ())) for k, c in rows.columns.items()},
            secondary={each.name: given[each.name] for each in like.secondaries},
            names=like.names,
            name=like.name,
            crs=like.crs,
            categorical=bool(rows.categories),
        )
        for own, original in zip(samples.secondaries, like.secondaries, strict=True):
            own._raster = original._raster
        return samples


def _decode(codes: Array, labels: Sequence[str]) -> Array:
    """The labels that some codes stand for; or the numbers themselves, if there are no labels."""
    return np.array([*labels, None])[np.nan_to_num(codes, nan=-1).astype(int)] if labels else codes


def rows_by_label(labels: Array, nodata: Nodata = None) -> dict[str, Array]:
    """The rows of each label, by label. Rows without one are in none."""
    import pandas as pd

    (numbers, texts), (codes, found) = split_nodata(nodata), pd.factorize(labels, sort=True)
    order = np.argsort(codes, kind="stable")[(codes < 0).sum() :]
    parts = np.split(order, np.cumsum(np.bincount(codes[order]))[:-1]) if len(found) else []
    return {
        label: rows
        for label, rows in zip(found, parts, strict=True)
        if number(label) not in numbers and label.lower() not in texts
    }


def with_own_targets(groups: list[Group], targets: Points, by: str) -> list[Group]:
    """The groups that have targets, each with those of its label."""
    members = rows_by_label(_respell(targets.carried[by].to_numpy(zero_copy_only=False), groups))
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


def _respell(labels: Array, groups: list[Group]) -> Array:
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
