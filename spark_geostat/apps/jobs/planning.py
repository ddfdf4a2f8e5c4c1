"""What a step would cost, without running it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from spark_geostat.apps.jobs.distributed import load_partitioned, stays_partitioned
from spark_geostat.apps.jobs.groups import load_groups
from spark_geostat.apps.jobs.loading import load
from spark_geostat.apps.jobs.step import Step
from spark_geostat.base import counted
from spark_geostat.base.errors import size_text
from spark_geostat.data.given import SparkFrame
from spark_geostat.data.points import wanted_count
from spark_geostat.engines.choice import Plan, plan_engines
from spark_geostat.engines.machine import free_memory
from spark_geostat.engines.planner import Profile, Work
from spark_geostat.options.common import ExecutionOptions
from spark_geostat.run.costs import Size, size_of, work_of
from spark_geostat.storage.copies import temporary_copies

_MOST_CORES = 1_000_000
_JVM, _WORKER = 2**30, 400 * 2**20


@dataclass(frozen=True)
class Forecast:
    size: Size
    work: Work
    plan: Plan
    reading: float
    partitioned: bool


@temporary_copies()
def forecast(step: Step) -> Forecast:
    """The inputs are read, since their sizes are what the time depends on."""
    began, options, partitioned = time.perf_counter(), step.own, stays_partitioned(step)
    master, workers = map(step.options.stated().get, ("master", "workers"))
    if partitioned:
        samples, targets = load_partitioned(step)
        count = (
            targets.count()
            if isinstance(targets, SparkFrame)
            else wanted_count(targets)
            if targets
            else 0
        )
        size = Size(samples.frame.count(), count, samples.space.dims, partitioned=True)
        whole = work_of(options, size)
        units = {**whole.units, "sample": 0.0, "set": whole.units.get("set", 0) + 2 * size.samples}
        work = Work(units, 0.0, 0.0, 200 * size.samples + 100 * count)
    elif step.by:
        grouped = load_groups(step, step.by)[0]
        size, work = grouped.size, grouped.work
    else:
        size = size_of(*load(step)[:2])
        work = work_of(options, size)
    return Forecast(
        size,
        work,
        plan_engines(work, master, workers),
        time.perf_counter() - began,
        partitioned,
    )


def describe(step: Step, deadline: float | None) -> dict[str, str]:
    found, profile = forecast(step), Profile.load()
    plan, work = found.plan, found.work
    asked = step.options.engine if isinstance(step.options, ExecutionOptions) else "local"
    fits = (
        ""
        if work.memory < 0.9 * free_memory()
        else f", which does not fit in the {size_text(free_memory())} free"
    )
    shuffles = work.shuffle > 0
    per_task = _WORKER
    if not shuffles:
        per_task += 200 * found.size.samples
    elif not found.partitioned:
        per_task += min(16_384 * found.size.samples, 2**31)
    size, driver = found.size, _JVM + (_WORKER if shuffles else work.memory)
    here = f"{_duration(plan.local_seconds)} on {plan.local_cores} cores"
    there = f"{_duration(plan.spark_seconds)} on {plan.spark_cores} cores"
    held = f"{size_text(driver)} on the driver and {size_text(per_task)} per task"
    lines = {
        "Job": f"{step.command.name}, {size.samples:,} samples, {size.targets:,} targets",
        "Local": f"{here}, {size_text(work.memory)}{fits}",
        "Spark": f"{there} of {plan.master or 'this machine'}, {held}",
        "Engine": f"{asked}, as asked"
        if asked != "auto"
        else f"{'spark' if plan.use_spark else 'local'}: {plan.reason}",
        "Files": f"reading took {_duration(found.reading)}; writing comes on top",
        "Model": "calibrated on this machine"
        if profile.calibrated
        else "not calibrated; run spark-geostat plan --calibrate",
    }
    if found.partitioned:
        lines |= {
            "Local": "not possible for partitioned samples",
            "Engine": "spark: the samples stay partitioned",
        }
    if deadline:
        needs = {
            "local": _cores_for(lambda n: profile.local_seconds(work, n), deadline),
            "Spark": _cores_for(lambda n: profile.spark_seconds(work, n), deadline),
        }
        lines["Deadline"] = f"for {_duration(deadline)}: " + "; ".join(
            f"{name} {text}" for name, text in list(needs.items())[found.partitioned :]
        )
    return lines


def _cores_for(seconds: Callable[[float], float], deadline: float) -> str:
    floor = seconds(math.inf)
    count = (
        math.ceil((seconds(1) - floor) / (deadline - floor)) if deadline > floor else _MOST_CORES
    )
    if count >= _MOST_CORES:
        return f"cannot, since {_duration(floor)} of it is not parallel"
    return f"needs {counted(max(count, 1), 'core')}"


def _duration(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 10_800 else f"{seconds / 3600:,.1f} h"
