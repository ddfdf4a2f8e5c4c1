"""The planner's error on jobs that its calibration did not time. No calibration is saved."""

import numpy as np

from benchmarks.measure import header, row, timed
from spark_geostat.apps.jobs.calibration import Trial, calibrate
from spark_geostat.engines.machine import cores
from spark_geostat.engines.planner import Profile
from spark_geostat.engines.scope import session_scope
from spark_geostat.engines.session import spark_session

TRIALS = [
    Trial("krige", 5_000, 2_500, {"neighbors": 20}),
    Trial("krige", 400_000, 1_200, {"neighbors": 40}),
    Trial("krige", 20_000, 1_000, {"neighbors": 56}),
    Trial("krige", 2_000_000, 1_500, {"neighbors": 10}),
    Trial("krige", 8_000, 1_000),
    Trial("krige", 1_800, 250, {"neighbors": "all"}),
    Trial("idw", 300_000, 2_000, {"neighbors": 12}),
    Trial("variogram", 150_000),
    Trial("simulate", 3_000, 900, {"neighbors": 24}),
    Trial("simulate", 3_000, 300, {"neighbors": 40, "realizations": 10}),
    Trial("predict-markov", 5_000, 500, {"neighbors": 28}),
]


def errors() -> None:
    calibrated = timed(lambda: calibrate("local[2]", None, with_spark=True))
    ratios: dict[str, list[float]] = {
        "local": [],
        "local, before calibration": [],
        "Spark on `local[2]`": [],
    }
    with session_scope():
        spark = spark_session("local[2]")
        TRIALS[0].run(engine=spark)
        for trial in TRIALS:
            (work, local), (_, remote) = trial.run(engine="local"), trial.run(engine=spark)
            profile = calibrated.value
            found = (
                profile.local_seconds(work, cores()) / local,
                Profile().local_seconds(work, cores()) / local,
                profile.spark_seconds(work, 2, started=True) / remote,
            )
            for values, ratio in zip(ratios.values(), found, strict=True):
                values.append(ratio)
    header(
        f"Errors on {len(TRIALS)} jobs, after {calibrated.seconds:.0f} s of calibration",
        "Engine",
        "Median",
        "Largest",
    )
    for label, values in ratios.items():
        error = np.abs(np.array(values) - 1)
        row(label, f"{np.median(error):.0%}", f"{error.max():.0%}")


CASES = {"errors": errors}
