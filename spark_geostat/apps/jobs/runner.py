"""Running a step: read, one library call, write."""

import gc
import time
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

from spark_geostat.apps.jobs.distributed import (
    check_executors,
    is_spread,
    protected_inputs,
    stays_partitioned,
)
from spark_geostat.apps.jobs.groups import load_groups, write_groups
from spark_geostat.apps.jobs.loading import load
from spark_geostat.apps.jobs.outputs import Outputs
from spark_geostat.apps.jobs.record import record_text
from spark_geostat.apps.jobs.spark_loading import load_partitioned
from spark_geostat.apps.jobs.step import Step
from spark_geostat.apps.jobs.totals import reduction_of, summation_of
from spark_geostat.apps.jobs.understood import understood
from spark_geostat.base import notice, recording
from spark_geostat.base.errors import RouteError
from spark_geostat.data import Samples, Space, space_of
from spark_geostat.data.points import as_targets, space_without_samples
from spark_geostat.engines.scope import session_scope
from spark_geostat.fitting.likelihood import EXACT_UP_TO
from spark_geostat.numerics.compiler import cache
from spark_geostat.options.files import GateOptions
from spark_geostat.options.routes import Route, require
from spark_geostat.results.category_validation import CategoryValidation
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import facts_of, provenance_of
from spark_geostat.results.validation import Validation
from spark_geostat.run.runner import run
from spark_geostat.storage.copies import temporary_copies
from spark_geostat.storage.staging import Staging

_KRIGING = ("fit", "krige", "spline", "simulate")


@dataclass(frozen=True)
class Summary:
    """`facts` are what the result has to add. `shortfalls` are the thresholds that were missed."""

    provenance: Provenance
    facts: dict[str, str]
    seconds: float
    written: list[str]
    shortfalls: list[str]
    understood: dict[str, str]


def run_step(step: Step) -> Summary:
    """Run a step. If partitioning was not asked for and proves unable, the driver takes over."""
    with session_scope(), temporary_copies():
        partitioned = stays_partitioned(step)
        try:
            return _run_step(step, partitioned)
        except RouteError as error:
            if not partitioned or step.options.given("partitioned"):
                raise
            notice(f"The samples are brought to the driver, since {error.cause}.")
            return _run_step(step, False)
        finally:
            if partitioned:
                gc.collect()  # which releases what a Spark Connect server has cached


def _run_step(step: Step, partitioned: bool) -> Summary:
    began = time.perf_counter()
    details: dict[str, Any] = {}
    with recording() as messages, ExitStack() as stack:
        inputs = protected_inputs(step)
        spread = partitioned or is_spread(step)
        step.check_destinations(inputs, spread)
        if spread:
            check_executors(step)
        staging = stack.enter_context(Staging(inputs))
        outputs, facts, marks, read = Outputs(step, staging), {}, {}, dict[str, str]()
        if step.by and step.options.input and not partitioned:
            groups, read = load_groups(step, step.by)
            write_groups(step, groups, outputs)
            provenance, details["groups"] = groups.provenance, groups.reports
            scores = {
                f" for {label}": each.get("scores") for label, each in details["groups"].items()
            }
        else:
            samples, targets, read = _partitioned(step) if partitioned else load(step)
            marks["read"] = time.perf_counter()
            if isinstance(samples, Samples) and step.command.name in _KRIGING:
                cache.on_first_build.append(partial(_start_ahead, step, samples))
                stack.callback(cache.on_first_build.clear)
            if step.totals:
                space = _space_of(step, samples, targets)
                outputs.summation = summation_of(step, as_targets(targets, space), space)
            reduction = reduction_of(step, outputs.summation)
            result = run(step.command.name, samples, targets, step.own, reduction)
            marks["compute"] = time.perf_counter()
            result.notices, provenance, facts = (
                tuple(messages),
                provenance_of(result),
                facts_of(result),
            )
            outputs.write(result, provenance.options.get("seed"))
            facts |= facts_of(outputs.totals) if outputs.totals else {}
            marks["write"] = time.perf_counter()
            details["scores"] = (
                result.scores if isinstance(result, Validation | CategoryValidation) else None
            )
            scores = {"": details["scores"]}
        shortfalls = [
            text + where
            for where, each in scores.items()
            if each and isinstance(step.options, GateOptions)
            for text in _shortfalls(step.options, each)
        ]
        if step.options.record:
            spans = zip(marks, [began, *marks.values()], marks.values(), strict=False)
            seconds = {name: end - start for name, start, end in spans} | {
                "total": time.perf_counter() - began
            }
            details |= {
                "seconds": {k: round(v, 3) for k, v in seconds.items()},
                "notices": messages,
                "shortfalls": shortfalls,
            }
            text = record_text(step, provenance, outputs.written, details)
            outputs.stage(step.options.record).write_text(text, encoding="utf-8")
    return Summary(
        provenance,
        facts,
        time.perf_counter() - began,
        list(map(str, staging.moved)),
        shortfalls,
        read,
    )


def _space_of(step: Step, samples: Any, targets: Any) -> Space:
    """The space of a step's targets, which its regions are brought into."""
    if samples is None:
        return space_without_samples(targets)
    if isinstance(samples, Samples):
        return space_of(samples)
    require(Route.PARTITIONED, step.command.name, "--totals")
    space: Space = samples.space
    return space


def _start_ahead(step: Step, samples: Samples) -> None:
    local = (
        step.options.given("time")
        or step.options.given("neighbors")
        or step.options.given("radius")
        or len(samples) > EXACT_UP_TO
    )
    first = ["systems"] if local or step.command.name == "simulate" else ["covariances"]
    second = ["searches"] * (len(samples) > EXACT_UP_TO and not step.options.given("model"))
    if second and step.command.name == "krige":
        first += ["covariances", "sums"]
    import_module("spark_geostat.apps.jobs.warming").compile_in_background(first, second)


def _partitioned(step: Step) -> tuple[Any, Any, dict[str, str]]:
    samples, targets = load_partitioned(step)
    return samples, targets, understood(samples.space, samples.name, step.reading)


def _shortfalls(options: GateOptions, scores: dict[str, float]) -> list[str]:
    found = []
    if "rmse" not in scores:
        options.refuse(["max_rmse", "min_coverage"], "with categories")
    if options.max_rmse and scores["rmse"] > options.max_rmse:
        found.append(f"The RMSE, {scores['rmse']:.4g}, is above --max-rmse {options.max_rmse:g}")
    if options.min_coverage and scores["coverage"] < options.min_coverage:
        found.append(
            f"The coverage, {scores['coverage']:.3g}, is below --min-coverage "
            f"{options.min_coverage:g}"
        )
    return found
