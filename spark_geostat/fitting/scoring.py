"""Fisher scoring within bounds: Newton's method with the expected curvature, and a trust region.

The curvature comes with the finite differences that give the slope, so a fit takes a third of the
evaluations of a quasi-Newton method.
"""

from collections.abc import Callable

import numpy as np

from spark_geostat.base import Array

_MOST_STEPS, _LARGEST_RADIUS = 40, 2.0


def minimize(
    value_at: Callable[[Array], float],
    derivatives_at: Callable[[Array], tuple[float, Array, Array]],
    start: Array,
    bounds: Array,
    tolerance: float,
) -> Array:
    """Find a local minimum of a function within (2, n) bounds, by Fisher scoring.

    `derivatives_at` gives the value, the gradient and the expected curvature. The search ends where
    a step gains less than `tolerance`, and was predicted to gain little more.
    """
    point, radius = np.clip(start, *bounds), 1.0
    for _ in range(_MOST_STEPS):
        value, slope, curvature = derivatives_at(point)
        free = ~(((point <= bounds[0]) & (slope > 0)) | ((point >= bounds[1]) & (slope < 0)))
        while True:
            step = np.zeros(len(point))
            step[free] = _trust_region_step(slope[free], curvature[np.ix_(free, free)], radius)
            step = np.clip(point + step, *bounds) - point
            predicted = -slope @ step - step @ curvature @ step / 2
            if np.abs(step).max() < 1e-4 or 0 <= predicted < tolerance / 2:
                return point
            gained = value - value_at(point + step)
            if not gained > 0.25 * abs(predicted):
                radius = float(np.linalg.norm(step)) / 2.5
            elif gained > 0.6 * predicted:
                radius = min(2 * radius, _LARGEST_RADIUS)
            if gained > 0:
                break
        point = point + step
        # Where the expected curvature is too high, the same step gains again, and needs no slope.
        while gained > 1.4 * predicted > 0:
            farther = np.clip(point + step, *bounds)
            if not (more := value - gained - value_at(farther)) > tolerance:
                break
            point, gained, step = farther, gained + more, 2 * step
        if max(gained, predicted / 3) < tolerance:
            break
    return point


def _trust_region_step(slope: Array, curvature: Array, radius: float) -> Array:
    """Newton's step, or the best one that is about `radius` long."""
    values, vectors = np.linalg.eigh(curvature)
    along, size = vectors.T @ slope, np.linalg.norm(slope) / radius + 1e-300
    for damping in size * 1.5 ** np.arange(-40.0, 1):
        step = -vectors @ (along / (np.maximum(values, 0) + damping))
        if np.linalg.norm(step) <= radius:
            break
    return step
