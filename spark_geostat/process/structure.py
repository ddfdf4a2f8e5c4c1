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

    In space and time, the covariance depends on √((h / range)² + (τ / time_range)²). Without a
    `time_range` it persists, and `over` "time" it depends on the time alone. A nugget has one value
    per place if it is `over` "space", and one per time if `over` "time". The covariance is
    multiplied by those of the `factors`, whose sills are 1.

    `load`, if it is not 0, numbers the column of `Locations.timing` that multiplies its standard
    deviation at each point.
    """

    family: str
    sill: float
    range: float = 1.0
    shape: float = 0.0
    ellipsoid: Ellipsoid = field(default_factory=Ellipsoid)
    sills: tuple[tuple[float, ...], ...] = ()
    time_range: float | None = field(default=None, repr=False)
    over: str | None = field(default=None, repr=False)
    factors: tuple["Structure", ...] = field(default=(), repr=False)
    load: int = field(default=0, repr=False)

    def __post_init__(self) -> None:
        if self.time_range is not None and not 1e-100 < self.time_range < 1e100:
            raise InputError(f"The time_range of {self.family} must be a finite number above 0.")
        if self.over not in (None, "space", "time"):
            raise InputError(f"A nugget is over=space or over=time, not over={self.over}.")
        if self.has_time and (self.sills or not all(each.kind.bounded for each in self.parts)):
            raise InputError(
                "A structure with a time, or in a product, needs a sill, and is of one variable."
            )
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
        known = [
            "sill",
            *(["over"] if family == "nugget" else ["range", "time_range", *shape, *_ISOTROPIC]),
        ]
        for name in given:
            if name not in known:
                raise InputError(
                    f"{family} has no parameter {name!r}.{suggestion(name, known)} "
                    f"Parameters: {', '.join(known)}."
                )
        over = "time" if "time_range" in given and "range" not in given else given.get("over")
        if over and given.keys() & _ISOTROPIC:
            raise InputError(f"{family} has an anisotropy, so it needs a value for range.")
        for name in ["sill", *["range"] * (kind.needs_range and not over), *shape]:
            if name not in given:
                raise InputError(f"{family} needs a value for {name}.")
        ellipsoid = Ellipsoid(**{name: given[name] for name in _ISOTROPIC if name in given})
        shape_value = given[shape[0]] if shape else 0.0
        unit = cls(family, 1.0, given.get("range", 1.0), shape_value, ellipsoid)
        return replace(unit, time_range=given.get("time_range"), over=over).with_sills(
            given["sill"]
        )

    def times(self, other: "Structure") -> "Structure":
        """The structure whose covariance is the product of the two."""
        parts = (*self.parts, *other.parts)
        product = replace(self, factors=tuple(replace(each, sill=1.0) for each in parts[1:]))
        if other.sills:
            raise InputError("A product of structures is of one variable.")
        is_noise = any(each.is_noise for each in parts) or {"space", "time"} <= {
            each.over for each in parts if each.family == "nugget"
        }
        return replace(
            Structure("nugget", 1.0) if is_noise else product, sill=self.sill * other.sill
        )

    @property
    def parts(self) -> tuple["Structure", ...]:
        """The structures whose product this is. The first has the sill."""
        return (replace(self, factors=()), *self.factors) if self.factors else (self,)

    @property
    def is_noise(self) -> bool:
        """Whether it is a plain nugget, which differs at any other place or time."""
        return self.family == "nugget" and not self.over

    @property
    def has_time(self) -> bool:
        """Whether it has a meaning only in space and time."""
        return bool(self.time_range or self.over or self.factors)

    @property
    def varies_in_time(self) -> bool:
        return any(each.time_range or each.over == "time" or each.is_noise for each in self.parts)

    @property
    def varies_in_space(self) -> bool:
        return any(each.over != "time" for each in self.parts)

    def correlation(self, distance: Array | float, time_lag: Array | float) -> Array:
        """That of this part alone, without `factors`, at distances along its major axis."""
        u = np.abs(distance) / self.range * (self.over != "time")
        if self.family == "nugget":
            return 1.0 * ((u == 0) & ((np.asarray(time_lag) == 0) | (self.over == "space")))
        v = np.abs(time_lag) / (self.time_range or np.inf)
        return 1 - self.kind.gamma(np.hypot(u, v), self.shape)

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
        if (self.kind.needs_range or self.range != 1) and not self.over:
            named["range"] = self.range
        if self.time_range:
            named["time_range"] = self.time_range
        if self.kind.shape:
            named[self.kind.shape.name] = self.shape
        named |= {k: v for k, v in asdict(self.ellipsoid).items() if v != _ISOTROPIC[k]}
        numbers: dict[str, Any] = {name: float(value) for name, value in named.items()}
        numbers |= {"over": self.over} if self.over and self.family == "nugget" else {}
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
            if isinstance(value, str):
                return value
            if isinstance(value, list):
                return f"[{', '.join(map(format_value, value))}]"
            return repr(float(f"{value:.{digits}g}") if digits else value).removesuffix(".0")

        terms = []
        for name, value in self.parameters.items():
            number = format_value(value)
            terms.append(number if name in ("sill", "range") else f"{name}={number}")
        own = f"{self.family}({', '.join(terms)})"
        return " * ".join([own, *(each.text(digits) for each in self.factors)])
