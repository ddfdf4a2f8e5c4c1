"""Recommended Spark settings, and the cluster size that a session's settings imply."""

import re
from collections.abc import Callable

from spark_geostat.engines.machine import cores

Setting = Callable[[str], str | None]
"""A function that returns the value of a Spark setting, or None if it is unset."""

# Records are tiles of doubles, which do not compress. conf/spark.conf explains each setting.
SETTINGS = {
    "spark.shuffle.compress": "false",
    "spark.shuffle.spill.compress": "false",
    "spark.broadcast.compress": "false",
    "spark.rdd.compress": "false",
    "spark.shuffle.file.buffer": "1m",
    "spark.buffer.size": "1048576",
    "spark.python.worker.memory": "4g",
    "spark.executorEnv.MALLOC_MMAP_MAX_": "0",
    "spark.executorEnv.MALLOC_TRIM_THRESHOLD_": "1073741824",
    "spark.cleaner.periodicGC.interval": "1min",
}
PYTHON_PER_TASK = 5 * 2**29
"""Bytes that a task's Python process may need outside the JVM.

Measured by `python -m benchmarks cluster memory`.
"""
UNKNOWN_CLUSTER = 32
"""Number of cores assumed for a cluster whose size is unknown."""
_OVERHEADS = ("memoryOverhead", "memoryOverheadFactor", "pyspark.memory")


def local_cores(master: str) -> int | None:
    """The cores of a master that runs on this machine; None for a cluster."""
    if match := re.fullmatch(r"local-cluster\[(\d+), *(\d+),.*", master):
        return int(match[1]) * int(match[2])
    if match := re.fullmatch(r"local(?:\[(\d+|\*).*)?", master):
        return cores() if match[1] == "*" else int(match[1] or 1)
    return None


def planned_cores(setting: Setting) -> int | None:
    """Total executor cores once all executors have started; None if the settings do not say."""
    master = setting("spark.master") or ""
    if known := local_cores(master):
        return known
    standalone, most = master.startswith("spark://"), int(setting("spark.cores.max") or 0)
    each = int(setting("spark.executor.cores") or (0 if standalone else 1))
    if is_dynamic(setting):
        executors = int(setting("spark.dynamicAllocation.maxExecutors") or 0)
        limits = [most * standalone, executors * max(each, 1) if executors < 2**31 - 1 else 0]
        return min(filter(None, limits), default=UNKNOWN_CLUSTER)
    if standalone:
        return most or None
    return int(setting("spark.executor.instances") or 2) * each if master else None


def is_dynamic(setting: Setting) -> bool:
    """Whether dynamic allocation of executors is enabled."""
    return (setting("spark.dynamicAllocation.enabled") or "").lower() == "true"


def task_slots(setting: Setting, running_cores: int) -> int:
    """Number of tasks that can run at a time.

    Executors that have not started yet count too, since dynamic allocation adds them only while
    tasks are waiting.
    """
    if stated := setting("spark.default.parallelism"):
        return int(stated)
    planned = planned_cores(setting) or 0
    exact = local_cores(setting("spark.master") or "")
    total = exact or max(planned, running_cores)
    return max(int(total / float(setting("spark.task.cpus") or 1)), 1)


def python_memory(setting: Setting) -> dict[str, str]:
    """The memory overhead setting that leaves room for each task's Python process.

    It is empty if the executors' memory has been configured already.
    """
    if any(setting(f"spark.executor.{key}") for key in ("memory", *_OVERHEADS)):
        return {}
    tasks = int(setting("spark.executor.cores") or 1) / float(setting("spark.task.cpus") or 1)
    return {"spark.executor.memoryOverhead": f"{384 + int(tasks * PYTHON_PER_TASK) // 2**20}m"}


def parse_size(text: str, unit: str = "") -> int:
    """Parse a size such as 700k or 1g into bytes. A bare number is in `unit`."""
    number, own = re.findall(r"(\d+)\s*([kmgtp]?)", text.lower())[0]
    return int(number) << 10 * " kmgtp".index(own or unit or " ")
