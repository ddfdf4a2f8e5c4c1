"""One command with its options, and the checks that need no data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spark_geostat.base import InputError, recording, suggestion
from spark_geostat.io.listing import CATALOG, is_glob, list_source_files
from spark_geostat.io.secondaries import Source
from spark_geostat.io.text import cells
from spark_geostat.io.write import formats
from spark_geostat.io.write.appending import check_appendable
from spark_geostat.io.write.zarr import ZARR
from spark_geostat.options.base import Options
from spark_geostat.options.commands import COMMANDS, Command
from spark_geostat.options.common import ExecutionOptions, GroupOptions
from spark_geostat.options.continuous import KrigeOptions, ValidateOptions
from spark_geostat.options.files import (
    EitherOptions,
    FileOptions,
    FlowOptions,
    LogOptions,
    ReadOptions,
    StationOptions,
    SummaryOptions,
    TargetOptions,
    TotalsOptions,
)
from spark_geostat.options.routes import Route, features_of, require
from spark_geostat.process.given import is_model_file
from spark_geostat.results.groups import GROUP
from spark_geostat.results.models import MODEL_FORMATS
from spark_geostat.results.totals import check_linear
from spark_geostat.run.processes import is_for_categories
from spark_geostat.storage.places import Place, is_uri
from spark_geostat.storage.staging import check_destination, check_not_nested, check_writable

_INPUTS = (
    "input",
    "targets",
    "like",
    "collar_table",
    "survey_table",
    "recode",
    "properties",
    "regions",
    "follow",
    "leave_out",
)
_OUTPUTS = ("out", "record", "statistics", "totals", "station_scores", "diagnostics", "modflow")
_PATHS = (*_INPUTS, *_OUTPUTS, "checkpoint", "save_inverse", "inverse")


@dataclass(frozen=True)
class Step:
    """A command with its options, which belong to all of its groups at once.

    A property gives one group of them, or None if the command does not have it.
    """

    command: Command
    options: FileOptions

    @classmethod
    def of(cls, name: object, given: Mapping[str, object]) -> "Step":
        command = command_named(name)
        step = cls(command, command.options.of(given))
        if step.options.input is None and name != "simulate":
            raise InputError(f"{name} needs an input file of samples.")
        for path in step.options.out:
            formats.check_format(path, step._formats)
        for path in step.statistics:
            formats.check_format(path, formats.FIELD_FORMATS)
        if step.options.given("time"):
            require(Route.TIME, *features_of(command.name, step.options))
        elif step.options.input or not step.options.given("times"):
            step.options.refuse(["append", "station_scores"], "without --time")
        if step.domain:
            step.options.refuse(["diagnostics"], "with --domain; a .html report has each domain's")
        for path in step.appended:
            check_appendable(path)
        for path in (*step.totals, *step.station_scores):
            formats.check_format(path, formats.TABLE_FORMATS)
        if step.totals and isinstance(step.options, KrigeOptions):
            check_linear(step.options.stated())
            if not step.options.out:
                step.options.refuse(["thresholds"], "without --out")
        if step.summary and step.summary.diagnostics:
            formats.check_format(step.summary.diagnostics, formats.PICTURES)
        if not step.by and any(GROUP in path for path in step.outputs):
            raise InputError("{group} in a path stands for a label of --by, which is not given.")
        if len({absolute_path(Place.of(path).text) for path in step.outputs}) < len(step.outputs):
            raise InputError("Two outputs have the same path. Give each its own.")
        return step

    @property
    def targets(self) -> TargetOptions | None:
        return self.options if isinstance(self.options, TargetOptions) else None

    @property
    def execution(self) -> ExecutionOptions | None:
        return self.options if isinstance(self.options, ExecutionOptions) else None

    @property
    def summary(self) -> SummaryOptions | None:
        return self.options if isinstance(self.options, SummaryOptions) else None

    @property
    def flow(self) -> FlowOptions | None:
        """The options for MODFLOW's arrays, if these are to be written."""
        return (
            self.options if isinstance(self.options, FlowOptions) and self.options.modflow else None
        )

    @property
    def statistics(self) -> tuple[str, ...]:
        return self.summary.statistics if self.summary else ()

    @property
    def totals(self) -> tuple[str, ...]:
        return self.options.totals if isinstance(self.options, TotalsOptions) else ()

    @property
    def station_scores(self) -> tuple[str, ...]:
        return self.options.station_scores if isinstance(self.options, StationOptions) else ()

    @property
    def appended(self) -> tuple[str, ...]:
        """The outputs that --append adds to."""
        return (
            (*self.options.out, *self.statistics, *self.totals)
            if self.options.given("append")
            else ()
        )

    @property
    def ground(self) -> str | None:
        """The raster that a 2D grid lies on."""
        return Source.of(z).path if (z := self.options.stated().get("z")) else None

    @property
    def domain(self) -> Source | None:
        return Source.of(text) if (text := self.options.stated().get("domain")) else None

    @property
    def own(self) -> Options:
        """The options of the function, to which a drift is the name of a column."""
        drifts: dict[str, object] = {"drift": tuple(self.drifts)} if self.drifts else {}
        drifts |= {key: each.name for key, each in self.bounds.items()}
        linear = (
            self.totals
            and isinstance(self.options, KrigeOptions)
            and not self.options.given("time")
        )
        transform = {"transform": self.options.stated().get("transform", "none")} if linear else {}
        return self.options.narrowed(self.command.own, **drifts, **transform)

    @property
    def reading(self) -> ReadOptions:
        if isinstance(self.options, ValidateOptions) and is_for_categories(self.options):
            return self.options.narrowed(EitherOptions, categorical=True)
        kinds = EitherOptions, LogOptions, ReadOptions
        return self.options.narrowed(next(k for k in kinds if isinstance(self.options, k)))

    @property
    def source(self) -> str:
        """The input, of a step that has one."""
        assert self.options.input is not None
        return self.options.input

    @property
    def by(self) -> str | None:
        return self.options.by if isinstance(self.options, GroupOptions) else None

    @property
    def drifts(self) -> dict[str, str | None]:
        """Each drift's name, and its raster if it has one."""
        return dict(map(Source.of, self.options.stated().get("drift", ())))

    @property
    def bounds(self) -> dict[str, Source]:
        """The column or the raster of --floor and of --ceiling, for each that is not a number."""
        stated = self.options.stated()
        texts = {key: stated.get(key) for key in ("floor", "ceiling")}
        found = {key: Source.of(text) for key, text in texts.items() if isinstance(text, str)}
        return {
            key: Source(key, own.path) if own.path and "=" not in str(texts[key]) else own
            for key, own in found.items()
        }

    @property
    def secondaries(self) -> list[Source]:
        return list(map(Source.of, self.options.stated().get("secondary", ())))

    @property
    def outputs(self) -> list[str]:
        others = map(self.options.stated().get, ("diagnostics", "modflow", "record"))
        return [
            *self.options.out,
            *self.statistics,
            *self.totals,
            *self.station_scores,
            *filter(None, others),
        ]

    @property
    def sources(self) -> list[str]:
        """What the step reads, as it was named."""
        stated, model = self.options.stated(), self.options.stated().get("model")
        named = [
            *map(stated.get, _INPUTS),
            *self.drifts.values(),
            self.ground,
            self.domain and self.domain.path,
        ]
        named += [each.path for each in (*self.secondaries, *self.bounds.values())]
        named += [mask for mask in stated.get("mask", ()) if cells.number(mask) is None]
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
                    found += list_source_files(place).files
        beside = (place.parent / f"{Path(place.name).stem}.prj" for place in found if place.suffix)
        return found + [place for place in beside if place.entry()]

    def folders(self, partitioned: bool) -> list[str]:
        """The outputs that are folders of parts."""
        kinds = formats.FOLDER_FORMATS if partitioned and self.targets else (ZARR,)
        flow = self.flow and self.flow.modflow
        fields = [path for path in self.outputs if path not in self.totals]
        return [path for path in fields if formats.extension(path) in kinds or path == flow]

    def check_destinations(self, inputs: Sequence[Place], partitioned: bool) -> None:
        """Refuse, before any work, what could not be written."""
        folders, stated = self.folders(partitioned), self.options.stated()
        kept = filter(None, map(stated.get, ("checkpoint", "inverse", "save_inverse")))
        check_not_nested([*map(Place.of, folders)], [*map(Place.of, [*self.outputs, *kept])])
        for path in self.outputs:
            check_destination(Place.of(path), inputs, folder=path in folders)
        for place in {each.parent: each for each in map(Place.of, self.outputs)}.values():
            if GROUP not in place.parent.text:
                check_writable(place)

    @property
    def _formats(self) -> Sequence[str]:
        if self.command.name.startswith("fit"):
            return MODEL_FORMATS
        fields = self.targets or self.command.name in ("samples", "validate", "variogram-map")
        return formats.FIELD_FORMATS if fields else formats.TABLE_FORMATS


def command_named(name: object) -> Command:
    if not isinstance(name, str) or name not in COMMANDS:
        raise InputError(
            f"There is no command {name!r}.{suggestion(str(name), COMMANDS)} Commands: "
            f"{', '.join(COMMANDS)}."
        )
    return COMMANDS[name]


def absolute_path(path: str, base: Place | None = None) -> str:
    """A path from a folder, or from the working one. A URI or a catalog's table stays as it is."""
    if is_uri(path) or path.startswith(CATALOG):
        return path
    path = os.path.expanduser(path)
    if base is None or base.is_local or os.path.isabs(path):
        return os.path.abspath(Path(base.text if base else "", path))
    for name in Path(path).parts:
        base = base.parent if name == ".." else base / name
    return base.text


def with_absolute_paths(options: Mapping[str, Any], base: Place | None = None) -> dict[str, Any]:
    """The options with every path made absolute, from `base` or the working folder."""

    def anchor(name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [anchor(name, each) for each in value]
        if not isinstance(value, str):
            return value
        if name in ("drift", "secondary", "z", "domain", "floor", "ceiling"):
            key, path = Source.of(value)
            key = name if name in ("floor", "ceiling") and "=" not in value else key
            return f"{key}={absolute_path(path, base)}" if path else value
        is_path = (
            name in _PATHS
            or (name == "model" and is_model_file(value))
            or (name == "mask" and cells.number(value) is None)
        )
        return absolute_path(value, base) if is_path else value

    return {name: anchor(name, value) for name, value in options.items()}
