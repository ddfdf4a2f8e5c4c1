"""The kriged map, to which a simulation adds draws of its error.

A sequential sweep is linear in the data and in the noise. With zeros for the data, it draws the
error of simple kriging. The error of the estimated mean, trend and drift is independent of that,
and has as few dimensions as these have terms. So

    realization = mean + spread · sweep + Σ loading · (a standard normal number per term),

where `mean` is kriged from all samples, and `spread` is the local scale.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Samples, Targets, Tile
from spark_geostat.data.tiles import PointTile
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.methods.kriging.estimator import Fitted, Totals
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.kriging.secondaries import WANTED
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.methods.predictor import Predictor
from spark_geostat.methods.tiling import Prediction
from spark_geostat.options.requests import LayerRequest
from spark_geostat.process import Process, Structure
from spark_geostat.process.coregionalization import total_sills

MEAN, SPREAD, LOADINGS = 0, 1, 2
"""The layers of one variable. There is one of loadings for each term."""


class MapKriging(NamedTuple):
    """The resolved `kriging` of a simulation's map, and whether each variable `varies` at all."""

    kriging: Kriging
    varies: Array

    @classmethod
    def of(
        cls,
        process: Process,
        samples: Samples,
        targets: int,
        bounds: LayerRequest,
        engine: Engine,
        totals: Totals | None = None,
    ) -> "MapKriging":
        varies = total_sills(process.model).diagonal() > 0
        if process.secondaries and not varies.all():  # any variance gives such a constant
            noise = Structure("nugget", 1.0).with_sills(np.diag(1.0 - varies))
            model = replace(process.model, structures=(*process.model.structures, noise))
            process = replace(process, variogram=model)
        kriging = Kriging(process, replace(bounds, variance=False, for_simulation=True))
        return cls(kriging.resolve(samples, engine, Demand(targets, bool(totals)), totals), varies)

    def fit(self, samples: Samples, engine: Engine) -> "KrigedMap":
        return KrigedMap(self.kriging.fit(samples, engine), self.varies, samples)

    def fit_part(self, system: KrigingSystem, samples: Samples) -> "KrigedMap":
        """See `Kriging.fit_part`."""
        return KrigedMap(self.kriging.fit_part(system, samples), self.varies, samples)


class KrigedMap(Predictor):
    """Each variable's kriged mean, local scale and trend errors, in its transformed units."""

    def __init__(self, fitted: Fitted, varies: Array, samples: Samples) -> None:
        self._fitted, self._varies = fitted, varies
        self.space, self.tile_size = fitted.space, fitted.tile_size
        first = {name: column[:1] for name, column in samples.columns.items()}
        found = self.predict(PointTile(np.arange(1), samples.coords[:1], first))
        self.layers = tuple(map(str, range(len(found.layers))))

    def predict(self, tile: Tile) -> Prediction:
        found, events = [], Counter[str]()
        for number, varies in enumerate(self._varies):
            wanted = {WANTED: np.full(len(tile.index), number)}
            own = PointTile(tile.index, tile.coords, {**tile.columns, **wanted}) if number else tile
            layers, more = self._fitted.predict(own)
            layers[LOADINGS:] *= varies
            found.append(layers)
            events |= more
        return Prediction(np.vstack(found), events)

    def at(self, targets: Targets, engine: Engine = SERIAL) -> Prediction:
        """The layers at all targets, as (variables, layers, targets)."""
        layers, events = self.predict_all(targets, engine)
        return Prediction(layers.reshape(len(self._varies), -1, targets.size), events)


def add_error(layers: Array, swept: Array, seed: int, realization: int) -> Array:
    """One realization of a variable, from its `layers` and from a sweep with zeros for the data."""
    numbers = draws.normal(seed, draws.Stream.TREND, realization, np.arange(len(layers) - LOADINGS))
    found = layers[MEAN] + layers[SPREAD] * swept
    for number, loading in zip(numbers, layers[LOADINGS:], strict=True):
        found += number * loading
    return found
