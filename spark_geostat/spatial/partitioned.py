"""Samples that stay in a Spark DataFrame."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spark_geostat.spatial.space import Space

BROADCAST_ROWS = 5_000_000


@dataclass(frozen=True, eq=False)
class PartitionedSamples:
    """What `Samples.from_frame` returns for a frame that is too large to broadcast."""

    frame: Any = field(repr=False)
    space: Space
    name: str
    columns: Mapping[str, str]
    nodata: float | None = None
    duplicates: str = "mean"
