"""The results of a call with `by`: one for each group of samples."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.base import InputError
from spark_geostat.data import Field, Points
from spark_geostat.io.write import formats
from spark_geostat.io.write.rasters import escape_file_name
from spark_geostat.io.write.tables import TABLE_WRITERS
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult, Result
from spark_geostat.storage.staging import Staging

GROUP = "{group}"
"""In an output's path, this stands for a group's label."""


class GroupResults(Result, Mapping[str, Any]):
    """Each group's result, by its label. `failures` has the error of each group that has none.

    `to_pandas` joins all groups into one table, and so does `write` for the path of a table. A path
    with {group} in it is written once for each group.
    """

    def __init__(
        self,
        by: str,
        results: Mapping[str, Result],
        failures: Mapping[str, str],
        unserved: Mapping[str, Points],
        provenance: Provenance,
        notices: Sequence[str],
    ) -> None:
        """`unserved` are the points of the groups that failed, which stay without values."""
        super().__init__(provenance)
        self._unserved = unserved
        self._by, self._results, self.failures, self.notices = by, results, failures, tuple(notices)
        self._formats = next(iter(results.values()))._formats

    def __getitem__(self, label: str) -> Any:
        return self._results[str(label)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def plot(self) -> Any:
        raise InputError("Each group has a picture of its own: use result[label].plot().")

    def _stage(self, staging: Staging, path: str, job: str | None = None) -> None:
        if GROUP in path:
            for label, result in self._results.items():
                result._stage(staging, path_of_group(path, label), job)
        else:
            check_joint_path(path)
            super()._stage(staging, path, job)

    def _tables(self) -> Any:
        parts = {**self._results, **without_values(next(iter(self.values())), self._unserved)}
        return (t for label, own in parts.items() for t in labelled_tables(own, self._by, label))


def without_values(example: Result, points: Mapping[str, Points]) -> dict[str, Result]:
    """For each label, a result like the `example` at its points, with every value missing."""
    if not (points and isinstance(example, FieldResult)):
        return {}
    field, found = example._field, dict[str, Result]()
    for label, own in points.items():
        layers = dict.fromkeys(field.layers, np.full(own.size, np.nan))
        found[label] = FieldResult(Field(own, field.space, layers, field.name), example._provenance)
    return found


def path_of_group(path: str, label: str) -> str:
    return path.replace(GROUP, escape_file_name(label))


def check_joint_path(path: str, *, is_result: bool = True) -> None:
    """Refuse a path without {group}, unless it is that of a table that all results can share."""
    if formats.extension(path) not in TABLE_WRITERS or not is_result:
        example = Path(path).with_stem(f"{Path(path).stem}_{GROUP}").name
        raise InputError(
            f"With --by, {path} would be written once per group. Name it like {example}."
        )


def labelled_tables(result: Result, column: str, label: str) -> Iterator[Any]:
    """A result's rows, with its group's label as their first column."""
    import pyarrow as pa

    def add_label(table: Any) -> Any:
        name = f"group_{column}" if column in table.column_names else column
        return table.add_column(0, name, pa.repeat(label, len(table)))

    return map(add_label, result._tables())
