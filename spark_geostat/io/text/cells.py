"""What the text of a cell means: a number in one of its spellings, a label, or nothing."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "nil")
) | {"nodata", "no data", "missing", "-", "--", "–", "—", ".", "?", "*", "\\n"}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""1.234 and 1,234 are each either a little over one or over a thousand."""
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{group} '’\u00a0\u202f\u2009])\d{{3}}(?:\1\d{{3}})*(?:\{mark}\d*)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
"""For each decimal mark, the pattern of a number with thousands separators."""
_LIMIT = r"(nd ?)?[<>]=? ?[-+]?[\d.,]+|n\.?d\.?|<?(bdl|lod|loq)"
_MEASUREMENT = re.compile(rf"(?i){_LIMIT}|~ ?[-+]?[\d.,]+|[-+]?[\d.,]+ ?%")
_ANGLE = re.compile(
    r"""(?ix) (?P<before>[nsew])? \s* (?P<sign>[-+−])? (?P<degrees>\d{1,3}(?:[.,]\d+)?)
    (?: \s*[°º˚d:\s-]\s* (?P<minutes>[0-5]?\d(?:[.,]\d+)?)
        (?: \s*['′’m:\s-]\s* (?P<seconds>[0-5]?\d(?:[.,]\d+)?|60(?:[.,]0+)?) )? )?
    \s* (?:[°º˚'′’"″”]{1,2}|(?<=\d)(?-i:s)(?=\s*[nsew]$))? \s* (?P<after>[nsew])?"""
)
"""Matches degrees with minutes, seconds, a degree sign or a hemisphere, such as 52°28'07"N."""
_ADVICE = {
    rf"(?i){_LIMIT}": (
        "It looks like a detection limit. Only values and secondaries may have one, with its "
        "number, as in <0.5, and not with --partitioned."
    ),
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T].*)?|\d\d?:\d\d(:\d\d)?": (
        "It looks like a date or a time. Check that this is the right column."
    ),
    r"[-+]?\d[\d.,]*": "The decimal marks differ. Write them alike, or give --decimal.",
    r"[-+]?\d+[°:].*": "It looks like an angle. Only coordinates may have minutes, up to 60.",
    r"[-+]?[\d.,]+ ?[^\d\s,;|]{1,8}\d?": "It has a unit or a flag. Move that to another column.",
    r".*\d\s*[\s,;|]\s*-?\d.*": "It holds several numbers. Check the columns, or give --separator.",
    r".*": "If it means missing, give it with --nodata. Otherwise check the column's name.",
}
"""What to do about a cell that is not a number, by the first pattern that matches it."""
_INVISIBLE = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"


def clean(cell: object) -> str:
    """A cell as text, without white space or invisible characters at its ends."""
    return "" if cell is None else str(cell).strip(_INVISIBLE)


def number(cell: str, decimal: str = ".") -> float | None:
    """Parse a cleaned cell. Return NaN if it means missing, and None if it is not a number."""
    text = cell.lower().replace("−", "-")
    if text in MISSING:
        return math.nan
    text = text.removeprefix("'")
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == ",":
        text = "?" if "." in text else text.replace(",", ".")
    text = re.sub(r"(?<=\d)d(?=[+-]\d)", "e", text) if "d" in text else text  # Fortran's exponent
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark, and not a missing value."""
    return cell.lower() not in MISSING and (
        number(cell, ".") is not None or number(cell, ",") is not None
    )


def angle(cell: str) -> float | None:
    """Decimal degrees, from a cell with minutes, seconds or a hemisphere; None for any other."""
    if cell[-1:].isdigit() and is_number(cell):
        return None
    if not (found := _ANGLE.fullmatch(cell)) or (found["before"] and found["after"]):
        return None
    parts = [
        found[key].replace(",", ".") for key in ("degrees", "minutes", "seconds") if found[key]
    ]
    if any("." in each for each in parts[:-1]) or float(parts[0]) > 360:
        return None
    letter = (found["before"] or found["after"] or "").upper()
    sign = -1 if found["sign"] in ("-", "−") or letter in ("S", "W") else 1
    return sign * sum(float(each) / 60**i for i, each in enumerate(parts))


def advice(cell: str) -> str:
    """What to do about a cell that should be a number, and is not."""
    return next(text for pattern, text in _ADVICE.items() if re.fullmatch(pattern, cell, re.S))


def is_measurement(cell: str) -> bool:
    """Whether a cell is a number, or what a laboratory writes in place of one, such as <0.5."""
    return is_number(cell) or bool(_MEASUREMENT.fullmatch(cell))


def is_ambiguous(cell: str) -> bool:
    """Whether a cell's point or comma could be either a decimal mark or a thousands separator."""
    return bool(_AMBIGUOUS.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of the unambiguous cells, or None if they do not decide it."""
    votes = sum(
        (number(c, ",") is None) - (number(c, ".") is None) for c in cells if "," in c or "." in c
    )
    return None if not votes else "." if votes > 0 else ","


def decimal_marks(
    columns: Mapping[Any, Sequence[Any]], likely: Mapping[Any, str | None] | None = None
) -> dict[Any, str | None]:
    """Each column's decimal mark: its own, or its `likely` one, or the one all others share."""
    own = {
        name: decimal_mark(cell for cell in column if isinstance(cell, str))
        for name, column in columns.items()
    }
    shown = set(filter(None, own.values()))
    common = shown.pop() if len(shown) == 1 else None
    return {name: mark or (likely or {}).get(name) or common for name, mark in own.items()}


def label(cell: object) -> str | None:
    """A cell as a name, or None if missing. The apostrophe that `as_text` adds is removed."""
    if isinstance(cell, float):
        cell = f"{cell:.15g}"
    text = clean(cell)
    if text.lower() in MISSING:
        return None
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def as_text(name: str) -> str:
    """Prefix an apostrophe to a name that a spreadsheet would run as a formula."""
    return f"'{name}" if name.startswith(FORMULA_STARTS) and not _PLAIN.fullmatch(name) else name
