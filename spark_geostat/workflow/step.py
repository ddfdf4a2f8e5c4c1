"""One command with its options, and the checks that need no data."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from spark_geostat.api.fitting import Fitted
from spark_geostat.api.inputs import is_model_file
from spark_geostat.atomic import check_destination, check_not_input
from spark_geostat.errors import InputError, suggestion
from spark_geostat.io import cells, formats
from spark_geostat.io.raster import RASTER_SUFFIXES
from spark_geostat.io.sources import input_files
from spark_geostat.options.commands import COMMANDS, Command
from spark_geostat.options.files import TargetOptions
from spark_geostat.reporting import recording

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
    """`options` is an instance of `command.options`, a class that is composed at run time."""

    command: Command
    options: Any

    @classmethod
    def of(cls, name: Any, given: Mapping[str, Any]) -> "Step":
        command = command_named(name)
        step = cls(command, command.options.of(given))
        if step.options.input is None and name != "simulate":
            raise InputError(f"{name} needs an input file of samples.")
        for path in step.options.out:
            formats.check_format(path, step._formats)
        for path in step.get("statistics", ()):
            formats.check_format(path, formats.FIELD_FORMATS)
        if step.get("diagnostics"):
            formats.check_format(step.options.diagnostics, formats.PICTURES)
        if not step.get("by") and any(GROUP in path for path in step.outputs):
            raise InputError("{group} in a path stands for a label of --by, which is not given.")
        if len(set(map(absolute, step.outputs))) < len(step.outputs):
            raise InputError("Two outputs have the same path. Give each its own.")
        return step

    def get(self, name: str, default: Any = None) -> Any:
        """An option that only some commands have."""
        return getattr(self.options, name, default)

    @property
    def function(self) -> Callable[..., Any]:
        return library_function(self.command)

    @property
    def has_targets(self) -> bool:
        return isinstance(self.options, TargetOptions)

    @property
    def drifts(self) -> dict[str, Path | None]:
        """Each drift's name, and its raster if it has one."""
        return dict(map(_drift, self.get("drift", ())))

    @property
    def arguments(self) -> dict[str, Any]:
        """The options of the library function."""
        own = self.options.part(self.command.own)
        return own | {"drift": tuple(self.drifts)} if "drift" in own else own

    @property
    def outputs(self) -> list[str]:
        others = self.get("diagnostics"), self.options.record
        return [*self.options.out, *self.get("statistics", ()), *filter(None, others)]

    @property
    def inputs(self) -> list[Path]:
        """The local files and folders that the step reads."""
        named = [
            self.options.input,
            self.get("targets"),
            self.get("like"),
            *self.get("mask", ()),
            *self.drifts.values(),
        ]
        named += (
            [self.options.model] if self.get("model") and is_model_file(self.options.model) else []
        )
        found: list[Path] = []
        for name in filter(None, named):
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
            return Fitted._formats
        fields = self.has_targets or self.command.name in ("validate", "variogram-map")
        return formats.FIELD_FORMATS if fields else formats.TABLE_FORMATS


def library_function(command: Command) -> Callable[..., Any]:
    module, name = command.function.split(".")
    return getattr(import_module(f"spark_geostat.api.{module}"), name)


def command_named(name: Any) -> Command:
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
