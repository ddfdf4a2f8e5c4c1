"""Direct and cross variograms of partitioned samples. See `fitting.cross`."""

import itertools
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from spark_geostat.data.columns import quote_column
from spark_geostat.data.partitioned import PartitionedSamples, without_nodata
from spark_geostat.fitting.cross import NO_PAIRS, Variograms, cross_from_sums, sd_ratio
from spark_geostat.fitting.empirical import Binned
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.process import Process


def survey_variograms(survey: Survey, variogram: Callable[[Survey], Binned]) -> Variograms:
    """The direct variogram of each variable, and the cross variogram of each pair.

    That of a and b follows from the variograms of a ± ratio·b, where both were measured.
    """
    variables = [survey, *survey.secondaries]
    found = {(i, i): variogram(each) for i, each in enumerate(variables)}
    for (i, first), (j, second) in itertools.combinations(enumerate(variables), 2):
        names, ratio = list(survey.space.names), sd_ratio(first.pilot, second.pilot)
        axes = list("xyz"[: len(names)])
        both = _mean_by_location(first.given, "a").join(_mean_by_location(second.given, "b"), axes)
        found[i, j], sums = NO_PAIRS, []
        if both.limit(2).count() < 2:
            continue
        for factor in (ratio, -ratio):
            frame = both.select(*axes, both["a"] + factor * both["b"])
            given = replace(first.given, frame=frame.toDF(*names, first.name), nodata=None)
            alone = replace(given, columns={}, secondaries=())
            with closing(Survey(alone, survey.engine, Process())) as mixed:
                sums.append(variogram(mixed))
        found[i, j] = cross_from_sums(sums[0], sums[1], ratio)
    return found


def _mean_by_location(samples: PartitionedSamples, name: str) -> Any:
    """A DataFrame of x, y, any z, and the mean value at that location in the column `name`."""
    from pyspark.sql import functions

    axes = "xyz"[: samples.space.dims]
    columns = map(quote_column, [*samples.space.names, samples.name])
    frame = samples.frame.select(*columns).toDF(*axes, name)
    frame = without_nodata(frame, frame.columns, samples.nodata)
    for column in frame.columns:
        frame = frame.where(functions.abs(functions.col(column)) < np.inf)
    return frame.groupBy(*axes).agg(functions.avg(name).alias(name))
