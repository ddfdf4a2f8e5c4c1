"""Named arrays over targets: what the methods compute, and what writers and plots take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from spark_geostat.arrays import Array
from spark_geostat.spatial.grid import Grid
from spark_geostat.spatial.points import Targets
from spark_geostat.spatial.samples import Samples
from spark_geostat.spatial.space import Space

NO_CATEGORY = -1


@dataclass(frozen=True, eq=False)
class Field:
    """Flat layers in the targets' order.

    A float layer has NaN where it is missing. An integer layer holds positions in `categories`,
    with NO_CATEGORY where it is missing. An ensemble's layers are the rows of its `stack`.
    """

    targets: Targets
    space: Space
    layers: Mapping[str, Array]
    name: str = "value"
    categories: tuple[str, ...] = ()
    samples: Samples | None = field(default=None, repr=False)
    stack: Array | None = field(default=None, repr=False)

    @property
    def grid(self) -> Grid | None:
        return self.targets if isinstance(self.targets, Grid) else None


def statistic_names(quantiles: Sequence[float], thresholds: Sequence[float]) -> list[str]:
    return [*(f"q{q:.15g}" for q in quantiles), *(f"p_above_{t:.15g}" for t in thresholds)]


def is_categorical(layer: Array) -> bool:
    return layer.dtype.kind == "i"
