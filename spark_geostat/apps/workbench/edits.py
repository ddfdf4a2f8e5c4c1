"""What each action on the page does to a study."""

import re
from dataclasses import replace
from typing import Any

from spark_geostat.apps.workbench import models, structures
from spark_geostat.apps.workbench.desk import Desk
from spark_geostat.apps.workbench.study import OF_DISPLAY, Outline, Study, typed_number
from spark_geostat.apps.workbench.survey import left_out_key, listed_places, selected_rows, survey
from spark_geostat.base import InputError
from spark_geostat.process import Structure

_OF_STRUCTURE = re.compile(r"structure-(\d+)-(\w+)")
_RESET_BY = {"value": ("kind", "thresholds"), "time": ("moment", "time_format")}
"""The settings that lose their meaning when another changes."""


def edited(desk: Desk, name: str, value: Any) -> Study:
    """The study after the control `name` has been given a value, or has been pressed.

    The value of a figure is the corners of what was drawn on it.
    """
    study, text = desk.study, str(value).strip()
    if found := _OF_STRUCTURE.fullmatch(name):
        return _with_edited_structure(desk, int(found[1]), found[2], text)
    match name:
        case "model-text":
            return models.with_model(desk, text)
        case "reset":
            return models.with_model(desk, None)
        case "add":
            present = models.structures(desk)
            added = structures.new_structure(present, survey(desk))
            return _with_structures(desk, [*present, added])
        case "sample-map" | "histogram":
            return replace(study, selection=(name, _outline(value)) if value else None)
        case "leave-out" | "take-back":
            return _with_left_out(desk, more=name == "leave-out")
        case "result-map":
            return (
                replace(study, region=_outline(value)).having("totals", "yes") if value else study
            )
        case "whole-grid":
            return replace(study, region=())
        case "next":
            return study.having("seed", str(int(study["seed"]) + 1))
    study = study if name in OF_DISPLAY else replace(study, selection=None)
    for other in _RESET_BY.get(name, ()):
        study = study.having(other, "")
    return study.having(name, str(value) if text else "")


def _outline(corners: Any) -> Outline:
    return tuple((float(x), float(y)) for x, y in corners)


def _with_structures(desk: Desk, own: list[Structure]) -> Study:
    kept = [each for each in own if each.sill or not each.is_noise] or own
    return models.with_model(desk, " + ".join(each.text() for each in kept))


def _with_edited_structure(desk: Desk, number: int, name: str, text: str) -> Study:
    own = models.structures(desk)
    if number >= len(own):
        raise InputError("That structure is no longer in the model.")
    if name == "remove":
        del own[number]
    elif name == "family":
        own[number] = structures.with_family(own[number], text)
    else:
        value = typed_number(text, name.replace("_", " ").capitalize())
        own[number] = structures.with_parameter(own[number], name, value)
    return _with_structures(desk, own)


def _with_left_out(desk: Desk, *, more: bool) -> Study:
    """Leave out the selected samples too; or, without `more`, none."""
    key, left_out = left_out_key(desk), dict(desk.study.left_out)
    if not more:
        left_out.pop(key, None)
    elif len(rows := selected_rows(desk)) == len(survey(desk).samples):
        raise InputError("That would leave no sample. Select fewer.")
    elif len(rows):
        left_out[key] = left_out.get(key, key[1]) + listed_places(survey(desk).samples, rows)
    return replace(desk.study, left_out=left_out, selection=None)
