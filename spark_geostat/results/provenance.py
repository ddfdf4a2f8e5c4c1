"""What is known of a finished computation, for summaries, records and reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spark_geostat.base.errors import without_secrets
from spark_geostat.data import Grid, Samples, Targets
from spark_geostat.methods.kriging.system import THIN_PLATE
from spark_geostat.process import MarkovModel, Model, Process
from spark_geostat.process.model import model_of, process_of
from spark_geostat.process.variogram import describe

JOB_VERSION = 1


@dataclass(frozen=True, eq=False)
class Provenance:
    """How a result came about.

    `options` are those that were given, with any seed that was chosen. `facts` say in words how
    it was computed. If the samples stayed partitioned, `samples` may be a subsample.
    """

    command: str
    options: Mapping[str, Any]
    engine: str
    samples: Samples | None = field(default=None, repr=False)
    model: Model | MarkovModel | None = None
    counts: Mapping[str, int] = field(default_factory=dict)
    facts: Mapping[str, str] = field(default_factory=dict)
    is_partitioned: bool = False

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why an automatic fit chose the model."""
        reasons = process_of(self.model).reasons if isinstance(self.model, Model) else ()
        return tuple(map(str, reasons))

    @property
    def model_text(self) -> str | None:
        if isinstance(self.model, Model):
            return describe(process_of(self.model).model)
        return str(self.model) if self.model else None


def shown_model(process: Process) -> Model | None:
    """The model to show a user. It is None for inverse distance and for the thin-plate spline."""
    return None if process.variogram in (None, THIN_PLATE) else model_of(process)


def plain_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options as TOML and JSON can hold them."""

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return list(value)
        if isinstance(value, str | int | float | list):
            return value
        return "spark" if name == "engine" else str(value)

    return {name: plain(name, value) for name, value in options.items() if value is not None}


def job_text(command: str, options: Mapping[str, Any]) -> str:
    """The TOML job file that runs `command` with these options."""
    import tomli_w

    job = {"version": JOB_VERSION, "command": command, **plain_options(options)}
    return without_secrets(tomli_w.dumps(job))


def target_options(targets: Targets) -> dict[str, Any]:
    """The targets of a library call, as a job file would name them."""
    if not isinstance(targets, Grid):
        return {"targets": "targets.csv"}
    mask = None if targets.mask is None else "mask.tif"
    return {"cell": targets.cell, "bounds": targets.bounds, "mask": mask}
