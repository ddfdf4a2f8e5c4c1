"""A step's files, which are all staged first and then appear together."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from spark_geostat.apps.jobs.step import Step, with_absolute_paths
from spark_geostat.apps.jobs.totals import totals_of
from spark_geostat.io.write.appending import append_on_commit
from spark_geostat.methods.totals.reduction import Summation
from spark_geostat.options.files import StatisticsOptions
from spark_geostat.results.categories import CategoryEnsemble, stage_modflow
from spark_geostat.results.ensembles import Ensemble
from spark_geostat.results.provenance import job_text
from spark_geostat.results.result import Result
from spark_geostat.results.totals import Totals
from spark_geostat.results.validation import Validation
from spark_geostat.storage.staging import Staging


class Outputs:
    def __init__(self, step: Step, staging: Staging) -> None:
        self._step, self._staging = step, staging
        self.written: list[str] = []
        self.summation: Summation | None = None
        self.totals: Totals | None = None

    def stage(self, path: str) -> Path:
        self.written.append(path)
        return self._staging.add(path)

    def write(
        self, result: Result, seed: int | None, renamed: Mapping[str, str] | None = None
    ) -> None:
        """Write all of the step's outputs; or, for a group, those that it has `renamed`.

        `seed` is the one that repeats the step.
        """
        step = self._step
        options = step.options.stated() | ({} if seed is None else {"seed": seed})
        job = job_text(step.command.name, with_absolute_paths(options))

        def own(paths: Sequence[str | None]) -> list[str]:
            kept = [path for path in paths if path]
            return kept if renamed is None else [renamed[p] for p in kept if p in renamed]

        def write(each: Result, path: str) -> None:
            self.written.append(path)
            each._stage(self._staging, path, job)
            if path in step.appended:
                append_on_commit(self._staging, path, each._clock)

        if step.totals:
            self.totals = totals_of(step, result, self.summation)
            result._attached = [self.totals._section()]
            for path in own(step.totals):
                write(self.totals, path)
        for path in own(step.options.out):
            write(result, path)
        if isinstance(result, Validation):
            for path in step.station_scores:
                write(result.by_station(), path)
        if isinstance(result, Ensemble | CategoryEnsemble) and (summary := step.summary):
            if paths := own(summary.statistics):
                statistics = (
                    result.statistics(summary.quantiles, summary.thresholds)
                    if isinstance(result, Ensemble) and isinstance(summary, StatisticsOptions)
                    else result.statistics()
                )
                for path in paths:
                    write(statistics, path)
            for path in own([summary.diagnostics]):
                result.plot_diagnostics().savefig(self.stage(path), dpi=130)
        if isinstance(result, CategoryEnsemble) and (flow := step.flow) and flow.modflow:
            stage_modflow(
                result, self._staging, flow.modflow, flow.properties, flow.layer_thickness
            )
            self.written.append(flow.modflow)
