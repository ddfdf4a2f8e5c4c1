"""What coordinates mean: their names, their CRS, and the metric space that distances live in."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, warn
from spark_geostat.data.surface import Surface

EARTH_RADIUS = 6_371_008.8
"""The mean radius, in metres."""


def parse_crs(crs: Any) -> Any:
    """Return the pyproj CRS of an EPSG code, WKT, PROJ text or CRS object."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(crs)
    except CRSError:
        raise InputError(f"{str(crs)[:80]!r} is not a CRS. Write it like EPSG:28992.") from None


def crs_text(crs: Any) -> str | None:
    return None if crs is None else str(parse_crs(crs).to_string())


def file_crs(stated: str | None) -> str | None:
    """The CRS that a file states: by its code only if that means exactly the same, else as WKT.

    A local CRS has no place on the earth, so it counts as none.
    """
    if not stated or (crs := parse_crs(stated)).is_engineering:
        return None
    if not stated.rstrip().endswith(("]", "}")):
        return stated
    code = None if crs.is_bound else crs.to_authority()
    return ":".join(code) if code and same_crs(":".join(code), stated) else str(crs.to_wkt())


def crs_name(crs: str) -> str:
    """A short name for messages."""
    return crs if len(crs) < 40 else repr(parse_crs(crs).name)


def same_crs(first: str, second: str) -> bool:
    return first == second or parse_crs(first).equals(parse_crs(second), ignore_axis_order=True)


def reproject(coords: Array, source: str, target: str) -> Array:
    """Transform x and y; z stays."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    if same_crs(source, target):
        return coords
    moved = coords.copy()
    failure = f"cannot be moved from {crs_name(source)} to {crs_name(target)}"
    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise InputError(f"Points {failure}, which have no known relation. Check --crs.") from None
    moved[:, 0], moved[:, 1] = transformer.transform(coords[:, 0].tolist(), coords[:, 1].tolist())
    if (np.isfinite(coords).all(axis=1) & ~np.isfinite(moved).all(axis=1)).any():
        raise InputError(f"Some points {failure}. Check --crs.")
    return moved


@dataclass(frozen=True)
class Space:
    """With a `surface`, distances are between points whose z is measured from that."""

    names: tuple[str, ...]
    crs: str | None = None
    geographic: bool = False
    unit: str | None = None
    surface: Surface | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, names: tuple[str, ...], crs: Any = None) -> "Space":
        if crs is None:
            return cls(names)
        parsed = parse_crs(crs)
        unit = parsed.axis_info[0].unit_name if parsed.axis_info else None
        return cls(
            names, parsed.to_string(), parsed.is_geographic, "m" if unit == "metre" else unit
        )

    @property
    def dims(self) -> int:
        return len(self.names)

    @property
    def plan(self) -> "Space":
        """The space of x and y alone."""
        return Space(self.names[:2], self.crs, self.geographic, self.unit)

    @property
    def spherical(self) -> bool:
        """Whether embedded points lie on the sphere."""
        return self.geographic

    @property
    def distance_unit(self) -> str | None:
        return "m" if self.geographic else self.unit

    @property
    def metres_per_unit(self) -> float | None:
        """The length of the unit that distances are in, if there is a CRS."""
        if self.geographic or not self.crs:
            return 1.0 if self.geographic else None
        return float(parse_crs(self.crs).axis_info[0].unit_conversion_factor)

    def moved_to(self, crs: Any) -> "Space":
        """The space after reprojection. Names such as lon and lat do not survive as metres."""
        moved = Space.of(self.names, crs)
        if self.surface and self.crs and not same_crs(self.crs, str(moved.crs)):
            raise InputError(
                "Samples that follow a surface cannot be reprojected. Read them with to_crs."
            )
        moved = replace(moved, surface=self.surface)
        if self.crs and moved.geographic != self.geographic:
            return replace(
                moved,
                names=(*(("lon", "lat") if moved.geographic else ("x", "y")), *self.names[2:]),
            )
        return moved

    def check(self, coords: Array) -> None:
        """Refuse coordinates that no place has, or that cannot be degrees if said to be."""
        if not len(coords):
            return
        box = bounding_box(coords)[:, : self.dims]
        farthest = max(box.T.ravel(), key=abs)
        if abs(farthest) > 1e15:
            raise InputError(
                f"A coordinate is {farthest:g}. "
                f"If that means missing, give --nodata {farthest:.9g}."
            )
        if not self.geographic:
            return
        lon, lat = np.abs(box[:, :2]).max(axis=0)
        if lon > 360 + 1e-6 or lat > 90 + 1e-6:
            remedy = (
                "They look swapped: check that --x is the longitude."
                if lon <= 90 and lat <= 360
                else "Give any code for missing with --nodata, their projected CRS with --crs, or "
                "--crs none for plain x and y."
            )
            raise InputError(
                f"{self.names[0]} and {self.names[1]} are taken as longitude and latitude, but "
                f"reach {lon:,.6g} and {lat:,.6g}. {remedy}"
            )

    def in_plan(self, coords: Array) -> Array:
        """Embedded points without their heights, so that a borehole is one place."""
        return (SURFACE if self.geographic else _PLANE).embed(coords[:, :2])

    def levelled(self, coords: Array) -> Array:
        """The coordinates, with z measured from the surface if there is one."""
        if not self.surface:
            return coords
        return np.column_stack([coords[:, :2], coords[:, 2] - self.surface.at(coords)])

    def embed(self, coords: Array) -> Array:
        """Return (n, 3) points whose Euclidean distances are those of this space.

        Longitude and latitude go onto the sphere, so distances are chords, in metres.
        """
        points, coords = np.zeros((len(coords), 3)), self.levelled(coords)
        if not self.geographic:
            points[:, : self.dims] = coords
            return points
        lon, lat = np.radians(coords[:, 0] % 360), np.radians(coords[:, 1])
        radius = EARTH_RADIUS + (coords[:, 2] if self.dims == 3 else 0.0)
        points[:, 0] = radius * np.cos(lat) * np.cos(lon)
        points[:, 1] = radius * np.cos(lat) * np.sin(lon)
        points[:, 2] = radius * np.sin(lat)
        return points


@dataclass(frozen=True)
class TangentSpace(Space):
    """Longitude and latitude as metres east and north of `centre`, for models with fixed axes."""

    centre: tuple[float, ...] = (EARTH_RADIUS, 0.0, 0.0)

    @property
    def spherical(self) -> bool:
        return False

    def _about_centre(self, coords: Array) -> Array:
        """The (3, n) east, north and up of the points at sea level, along the centre's axes."""
        axes = local_axes(np.array([self.centre]))[0]
        return np.einsum("ak,nk->an", axes, SURFACE.embed(coords[:, :2]))

    def embed(self, coords: Array) -> Array:
        east, north, up = self._about_centre(coords)
        if (up < 0.98 * EARTH_RADIUS).any():
            raise InputError(
                "A Markov model has fixed axes, which do not span over 1,200 km of the sphere. "
                "Project the samples with --to-crs."
            )
        return np.column_stack(
            [east, north, self.levelled(coords)[:, 2] if self.dims == 3 else 0 * east]
        )


@dataclass(frozen=True)
class UnrolledSpace(TangentSpace):
    """The azimuthal equidistant map about `centre`, with the elevation as its third axis.

    Distances across the radius are too long by 1% at 1,550 km, and by 21% at 6,700 km.
    """

    def embed(self, coords: Array) -> Array:
        east, north, up = self._about_centre(coords)
        away = np.hypot(east, north)
        stretch = EARTH_RADIUS * np.arctan2(away, up) / np.maximum(away, 1e-300)
        return np.column_stack([east * stretch, north * stretch, self.levelled(coords)[:, 2]])


def warn_of_new_unit(old: Space, new: Space) -> None:
    """For samples that were reprojected to the targets' CRS, which the user may not expect."""
    if old.distance_unit != new.distance_unit:
        warn(
            f"The samples' unit is {old.distance_unit}, and the targets' is {new.distance_unit}. "
            "Ranges in model text, --radius and other distances are taken in the targets' unit."
        )


SURFACE = Space(("lon", "lat"), geographic=True)
_PLANE = Space(("x", "y"))


def tangent_space(space: Space, coords: Array) -> Space:
    """A space with fixed axes around these coordinates."""
    if not space.geographic:
        return space
    centre = bounding_box(SURFACE.embed(coords[:, :2])).mean(axis=0)
    return TangentSpace(
        space.names, space.crs, True, space.unit, tuple(centre.tolist()), surface=space.surface
    )


def unrolled_space(space: Space, coords: Array) -> Space:
    """A space whose third axis is up everywhere, as a vertical range needs."""
    if not (space.spherical and space.dims == 3):
        return space
    centre = rounded_centre(SURFACE.embed(coords[:, :2]))
    return UnrolledSpace(
        space.names, space.crs, True, space.unit, tuple(centre.tolist()), surface=space.surface
    )


def rounded_centre(points: Array) -> Array:
    """The middle of points on the sphere, rounded so that a subsample finds the same."""
    x, y, z = points.mean(axis=0)
    return SURFACE.embed(np.degrees([[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]]).round())[0]


def local_axes(points: Array) -> Array:
    """East, north and up at points on the sphere, as the rows of (n, 3, 3)."""
    up = points / np.linalg.norm(points, axis=1, keepdims=True)
    lon = np.arctan2(up[:, 1], up[:, 0])
    east = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros(len(points))])
    return np.stack([east, np.cross(up, east), up], axis=1)


def bounding_box(points: Array) -> Array:
    """The lowest and highest corner, as the rows of (2, d)."""
    if len(points) < 4_096 or not points.flags.c_contiguous:
        return np.array([[column.min(), column.max()] for column in points.T]).T
    # In long rows, NumPy reduces all columns in one pass with vectors.
    whole, width = len(points) // 512 * 512, points.shape[1]
    rows = points[:whole].reshape(-1, 512 * width)
    ends = (each.reshape(-1, width) for each in (rows.min(axis=0), rows.max(axis=0)))
    return bounding_box(np.vstack([*ends, points[whole:]]))


def diagonal(points: Array) -> float:
    """The length of the bounding box's diagonal."""
    low, high = bounding_box(points)
    return float(np.linalg.norm(high - low))


def resolution(box: Array) -> float:
    """The distance below which two points of a bounding box cannot be told apart."""
    return float(max(1e-11 * np.max(box[1] - box[0]), 8 * np.spacing(np.abs(box).max())))
