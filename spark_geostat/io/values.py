"""Finding the column of values in a table, and reading it as numbers or as categories."""

from collections.abc import Sequence

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, warn
from spark_geostat.data.censoring import HALF_THE_LIMIT, LIMIT, SIDE, split_limits, with_half_limits
from spark_geostat.data.columns import find_column, fold_name
from spark_geostat.data.missing import is_nodata
from spark_geostat.data.values import normalize_label
from spark_geostat.io.sources import open_table
from spark_geostat.io.tables.table import Columns, Hints, Table, as_labels, as_numbers, hints_of
from spark_geostat.io.text import cells
from spark_geostat.options.files import EitherOptions, LogOptions, ReadOptions


def value_column(
    given: str | None, columns: Sequence[str], taken: Sequence[str], source: str
) -> str:
    if given:
        return find_column(given, columns, source)
    others = [name for name in columns if name and name not in taken]
    others = [name for name in others if fold_name(name) != "id"] or others
    if len(others) != 1:
        raise InputError(
            f"Name the column of values with --value. {source} has: {', '.join(columns[:40])}."
        )
    return others[0]


def check_measured(table: Table, taken: Sequence[str]) -> None:
    """Refuse a table of several further columns, none of which has numbers that vary."""
    others = [name for name in dict.fromkeys(table.columns) if name and name not in taken]
    if len(others) < 2 or (table.as_stored and not table.as_stored(others[:1])):
        return
    for column in table.read([], others).values():
        if sum(cells.is_number(each) for each in set(column[:1_000]) - {None}) > 1:
            return
    raise InputError(
        f"{table.source} has places, but no measured value: none of {', '.join(others[:40])} holds "
        "numbers that vary. Add a column of them, or give this file as --targets."
    )


def recode_labels(codes: Array, source: str, name: str) -> Array:
    """Each code's group, from the first two columns of a table. An empty group means missing."""
    table = open_table(source, Hints(header=1))
    if len(names := [each for each in table.columns if each][:2]) < 2:
        raise InputError(f"{source} needs two columns under a header: each code, and its group.")
    groups: dict[str, str | None] = {}
    for code, group in zip(*map(table.read([], names).__getitem__, names), strict=True):
        if code is not None and groups.setdefault(normalize_label(fold_name(code)), group) != group:
            raise InputError(f"{source} puts {code!r} into two groups. Keep one.")
    own = {code: groups.get(normalize_label(fold_name(code)), code) for code in set(codes) - {None}}
    if others := sorted(code for code in own if normalize_label(fold_name(code)) not in groups):
        warn(
            f"{counted(len(others), 'code')} of {name} left as they are, as {source} lacks them: "
            f"{', '.join(others[:20])}."
        )
    return np.array([*map(own.get, codes), None], object)[:-1]


def read_columns(table: Table, numbers: Sequence[str], texts: Sequence[str]) -> Columns:
    return table.read(
        list(dict.fromkeys(numbers)), [name for name in dict.fromkeys(texts) if name not in numbers]
    )


def read_with_values(
    table: Table,
    name: str,
    numbers: list[str],
    texts: list[str],
    options: ReadOptions,
    others: Sequence[str],
) -> tuple[Columns, bool]:
    """The columns, and whether the values are measured. `others` are the secondaries' columns.

    Where they may be either, they are categories if most are text; a slip among numbers is refused.
    """
    either = isinstance(options, EitherOptions) and not (options.categorical or options.recode)
    if either or not isinstance(options, LogOptions):
        try:
            return _read_measured(table, [name, *others], numbers, texts, options), True
        except InputError:
            if not either:
                raise
            labels = table.read([], [name])[name]
            given = [each for each in labels[:: len(labels) // 1_000 + 1] if each is not None]
            if sum(map(cells.is_measurement, given)) >= len(given) / 2:
                raise
    data = read_columns(table, numbers, [name, *texts])
    return data | {name: as_labels(data[name])}, False


def _read_measured(
    table: Table,
    variables: Sequence[str],
    numbers: list[str],
    texts: list[str],
    options: ReadOptions,
) -> Columns:
    """The columns, where the `variables` may hold limits. The first one's add LIMIT and SIDE."""
    try:
        return read_columns(table, [variables[0], *numbers], texts)
    except InputError:
        found = {
            name: split_limits(own)
            for name, own in table.read([], list(dict.fromkeys(variables))).items()
        }
        if not (limited := {name: split for name, split in found.items() if split}):
            raise
    data = read_columns(
        table, [each for each in (variables[0], *numbers) if each not in limited], texts
    )
    for name, (plain, sides) in limited.items():
        stated = as_numbers(plain, name, table.source, hints_of(options))
        stated = np.where(is_nodata(stated, options.nodata), np.nan, stated)
        data[name], columns = with_half_limits(stated, sides)
        below, above = counted(int(np.sum(sides < 0)), "value"), np.sum(sides > 0)
        counts = f"{name} has {below} below a limit, and {above:,} above one"
        if name == variables[0] and options.detection_limits == "inequality":
            notice(f"{counts}. For half the limit in their place, give --detection-limits half.")
            data |= columns
        else:
            notice(f"{counts}; {HALF_THE_LIMIT}.")
    return data


def cap_values(data: Columns, name: str, options: ReadOptions, lengths: Array | None) -> Columns:
    """The columns with --cap applied, and a notice of what it does to the mean by `lengths`."""
    values = np.where(is_nodata(data[name], options.nodata), np.nan, data[name])
    if options.cap is None or not np.isfinite(values).any():
        return data
    high, capped = values > options.cap, np.minimum(values, options.cap)
    weights = np.nan_to_num(np.ones(len(values)) if lengths is None else lengths) * np.isfinite(
        values
    )
    before, after = (
        np.nansum(each * weights) / (weights.sum() or 1.0) for each in (values, capped)
    )
    notice(
        f"--cap {options.cap:g} lowers {counted(int(high.sum()), 'value')} of {name}, "
        "and their mean "
        f"from {before:.4g} to {after:.4g}."
    )
    if SIDE in data:
        reached = (data[SIDE] > 0) & (data[LIMIT] >= options.cap)
        data = data | {SIDE: np.where(reached, 0.0, data[SIDE])}
    return data | {name: capped}
