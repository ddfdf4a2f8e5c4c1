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
_RATES = [[-0.02, 0.01, 0.01], [0.01, -0.02, 0.01], [0.01, 0.01, -0.02]]
_PULL = 0.3
"""How strongly the rates keep their default proportions, against the noise of short timings."""


@dataclass(frozen=True)
class Trial:
    """A job on random samples in a square, onto a grid with `side` cells a side."""

    command: str
    samples: int
    side: int = 0
    options: dict[str, Any] = field(default_factory=dict)

    def run(self, **execution: Any) -> tuple[Work, float]:
        """Its work, and the seconds that it took."""
        random, command = np.random.default_rng(0), COMMANDS[self.command]
        xy = random.uniform(0, 1000, (self.samples, 2))
        values = np.sin(xy[:, 0] / 70) + np.cos(xy[:, 1] / 90) + random.normal(0, 0.3, self.samples)
        options = dict(self.options)
        if categorical := self.command.endswith("markov"):
            values = np.digitize(values, [-0.5, 0.5])
            options["model"] = MarkovModel("012", {"x": _RATES, "y": _RATES})
        elif self.command in ("krige", "simulate"):
            options["model"] = _MODEL
        data: list[Any] = [
            Samples(xy, values, categorical=categorical),
            *([Grid.from_bounds((0, 0, 1000, 1000), 1000 / self.side)] if self.side else []),
        ]
        with reporting.recording(silent=True):
            began = time.perf_counter()
            run(
                self.command,
                data[0],
                data[1] if self.side else None,
                command.own.of(options | execution),
            )
            return work_of(command.own.of(options), size_of(*data)), time.perf_counter() - began

    def best(self, engine: Any) -> tuple[Work, float]:
        """The quicker of two runs, since the first may have to load kernels."""
        return min((self.run(engine=engine) for _ in range(2)), key=lambda timed: timed[1])


def _trials() -> Iterator[Trial]:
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
    yield from (
        Trial("krige", samples, side, {"neighbors": "all"})
        for samples, side in ((150, 600), (800, 200), (3_000, 60))
    )
    yield from (Trial("variogram", samples) for samples in (20_000, 50_000))
    for side, k, count in ((400, 12, 1), (300, 48, 1), (200, 32, 60)):
        yield Trial(
            "simulate", 500, side, {"neighbors": k, "realizations": count, "path": "shared"}
        )
    yield Trial("predict-markov", 2_000, 200, {"neighbors": 20})
    yield from (Trial("fit", samples) for samples in (300, 5_000))


def calibrate(master: str | None, workers: int | None, with_spark: bool) -> Profile:
    from scipy.optimize import nnls

    trials, count = list(_trials()), cores()
    rows = []
    with reporting.current().progress("Calibrating", len(trials)) as advance:
        for trial in trials:
            work, seconds = trial.best("local")
            rows.append(
                [
                    work.units.get(u, 0) * rate / (1 if u in SERIAL else count) / seconds
                    for u, rate in RATES.items()
                ]
            )
            advance()
    speed = float(np.median(np.sum(rows, axis=1)))
    design = np.vstack([np.divide(rows, speed), _PULL * np.eye(len(RATES))])
    wanted = np.concatenate([np.ones(len(rows)), np.full(len(RATES), _PULL)])
    factors = nnls(design, wanted)[0] / speed
    profile = replace(
        Profile.load(),
        rates={u: rate * float(f) for (u, rate), f in zip(RATES.items(), factors, strict=True)},
        calibrated=True,
    )
    return _on_spark(profile, master, workers) if with_spark else profile


def _on_spark(profile: Profile, master: str | None, workers: int | None) -> Profile:
    """Start-up, a job that does nothing, some that compute, and one that mostly moves results."""
    with session_scope():
        began = time.perf_counter()
        session = spark_session(master, workers)
        nothing = Trial("krige", 500, 260, {"neighbors": 4})
        nothing.run(engine=session)
        start, job = time.perf_counter() - began, nothing.best(session)[1]
        engine = spark_engine(session)
        there, master = engine.workers, master or engine.master
        profile = replace(profile, spark_start=start - job, spark_job=job, per_byte=0.0)

        def unexplained(trial: Trial, slowdown: float) -> tuple[Work, float]:
            work, seconds = trial.best(session)
            known = replace(profile, slowdown=slowdown).spark_seconds(work, there, started=True)
            return work, seconds - known

        ratios = [
            seconds / profile.parallel_seconds(work, there)
            for work, seconds in (unexplained(trial, 0.0) for trial in _computing(there))
        ]
        slowdown = max(float(np.median(ratios)), 0.2)
        work, seconds = unexplained(Trial("idw", 100, 2_500, {"neighbors": 1}), slowdown)
    on_cluster = local_cores(master) is None
    return replace(
        profile,
        slowdown=slowdown,
        per_byte=max(seconds / work.transfer, 1e-9),
        master=master if on_cluster else None,
        cluster_cores=there if on_cluster else None,
    )


def _computing(cores: int) -> Iterator[Trial]:
    """Jobs of a few seconds on that many cores."""
    yield Trial("krige", 100_000, int(400 * cores**0.5), {"neighbors": 64})
    yield Trial("krige", 3_000, int(400 * cores**0.5), {"sectors": 8})
    yield Trial("simulate", 500, 250, {"neighbors": 32, "realizations": 3 * cores})
