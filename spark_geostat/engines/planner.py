"""A cost model, after Lu and Goddard: time = start-up + serial work + work / cores + transfer."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path

from spark_geostat.base.documents import Format
from spark_geostat.storage.places import Place
from spark_geostat.storage.staging import write_text

PROFILE_FILE = Format("calibration", 1)

RATES = {
    "call": 5e-3,
    "sample": 2.5e-7,
    "target": 4e-7,
    "target_k": 1e-8,
    "target_k2": 5e-11,
    "sector": 1e-6,
    "set": 1.3e-6,
    "set_k2": 3e-9,
    "pair": 2.3e-9,
    "entry": 8e-9,
    "flop": 4.5e-11,
    "node": 6e-6,
    "node_k2": 4e-9,
    "draw": 1e-7,
    "transition": 6e-9,
    "fit": 6e-4,
    "row": 3e-7,
}
"""Seconds on one core per unit of work, before calibration. `run.costs` counts the units."""
SERIAL = ("call", "sample", "draw")
"""Units of work that run on one core, whatever the engine."""
ON_DRIVER = ("row",)
"""Units of work that run in parallel on local threads, but serially on a Spark driver."""


@dataclass(frozen=True)
class Work:
    """The predicted size of a job.

    units: the amount of each kind of work, with the keys of RATES.
    memory: bytes held at the peak.
    transfer: bytes that would pass through a Spark driver.
    shuffle: bytes that would move between executors.
    """

    units: Mapping[str, float]
    memory: float = 0.0
    transfer: float = 0.0
    shuffle: float = 0.0


@dataclass(frozen=True)
class Profile:
    """The speeds of a machine and its cluster, from which run times are predicted.

    rates: seconds on one core per unit of work.
    spark_start: seconds to start a Spark session.
    spark_job: fixed seconds per job on Spark.
    per_byte: seconds per byte that Spark moves.
    slowdown: the time of a task on Spark divided by its time on a local thread.
    master, cluster_cores: the cluster that was calibrated, if any.
    calibrated: whether the values were measured, rather than defaults.
    """

    rates: Mapping[str, float] = field(default_factory=lambda: dict(RATES))
    spark_start: float = 8.0
    spark_job: float = 1.0
    per_byte: float = 8e-9
    slowdown: float = 1.15
    master: str | None = None
    cluster_cores: int | None = None
    calibrated: bool = False

    @classmethod
    def load(cls) -> "Profile":
        """Read the saved calibration, or return the defaults if there is none."""
        path = profile_path()
        if not path.exists():
            return cls()
        with PROFILE_FILE.parsing(Place.of(path).read_bytes(), path) as content:
            names = ("spark_start", "spark_job", "per_byte", "slowdown")
            numbers = {key: float(content[key]) for key in names}
            rates = RATES | {unit: float(rate) for unit, rate in content["rates"].items()}
            master, cores = content["master"], content["cluster_cores"]
            return cls(rates, **numbers, master=master, cluster_cores=cores, calibrated=True)

    def save(self) -> None:
        write_text(profile_path(), PROFILE_FILE.dumps(asdict(self)))

    def local_seconds(self, work: Work, cores: float) -> float:
        return sum(
            self.rates[unit] * count / (1 if unit in SERIAL else cores)
            for unit, count in work.units.items()
        )

    def parallel_seconds(self, work: Work, cores: float) -> float:
        """The part of `local_seconds` that is divided among the cores."""
        return self.local_seconds(work, cores) - self.local_seconds(work, math.inf)

    def spark_seconds(self, work: Work, cores: float, *, started: bool = False) -> float:
        """Predicted time on Spark, including its start-up unless it has already `started`.

        Transfers pass through the driver, while a shuffle is spread over the cores.
        """
        on_driver = Work({unit: work.units.get(unit, 0) for unit in ON_DRIVER})
        serial = self.local_seconds(work, math.inf) + self.local_seconds(on_driver, 1)
        shared_seconds = self.parallel_seconds(work, cores) - self.local_seconds(on_driver, cores)
        parallel = shared_seconds * self.slowdown
        moving = (work.transfer + work.shuffle / cores) * self.per_byte
        return (0 if started else self.spark_start) + self.spark_job + serial + parallel + moving


def profile_path() -> Path:
    """Path of the calibration file.

    It is $SPARK_GEOSTAT_CALIBRATION, or else in the user's configuration folder.
    """
    folder = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
    default = Path(folder, "spark-geostat", "calibration.json")
    return Path(os.environ.get("SPARK_GEOSTAT_CALIBRATION") or default)
