"""The parser of model text, such as ``nugget(0.1) + spherical(0.9, 200, ratio=0.5)``."""

import re
from collections.abc import Sequence
from typing import Any

from spark_geostat.base import InputError, limits
from spark_geostat.process.families import family_name
from spark_geostat.process.structure import Structure

_TERM = re.compile(r"\s*([^\W\d][\w-]*)\s*\(([^()]*)\)\s*")
_MATRIX = re.compile(r"\s*(?:sill\s*=\s*)?\[((?:\s*\[[^][]*\]\s*,?)+)\s*\]\s*(?=,|$)")
_OPENING, _CLOSING, _DEEPEST = re.compile(r"\s*\("), re.compile(r"\)\s*"), 8
_EXAMPLE = "Write it like 'nugget(0.1) + spherical(0.9, 200, azimuth=40, ratio=0.5)'."


def parse_arguments(text: str, positional: Sequence[str]) -> dict[str, Any]:
    """Read "1, 2, name=3", naming the unnamed numbers in the order of `positional`."""
    given: dict[str, Any] = {}
    for position, argument in enumerate(text.split(",") if text.strip() else []):
        name, equals, number = argument.rpartition("=")
        if not equals and position >= len(positional):
            raise InputError(f"In ({text}), {argument.strip()!r} needs a name, as in ratio=0.5.")
        name = name.strip().casefold() if equals else positional[position]
        if name in given:
            raise InputError(f"In ({text}), {name} is given twice.")
        is_word = name == "over"
        given[name] = number.strip(" '\"").casefold() if is_word else _parse_number(number, text)
    return given


def _parse_number(text: str, within: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"In ({within}), {text.strip()!r} is not a number.") from None


def _parse_parameters(text: str, positional: Sequence[str]) -> dict[str, Any]:
    """Read a structure's arguments, of which the first may be a matrix of sills."""
    if "[" not in text:
        return parse_arguments(text, positional)
    if not (matrix := _MATRIX.match(text)):
        raise InputError(f"In ({text}), write the sills first, like [[1, 0.5], [0.5, 2]].")
    rows = re.findall(r"\[(.*?)\]", matrix[1], re.DOTALL)
    sills = [[_parse_number(each, text) for each in row.split(",")] for row in rows]
    return {**parse_arguments("1" + text[matrix.end() :], positional), "sill": sills}


def parse_structures(text: str) -> tuple[Structure, ...]:
    """Read a sum of structures. Products of sums are multiplied out."""
    structures, position = _parse_sum(text, 0, 0)
    if position < len(text):
        raise _unreadable(text, position)
    return tuple(structures)


def _parse_sum(text: str, position: int, depth: int) -> tuple[list[Structure], int]:
    """The structures from `position` on, and where they end. `depth` counts open parentheses."""
    finished: list[Structure] = []
    product, position = _parse_factor(text, position, depth)
    while (sign := text[position : position + 1]) in ("+", "*"):
        following, position = _parse_factor(text, position + 1, depth)
        if sign == "+":
            finished, product = finished + product, following
        else:
            limits.check(
                len(product) * len(following), limits.STRUCTURES, "structures", "Nest fewer."
            )
            product = [first.times(second) for first in product for second in following]
    return finished + product, position


def _parse_factor(text: str, position: int, depth: int) -> tuple[list[Structure], int]:
    """One structure, or a sum in parentheses."""
    if term := _TERM.match(text, position):
        # The second number of power(c, p) would read as a range, which nobody means.
        positional = ["sill", "exponent" if family_name(term[1]) == "power" else "range"]
        return [
            Structure.from_parameters(term[1], _parse_parameters(term[2], positional))
        ], term.end()
    if depth < _DEEPEST and (opening := _OPENING.match(text, position)):
        structures, position = _parse_sum(text, opening.end(), depth + 1)
        if closing := _CLOSING.match(text, position):
            return structures, closing.end()
    raise _unreadable(text, position)


def _unreadable(text: str, position: int) -> InputError:
    return InputError(f"Cannot read the model {text!r} at character {position + 1}. {_EXAMPLE}")
