"""Predicting targets on the executors from partitioned samples, in the way that a search needs."""

from spark_geostat.engines import driver_engine
from spark_geostat.methods.kriging.estimator import Estimator, MovingNeighborhood
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.partitioned.estimation import predict_locally
from spark_geostat.methods.partitioned.merging import merged_survey
from spark_geostat.methods.partitioned.predictions import DistributedPrediction
from spark_geostat.methods.partitioned.seamless import predict_seamlessly
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.targets import TileSet


def needs_parts(estimator: Estimator, survey: Survey) -> bool:
    """Whether a resolved estimator works part by part. Otherwise the driver has all samples.

    A plain moving neighbourhood always does, since that is exact and needs no fit.
    """
    assert estimator.search
    plain = not (estimator.search.is_global or estimator.pools_values or survey.given.steps)
    return plain or not survey.is_whole


def predict_by_parts(
    estimator: Estimator, survey: Survey, targets: TileSet
) -> tuple[tuple[str, ...], DistributedPrediction]:
    """The names of the layers of a resolved estimator, and their values at the targets."""
    assert estimator.search
    pilot, threads, own = survey.pilot, driver_engine(survey.engine), survey
    try:
        if isinstance(estimator, Kriging):
            system, _ = estimator.state_system(pilot, threads, survey.totals)
            own = merged_survey(survey, system)
            if estimator.search.is_global or system.timed:
                found = predict_seamlessly(estimator.fit_part, system, own, targets.tiles)
                return system.layers.names, found
        fitted = estimator.fit(pilot, threads, survey.totals)
        assert isinstance(fitted, MovingNeighborhood)
        return fitted.layers, predict_locally(fitted, own, targets)
    finally:
        if own is not survey:
            own.release()
