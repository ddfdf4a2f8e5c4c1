"""Weights that undo clustered sampling."""

from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, notice
from spark_geostat.data import Samples, space_of
from spark_geostat.data.subsets import summed_column
from spark_geostat.fitting.gaps import survey_gaps
from spark_geostat.process import Process
from spark_geostat.process.process import Declustering

_FEWEST_SAMPLES = 30
_UNEVEN, _CLEAR = 0.6, 2.5
"""Samples are clustered if the weights leave under `_UNEVEN` of them as the effective number, or
move their mean by `_CLEAR` times what chance would. Random places leave about 0.8."""


def cell_weights(samples: Samples, size: float) -> Array:
    """Cell declustering: one over the samples that share a cell, averaged over four lattices."""
    points = space_of(samples).embed(samples.coords)
    weights = np.zeros(len(points))
    for shift in (0.0, 0.25, 0.5, 0.75):
        cell = np.zeros(len(points), np.int64)
        for along in np.floor((points - points.min(axis=0)) / size + shift).T:
            steps = np.unique(along, return_inverse=True)[1]
            cell = np.unique(cell * len(points) + steps, return_inverse=True)[1]
        counts = np.bincount(cell)
        weights += 1 / (counts[cell] * len(counts))
    return weights


def declustering_weights(process: Process, samples: Samples, variable: int = 0) -> Array | None:
    """The weights of one variable's samples; None if they are equal."""
    cell, column = process.declustering or Declustering(0)
    if column and not variable:
        return summed_column(samples, column)
    return cell_weights(samples, cell) if cell else None


def choose_declustering(process: Process, samples: Samples) -> Process:
    """Choose the size of the cells, if that is still open, and say how far the mean moves.

    The size follows from the samples' places alone: a cell spans the widest usual gap. One that
    was chosen to lower the mean would lower it even for a fair survey.
    """
    if process.declustering != Declustering(None):
        return process
    if samples._steps:  # stations that report often are no cluster
        return replace(process, declustering=Declustering(0))
    space, values, count = space_of(samples), samples.values, len(samples)
    if count >= _FEWEST_SAMPLES and np.ptp(values):
        size = float(f"{2 * survey_gaps(space.embed(samples.coords), space).usual:.2g}")
        weights = cell_weights(samples, size) if size else np.ones(count)
        weights /= weights.sum()
        mean, by_chance = weights @ values, values.std() * np.linalg.norm(weights - 1 / count)
        moved = abs(mean - values.mean()) > _CLEAR * by_chance + 1e-9 * values.std()
        if moved or 1 / (weights @ weights) < _UNEVEN * count:
            notice(
                f"The samples are clustered. In cells {size:,g} wide, declustering moves their "
                f"mean from {values.mean():.4g} to {mean:.4g}; --decluster none leaves it out."
            )
            return replace(process, declustering=Declustering(size))
    return replace(process, declustering=Declustering(0))
