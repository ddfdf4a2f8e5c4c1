"""One command with its options, and the checks that need no data."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from spark_geostat.errors import InputError, suggestion
from spark_geostat.io.listing import CATALOG, is_glob, listed
from spark_geostat.io.secondaries import Source
from spark_geostat.io.text import cells
from spark_geostat.io.write import formats
from spark_geostat.io.write.zarr import ZARR
from spark_geostat.options.base import Options, T
from spark_geostat.options.commands import COMMANDS, Command
from spark_geostat.options.common import ProcessOptions
from spark_geostat.options.continuous import ValidateOptions
from spark_geostat.options.files import (
    EitherOptions,
    FileOptions,
    FlowOptions,
    GroupOptions,
    LogOptions,
    ReadOptions,
    SecondaryOptions,
    SummaryOptions,
    TargetOptions,
)
from spark_geostat.reporting import recording
from spark_geostat.results.models import MODEL_FORMATS
from spark_geostat.results.result import Result
from spark_geostat.run.processes import is_for_categories, is_model_file
from spark_geostat.storage.places import Place, is_uri
from spark_geostat.storage.staging import check_apart, check_destination, check_writable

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
    "collar_table",
    "survey_table",
    "modflow",
    "properties",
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
        if len({absolute(Place.of(path).text) for path in step.outputs}) < len(step.outputs):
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
        kinds = EitherOptions, LogOptions
        reading = self.part(next((k for k in kinds if isinstance(self.options, k)), ReadOptions))
        if isinstance(self.options, ValidateOptions) and is_for_categories(self.options):
            return reading.part(EitherOptions, categorical=True)
        return reading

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
    def drifts(self) -> dict[str, str | None]:
        """Each drift's name, and its raster if it has one."""
        return dict(map(Source.of, self.part(ProcessOptions).drift))

    @property
    def secondaries(self) -> list[Source]:
        return list(map(Source.of, self.part(SecondaryOptions).secondary))

    @property
    def outputs(self) -> list[str]:
        summary = self.part(SummaryOptions)
        others = summary.diagnostics, self.part(FlowOptions).modflow, self.options.record
        return [*self.options.out, *summary.statistics, *filter(None, others)]

    @property
    def sources(self) -> list[str]:
        """What the step reads, as it was named."""
        targets, model = self.part(TargetOptions), self.options.stated().get("model")
        named = [self.options.input, targets.targets, targets.like, *self.drifts.values()]
        named += [each.path for each in self.secondaries]
        reading = self.part(ReadOptions)
        named += [reading.collar_table, reading.survey_table, self.part(FlowOptions).properties]
        named += [mask for mask in targets.mask if cells.number(mask) is None]
        named += [model] if isinstance(model, str) and is_model_file(model) else []
        return list(filter(None, named))

    @property
    def inputs(self) -> list[Place]:
        """The files and folders that the step reads."""
        found: list[Place] = []
        for place in map(Place.of, self.sources):
            if place.entry():
                found.append(place)
            elif is_glob(place):
                with recording(silent=True):
                    found += listed(place).files
        beside = (place.parent / f"{Path(place.name).stem}.prj" for place in found if place.suffix)
        return found + [place for place in beside if place.entry()]

    def folders(self, partitioned: bool) -> list[str]:
        """The outputs that are folders of parts."""
        kinds = formats.FOLDER_FORMATS if partitioned and self.has_targets else (ZARR,)
        flow = self.part(FlowOptions).modflow
        return [path for path in self.outputs if formats.extension(path) in kinds or path == flow]

    def check_destinations(self, inputs: Sequence[Place], partitioned: bool) -> None:
        """Refuse, before any work, what could not be written."""
        folders, stated = self.folders(partitioned), self.options.stated()
        kept = filter(None, map(stated.get, ("checkpoint", "inverse", "save_inverse")))
        check_apart([*map(Place.of, folders)], [*map(Place.of, [*self.outputs, *kept])])
        for path in self.outputs:
            check_destination(Place.of(path), inputs, folder=path in folders)
        for place in {each.parent: each for each in map(Place.of, self.outputs)}.values():
            if GROUP not in place.parent.text:
                check_writable(place)

    @property
    def _formats(self) -> Sequence[str]:
        if self.command.name.startswith("fit"):
            return MODEL_FORMATS
        fields = self.has_targets or self.command.name in ("samples", "validate", "variogram-map")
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


def absolute(path: str, base: Place | None = None) -> str:
    """A path from a folder, or from the working one. A URI or a catalog's table stays as it is."""
    if is_uri(path) or path.startswith(CATALOG):
        return path
    path = os.path.expanduser(path)
    if base is None or base.is_local or os.path.isabs(path):
        return os.path.abspath(Path(base.text if base else "", path))
    for name in Path(path).parts:
        base = base.parent if name == ".." else base / name
    return base.text


def anchored(options: Mapping[str, Any], base: Place | None = None) -> dict[str, Any]:
    """The options with every path made absolute, from `base` or the working folder."""

    def anchor(name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [anchor(name, each) for each in value]
        if not isinstance(value, str):
            return value
        if name in ("drift", "secondary"):
            key, path = Source.of(value)
            return f"{key}={absolute(path, base)}" if path else value
        is_path = (
            name in _PATHS
            or (name == "model" and is_model_file(value))
            or (name == "mask" and cells.number(value) is None)
        )
        return absolute(value, base) if is_path else value

    return {name: anchor(name, value) for name, value in options.items()}
