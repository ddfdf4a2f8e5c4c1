"""All that the user has set in one browser tab, as one immutable value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from spark_geostat.base import InputError

Outline = tuple[tuple[float, float], ...]

OF_TABLE = ("nodata", "layer", "geometry", "decimal")
"""The reading options that affect the table itself."""
OF_SAMPLES = (
    *("value", "x", "y", "z", "depth", "time", "time_format", "crs"),
    *("top", "bottom", "hole", "collar", "step"),
)
"""The reading options that turn the table into samples."""
OF_VARIABLES = ("drift", "secondary", "domain")
"""The options that are a column, a file or both. The file's setting ends in "_file"."""
TABLES = ("collar_table", "survey_table")
FILES = ("path", *TABLES, *(f"{name}_file" for name in OF_VARIABLES))
"""The settings that name files."""
OF_DISPLAY = ("layer-shown", "with-samples", "cut-x", "cut-y", "cut-z", "moment", "drag", "place")
"""The settings that only choose what is looked at. Undo passes over them."""
NUMBERS = ("step", "max_lag", "thresholds", "mask", "direction", "cut-x", "cut-y", "cut-z")
COUNTS = ("neighbors", "seed", "realizations", "moment")
_DEFAULTS = {
    "kind": "auto",
    "transform": "auto",
    "trend": "auto",
    "seed": "1",
    "format": ".tif",
    "layer-shown": "estimate",
    "with-samples": "yes",
    "totals": "no",
    "drag": "zoom",
    "moment": "0",
    "cut-x": "0.3",
    "cut-y": "0.7",
    "cut-z": "0.1",
}
_NAMES = {*OF_TABLE, *OF_SAMPLES, *OF_VARIABLES, *FILES, *OF_DISPLAY, *NUMBERS, *COUNTS}
_NAMES |= {*_DEFAULTS, "command", "cell", "bounds"}


@dataclass(frozen=True)
class Study:
    """The settings of a page. Every box, picture and export is derived from them.

    settings: the text of each box that has one, by the box's name.
    models: the text of each hand-made model, by the variable that it was made for.
    transforms: what "auto" stood for when a variable's model was made, which it then stays.
    left_out: a CSV table of the places that are left out, by value and by the table's header.
    region: the corners of the region whose totals are wanted.
    selection: the corners of what is selected on the map of samples, or on their histogram.
    """

    settings: Mapping[str, str] = field(default_factory=dict)
    models: Mapping[str, str] = field(default_factory=dict)
    transforms: Mapping[str, str] = field(default_factory=dict)
    left_out: Mapping[tuple[str, str], str] = field(default_factory=dict)
    region: Outline = ()
    selection: tuple[str, Outline] | None = None

    def __getitem__(self, name: str) -> str:
        return self.settings.get(name, _DEFAULTS.get(name, ""))

    def number(self, name: str) -> float | None:
        """The value of a box for a number; None if it is empty."""
        if not self[name]:
            return None
        return int(self[name]) if name in COUNTS else float(self[name])

    def having(self, name: str, text: str) -> "Study":
        """The study with another text in one box. An empty text stands for the default."""
        if name not in _NAMES:
            raise InputError(f"The page has no setting {name}.")
        label = name.replace("_", " ").capitalize()
        if text and name in NUMBERS:
            typed_number(text, label)
        if text and name in COUNTS and not (text.isascii() and text.isdecimal()):
            raise InputError(f"{label} takes a whole number, not “{text}”.")
        others = {key: each for key, each in self.settings.items() if key != name}
        return replace(self, settings=others | ({name: text} if text else {}))


def typed_number(text: str, label: str) -> float:
    """The number in a box, which messages call `label`."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        hint = " Its decimal mark is a point." * ("," in text)
        raise InputError(f"{label} takes a number, not “{text}”.{hint}")
    return number


def number_text(number: float) -> str:
    """The shortest text that is read back as the same number."""
    return repr(float(number)).removesuffix(".0")
