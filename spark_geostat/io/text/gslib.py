"""Recognising a GSLIB or GeoEAS file."""

import re
from collections.abc import Sequence

from spark_geostat.io.tables.table import Hints
from spark_geostat.io.text import cells
from spark_geostat.io.text.dialect import SPACES, Dialect
from spark_geostat.io.text.header import known_names, numbers_in


def gslib_dialect(lines: Sequence[str], hints: Hints) -> Dialect | None:
    """The layout of a GSLIB file, or None if the lines are not one.

    It starts with a title, the number of columns (perhaps with a grid's size after it), and a line
    per name.
    """
    words = lines[1].split() if len(lines) > 2 else []
    if not (
        words and re.fullmatch(r"[0-9]{1,6}", words[0]) and 1 <= int(words[0]) <= len(lines) - 2
    ):
        return None
    count = int(words[0])
    columns = [cells.clean(line) for line in lines[2 : 2 + count]]
    named = (re.sub(r"^\d+\s*=\s*", "", name).split() for name in columns)  # T-PROGS has 1 = sand
    if not all(words and not cells.is_number(words[0]) for words in named):
        return None
    first = next((line for line in lines[2 + count :] if line.strip()), "")
    if first and len(first.split()) != count and numbers_in(columns[0].split()) >= 2:
        return None
    # GSLIB's programs take the first word for the name; the rest is a remark or a unit.
    short = [re.split(r"\s{2,}|\t", name)[0] for name in columns]
    placed = known_names(short, ()) >= 2 or (hints.located and known_names(short, hints.names) >= 2)
    return Dialect(
        SPACES, short, 2 + count, 3, (".",) * count, 1e21, cells=None if placed else "gslib"
    )
