"""Empirical variograms."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from spark_geostat.api.execution import engine_for, surveyed
from spark_geostat.api.inputs import given_model, measurements, transformed
from spark_geostat.api.results import FieldResult, TableResult, noted
from spark_geostat.api.run import Run
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.options.continuous import (
    PairOptions,
    VariogramMapOptions,
    VariogramOptions,
)
from spark_geostat.partitioned.survey import Survey
from spark_geostat.spatial.partitioned import PartitionedSamples
from spark_geostat.spatial.samples import Samples, canonical
from spark_geostat.spatial.space import Space
from spark_geostat.variography import empirical
from spark_geostat.variography.pairs import PAIR_BUDGET, InMemory, PairSource


class Variogram(TableResult):
    """`lag` (the mean pair distance), `gamma` and `pairs`, for the bins that hold pairs."""

    def __init__(
        self, binned: empirical.Binned, name: str, space: Space, direction: Any, run: Run
    ) -> None:
        super().__init__(run)
        self.lag, self.gamma, self.pairs = binned.lag, binned.gamma, binned.pairs
        self._binned, self._name, self._space, self._direction = binned, name, space, direction

    def plot(self, model: Any = None) -> Any:
        """The bins, and a model beside them if one is given."""
        from spark_geostat.plots.variograms import variogram_figure

        curve = None if model is None else given_model(model)
        return variogram_figure(
            [("Samples", self._binned, self._direction)], curve, self._name, self._space
        )

    def _columns(self) -> Mapping[str, Any]:
        return {"lag": self.lag, "gamma": self.gamma, "pairs": self.pairs}


@contextmanager
def _pairs(
    samples: Any, options: PairOptions
) -> Iterator[tuple[PairSource, Engine, Samples | Survey]]:
    """Where the pairs are, the engine, and what counts the samples."""
    if isinstance(samples, PartitionedSamples):
        options.refuse(["transform"], "with partitioned samples")
        with surveyed(samples, options) as survey:
            yield survey, survey.engine, survey
    else:
        with engine_for(options, measurements(samples)) as engine:
            modelled = transformed(canonical(samples), options.transform)
            yield InMemory(modelled), engine, modelled


@noted
def variogram(samples: Samples, **options: Any) -> Variogram:
    """The binned semivariogram.

    Options: max_lag, bins, azimuth, dip, tolerance, estimator, exact, seed.
    """
    chosen = VariogramOptions.of(options)
    directed = chosen.azimuth is not None or chosen.dip is not None
    direction = (
        empirical.unit_vector(chosen.azimuth or 0.0, chosen.dip or 0.0) if directed else None
    )
    with _pairs(samples, chosen) as (source, engine, counted):
        if chosen.dip and source.space.dims == 2:
            raise InputError("--dip needs 3D data. Give --z.")
        binned = empirical.binned_variogram(
            source,
            engine,
            max_lag=chosen.max_lag,
            bins=chosen.bins,
            direction=direction,
            tolerance=chosen.tolerance,
            robust=chosen.estimator != "matheron",
            budget=math.inf if chosen.exact else PAIR_BUDGET,
            seed=chosen.seed,
        )
        empirical.require_pairs(len(binned.lag))
        run = Run.of("variogram", chosen, engine, counted)
    return Variogram(binned, counted.name, source.space, direction, run)


@noted
def variogram_map(samples: Samples, **options: Any) -> FieldResult:
    """Semivariance by horizontal lag vector, as result["gamma"].

    Options: max_lag, bins, exact, seed.
    """
    chosen = VariogramMapOptions.of(options)
    with _pairs(samples, chosen) as (source, engine, counted):
        budget = math.inf if chosen.exact else PAIR_BUDGET
        field = empirical.variogram_map(
            source, engine, chosen.max_lag, chosen.bins, budget, chosen.seed
        )
        run = Run.of("variogram-map", chosen, engine, counted)
    return FieldResult(replace(field, name=counted.name), run)
