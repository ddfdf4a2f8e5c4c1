"""Variograms of realizations and of the data, over the same lags."""

import numpy as np

from spark_geostat.base import draws, recording
from spark_geostat.data import Field, Samples
from spark_geostat.data.points import unmasked_indices
from spark_geostat.engines import Engine
from spark_geostat.fitting.empirical import Binned
from spark_geostat.fitting.fitting import fitting_variogram
from spark_geostat.fitting.pairs import InMemory, default_max_lag

_MAX_REALIZATIONS = 20
_SAMPLED_CELLS, _BINS = 10_000, 30


def reproduction_variograms(
    field: Field, data: Samples | None, engine: Engine
) -> tuple[Binned | None, list[Binned]]:
    """The data's variogram, and those of the first realizations at a subsample of their cells."""
    cells = unmasked_indices(field.targets)
    cells = cells[draws.uniform(0, draws.Stream.SUBSAMPLE, cells) < _SAMPLED_CELLS / len(cells)]
    if len(cells) < 2:
        return None, []
    coords = field.targets.coords(cells)
    with recording(silent=True):
        drawn = [
            Samples(coords, layer[cells], crs=field.space.crs)
            for layer in list(field.layers.values())[: min(_MAX_REALIZATIONS, field.realizations)]
        ]
    max_lag = default_max_lag(InMemory(drawn[0])) or np.inf
    observed = fitting_variogram(data, engine, max_lag, _BINS) if data and len(data) > 1 else None
    return observed, [fitting_variogram(each, engine, max_lag, _BINS) for each in drawn]
