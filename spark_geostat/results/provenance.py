"""What is known of a finished computation, for summaries, records and reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spark_geostat.data.grid import Grid
from spark_geostat.data.points import Targets, wanted_count
from spark_geostat.data.samples import Samples
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.options.base import Options
from spark_geostat.process.markov import MarkovModel
from spark_geostat.process.model import Model, describe, made_for

JOB_VERSION = 1


@dataclass(frozen=True, eq=False)
class Provenance:
    """How a result came about.

    `options` are those that were given, with any seed that was chosen. `facts` say in words how
    it was computed.
    """

    command: str
    options: Mapping[str, Any]
    engine: str
    samples: Samples | None = field(default=None, repr=False)
    model: Model | MarkovModel | None = None
    counts: Mapping[str, int] = field(default_factory=dict)
    facts: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        command: str,
        options: Options,
        engine: str,
        samples: Samples | Survey | None,
        model: Model | MarkovModel | None = None,
        targets: Targets | None = None,
        *,
        seed: int | None = None,
        counts: Mapping[str, int] | None = None,
        facts: Mapping[str, str] | None = None,
    ) -> "Provenance":
        """Samples and targets are counted; `counts` are any others."""
        given, counted = options.stated(), {}
        if samples is not None:
            counted = {
                "samples": len(samples),
                "dropped": samples.dropped,
                "merged": samples.merged,
                **{f"samples of {each.name}": len(each) for each in samples.secondaries},
            }
        if targets is not None:
            given |= _target_options(targets)
            counted["targets"] = wanted_count(targets)
        if seed is not None:
            given["seed"] = seed
        kept = samples if isinstance(samples, Samples) else None
        return cls(
            command, given, engine, kept, model, {**counted, **(counts or {})}, {**(facts or {})}
        )

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why an automatic fit chose the model."""
        process = made_for(self.model) if isinstance(self.model, Model) else None
        return process.reasons if process else ()

    @property
    def model_text(self) -> str | None:
        if self.model is None:
            return None
        return describe(self.model) if isinstance(self.model, Model) else str(self.model)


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
    import tomli_w

    return tomli_w.dumps({"version": JOB_VERSION, "command": command, **plain_options(options)})


def _target_options(targets: Targets) -> dict[str, Any]:
    """The targets of a library call, as a job file would name them."""
    if not isinstance(targets, Grid):
        return {"targets": "targets.csv"}
    return {
        "cell": targets.cell,
        "bounds": targets.bounds,
        "mask": None if targets.mask is None else "mask.tif",
    }
