"""What the runner and cross-validation ask of an estimator of measured values."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple, Protocol

from spark_geostat.base import Array, counted, warn
from spark_geostat.data import Locations, Samples, Space, Tile
from spark_geostat.data.measurement_error import validation_targets
from spark_geostat.data.time.clock import TIME
from spark_geostat.engines import Engine
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.methods.predictor import MISSING, Predictor
from spark_geostat.methods.tiling import Prediction, assemble, tiles_of
from spark_geostat.numerics.search import Neighborhoods, Search, SearchIndex
from spark_geostat.process import Process

REGULARIZED, SIMPLIFIED, NEGATIVE = "regularized", "simplified", "negative"
TOTAL = "total"
"""Running sum of the estimates, used to check a lognormal map's mean. It is kept with events."""
VARIANCE_SUM, UNCERTAIN = "sum of variances", "uncertain"
"""Running sum of the variances, and the count of those above 0, for the map's expected error."""
_EVENTS = {
    NEGATIVE: (
        "No sample is negative, but the estimate is at {}. If it cannot be, give --floor 0, or for "
        "kriging --transform normal-score."
    ),
    MISSING: "{} left missing, for too few neighbours or no drift value.",
    REGULARIZED: "The systems of {} were singular, and so regularised. Add a nugget to the model.",
    SIMPLIFIED: (
        "At {} the neighbours did not determine a part of the trend or drift, so kriging without "
        "that part was the fallback. Use more --neighbors, --sectors, or --trend-scope global."
    ),
}


class Totals(NamedTuple):
    """What is known of all samples, when an estimator is fitted to a subsample of them.

    samples: their number.
    lowest, highest: their least and greatest value.
    tolerance: the distance below which two locations are one.
    secondaries: the number of samples of all secondary variables.
    lowest_secondaries: the least value of each secondary variable.
    """

    samples: int
    lowest: float
    highest: float
    tolerance: float
    secondaries: int = 0
    lowest_secondaries: tuple[float, ...] = ()


class Fitted(Predictor):
    """An estimator that is fitted to samples. `facts` are labelled lines for the run's summary."""

    facts: Mapping[str, str] = MappingProxyType({})

    @abstractmethod
    def leave_one_out(self, engine: Engine, wanted: Array | None = None) -> Prediction:
        """Predict each sample's measurement from the other samples; at least the `wanted` ones."""


class Estimator(Protocol):
    """The settings of an estimation method. `resolve` and `fit` take samples in canonical order."""

    @property
    def process(self) -> Process: ...

    @property
    def search(self) -> Search | None:
        """None until the estimator is resolved."""

    @property
    def pools_values(self) -> bool:
        """Whether `fit` learns from all values at once, so that it cannot then leave one out."""

    def resolve(
        self, samples: Samples, engine: Engine, demand: Demand, totals: Totals | None = None
    ) -> "Estimator":
        """Choose and check the model, the search and the solver, which `fit` then keeps."""

    def fit(self, samples: Samples, engine: Engine, totals: Totals | None = None) -> Fitted:
        """Fit to samples. If unresolved, first resolve for about as many targets as samples."""


class MovingNeighborhood(Fitted):
    """A fitted estimator that uses only each target's neighbours.

    So any subset of the samples that holds those neighbours gives the same result.
    """

    error: str | float | None = None

    def __init__(self, samples: Samples, search: Search, space: Space) -> None:
        self.samples, self.search, self.space = samples, search, space

    @abstractmethod
    def on(self, samples: Samples) -> "MovingNeighborhood":
        """The same fit, with its neighbours taken from other samples."""

    @abstractmethod
    def predict(self, tile: Tile, leave_out: bool = False) -> Prediction:
        """Predict a tile. With `leave_out`, its targets are samples, each left out in turn."""

    def leave_one_out(self, engine: Engine, wanted: Array | None = None) -> Prediction:
        targets = replace(validation_targets(self.samples, self.error), mask=wanted)
        tiles = tiles_of(targets, self.space)
        outcomes = engine.map(_leave_out, self, tiles, "Validating")
        return assemble(targets, len(self.layers), tiles, outcomes)


def _leave_out(fitted: MovingNeighborhood, tile: Tile) -> Prediction:
    return fitted.predict(tile, leave_out=True)


def neighbors_of(
    index: SearchIndex, points: Array, tile: Tile, leave_out: bool
) -> tuple[Neighborhoods, Array]:
    """The neighbourhoods of a tile's points, and which of these have too few neighbours."""
    targets = (
        Locations.at_times(points, tile.columns[TIME]) if index.search.speeds else Locations(points)
    )
    found = index.around(targets, skip=tile.index) if leave_out else index.around(targets)
    return found, index.too_few(found)


def warn_of_events(events: Counter[str]) -> None:
    """Warn of each kind of event that occurred, with the number of targets affected."""
    for event, text in _EVENTS.items():
        if events[event]:
            warn(text.format(counted(events[event], "target")))
