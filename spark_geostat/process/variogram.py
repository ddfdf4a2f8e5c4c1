"""The variogram model: a sum of nested structures, and functions of it."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from spark_geostat.base import Array, InputError, limits
from spark_geostat.process.ellipsoid import Ellipsoid
from spark_geostat.process.structure import Structure
from spark_geostat.process.text import parse_structures


@dataclass(frozen=True)
class VariogramModel:
    """A sum of structures. With matrices of sills, it is a linear model of coregionalization.

    `fitted` is true if it was fitted to samples, and false if a user stated it.
    """

    structures: tuple[Structure, ...]
    fitted: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        if not self.structures:
            raise InputError("A model needs at least one structure.")
        limits.check(len(self.structures), limits.STRUCTURES, "structures", "Nest fewer.")
        if len({len(each.sills) for each in self.structures}) > 1:
            raise InputError("The structures of a model need matrices of sills of one size.")

    @classmethod
    def parse(cls, text: str) -> "VariogramModel":
        """Read model text. It is parsed, never evaluated."""
        return cls(parse_structures(text))

    @property
    def nugget(self) -> float:
        return sum((each.sill for each in self.structures if each.is_noise), 0.0)

    @property
    def sill(self) -> float:
        """The total sill, nugget included; infinite if a structure is unbounded."""
        return sum(s.sill if s.kind.bounded or not s.sill else np.inf for s in self.structures)

    def gamma(
        self, *lag: ArrayLike, between: tuple[int, int] = (0, 0), time_lag: ArrayLike = 0.0
    ) -> Array:
        """Semivariance at lags (dx, dy[, dz]), or at distances along each major axis.

        `between` are the numbers of two variables, for their cross variogram.
        """
        *parts, apart = np.broadcast_arrays(*(np.asarray(each, float) for each in (*lag, time_lag)))
        vectors = np.stack(parts, axis=-1)

        def distance(structure: Structure) -> Array:
            if len(parts) == 1:
                return parts[0]
            return np.linalg.norm(vectors @ structure.ellipsoid.matrix.T[: len(parts)], axis=-1)

        def term(each: Structure) -> Array:
            if not (each.has_time or (each.is_noise and apart.any())):
                return each.gamma(distance(each), between)
            correlations = [part.correlation(distance(part), apart) for part in each.parts]
            return each.matrix[between] * (1 - np.prod(correlations, axis=0))

        return np.sum(list(map(term, self.structures)), axis=0)

    def __str__(self) -> str:
        return " + ".join(each.text() for each in self.structures)


def nugget(sill: float) -> VariogramModel:
    """The model of pure noise."""
    return VariogramModel((Structure("nugget", sill),))


def continuous_structures(model: VariogramModel) -> list[Structure]:
    """The structures that vary with distance."""
    others = (each for each in model.structures if not each.is_noise)
    return [each for each in others if each.sill > 0 or any(map(any, each.sills))]


def has_time(model: VariogramModel) -> bool:
    """Whether the model has a meaning only in space and time."""
    return any(each.has_time for each in model.structures)


def is_bounded(model: VariogramModel) -> bool:
    return all(each.kind.bounded for each in continuous_structures(model))


def search_ellipsoid(model: VariogramModel) -> Ellipsoid:
    """The ellipsoid of the longest structure, in which neighbours are measured.

    The zonal structures of a fitted model do not count, or all neighbours would lie in one layer.
    """
    structures = [
        each for each in continuous_structures(model) if each.sill
    ] or continuous_structures(model)
    structures = [part for each in structures for part in each.parts if not part.over]
    if model.fitted:
        structures = [each for each in structures if not each.is_zonal] or structures
    longest = max(structures, key=lambda each: each.reach, default=None)
    return longest.ellipsoid if longest else Ellipsoid()


def is_isotropic(model: VariogramModel) -> bool:
    return all(part.ellipsoid.isotropic for each in model.structures for part in each.parts)


def rescale_model(
    model: VariogramModel, variance: float = 1.0, distance: float = 1.0
) -> VariogramModel:
    """The model in units where semivariances and distances are multiplied by these factors."""

    def convert(each: Structure) -> Structure:
        sills = (each.matrix if each.sills else each.sill) * variance
        if each.factors:
            others = rescale_model(VariogramModel(each.factors), 1.0, distance).structures
            each = replace(each, factors=others)
        if each.over:
            return each.with_sills(sills)
        if each.kind.needs_range:
            return replace(each, range=each.range * distance).with_sills(sills)
        exponent = {"nugget": 0.0, "linear": 1.0}.get(each.family, each.shape)
        return each.with_sills(sills / distance**exponent)

    return VariogramModel(tuple(map(convert, model.structures)))


def _zonal_words(structure: Structure) -> str:
    """A zonal structure by the one range that it has, for people and not for the parser."""
    ratio, name = structure.ellipsoid.vertical_ratio, structure.family
    if ratio < 1:
        reach = structure.range * ratio
        return f"layers [{name}, sill {structure.sill:.4g}, vertical range {reach:.4g}]"
    return f"columns [{name}, sill {structure.sill:.4g}, horizontal range {structure.range:.4g}]"


def describe(model: VariogramModel) -> str:
    """The model, rounded for people, with its sills labelled."""
    text = " + ".join(
        _zonal_words(each) if each.is_zonal and not each.sills else each.text(4)
        for each in model.structures
    )
    if not is_bounded(model):
        return f"{text}; no sill"
    return f"{text}; partial sill {model.sill - model.nugget:.4g}, total sill {model.sill:.4g}"
