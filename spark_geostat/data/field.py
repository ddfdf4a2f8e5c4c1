"""Named arrays over targets: what the methods compute, and what writers and plots take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from spark_geostat.base import Array
from spark_geostat.data.grid import Grid
from spark_geostat.data.points import Targets
from spark_geostat.data.samples import Samples
from spark_geostat.data.space import Space

NO_CATEGORY = -1


@dataclass(frozen=True, eq=False)
class Field:
    """Named layers of results, each a flat array in the targets' order.

    layers: floats with NaN where missing; or integer positions in `categories`, with NO_CATEGORY
        where missing.
    name: the name of the variable.
    samples: the samples that the layers were computed from, if they are kept.
    stack: an ensemble's (realizations, targets) values, whose rows are the first layers.
    secondaries: the stack of each secondary variable, whose rows are the further layers.
    """

    targets: Targets
    space: Space
    layers: Mapping[str, Array]
    name: str = "value"
    categories: tuple[str, ...] = ()
    samples: Samples | None = field(default=None, repr=False)
    stack: Array | None = field(default=None, repr=False)
    secondaries: Mapping[str, Array] = field(default_factory=dict, repr=False)

    @classmethod
    def of_stacks(
        cls, targets: Targets, space: Space, stacks: Sequence[Array], secondaries: Sequence[str]
    ) -> "Field":
        """Build an ensemble from each variable's (realizations, targets) values, primary first."""
        names = realization_names(len(stacks[0]), secondaries)
        layers = dict(zip(names, (layer for each in stacks for layer in each), strict=True))
        others = dict(zip(secondaries, stacks[1:], strict=True))
        return cls(targets, space, layers, stack=stacks[0], secondaries=others)

    @property
    def realizations(self) -> int:
        return 0 if self.stack is None else len(self.stack)

    @property
    def grid(self) -> Grid | None:
        return self.targets if isinstance(self.targets, Grid) else None


def realization_names(count: int, secondaries: Sequence[str]) -> tuple[str, ...]:
    """The layer names of `count` realizations of the primary, and then of each secondary."""
    prefixes = ["", *(f"{name}_" for name in secondaries)]
    return tuple(f"{each}realization_{number}" for each in prefixes for number in range(count))


def statistic_names(quantiles: Sequence[float], thresholds: Sequence[float]) -> list[str]:
    """The layer names of quantiles and of probabilities of exceeding thresholds."""
    return [*(f"q{q:.15g}" for q in quantiles), *(f"p_above_{t:.15g}" for t in thresholds)]


def is_categorical(layer: Array) -> bool:
    return layer.dtype.kind == "i"
