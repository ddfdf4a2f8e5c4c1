"""The local scale of the variance, from the squared z-scores of held-out samples.

Samples are grouped into compact knots. How widely to average over knots, and how firmly to hold to
the overall level, is chosen by predicting each knot from those in other blocks.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Space, space_of
from spark_geostat.methods.kriging.automatic.held_out import HeldOut, Misses
from spark_geostat.numerics.search.tree import build_tree
from spark_geostat.process.local_scale import LocalScale

_FEWEST_SAMPLES, _FEWEST_BLOCKS, _KNOT_SAMPLES, _MOST_KNOTS = 60, 15, 16, 256
_SPANS, _PRIORS = (4, 8, 16, 40), (0.03, 0.3, 3.0)
"""Values to try: `_SPANS` for the number of knots that a knot's width reaches, and `_PRIORS` for
the weight of the overall level, in knots."""
_Z95 = 1.96
_WORTHWHILE = 0.02
"""The gain in deviance per sample that a local scale must bring, beside being significant."""


def fit_local_scale(checks: Sequence[tuple[HeldOut, Misses]], parameters: int) -> LocalScale:
    """Fit a factor on the kriging variance to cross-validations of the same samples.

    Without evidence the factor is near 1: it allows only for the `parameters` being estimates.
    """
    samples, step = checks[0][0].samples, max(held.blocks.max() for held, _ in checks) + 1
    coords = np.vstack([samples.coords[held.rows, :2] for held, _ in checks])
    blocks = np.concatenate([held.blocks + i * step for i, (held, _) in enumerate(checks)])
    residuals, variances = np.hstack([misses for _, misses in checks])
    squares = residuals**2 / np.maximum(variances, 1e-12 * variances.max() + 1e-300)
    squares = np.maximum(squares, 1e-4 * squares.mean() + 1e-300)
    count, varying = len(samples), None
    if count >= _FEWEST_SAMPLES and step > _FEWEST_BLOCKS:
        varying = _fit_varying_scale(coords, squares, blocks, space_of(samples))
    scale, expected = varying or (LocalScale.constant(1.0), 1.0)
    ratios = squares / expected
    level = float(ratios.mean())
    if varying:  # errors then have heavy tails, and it is the intervals that must hold
        level = max(level, float(np.quantile(ratios, 0.95)) / _Z95**2)
    else:
        # The level is believed as far as it stands clear of its own scatter between blocks.
        scatter = np.linalg.norm(np.bincount(blocks, ratios / level - 1)) / len(ratios)
        level **= max(1 - (2 * scatter / max(abs(np.log(level)), 1e-9)) ** 2, 0.0)
    return replace(scale, level=float(f"{level * (1 + 2 * parameters / count):.4g}"))


def _fit_varying_scale(
    coords: Array, squares: Array, blocks: Array, space: Space
) -> tuple[LocalScale, Array] | None:
    """Fit a spatially varying scale at a level of 1, or return None if it gains too little.

    With the scale comes its factor at each sample, predicted from the other knots alone.
    """
    from scipy import sparse

    points = space.in_plan(coords)
    tree = build_tree(points, max(_KNOT_SAMPLES, 3 * len(points) // (2 * _MOST_KNOTS)))
    starts = np.sort(tree.links[tree.links[:, 2] == 0, 0])
    knot_of = np.empty(len(points), np.int64)
    knot_of[tree.order] = np.searchsorted(starts, np.arange(len(points)), "right") - 1
    counts = np.bincount(knot_of)
    if len(counts) < 6:
        return None
    centres = np.column_stack([np.bincount(knot_of, column) / counts for column in points.T])
    off_centre = np.linalg.norm(points - centres[knot_of], axis=1)
    middles = np.lexsort((off_centre, knot_of))[starts]
    means, weights = np.bincount(knot_of, squares) / counts, counts / counts.mean()
    overall = np.average(np.log(means), weights=weights)
    logs = np.log(means) - overall
    distances = np.linalg.norm(points[middles, None] - points[middles], axis=2)
    nearest = np.maximum(np.sort(distances, axis=1), 1e-6 * distances.max() + 1e-300)

    # The errors of one block go together, so a knot says nothing of those that it shares one with.
    shared = sparse.coo_matrix((np.ones(len(blocks)), (knot_of, blocks))).tocsr()
    share = (shared @ (shared > 0).T).toarray() / counts[:, None]
    apart = share < 0.5

    def losses(predicted: Array) -> Array:
        """Each knot's deviance per sample, at the best overall level."""
        ratios = means / np.exp(predicted)
        level = np.average(ratios, weights=weights)
        return ratios / level + np.log(level) + predicted

    def predict_logs(widths: Array, prior: float) -> Array:
        others = weights / (1 + (distances / widths) ** 2) ** 4 * apart
        return others @ logs / (prior + others.sum(axis=1))

    spans = (1.5 * nearest[:, min(span, len(counts) - 1)] for span in _SPANS)
    widths, prior = min(
        itertools.product(spans, _PRIORS), key=lambda each: weights @ losses(predict_logs(*each))
    )
    best = predict_logs(widths, prior)
    gains = losses(0 * logs) - losses(best)
    gain = np.average(gains, weights=weights)
    if gain < max(_WORTHWHILE, 1.5 * np.linalg.norm(weights * (gains - gain)) / weights.sum()):
        return None
    widths, weights, logs = (
        np.array([float(f"{v:.4g}") for v in each]) for each in (widths, weights, logs)
    )
    return LocalScale(1.0, coords[middles], widths, weights, logs, prior), np.exp(best)[knot_of]
