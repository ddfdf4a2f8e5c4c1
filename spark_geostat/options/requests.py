"""Small typed values that tell a method what was asked of it. Options are turned into these."""

from dataclasses import dataclass, fields
from typing import Any, Literal


@dataclass(frozen=True)
class SearchRequest:
    """The neighbourhood that was asked for. None leaves a choice to the method."""

    neighbors: int | Literal["all"] | None = None
    radius: float | None = None
    sectors: int | None = None
    ellipsoid: str | None = None
    min_neighbors: int = 1

    @property
    def is_open(self) -> bool:
        """Whether nothing was asked for, so that kriging and the spline take all samples."""
        return self == SearchRequest()


@dataclass(frozen=True)
class SolverRequest:
    """How a system of all samples is to be solved, and where its matrix is kept."""

    solver: str = "auto"
    tile_size: int | None = None
    checkpoint: str | None = None
    save_inverse: str | None = None
    inverse: str | None = None

    @property
    def stated(self) -> list[str]:
        """The names of the options that differ from their defaults."""
        return [each.name for each in fields(self) if getattr(self, each.name) != each.default]


@dataclass(frozen=True)
class LayerRequest:
    """What kriging is to give at each target, beside the estimate.

    `scores` asks for the z-score and the CRPS of the value that was observed there.
    `for_simulation` asks instead for the layers that a `KrigedMap` has.
    """

    variance: bool = True
    quantiles: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()
    floor: float | None = None
    ceiling: float | None = None
    block: tuple[float, ...] | None = None
    scores: bool = False
    for_simulation: bool = False

    def clip(self, values: Any) -> Any:
        """An array of values, raised to the floor and lowered to the ceiling."""
        unbounded = self.floor is None and self.ceiling is None
        return values if unbounded else values.clip(self.floor, self.ceiling)

    @property
    def needs_variance(self) -> bool:
        return bool(self.variance or self.quantiles or self.thresholds)
