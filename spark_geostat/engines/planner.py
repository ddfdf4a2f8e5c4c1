"""A cost model, after Lu and Goddard: time = start-up + serial work + work / cores + transfer."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path

from spark_geostat.documents import Format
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
"""Seconds on one core per unit of work, before calibration. `execution.costs` counts the units."""
SERIAL = ("call", "sample", "draw")
ON_DRIVER = ("row",)
"""Units that threads share, and executors do not."""


@dataclass(frozen=True)
class Work:
    """Counts of units; the bytes held at the peak; and the bytes that Spark would have to move."""

    units: Mapping[str, float]
    memory: float = 0.0
    transfer: float = 0.0
    shuffle: float = 0.0


@dataclass(frozen=True)
class Profile:
    """`slowdown` is the time of a task on Spark over its time on a local thread."""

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
        path = profile_path()
        if not path.exists():
            return cls()
        with PROFILE_FILE.parsing(Place.of(path).read_bytes(), path) as content:
            numbers = {
                key: float(content[key])
                for key in ("spark_start", "spark_job", "per_byte", "slowdown")
            }
            rates = RATES | {unit: float(rate) for unit, rate in content["rates"].items()}
            return cls(
                rates,
                **numbers,
                master=content["master"],
                cluster_cores=content["cluster_cores"],
                calibrated=True,
            )

    def save(self) -> None:
        write_text(profile_path(), PROFILE_FILE.dumps(asdict(self)))

    def local_seconds(self, work: Work, cores: float) -> float:
        return sum(
            self.rates[unit] * count / (1 if unit in SERIAL else cores)
            for unit, count in work.units.items()
        )

    def parallel_seconds(self, work: Work, cores: float) -> float:
        """The part of `local_seconds` that cores share."""
        return self.local_seconds(work, cores) - self.local_seconds(work, math.inf)

    def spark_seconds(self, work: Work, cores: float, *, started: bool = False) -> float:
        """`transfer` passes through the driver, while a shuffle is spread over the cores."""
        kept = Work({unit: work.units.get(unit, 0) for unit in ON_DRIVER})
        serial = self.local_seconds(work, math.inf) + self.local_seconds(kept, 1)
        shared = self.parallel_seconds(work, cores) - self.local_seconds(kept, cores)
        parallel = shared * self.slowdown
        moving = (work.transfer + work.shuffle / cores) * self.per_byte
        return (0 if started else self.spark_start) + self.spark_job + serial + parallel + moving


def profile_path() -> Path:
    """SPARK_GEOSTAT_CALIBRATION, or else a file in the user's configuration folder."""
    folder = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
    return Path(
        os.environ.get("SPARK_GEOSTAT_CALIBRATION")
        or Path(folder, "spark-geostat", "calibration.json")
    )
