"""The product beside its installed peers. A peer's time counts only if the results agree."""

from functools import cache, partial

import numpy as np

from benchmarks import adapters
from benchmarks.floors import floor, rates
from benchmarks.measure import Measured, header, isolated, row
from benchmarks.workloads import WORKLOADS, Workload
from spark_geostat.base import Array


def _run(tool: str, name: str) -> Measured:
    return getattr(adapters, tool)(WORKLOADS[name]) or Measured(np.nan, None)


def disagreement(job: Workload, ours: Array, theirs: Array) -> str | None:
    """Realizations are compared by their roughness and spread, and all else number by number."""
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    if job.kind == "simulation":
        first, second = (np.array([np.diff(each).std(), each.std()]) for each in (ours, theirs))
        return (
            None
            if np.allclose(first, second, rtol=0.15)
            else f"roughness and spread {second.round(2)}, not {first.round(2)}"
        )
    differing = np.mean(~np.isclose(ours, theirs, rtol=0, atol=1e-3 * np.abs(ours).max()))
    return None if differing < 1e-3 else f"{differing:.1%} of its values differ"


@cache
def _begin() -> None:
    flops, roots = rates()
    title = (
        f"Seconds (peak MB). This machine does {flops / 1e9:.0f} GFLOP/s in DGEMM, and "
        f"{roots / 1e9:.1f} square roots per ns."
    )
    header(
        title, "Workload", "spark-geostat", "Floor", "Times faster than the fastest peer", "Peers"
    )


def compare(name: str) -> None:
    job = WORKLOADS[name]
    job.data()
    _begin()
    ours, valid, listed = isolated(_run, "product", name), [], []
    for tool in adapters.installed():
        if job.secondary and tool != "krigekit":
            continue
        theirs = isolated(_run, tool, name)
        if theirs.value is not None:
            fault = disagreement(job, ours.value, theirs.value)
            valid += [] if fault else [theirs.seconds]
            listed.append(
                f"{tool} {theirs.seconds:.3g} ({theirs.megabytes:,.0f})"
                + (f", not counted: {fault}" if fault else "")
            )
    ratio = min(valid) / ours.seconds if valid else "no peer"
    row(
        f"`{name}`",
        f"{ours.seconds:.3g} ({ours.megabytes:,.0f})",
        floor(job),
        ratio,
        "; ".join(listed),
    )


CASES = {name: partial(compare, name) for name in WORKLOADS}
