"""One term of a variogram model."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, limits, suggestion
from spark_geostat.process.ellipsoid import Ellipsoid
from spark_geostat.process.families import ALL_FAMILIES, FAMILIES, Family, family_name

_ISOTROPIC = asdict(Ellipsoid())
ZONAL = 2e6
"""The ratio of ranges from which the longer is taken to have no end."""


@dataclass(frozen=True)
class Structure:
    """One nested structure of a variogram: `sill` times the family's unit variogram.

    `shape` is Matérn's ν or the power's exponent. For several variables, `sills` is the matrix of
    direct and cross sills. It begins with `sill`.
    """

    family: str
    sill: float
    range: float = 1.0
    shape: float = 0.0
    ellipsoid: Ellipsoid = field(default_factory=Ellipsoid)
    sills: tuple[tuple[float, ...], ...] = ()

    def __post_init__(self) -> None:
        if self.sills:
            self._check_sills()
        if not 0 <= self.sill < 1e150:
            raise InputError(f"The sill of {self.family} must be a finite number, 0 or more.")
        if not 1e-100 < self.range < 1e100:
            raise InputError(f"The range of {self.family} must be a finite number above 0.")
        shape = self.kind.shape
        if shape and not shape.valid[0] < self.shape < shape.valid[1]:
            interval = f"between {shape.valid[0]:g} and {shape.valid[1]:g}"
            raise InputError(f"{shape.name} of {self.family} must lie {interval}.")

    @classmethod
    def from_parameters(cls, word: str, given: Mapping[str, Any]) -> "Structure":
        """Build a structure from the names that model text and model files use."""
        family = family_name(word)
        if family not in FAMILIES:
            raise InputError(
                f"There is no variogram family {word!r}.{suggestion(family, FAMILIES)} "
                f"Families: {', '.join(FAMILIES)}."
            )
        kind = FAMILIES[family]
        shape = [kind.shape.name] if kind.shape else []
        known = ["sill"] if family == "nugget" else ["sill", "range", *shape, *_ISOTROPIC]
        for name in given:
            if name not in known:
                raise InputError(
                    f"{family} has no parameter {name!r}.{suggestion(name, known)} "
                    f"Parameters: {', '.join(known)}."
                )
        for name in ["sill", *["range"] * kind.needs_range, *shape]:
            if name not in given:
                raise InputError(f"{family} needs a value for {name}.")
        ellipsoid = Ellipsoid(**{name: given[name] for name in _ISOTROPIC if name in given})
        shape_value = given[shape[0]] if shape else 0.0
        unit = cls(family, 1.0, given.get("range", 1.0), shape_value, ellipsoid)
        return unit.with_sills(given["sill"])

    def with_sills(self, sills: Any) -> "Structure":
        """The same shape with another sill, or a square matrix of them."""
        rows: Any = [[sills]] if np.isscalar(sills) else sills
        if not len(rows) or any(len(row) != len(rows) for row in rows):
            raise InputError(f"The sills of {self.family} must be a square matrix.")
        matrix = tuple(tuple(map(float, row)) for row in rows)
        return replace(self, sill=matrix[0][0], sills=matrix if len(matrix) > 1 else ())

    @property
    def matrix(self) -> Array:
        """The direct and cross sills as an array, which is 1 x 1 for one variable."""
        return np.array(self.sills or [[self.sill]])

    def _check_sills(self) -> None:
        limits.check(len(self.sills), limits.VARIABLES**2, "variables", "Use fewer.")
        sills = self.matrix
        sd = np.sqrt(np.abs(sills.diagonal()))
        scales = np.outer(sd, sd)
        if not (np.abs(sills) < 1e150).all():
            problem = "hold finite numbers"
        elif (np.abs(sills - sills.T) > 1e-9 * scales).any():
            problem = "be symmetric"
        elif (np.abs(sills) > (1 + 1e-9) * scales).any() or (
            np.linalg.eigvalsh(sills / np.where(scales > 0, scales, 1))[0] < -1e-9
        ):
            problem = "be positive semi-definite. Make the cross sills smaller"
        else:
            return
        raise InputError(f"The matrix of sills in {self.text(6)} must {problem}.")

    @property
    def kind(self) -> Family:
        return ALL_FAMILIES[self.family]

    @property
    def parameters(self) -> dict[str, Any]:
        """The inverse of `from_parameters`, without defaults."""
        named = {"sill": self.sill}
        if self.kind.needs_range or self.range != 1:
            named["range"] = self.range
        if self.kind.shape:
            named[self.kind.shape.name] = self.shape
        named |= {k: v for k, v in asdict(self.ellipsoid).items() if v != _ISOTROPIC[k]}
        numbers: dict[str, Any] = {name: float(value) for name, value in named.items()}
        return numbers | ({"sill": self.matrix.tolist()} if self.sills else {})

    @property
    def reach(self) -> float:
        """The longest distance over which the structure matters."""
        longest = max(1.0, self.ellipsoid.ratio, self.ellipsoid.vertical_ratio)
        return self.range * longest if self.kind.bounded else math.inf

    @property
    def is_zonal(self) -> bool:
        """Whether it varies with depth alone, or with everything but depth."""
        return not 1 / ZONAL < self.ellipsoid.vertical_ratio < ZONAL

    def gamma(self, distance: Array, between: tuple[int, int] = (0, 0)) -> Array:
        """Semivariance at distances along the major axis."""
        return self.matrix[between] * self.kind.gamma(np.abs(distance) / self.range, self.shape)

    def text(self, digits: int | None = None) -> str:
        """The structure as model text: exact, or rounded to significant digits."""

        def format_value(value: Any) -> str:
            if isinstance(value, list):
                return f"[{', '.join(map(format_value, value))}]"
            return repr(float(f"{value:.{digits}g}") if digits else value).removesuffix(".0")

        terms = []
        for name, value in self.parameters.items():
            number = format_value(value)
            terms.append(number if name in ("sill", "range") else f"{name}={number}")
        return f"{self.family}({', '.join(terms)})"
