"""A smooth factor on the kriging variance, for data that are rougher in some places than others."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError


@dataclass(frozen=True, eq=False)
class LocalScale:
    """A factor on the variance, interpolated between knots.

    The factor at x is level·exp(Σ wᵢ·logsᵢ / (prior + Σ wᵢ)), where a knot at the distance d has

        wᵢ = weightsᵢ / (1 + (d / widthsᵢ)²)⁴.

    So it tends to `level` away from the knots, and is `level` everywhere without any. `knots` are
    (k, 2) coordinates in the CRS of the process, and distances are horizontal.
    """

    level: float
    knots: Array
    widths: Array
    weights: Array
    logs: Array
    prior: float = 1.0

    @classmethod
    def constant(cls, level: float) -> "LocalScale":
        return cls(level, np.empty((0, 2)), np.empty(0), np.empty(0), np.empty(0))

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> "LocalScale":
        table = np.array(content["knots"], float).reshape(-1, 5)
        level, prior = float(content["level"]), float(content["prior"])
        sizes = np.concatenate([[level, prior], table[:, 2:4].ravel()])
        if not (np.isfinite(table).all() and (np.isfinite(sizes) & (sizes > 0)).all()):
            raise InputError("The local variance needs finite numbers, and sizes above 0.")
        widths, weights, logs = table[:, 2:].T.copy()
        return cls(level, table[:, :2].copy(), widths, weights, logs, prior)

    @property
    def content(self) -> dict[str, Any]:
        """The scale as a model file holds it: a knot is x, y, width, weight and logarithm."""
        table = np.column_stack([self.knots, self.widths, self.weights, self.logs])
        return {"level": self.level, "prior": self.prior, "knots": table.tolist()}
