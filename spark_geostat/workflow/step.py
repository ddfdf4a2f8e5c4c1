"""One command with its options, and the checks that need no data."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from spark_geostat.atomic import check_destination, check_not_input
from spark_geostat.errors import InputError, suggestion
from spark_geostat.execution.processes import is_model_file
from spark_geostat.io import cells, formats
from spark_geostat.io.raster import RASTER_SUFFIXES
from spark_geostat.io.sources import input_files
from spark_geostat.options.base import Options, T
from spark_geostat.options.commands import COMMANDS, Command
from spark_geostat.options.common import ProcessOptions
from spark_geostat.options.files import (
    FileOptions,
    GroupOptions,
    LogOptions,
    ReadOptions,
    SummaryOptions,
    TargetOptions,
)
from spark_geostat.reporting import recording
from spark_geostat.results.models import MODEL_FORMATS
from spark_geostat.results.result import Result

GROUP = "{group}"
"""In an output's path, this stands for a label of --by."""
_PATHS = (
    "input",
    "out",
    "record",
    "targets",
    "like",
    "statistics",
    "diagnostics",
    "checkpoint",
    "save_inverse",
    "inverse",
)


@dataclass(frozen=True)
class Step:
    """`options` has the fields of all of the command's groups, which `part` tells apart."""

    command: Command
    options: FileOptions

    @classmethod
    def of(cls, name: object, given: Mapping[str, object]) -> "Step":
        command = command_named(name)
        step = cls(command, command.options.of(given))
        summary = step.part(SummaryOptions)
        if step.options.input is None and name != "simulate":
            raise InputError(f"{name} needs an input file of samples.")
        for path in step.options.out:
            formats.check_format(path, step._formats)
        for path in summary.statistics:
            formats.check_format(path, formats.FIELD_FORMATS)
        if summary.diagnostics:
            formats.check_format(summary.diagnostics, formats.PICTURES)
        if not step.by and any(GROUP in path for path in step.outputs):
            raise InputError("{group} in a path stands for a label of --by, which is not given.")
        if len(set(map(absolute, step.outputs))) < len(step.outputs):
            raise InputError("Two outputs have the same path. Give each its own.")
        return step

    def part(self, kind: type[T]) -> T:
        """A group of options; all at their defaults if the command does not have it."""
        return self.options.part(kind) if isinstance(self.options, kind) else kind.model_construct()

    @property
    def function(self) -> Callable[..., Result]:
        return library_function(self.command)

    @property
    def own(self) -> Options:
        """The options of the function, to which a drift is the name of a column."""
        drifts = {"drift": tuple(self.drifts)} if self.drifts else {}
        return self.options.part(self.command.own, **drifts)

    @property
    def reading(self) -> ReadOptions:
        return self.part(LogOptions if isinstance(self.options, LogOptions) else ReadOptions)

    @property
    def source(self) -> str:
        """The input, of a step that has one."""
        assert self.options.input is not None
        return self.options.input

    @property
    def by(self) -> str | None:
        return self.part(GroupOptions).by

    @property
    def has_targets(self) -> bool:
        return isinstance(self.options, TargetOptions)

    @property
    def drifts(self) -> dict[str, Path | None]:
        """Each drift's name, and its raster if it has one."""
        return dict(map(_drift, self.part(ProcessOptions).drift))

    @property
    def outputs(self) -> list[str]:
        summary = self.part(SummaryOptions)
        others = summary.diagnostics, self.options.record
        return [*self.options.out, *summary.statistics, *filter(None, others)]

    @property
    def inputs(self) -> list[Path]:
        """The local files and folders that the step reads."""
        targets, model = self.part(TargetOptions), self.options.stated().get("model")
        named = [self.options.input, targets.targets, targets.like, *targets.mask]
        named += [model] if isinstance(model, str) and is_model_file(model) else []
        found: list[Path] = []
        for name in filter(None, [*named, *self.drifts.values()]):
            if Path(name).exists():
                found.append(Path(name))
            elif "://" not in str(name) and any(mark in str(name) for mark in "*?["):
                with recording(silent=True):
                    found += input_files(name)
        return found + [
            path.with_suffix(".prj")
            for path in found
            if path.is_file() and path.with_suffix(".prj").exists()
        ]

    def check_destinations(self, folders: Sequence[str] = ()) -> None:
        """Refuse, before any work, what could not be written. Spark writes `folders`."""
        inputs = self.inputs
        for path in self.outputs:
            if path in folders:
                check_not_input(Path(path.removeprefix("file://")), inputs)
            elif "://" in path:
                raise InputError(
                    f"{path}: only partitioned Parquet and CSV results go to a URI. "
                    "Give a local path."
                )
            else:
                check_destination(Path(path), inputs)

    @property
    def _formats(self) -> Sequence[str]:
        if self.command.name.startswith("fit"):
            return MODEL_FORMATS
        fields = self.has_targets or self.command.name in ("validate", "variogram-map")
        return formats.FIELD_FORMATS if fields else formats.TABLE_FORMATS


def library_function(command: Command) -> Callable[..., Result]:
    module, name = command.function.split(".")
    return getattr(import_module(f"spark_geostat.api.{module}"), name)


def command_named(name: object) -> Command:
    if not isinstance(name, str) or name not in COMMANDS:
        raise InputError(
            f"There is no command {name!r}.{suggestion(str(name), COMMANDS)} Commands: "
            f"{', '.join(COMMANDS)}."
        )
    return COMMANDS[name]


def _drift(text: str) -> tuple[str, Path | None]:
    if Path(text).suffix.lower() not in RASTER_SUFFIXES:
        return text, None
    name, equals, path = text.partition("=")
    return (name, Path(path)) if equals and "/" not in name else (Path(text).stem, Path(text))


def absolute(path: str, base: Path | None = None) -> str:
    return path if "://" in path else os.path.abspath((base or Path()) / os.path.expanduser(path))


def anchored(options: Mapping[str, Any], base: Path | None = None) -> dict[str, Any]:
    """The options with every path made absolute, from `base` or the working folder."""

    def anchor(name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [anchor(name, each) for each in value]
        if not isinstance(value, str):
            return value
        if name == "drift":
            key, raster = _drift(value)
            return f"{key}={absolute(str(raster), base)}" if raster else value
        is_path = (
            name in _PATHS
            or (name == "model" and is_model_file(value))
            or (name == "mask" and cells.number(value) is None)
        )
        return absolute(value, base) if is_path else value

    return {name: anchor(name, value) for name, value in options.items()}
