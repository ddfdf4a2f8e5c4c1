"""This machine's cores, memory and BLAS threads."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from spark_geostat.base.arrays import free_address_space


def cores() -> int:
    """Number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def free_memory() -> int:
    """Bytes that can be allocated, within a container's limit and ulimit -v."""
    import psutil

    free = int(min(psutil.virtual_memory().available, free_address_space()))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            allowed = int(Path("/sys/fs/cgroup", limit).read_text())
            free = min(free, allowed - psutil.Process().memory_info().rss)
    return free


class _SerialBlas:
    """Context manager that limits BLAS to one thread while any caller is inside it.

    The engines supply the parallelism themselves.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._restore = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        import scipy.linalg  # noqa: F401 (only a library that is loaded can be limited)
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._callers:
                self._restore.enter_context(threadpool_limits(1, "blas"))
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._restore.close()


serial_blas = _SerialBlas()
