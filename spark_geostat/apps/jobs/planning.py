"""What a step would cost, without running it."""

import math
import time
from collections.abc import Callable
from functools import partial

from spark_geostat.apps.jobs.distributed import stays_partitioned
from spark_geostat.apps.jobs.groups import load_groups
from spark_geostat.apps.jobs.loading import load
from spark_geostat.apps.jobs.spark_loading import load_partitioned
from spark_geostat.apps.jobs.step import Step
from spark_geostat.base import counted
from spark_geostat.base.errors import size_text
from spark_geostat.data.given import SparkFrame
from spark_geostat.data.points import unmasked_count
from spark_geostat.engines.choice import plan_engines
from spark_geostat.engines.machine import free_memory
from spark_geostat.engines.planner import Profile, Work
from spark_geostat.options.common import ExecutionOptions
from spark_geostat.run.costs import Size, size_of, work_of
from spark_geostat.storage.copies import temporary_copies

_MOST_CORES = 1_000_000
_JVM_BYTES, _WORKER_BYTES = 2**30, 400 * 2**20
_NOT_CALIBRATED = "not calibrated; run spark-geostat plan --calibrate"


def _size_and_work(step: Step) -> tuple[Size, Work]:
    """Read a step's inputs, since the work depends on their sizes, and predict that work."""
    if stays_partitioned(step):
        samples, targets = load_partitioned(step)
        if isinstance(targets, SparkFrame):
            count = targets.count()
        else:
            count = unmasked_count(targets) if targets else 0
        size = Size(samples.frame.count(), count, samples.space.dims, partitioned=True)
        whole = work_of(step.own, size)
        units = {**whole.units, "sample": 0.0, "set": whole.units.get("set", 0) + 2 * size.samples}
        return size, Work(units, shuffle=200 * size.samples + 100 * count)
    if step.by:
        grouped = load_groups(step, step.by)[0]
        return grouped.size, grouped.work
    size = size_of(*load(step)[:2])
    return size, work_of(step.own, size)


def describe_plan(step: Step, deadline: float | None) -> dict[str, str]:
    """The lines of the plan command, by heading: time and memory on each engine, and the choice.

    With a `deadline` in seconds, a last line gives the cores that would meet it.
    """
    with temporary_copies():
        began = time.perf_counter()
        size, work = _size_and_work(step)
        stated = step.options.stated()
        plan = plan_engines(work, stated.get("master"), stated.get("workers"))
        reading_seconds = time.perf_counter() - began
    profile, free = Profile.load(), free_memory()
    asked = step.options.engine if isinstance(step.options, ExecutionOptions) else "local"
    chosen = f"{'spark' if plan.use_spark else 'local'}: {plan.reason}"
    fits = "" if work.memory < 0.9 * free else f", which does not fit in the {size_text(free)} free"
    shuffles = work.shuffle > 0
    per_task = _WORKER_BYTES
    if not shuffles:
        per_task += 200 * size.samples
    elif not size.partitioned:
        per_task += min(16_384 * size.samples, 2**31)
    driver = _JVM_BYTES + (_WORKER_BYTES if shuffles else work.memory)
    here = f"{_format_duration(plan.local_seconds)} on {plan.local_cores} cores"
    there = f"{_format_duration(plan.spark_seconds)} on {plan.spark_cores} cores"
    held = f"{size_text(driver)} on the driver and {size_text(per_task)} per task"
    lines = {
        "Job": f"{step.command.name}, {size.samples:,} samples, {size.targets:,} targets",
        "Local": f"{here}, {size_text(work.memory)}{fits}",
        "Spark": f"{there} of {plan.master or 'this machine'}, {held}",
        "Engine": chosen if asked == "auto" else f"{asked}, as asked",
        "Files": f"reading took {_format_duration(reading_seconds)}; writing comes on top",
        "Model": "calibrated on this machine" if profile.calibrated else _NOT_CALIBRATED,
    }
    if size.partitioned:
        lines["Local"] = "not possible for partitioned samples"
        lines["Engine"] = "spark: the samples stay partitioned"
    if deadline:
        needs = "Spark " + _describe_cores_needed(partial(profile.spark_seconds, work), deadline)
        if not size.partitioned:
            local = _describe_cores_needed(partial(profile.local_seconds, work), deadline)
            needs = f"local {local}; {needs}"
        lines["Deadline"] = f"for {_format_duration(deadline)}: {needs}"
    return lines


def _describe_cores_needed(seconds: Callable[[float], float], deadline: float) -> str:
    """Say how many cores meet a deadline, by Amdahl's law. `seconds` is the time on n cores."""
    serial = seconds(math.inf)
    parallel = seconds(1) - serial
    count = math.ceil(parallel / (deadline - serial)) if deadline > serial else _MOST_CORES
    if count >= _MOST_CORES:
        return f"cannot, since {_format_duration(serial)} of it is not parallel"
    return f"needs {counted(max(count, 1), 'core')}"


def _format_duration(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 10_800 else f"{seconds / 3600:,.1f} h"
