"""Fitting the planner's rates to timed jobs, on this machine and on a cluster."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spark_geostat.base import reporting
from spark_geostat.data import Grid, Samples
from spark_geostat.engines.machine import cores
from spark_geostat.engines.planner import RATES, SERIAL, Profile, Work
from spark_geostat.engines.scope import session_scope
from spark_geostat.engines.session import spark_engine, spark_session
from spark_geostat.engines.settings import local_cores
from spark_geostat.options.commands import COMMANDS
from spark_geostat.process import MarkovModel
from spark_geostat.run.costs import size_of, work_of
from spark_geostat.run.runner import run

_MODEL = "nugget(0.1) + exponential(0.9, 200)"
_TRANSITION_RATES = [[-0.02, 0.01, 0.01], [0.01, -0.02, 0.01], [0.01, 0.01, -0.02]]
_PRIOR_WEIGHT = 0.3
"""How strongly the rates keep their default proportions, against the noise of short timings."""


@dataclass(frozen=True)
class Trial:
    """A job on random samples in a square, onto a grid with `side` cells a side."""

    command: str
    samples: int
    side: int = 0
    options: dict[str, Any] = field(default_factory=dict)

    def run(self, **execution: Any) -> tuple[Work, float]:
        """Run the job; return its predicted work, and the seconds that it took."""
        random, command = np.random.default_rng(0), COMMANDS[self.command]
        xy = random.uniform(0, 1000, (self.samples, 2))
        values = np.sin(xy[:, 0] / 70) + np.cos(xy[:, 1] / 90) + random.normal(0, 0.3, self.samples)
        options = dict(self.options)
        if categorical := self.command.endswith("markov"):
            values = np.digitize(values, [-0.5, 0.5])
            options["model"] = MarkovModel("012", {"x": _TRANSITION_RATES, "y": _TRANSITION_RATES})
        elif self.command in ("krige", "simulate"):
            options["model"] = _MODEL
        samples = Samples(xy, values, categorical=categorical)
        grid = Grid.from_bounds((0, 0, 1000, 1000), 1000 / self.side) if self.side else None
        with reporting.recording(silent=True):
            began = time.perf_counter()
            run(self.command, samples, grid, command.own.of(options | execution))
            work = work_of(command.own.of(options), size_of(samples, grid))
            return work, time.perf_counter() - began

    def best_of_two(self, engine: Any) -> tuple[Work, float]:
        """The quicker of two runs, since the first may have to load kernels."""
        return min((self.run(engine=engine) for _ in range(2)), key=lambda timed: timed[1])


def _local_trials() -> Iterator[Trial]:
    """Small jobs whose timings tell the rates of the units of work apart."""
    for samples, side, k in (
        (500, 30, 8),
        (2_000, 900, 8),
        (2_000, 700, 24),
        (1_000, 600, 64),
        (30_000, 500, 16),
        (100_000, 400, 12),
        (100_000, 300, 32),
        (50_000, 200, 64),
        (600_000, 100, 16),
    ):
        yield Trial("krige", samples, side, {"neighbors": k})
    yield Trial("krige", 3_000, 350, {"sectors": 8})
    yield Trial("krige", 60_000, 300, {"variance": False})
    yield Trial("idw", 50_000, 600, {"neighbors": 16})
    for samples, side in ((150, 600), (800, 200), (3_000, 60)):
        yield Trial("krige", samples, side, {"neighbors": "all"})
    yield from (Trial("variogram", samples) for samples in (20_000, 50_000))
    for side, k, count in ((400, 12, 1), (300, 48, 1), (200, 32, 60)):
        options = {"neighbors": k, "realizations": count, "path": "shared"}
        yield Trial("simulate", 500, side, options)
    yield Trial("predict-markov", 2_000, 200, {"neighbors": 20})
    yield from (Trial("fit", samples) for samples in (300, 5_000))


def calibrate(master: str | None, workers: int | None, with_spark: bool) -> Profile:
    """Time trial jobs, and fit the planner's rates to them by non-negative least squares.

    Each row of the fit is a trial's predicted time per unit of work, over its measured time.
    """
    from scipy.optimize import nnls

    trials, count = list(_local_trials()), cores()
    rows = []
    with reporting.current().progress("Calibrating", len(trials)) as advance:
        for trial in trials:
            work, seconds = trial.best_of_two("local")
            totals = {unit: work.units.get(unit, 0) * rate for unit, rate in RATES.items()}
            rows.append([t / (1 if u in SERIAL else count) / seconds for u, t in totals.items()])
            advance()
    speed = float(np.median(np.sum(rows, axis=1)))
    design = np.vstack([np.divide(rows, speed), _PRIOR_WEIGHT * np.eye(len(RATES))])
    wanted = np.concatenate([np.ones(len(rows)), np.full(len(RATES), _PRIOR_WEIGHT)])
    factors = nnls(design, wanted)[0] / speed
    rates = {u: rate * float(f) for (u, rate), f in zip(RATES.items(), factors, strict=True)}
    profile = replace(Profile.load(), rates=rates, calibrated=True)
    return _calibrate_spark(profile, master, workers) if with_spark else profile


def _calibrate_spark(profile: Profile, master: str | None, workers: int | None) -> Profile:
    """Add Spark's start-up time, overhead per job, slowdown and cost per byte to a profile.

    They are timed with a trivial job, some that compute, and one that mostly moves results.
    """
    with session_scope():
        began = time.perf_counter()
        session = spark_session(master, workers)
        trivial = Trial("krige", 500, 260, {"neighbors": 4})
        trivial.run(engine=session)
        start, job = time.perf_counter() - began, trivial.best_of_two(session)[1]
        engine = spark_engine(session)
        spark_cores, master = engine.workers, master or engine.master
        profile = replace(profile, spark_start=start - job, spark_job=job, per_byte=0.0)

        def excess_seconds(trial: Trial, slowdown: float) -> tuple[Work, float]:
            work, seconds = trial.best_of_two(session)
            assumed = replace(profile, slowdown=slowdown)
            return work, seconds - assumed.spark_seconds(work, spark_cores, started=True)

        timed = (excess_seconds(trial, 0.0) for trial in _compute_bound_trials(spark_cores))
        ratios = [seconds / profile.parallel_seconds(work, spark_cores) for work, seconds in timed]
        slowdown = max(float(np.median(ratios)), 0.2)
        work, seconds = excess_seconds(Trial("idw", 100, 2_500, {"neighbors": 1}), slowdown)
    profile = replace(profile, slowdown=slowdown, per_byte=max(seconds / work.transfer, 1e-9))
    if local_cores(master) is None:
        return replace(profile, master=master, cluster_cores=spark_cores)
    return replace(profile, master=None, cluster_cores=None)


def _compute_bound_trials(cores: int) -> Iterator[Trial]:
    """Jobs of a few seconds on that many cores."""
    yield Trial("krige", 100_000, int(400 * cores**0.5), {"neighbors": 64})
    yield Trial("krige", 3_000, int(400 * cores**0.5), {"sectors": 8})
    yield Trial("simulate", 500, 250, {"neighbors": 32, "realizations": 3 * cores})
