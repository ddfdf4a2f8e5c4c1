"""The proportions of categories, where they vary with elevation, and perhaps with place."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError


class Smoothing(NamedTuple):
    """How proportions are averaged from holes.

    thickness: the standard deviation of a Gaussian window along z.
    reach: that of one in plan, as a share of the site's width; 0 for the whole site alike.
    doubt: how many holes the proportions of the wider average count as.
    """

    thickness: float
    reach: float
    doubt: float


@dataclass(frozen=True, eq=False)
class Layering:
    """Category proportions on a regular 3D grid of nodes.

    They are interpolated linearly between nodes, and beyond them stay as at the edge.

    origin, spacing: the first node and the distances between nodes. x and y are in `crs`.
    shares: the (nx, ny, nz, K) proportions.
    smoothings: those that made it. Each refines the one before.
    """

    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    shares: Array
    crs: str | None = None
    smoothings: tuple[Smoothing, ...] = ()

    @classmethod
    def from_content(cls, content: dict[str, Any], categories: int) -> "Layering":
        origin, spacing = (tuple(map(float, content[key])) for key in ("origin", "spacing"))
        shares = np.array(content["shares"].split(), float).reshape(*content["counts"], categories)
        if not (
            len(origin) == len(spacing) == shares.ndim - 1 == 3
            and np.isfinite([origin, spacing]).all()
            and min(spacing) > 0
            and shares.min() >= 0
            and np.allclose(shares.sum(axis=-1), 1, atol=1e-2)
        ):
            raise InputError("The layering needs a 3D grid of proportions that sum to 1.")
        smoothings = tuple(Smoothing(**each) for each in content["smoothings"])
        return cls(origin, spacing, shares, content["crs"], smoothings)

    def content(self) -> dict[str, Any]:
        """The layering as a model file holds it.

        The shares are one string, so that a JSON writer does not give each a line.
        """
        return {
            "smoothings": [each._asdict() for each in self.smoothings],
            "crs": self.crs,
            "origin": self.origin,
            "spacing": self.spacing,
            "counts": self.shares.shape[:3],
            "shares": " ".join(map(repr, self.shares.ravel().tolist())),
        }

    @property
    def is_lateral(self) -> bool:
        """Whether the proportions vary with x and y, and not with elevation alone."""
        return self.shares.shape[:2] != (1, 1)

    def at(self, coords: Array) -> Array:
        """The (n, K) proportions at (n, 3) coordinates."""
        counts, table = self.shares.shape[:3], self.shares.reshape(-1, self.shares.shape[3])
        corners: list[tuple[Any, Any]] = [(0, 1.0)]
        for axis, count in enumerate(counts):
            if count > 1:
                place = (coords[:, axis] - self.origin[axis]) / self.spacing[axis]
                low = np.clip(place, 0, count - 2).astype(np.int64)
                high = np.clip(place - low, 0, 1)[:, None]
                corners = [
                    (node * count + low + side, weight * (high if side else 1 - high))
                    for node, weight in corners
                    for side in range(2)
                ]
        found = np.zeros((len(coords), table.shape[1]))
        for node, weight in corners:
            found += weight * np.take(table, node, axis=0)
        return found / (found @ np.ones(table.shape[1]))[:, None]
