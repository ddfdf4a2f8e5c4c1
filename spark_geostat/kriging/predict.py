"""Estimation at targets, by whichever route the search calls for."""

from collections import Counter

from spark_geostat.engines.engine import Engine
from spark_geostat.engines.tiling import Estimates, assemble, tiles_of
from spark_geostat.errors import counted
from spark_geostat.kriging.all_samples import krige_globally
from spark_geostat.kriging.local import (
    MISSING,
    REGULARIZED,
    SIMPLIFIED,
    Method,
    estimate_tile,
    estimator,
)
from spark_geostat.kriging.system import Kriging
from spark_geostat.linalg.choice import Holding, surviving_lost_tiles
from spark_geostat.reporting import warn
from spark_geostat.spatial.points import Targets
from spark_geostat.spatial.samples import Samples, space_of

_EVENTS = {
    MISSING: "{} left missing, for too few neighbours or no drift value.",
    REGULARIZED: "The systems of {} were singular, and so regularised. Add a nugget to the model.",
    SIMPLIFIED: (
        "At {} the neighbours were too few, too far or too nearly collinear for the trend, so a "
        "simpler one was the fallback. Use more --neighbors, --sectors, or --trend-scope global."
    ),
}


def predict(
    method: Method, samples: Samples, targets: Targets, engine: Engine, holding: Holding
) -> Estimates:
    """The method's layers over all targets, from samples in canonical order."""
    if isinstance(method, Kriging) and method.search.is_global:
        return surviving_lost_tiles(
            lambda: krige_globally(method, samples, targets, engine, holding)
        )
    return predict_locally(method, samples, targets, engine)


def predict_locally(
    method: Method, samples: Samples, targets: Targets, engine: Engine, leave_out: bool = False
) -> Estimates:
    tiles = tiles_of(targets, space_of(samples))
    outcomes = engine.map(
        estimate_tile, (estimator(method, samples), leave_out), tiles, "Estimating"
    )
    return assemble(targets, len(method.layers), tiles, outcomes)


def warn_of(events: Counter[str]) -> None:
    for event, text in _EVENTS.items():
        if events[event]:
            warn(text.format(counted(events[event], "target")))
