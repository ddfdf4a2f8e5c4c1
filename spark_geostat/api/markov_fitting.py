"""Fitting a Markov model, and showing it beside the data."""

from dataclasses import fields
from typing import Any

import numpy as np

from spark_geostat.api.execution import engine_for, local_engine
from spark_geostat.api.fitting import Fitted
from spark_geostat.api.inputs import categories
from spark_geostat.api.results import noted
from spark_geostat.api.run import Run
from spark_geostat.api.transiograms import along
from spark_geostat.markov.fitting import MarkovFitting, fit_chain
from spark_geostat.models.markov import MarkovModel, frame
from spark_geostat.options.categorical import FitMarkovOptions, TransiogramOptions
from spark_geostat.spatial.samples import Samples, canonical, space_of


class FittedChain(Fitted):
    def plot(self) -> Any:
        return chain_figure(self._modelled, self.model)


def fit_markov(samples: Samples, **options: Any) -> MarkovModel:
    """Fit transition rates.

    Options: method, lengths, ratio or horizontal_lengths, azimuth, dip, roll.
    """
    return fit_markov_result(samples, **options).model


@noted
def fit_markov_result(samples: Samples, **options: Any) -> FittedChain:
    chosen, samples = FitMarkovOptions.of(options), categories(samples)
    with engine_for(chosen, samples) as engine:
        fitting = MarkovFitting(
            **{each.name: getattr(chosen, each.name) for each in fields(MarkovFitting)}
        )
        model = fit_chain(canonical(samples), fitting, engine)
        return FittedChain(samples, Run.of("fit-markov", chosen, engine, samples, model))


def chain_figure(samples: Samples, model: MarkovModel) -> Any:
    """The transiogram beside the model, along the best-sampled axis."""
    from spark_geostat.plots.lithology import transiogram_figure

    direction = np.array([0.0, 0.0, 1.0]) if len(model.rates) == 3 else frame(model)[0]
    found = along(samples, direction, TransiogramOptions(bins=40), local_engine())
    return transiogram_figure([found], 0.95, model.categories, model, space_of(samples))
