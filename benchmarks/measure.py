"""Timing in a process of its own, so that each peak of memory belongs to one job."""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
"""Real data sets, which the project does not ship. Cases that need one are skipped without it."""


class Measured(NamedTuple):
    seconds: float
    value: Any
    megabytes: float = 0.0


def data_file(name: str) -> Path:
    (DATA / name).stat()
    return DATA / name


def timed(function: Callable[[], Any], repeats: int = 1) -> Measured:
    """The best of some runs. With repeats, the first also loads the compiled kernels."""
    best = float("inf")
    for _ in range(repeats):
        value = None
        began = time.perf_counter()
        value = function()
        best = min(best, time.perf_counter() - began)
    return Measured(best, value)


def isolated(function: Callable[..., Measured], *arguments: Any) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Measured], *arguments: Any) -> Measured:
    warnings.simplefilter("ignore")
    measured = function(*arguments)
    status = Path("/proc/self/status")  # getrusage would count the parent's peak too
    peak = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan"
    return measured._replace(megabytes=measured.megabytes or float(peak) * 1024 / 1e6)


def row(*cells: Any) -> None:
    texts = (
        f"{cell:,.0f}"
        if isinstance(cell, float | int) and cell >= 100
        else f"{cell:.3g}"
        if isinstance(cell, float)
        else str(cell)
        for cell in cells
    )
    print(f"| {' | '.join(texts)} |", flush=True)


def header(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))
