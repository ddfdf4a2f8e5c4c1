"""Typer parameters from the options models, which do all the checking."""

import inspect
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from spark_geostat.options import common, files
from spark_geostat.options.base import Options, flag
from spark_geostat.options.commands import Command

REPEATED = ("out", "mask", "drift", "secondary", "nodata", "statistics", "totals", "station_scores")
_PANELS: dict[str, type[Options]] = {
    "Input": files.EitherOptions,
    "Targets": files.TargetOptions,
    "Output": files.FileOptions,
    "Search": common.EstimationOptions,
    "Execution": common.ExecutionOptions,
}


def panel(name: str) -> str:
    if name in files.SecondaryOptions.model_fields:
        return "Input"
    return next((title for title, kind in _PANELS.items() if name in kind.model_fields), "Method")


def is_switch(field: FieldInfo) -> bool:
    return bool in (field.annotation, *get_args(field.annotation))


def metavar(field: FieldInfo) -> str:
    literals = [
        kind
        for kind in (field.annotation, *get_args(field.annotation))
        if get_origin(kind) is Literal
    ]
    extra: Any = field.json_schema_extra
    return extra["metavar"] or "|".join(choice for kind in literals for choice in get_args(kind))


def spelling(name: str, field: FieldInfo) -> str:
    return (
        f"{flag(name)}/{flag('no_' + name)}"
        if is_switch(field) and field.default is not False
        else flag(name)
    )


def described(field: FieldInfo) -> str:
    shown = not (field.is_required() or is_switch(field) or field.default in (None, ()))
    return f"{field.description} Default: {field.default}." if shown else str(field.description)


def fields_of(command: Command) -> dict[str, FieldInfo]:
    return {name: field for group in command.groups for name, field in group.model_fields.items()}


def parameters_of(command: Command) -> list[inspect.Parameter]:
    return [_parameter(name, field, command) for name, field in fields_of(command).items()]


def _parameter(name: str, field: FieldInfo, command: Command) -> inspect.Parameter:
    kind: Any = str | None
    if name == "input":
        details = typer.Argument(metavar="INPUT", help=field.description, show_default=False)
    else:
        if is_switch(field):
            kind = bool | None
        elif name in REPEATED or (name, command.name) == ("direction", "transiogram"):
            kind = list[str] | None
        details = typer.Option(
            spelling(name, field),
            metavar=metavar(field) or None,
            help=described(field),
            show_default=False,
            rich_help_panel=panel(name),
        )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, details]
    )
