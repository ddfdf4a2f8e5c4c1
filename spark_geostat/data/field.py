"""Named arrays over targets: what the methods compute, and what writers and plots take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from spark_geostat.base import Array
from spark_geostat.data.grid import Grid
from spark_geostat.data.points import Targets
from spark_geostat.data.samples import Samples
from spark_geostat.data.space import Space
from spark_geostat.data.time.clock import Clock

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
    times: if the targets are places that each have all of these times. A layer then has all places
        at the first time, then at the second, and so on.
    clock: the meaning of the `times`, or of each point's own in its column TIME.
    group: the column of --by and the label, if this is one group's result.
    """

    targets: Targets
    space: Space
    layers: Mapping[str, Array]
    name: str = "value"
    categories: tuple[str, ...] = ()
    samples: Samples | None = field(default=None, repr=False)
    stack: Array | None = field(default=None, repr=False)
    secondaries: Mapping[str, Array] = field(default_factory=dict, repr=False)
    times: Array | None = field(default=None, repr=False)
    clock: Clock | None = None
    group: tuple[str, str] | None = None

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
    def shape(self) -> tuple[int, ...]:
        """That of a layer as users see it."""
        return self.targets.shape if self.times is None else (len(self.times), *self.targets.shape)

    def by_step(
        self, names: Sequence[str] | None = None, steps: Sequence[int] | None = None
    ) -> "Field":
        """The field with a layer per layer and time, named like "estimate 2005-01-31"."""
        if self.times is None or self.clock is None:
            return self
        labels, count = self.clock.labels(self.times), len(self.times)
        layers = {
            f"{name} {labels[step]}": self.layers[name].reshape(count, -1)[step]
            for name in names or self.layers
            for step in steps or range(count)
        }
        return replace(self, layers=layers, stack=None, times=None, clock=None)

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
