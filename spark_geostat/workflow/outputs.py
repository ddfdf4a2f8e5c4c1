"""A step's files, which are all staged first and then appear together."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from spark_geostat.api.results import write_result
from spark_geostat.api.run import job_text
from spark_geostat.atomic import Staging
from spark_geostat.io import formats
from spark_geostat.workflow.step import Step, anchored


class Outputs:
    def __init__(self, step: Step, staging: Staging, folders: list[str]) -> None:
        self._step, self._staging, self._folders = step, staging, folders
        self.written: list[str] = []

    def stage(self, path: str) -> Path:
        self.written.append(path)
        return self._staging.add(path)

    def write(self, result: Any, named: Callable[[str], str | None] = str) -> None:
        """`named` gives the path to use for each of the step's, or None to pass it over."""
        step = self._step
        self._write(result, [path for path in step.options.out if path not in self._folders], named)
        if step.get("statistics"):
            asked = {
                key: step.options.part()[key]
                for key in ("quantiles", "thresholds")
                if key in step.options.part()
            }
            self._write(result.statistics(**asked), step.options.statistics, named)
        if step.get("diagnostics"):
            result.plot_diagnostics().savefig(
                self.stage(named(step.options.diagnostics) or ""), dpi=130
            )
        for path in self._folders:
            result.write(path)
            self.written.append(path)

    def _write(self, result: Any, paths: list[str], named: Callable[[str], str | None]) -> None:
        for path in filter(None, map(named, paths)):
            job = None
            if formats.extension(path) == formats.REPORT:
                seed = (
                    {"seed": result._run.options["seed"]} if "seed" in result._run.options else {}
                )
                job = job_text(self._step.command.name, anchored(self._step.options.part() | seed))
            write_result(result, self.stage(path), job)
