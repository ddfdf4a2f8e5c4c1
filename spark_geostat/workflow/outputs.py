"""A step's files, which are all staged first and then appear together."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from spark_geostat.api.results import run_of, write_result
from spark_geostat.api.run import job_text
from spark_geostat.atomic import Staging
from spark_geostat.workflow.step import Step, anchored


class Outputs:
    def __init__(self, step: Step, staging: Staging, folders: list[str]) -> None:
        self._step, self._staging, self._folders = step, staging, folders
        self.written: list[str] = []

    def stage(self, path: str) -> Path:
        self.written.append(path)
        return self._staging.add(path)

    def write(self, result: Any, renamed: Mapping[str, str] | None = None) -> None:
        """Write all of the step's outputs; or, for a group, those that it has `renamed`."""
        step = self._step

        def own(paths: Sequence[str]) -> list[str]:
            paths = [path for path in paths if path and path not in self._folders]
            return paths if renamed is None else [renamed[p] for p in paths if p in renamed]

        self._write(result, own(step.options.out))
        if paths := own(step.get("statistics", ())):
            asked = {key: step.get(key) for key in ("quantiles", "thresholds") if step.get(key)}
            self._write(result.statistics(**asked), paths)
        for path in own([step.get("diagnostics")]):
            result.plot_diagnostics().savefig(self.stage(path), dpi=130)
        for path in self._folders:
            result.write(path)
            self.written.append(path)

    def _write(self, result: Any, paths: list[str]) -> None:
        used = run_of(result).options
        options = self._step.options.part() | ({"seed": used["seed"]} if "seed" in used else {})
        for path in paths:
            write_result(
                result, self.stage(path), job_text(self._step.command.name, anchored(options))
            )
