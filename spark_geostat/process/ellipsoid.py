"""Geometric anisotropy."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from spark_geostat.base import Array, InputError


def _sine_cosine(degrees: float) -> tuple[float, float]:
    """Sine and cosine, exact at right angles so that distances on a lattice tie exactly."""
    sine, cosine = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    return (round(sine), round(cosine)) if degrees % 90 == 0 else (sine, cosine)


@dataclass(frozen=True)
class Ellipsoid:
    """Axes and their relative lengths. Angles are in degrees.

    The major axis points `azimuth` clockwise from north and plunges `dip` below the horizontal.
    `roll` turns the other two about it, lowering the right-hand side. `ratio` and `vertical_ratio`
    are their lengths over the major one.
    """

    azimuth: float = 0.0
    ratio: float = 1.0
    vertical_ratio: float = 1.0
    dip: float = 0.0
    roll: float = 0.0

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, astuple(self))):
            raise InputError("Angles and ratios of anisotropy must be finite numbers.")
        if not (1e-9 <= self.ratio <= 1e9 and 1e-9 <= self.vertical_ratio <= 1e9):
            raise InputError("ratio and vertical_ratio must be positive, from 1e-9 to 1e9.")

    @classmethod
    def from_axes(cls, axes: Array, lengths: Array) -> "Ellipsoid":
        """From the unit vectors of the major, minor and third axis as rows, and their lengths."""
        (x, y, z), minor = axes[:2]
        azimuth, dip = math.degrees(math.atan2(x, y)), -math.degrees(math.asin(np.clip(z, -1, 1)))
        right, _, up = cls(azimuth, dip=dip).axes
        roll = math.degrees(math.atan2(-minor @ up, minor @ right))
        return cls(azimuth, lengths[1] / lengths[0], lengths[2] / lengths[0], dip, roll)

    def tilted(self, east: float, north: float) -> "Ellipsoid":
        """A level ellipsoid, turned to dip toward (east, north) by so many radians."""
        angle = math.hypot(east, north)
        direction = math.degrees(math.atan2(east, north))
        if self.ratio == 1:  # so that its major axis is the direction of dip
            return Ellipsoid(direction % 360, 1.0, self.vertical_ratio, math.degrees(angle))
        turn = Ellipsoid(direction).axes.T @ Ellipsoid(direction, dip=math.degrees(angle)).axes
        lengths = np.array([1.0, self.ratio, self.vertical_ratio])
        return Ellipsoid.from_axes((self.axes @ turn)[[1, 0, 2]], lengths)

    @property
    def plane(self) -> tuple[float, float]:
        """The dip of the plane of the first two axes, and the azimuth of that dip, in degrees."""
        x, y, z = self.axes[2] * math.copysign(1, self.axes[2, 2])
        return math.degrees(math.acos(min(z, 1))), math.degrees(math.atan2(x, y)) % 360

    @property
    def isotropic(self) -> bool:
        return self.ratio == self.vertical_ratio == 1

    @property
    def axes(self) -> Array:
        """Unit vectors as rows: minor, major, vertical. They are x, y, z if no angle is set."""
        (sa, ca), (sd, cd), (sr, cr) = map(_sine_cosine, (self.azimuth, self.dip, self.roll))
        major = np.array([sa * cd, ca * cd, -sd], float)
        right = np.array([ca, -sa, 0], float)
        up = np.array([sa * sd, ca * sd, cd], float)
        return np.array([cr * right - sr * up, major, sr * right + cr * up])

    @property
    def matrix(self) -> Array:
        """The map of a lag to a space where the ellipsoid is a sphere of its major radius."""
        if self.isotropic:
            return np.eye(3)
        return self.axes / np.array([[self.ratio], [1.0], [self.vertical_ratio]])
