"""Opening the engine that the user named, or that the planner prefers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from spark_geostat.base import notice
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import LocalEngine
from spark_geostat.engines.machine import cores, free_memory, serial_blas
from spark_geostat.engines.planner import Profile, Work
from spark_geostat.engines.scope import session_scope
from spark_geostat.engines.session import (
    active_session,
    java_problem,
    launched_for_spark,
    spark_engine,
    spark_session,
)
from spark_geostat.engines.settings import UNKNOWN_CLUSTER, local_cores


@dataclass(frozen=True)
class Plan:
    """Predicted seconds and cores on each engine, and which to use."""

    local_seconds: float
    local_cores: int
    spark_seconds: float
    spark_cores: int
    master: str | None
    use_spark: bool
    reason: str


def plan_engines(work: Work, master: str | None, workers: int | None) -> Plan:
    profile, session = Profile.load(), active_session()
    here = min(workers or cores(), cores())
    if session:
        running = spark_engine(session)
        master, there = running.master, running.workers
    else:
        master = master or profile.master
        known = profile.cluster_cores if master == profile.master else None
        there = (local_cores(master) or workers or known or UNKNOWN_CLUSTER) if master else here
    on_this_machine = not master or local_cores(master)
    local = profile.local_seconds(work, here)
    usable = min(there, cores()) if on_this_machine else there
    spark = profile.spark_seconds(work, usable, started=session is not None)

    def plan(use_spark: bool, reason: str) -> Plan:
        return Plan(local, here, spark, there, master, use_spark, reason)

    if not master:
        return plan(False, "no Spark session is running, and no cluster was named")
    too_large = work.shuffle > 0 and work.memory > 0.9 * free_memory()
    times = f"about {local:.2g} s here, against {spark:.2g} s on {master}"
    if spark >= local and not too_large:
        return plan(False, times)
    needs_java = not (session or launched_for_spark() or master.startswith("sc://"))
    if needs_java and java_problem():
        return plan(False, "there is no Java 17 to start Spark with")
    return plan(True, "the job does not fit in this machine's memory" if too_large else times)


@contextmanager
def open_engine(
    engine: object, master: str | None, workers: int | None, work: Work
) -> Iterator[Engine]:
    with session_scope(), serial_blas():
        if engine == "auto":
            if launched_for_spark():  # its session tells of the cluster
                spark_session(master)
            plan = plan_engines(work, master, workers)
            engine, master = ("spark", plan.master) if plan.use_spark else ("local", None)
            notice(f"The {engine} engine was chosen: {plan.reason}.")
        if engine == "local":
            yield LocalEngine(workers or cores())
        else:
            session = spark_session(master, workers) if engine == "spark" else engine
            yield spark_engine(session, workers)


def local_engine(workers: int | None = None) -> LocalEngine:
    """This machine, by default with all cores, for the computations that a result makes."""
    return LocalEngine(min(workers or cores(), cores()))
