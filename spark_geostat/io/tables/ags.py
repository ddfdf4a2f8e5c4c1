"""Boreholes in AGS 4, the exchange format of geotechnical data, read through python-ags4."""

import io
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from spark_geostat.base import InputError, notice
from spark_geostat.io.tables.table import Hints, Table, from_arrays
from spark_geostat.io.tables.workbooks import choose_sheet
from spark_geostat.io.text.delimited import choose_encoding


def open_ags(path: Path, hints: Hints) -> Table:
    """Open the group that --layer names, or that has the wanted columns; by default LOCA.

    LOCA has the boreholes' locations, so it is the table of collars of every other group.
    """
    groups = _read_groups(path, hints)
    name = choose_sheet(
        path, {name: list(columns) for name, columns in groups.items()}, hints, "LOCA"
    )
    kinds, source = groups[name].pop("HEADING"), f"{path}, group {name}"
    rows = [i for i, kind in enumerate(kinds) if kind == "DATA"]
    data = {key: np.array(column, object)[rows] for key, column in groups[name].items()}
    units = {
        key: column[kinds.index("UNIT")] for key, column in groups[name].items() if "UNIT" in kinds
    }
    if name != "LOCA" and "HORN" in groups:
        notice(
            f"{path} has orientations in its group HORN. They count if it is given as "
            "--survey-table."
        )
    collars = None if name == "LOCA" else str(path)
    return replace(
        from_arrays(source, data, hints=hints), as_stored=None, units=units, collars=collars
    )


def _read_groups(path: Path, hints: Hints) -> dict[str, dict[str, list[str]]]:
    data = path.read_bytes()
    if b'"**PROJ"' in data[:100]:
        raise InputError(f"{path} is in AGS 3, and only AGS 4 is read. Convert it.")
    if not find_spec("python_ags4"):
        raise InputError(f"Reading the AGS file {path} needs its extra: pip install '.[ags]'.")
    from python_ags4 import AGS4

    text = data.removeprefix(b"\xef\xbb\xbf").decode(choose_encoding(data, hints, path), "replace")
    try:
        return dict(AGS4.AGS4_to_dict(io.StringIO(text, newline=None))[0])
    except (AGS4.AGS4Error, KeyError, IndexError, UnboundLocalError) as error:
        raise InputError(f"{path} is not a valid AGS 4 file: {error}") from None
