"""Small typed values that tell a method what was asked of it. Options are turned into these."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

from spark_geostat.base import InputError, counted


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


LIMIT_FLOOR, LIMIT_CEILING = "limit below the value", "limit above the value"
"""Columns of the targets, which bound those that lie at a sample beyond a detection limit."""


class Bounds(NamedTuple):
    """The least and the greatest value: a number, an array with one per target, or None."""

    floor: Any = None
    ceiling: Any = None

    @property
    def is_open(self) -> bool:
        return self.floor is None and self.ceiling is None

    def check(self) -> None:
        if self.floor is not None and self.ceiling is not None:
            import numpy as np

            if crossed := int(np.sum(self.floor > self.ceiling)):
                raise InputError(
                    f"--floor is above --ceiling at {counted(crossed, 'target')}. Check both."
                )

    def clip(self, values: Any) -> Any:
        """An array of values, raised to the floor and lowered to the ceiling."""
        return values if self.is_open else values.clip(self.floor, self.ceiling)


@dataclass(frozen=True)
class LayerRequest:
    """What kriging is to give at each target, beside the estimate.

    `floor` and `ceiling` are numbers, or the names of columns of the targets.
    `scores` asks for the z-score and the CRPS of the value that was observed there.
    `for_simulation` asks instead for the layers that a `KrigedMap` has.
    """

    variance: bool = True
    quantiles: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()
    floor: float | str | None = None
    ceiling: float | str | None = None
    block: tuple[float, ...] | None = None
    scores: bool = False
    for_simulation: bool = False

    @property
    def bound_columns(self) -> tuple[str, ...]:
        return tuple(each for each in (self.floor, self.ceiling) if isinstance(each, str))

    def bounds(self, columns: Mapping[str, Any]) -> Bounds:
        """The bounds of the targets that have these columns. A missing entry bounds nothing."""
        import numpy as np

        found = []
        for own, limit, tighter, none in (
            (self.floor, LIMIT_FLOOR, np.fmax, -np.inf),
            (self.ceiling, LIMIT_CEILING, np.fmin, np.inf),
        ):
            bound = tighter(np.ravel(columns[own]), none) if isinstance(own, str) else own
            if limit in columns:
                bound = tighter(np.ravel(columns[limit]), none if bound is None else bound)
            found.append(bound)
        return Bounds(*found)

    @property
    def needs_variance(self) -> bool:
        return bool(self.variance or self.quantiles or self.thresholds)
