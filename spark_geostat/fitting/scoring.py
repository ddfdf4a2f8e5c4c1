"""Fisher scoring within bounds: Newton's method with the expected curvature, and a trust region.

The curvature comes with the finite differences that give the slope, so a fit takes a third of the
evaluations of a quasi-Newton method.
"""

from collections.abc import Callable

import numpy as np

from spark_geostat.base import Array

_MOST_STEPS, _WIDEST = 40, 2.0


def minimized(
    value_at: Callable[[Array], float],
    shape_at: Callable[[Array], tuple[float, Array, Array]],
    start: Array,
    bounds: Array,
    close: float,
) -> Array:
    """`shape_at` gives the value, the slope and the curvature. `bounds` are (2, n).

    It ends where a step gains less than `close`, and promised little more.
    """
    point, radius = np.clip(start, *bounds), 1.0
    for _ in range(_MOST_STEPS):
        value, slope, curvature = shape_at(point)
        free = ~(((point <= bounds[0]) & (slope > 0)) | ((point >= bounds[1]) & (slope < 0)))
        while True:
            step = np.zeros(len(point))
            step[free] = _damped(slope[free], curvature[np.ix_(free, free)], radius)
            step = np.clip(point + step, *bounds) - point
            promised = -slope @ step - step @ curvature @ step / 2
            if np.abs(step).max() < 1e-4 or 0 <= promised < close / 2:
                return point
            gained = value - value_at(point + step)
            if not gained > 0.25 * abs(promised):
                radius = float(np.linalg.norm(step)) / 2.5
            elif gained > 0.6 * promised:
                radius = min(2 * radius, _WIDEST)
            if gained > 0:
                break
        point = point + step
        # Where the expected curvature is too high, the same step gains again, and needs no slope.
        while gained > 1.4 * promised > 0:
            farther = np.clip(point + step, *bounds)
            if not (more := value - gained - value_at(farther)) > close:
                break
            point, gained, step = farther, gained + more, 2 * step
        if max(gained, promised / 3) < close:
            break
    return point


def _damped(slope: Array, curvature: Array, radius: float) -> Array:
    """Newton's step, or the best one that is about `radius` long."""
    values, vectors = np.linalg.eigh(curvature)
    along, size = vectors.T @ slope, np.linalg.norm(slope) / radius + 1e-300
    for damping in size * 1.5 ** np.arange(-40.0, 1):
        step = -vectors @ (along / (np.maximum(values, 0) + damping))
        if np.linalg.norm(step) <= radius:
            break
    return step
