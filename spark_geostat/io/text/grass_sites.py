"""GRASS's sites: lines of east|north[|z]|#cat %number @text, after a header of name|... lines."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from spark_geostat.base import InputError
from spark_geostat.io.tables.table import Hints, Table, parse_rows

SITE = re.compile(r"^[-+.\d eE]+\|[-+.\d eE]+\|(?:[-+.\d eE]+\|)?[#%@]")


def open_sites(path: Path, lines: Sequence[str], hints: Hints) -> Table:
    """Open GRASS sites as a table with the columns x, y, z, cat, value and label, where present."""
    sites = []
    for number, line in enumerate(lines, 1):
        *place, attributes = line.strip().split("|")
        if (
            not line.strip()
            or line[0] == "#"
            or place[:1] in (["name"], ["desc"], ["time"], ["labels"], ["form"])
        ):
            continue
        site = dict(zip("xyz", place, strict=False))
        for kind, text in re.findall(r'([#%@]?)("[^"]*"|\S+)', attributes):
            name = {"#": "cat", "%": "value"}.get(kind, "label")
            taken = sum(key.startswith(name) for key in site)
            site[f"{name}_{taken + 1}" if taken else name] = text.strip('"')
        if len(place) not in (2, 3):
            raise InputError(
                f"{path}, line {number}, is not a site such as 10|20|#1 %3.5. Correct it."
            )
        sites.append((f"line {number}", site))
    columns = list(dict.fromkeys(name for _, site in sites for name in site))
    rows = [(place, [site.get(name, "") for name in columns]) for place, site in sites]
    return Table(
        str(path),
        columns,
        lambda numeric, labels: parse_rows(
            rows, str(path), columns, numeric, labels, replace(hints, decimal=".")
        ),
    )
