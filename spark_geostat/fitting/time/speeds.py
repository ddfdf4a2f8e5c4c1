"""How a search in space and time weighs time against distance."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data.space import diagonal
from spark_geostat.data.time.steps import has_steps, usual_step
from spark_geostat.process import VariogramModel
from spark_geostat.process.variogram import continuous_structures

_SPREAD = 6.0
"""For samples that move, the factor between the model's own speed and the two others."""


def search_speeds(
    points: Array, times: Array, model: VariogramModel | None = None
) -> tuple[float, ...]:
    """The `Search.speeds` for these embedded points.

    A metric model has one distance in space and time, and so one speed. Any other needs the
    neighbours of the same time, those of the times beside it, and those of the same place.
    """
    structures = continuous_structures(model) if model else []
    steps, extent = np.unique(times), diagonal(points) or 1.0
    own = [(0.0, extent / (float(np.ptp(steps)) or 1.0))]
    for each in structures:
        ranges = [part.range for part in each.parts if not part.over]
        durations = [part.time_range for part in each.parts if part.time_range]
        own += [(each.sill, min(ranges) / min(durations))] if ranges and durations else []
    speed = max(own)[1]
    if structures and all(s.time_range and not (s.over or s.factors) for s in structures):
        return (speed,)
    if not has_steps(times):
        return _SPREAD * speed, speed, speed / _SPREAD
    step, spacing = usual_step(steps), extent / np.sqrt(2 * len(times) / len(steps))
    return 10 * extent / step, float(spacing / step), 1e-5 * extent / step
