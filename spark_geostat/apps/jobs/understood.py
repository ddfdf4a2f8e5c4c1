"""How an input was understood, as rows of a summary."""

from collections.abc import Mapping, Sequence

from spark_geostat.base import counted
from spark_geostat.data import Space
from spark_geostat.data.columns import unit_of
from spark_geostat.data.missing import split_nodata
from spark_geostat.io.rows import Rows
from spark_geostat.options.files import ReadOptions


def understood_rows(rows: Rows) -> dict[str, str]:
    facts = understood(rows.space, rows.name, rows.options, rows.units, rows.source_names)
    facts["Columns"] += f", time = {rows.clock.name}" if rows.clock else ""
    if rows.count_lines:
        lines = rows.count_lines()
        facts["Lines"] = (
            f"{sum(lines):,} in all: {lines.header:,} of header, {counted(lines.rows, 'row')}, "
            f"{lines.skipped:,} skipped"
        )
    return facts


def understood(
    space: Space,
    value: str,
    options: ReadOptions,
    units: Mapping[str, str] | None = None,
    names: Sequence[str] = (),
) -> dict[str, str]:
    """`units` are those that the file states apart from its columns' `names`."""
    units = units or {}
    roles = zip((*"xyz"[: space.dims], "value"), (*(names or space.names), value), strict=True)
    stated = {unit for name in space.names[:2] if (unit := units.get(name) or unit_of(name))}
    unit = "degrees" if space.geographic else space.unit or " and ".join(sorted(stated))
    own = units.get(value) or unit_of(value)
    numbers, texts = split_nodata(options.nodata)
    return {
        "Columns": ", ".join(f"{role} = {name}" for role, name in roles),
        "Units": ", ".join(
            [
                f"coordinates in {unit or 'any one unit'}",
                *(
                    [space.crs if len(space.crs) < 40 else "with the file's CRS"]
                    if space.crs
                    else []
                ),
                *([f"values in {own}"] if own else []),
            ]
        ),
        "Missing": ", ".join(
            [*(f"{each:.9g}" for each in numbers), *texts, "empty cells, NA and the like"]
        ),
    }
