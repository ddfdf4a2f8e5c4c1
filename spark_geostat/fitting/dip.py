"""A first guess of the dip of beds, from which samples of different boreholes are alike.

A likelihood sees a dip only from close by, since thin beds that are turned a little no longer meet.
So all orientations are first scored by the products of pairs of samples that would share a bed.
"""

import numpy as np

from spark_geostat.base import Array, draws, spans

_PAIRS, _MOST_SAMPLES, _NEAR_PLACES = 60_000, 20_000, 10
_STEP, _STEEPEST = 4.0, 88.0
"""The degrees between the orientations that are tried, and the greatest dip."""
_FEWEST_PLACES = 6


def likeliest_tilt(points: Array, values: Array, thickness: float) -> tuple[float, float] | None:
    """The best `Ellipsoid.tilted` for beds of about this thickness; None if level ones are best.

    It is None too if there are too few boreholes, or places, to tell.
    """
    from scipy.spatial import KDTree

    stride = len(points) // _MOST_SAMPLES + 1
    points, values = points[::stride], (values[::stride] - values.mean()) / values.std()
    side = np.ptp(points[:, :2], axis=0).max() / 100
    cells, place = np.unique(np.floor(points[:, :2] / side), axis=0, return_inverse=True)
    if len(cells) < _FEWEST_PLACES:
        return None
    place, luck = (
        place.ravel(),
        draws.uniform(0, draws.Stream.SUBSAMPLE, np.arange(3)[:, None], np.arange(_PAIRS)),
    )
    order, counts = np.argsort(place, kind="stable"), np.bincount(place)
    near = KDTree(cells).query(cells, min(max(_NEAR_PLACES, len(cells) // 20), len(cells)))[1][
        :, 1:
    ]
    first = (luck[0] * len(points)).astype(np.int64)
    other = near[place[first], (luck[1] * near.shape[1]).astype(np.int64)]
    second = order[(np.cumsum(counts) - counts)[other] + (luck[2] * counts[other]).astype(np.int64)]
    lags, halves = (
        points[second] - points[first],
        np.minimum((values[second] - values[first]) ** 2 / 2, 4),
    )
    lengths = np.linalg.norm(lags, axis=1)
    band = np.searchsorted(np.quantile(lengths, np.linspace(0, 1, 9)[1:-1]), lengths)
    likeness = (
        (np.bincount(band, halves) / np.maximum(np.bincount(band), 1))[band] - halves
    ).astype(np.float32)
    axis = np.radians(np.arange(-_STEEPEST, _STEEPEST + 1, _STEP))
    tilts = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    tilts = tilts[np.hypot(*tilts.T) <= np.radians(_STEEPEST + 1)]
    dips = np.hypot(*tilts.T)
    normals = np.column_stack([tilts * np.sinc(dips / np.pi)[:, None], np.cos(dips)]).astype(
        np.float32
    )
    across = (lags / (thickness + np.radians(_STEP) / 2 * lengths)[:, None]).T.astype(np.float32)
    scores = np.empty(len(tilts))
    for part in spans(len(tilts), 16):
        shared = np.maximum(1 - np.abs(normals[part] @ across), 0)
        scores[part] = shared @ likeness / np.sqrt(np.einsum("tp,tp->t", shared, shared) + 1)
    east, north = tilts[scores.argmax()].tolist()
    return (east, north) if np.hypot(east, north) > 1e-9 else None
