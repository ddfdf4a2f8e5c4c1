"""Describing categorical samples: their strata and their transiograms."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spark_geostat.api.inputs import engine_for, in_memory
from spark_geostat.api.results import TableResult, noted
from spark_geostat.api.run import Run, counts_of
from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.markov import strata as lines
from spark_geostat.markov.transiogram import Transitions, count_transitions, parse_direction
from spark_geostat.models.markov import MarkovModel
from spark_geostat.options.categorical import StrataOptions, TransiogramOptions
from spark_geostat.spatial.samples import Samples, recoded, space_of
from spark_geostat.variography.empirical import require_pairs

_MAP_DIRECTIONS = 12


def categories(given: Any, model: MarkovModel | None = None) -> Samples:
    """Samples of categories, coded as the model codes them."""
    samples = in_memory(given)
    if not samples.categories:
        if samples.merged:
            raise InputError(
                "Duplicates of these codes were averaged as numbers. "
                "Make the samples with categorical=True."
            )
        samples = Samples(
            samples.coords,
            samples.values,
            columns=samples.columns,
            names=samples.names,
            name=samples.name,
            crs=samples.crs,
            categorical=True,
        )
    if model is None:
        if len(samples.categories) < 2:
            raise InputError(
                f"{samples.name} has only one category, {samples.categories[0]!r}, so there are "
                "no transitions."
            )
        return samples
    if len(model.rates) != len(samples.names):
        raise InputError(
            f"The model is {len(model.rates)}D and the samples are {len(samples.names)}D. "
            "Check --z."
        )
    if unknown := [name for name in samples.categories if name not in model.categories]:
        raise InputError(
            f"The model has no category {unknown[0]!r}; it has {', '.join(model.categories)}. "
            "Fit it again."
        )
    return recoded(samples, model.categories)


def given_chain(model: Any) -> MarkovModel | None:
    if model is None or isinstance(model, MarkovModel):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"The model is 'auto', a MarkovModel or its file; not {type(model).__name__}."
        )
    return None if model == "auto" else MarkovModel.load(os.fspath(model))


class Strata(TableResult):
    """The runs of one category along lines of samples; its table has a row for each.

    `line` numbers each sample's line. `embedded`[i, j] is the chance that j follows i.
    """

    def __init__(self, samples: Samples, runs: lines.Runs, run: Run) -> None:
        super().__init__(run)
        self.categories, self.proportions, self.line = (
            samples.categories,
            lines.proportions(samples),
            runs.line,
        )
        self.embedded = lines.embedded_probabilities(runs.transitions)
        self._runs, self._unit = runs, space_of(samples).distance_unit

    def mean_lengths(self, estimator: str = "average") -> Array:
        """Per category, by "average", "trimmed", "median" or the censored log-normal
        "likelihood".
        """
        return lines.mean_lengths(self._runs, estimator)

    def plot(self) -> Any:
        """Box plots, and histograms with densities, of the lengths."""
        from spark_geostat.plots.lithology import strata_figure

        return strata_figure(self._runs, self.categories, self._unit)

    def _columns(self) -> Mapping[str, Any]:
        runs = self._runs
        return {
            "line": runs.run_line,
            "category": np.array(self.categories, object)[runs.category],
            "length": runs.length,
            "censored": runs.censored,
        }


@noted
def strata(samples: Samples, **options: Any) -> Strata:
    """Group samples into lines along `direction`, and measure the strata.

    It always runs locally.
    """
    chosen, samples = StrataOptions.of(options), categories(samples)
    runs = lines.find_runs(samples, parse_direction(chosen.direction, len(samples.names)))
    if not runs.transitions.any():
        raise InputError(
            "Too few transitions: no line of samples in that direction crosses a contact."
        )
    counts = counts_of(samples, lines=len(np.unique(runs.run_line)), strata=len(runs.length))
    return Strata(samples, runs, Run("strata", chosen.part(), "local", samples, None, counts))


class Transiogram(TableResult):
    """For bins that hold pairs, direction after direction: `direction` (bins, 3) and `lag` (bins,);
    `probability`, its band `lower` and `upper`, and `pairs`, each as [bin, from, to].
    """

    def __init__(
        self, samples: Samples, found: Sequence[Transitions], options: TransiogramOptions, run: Run
    ) -> None:
        super().__init__(run)
        self.categories = samples.categories
        self.direction = np.vstack([np.tile(each.direction, (len(each.lag), 1)) for each in found])
        self.lag, self.pairs = (
            np.concatenate([each.lag for each in found]),
            np.concatenate([each.pairs for each in found]),
        )
        whole = Transitions(self.direction, self.lag, self.pairs)
        self.probability, (self.lower, self.upper) = (
            whole.probability,
            whole.band(options.confidence),
        )
        self._found, self._options, self._space = found, options, space_of(samples)

    def plot(self, model: Any = None) -> Any:
        """Curves with bands, or for a `plane` maps; with a model beside the data, if
        there is one.
        """
        from spark_geostat.plots import lithology

        chain = given_chain(model) or self._run.model
        if chain and chain.categories != self.categories:
            raise InputError(
                "The model's categories are not the transiogram's. Pass it to transiogram()."
            )
        if self._options.plane:
            return lithology.transition_maps(
                self._found, self._options.plane, self.categories, chain, self._space
            )
        return lithology.transiogram_figure(
            self._found, self._options.confidence, self.categories, chain, self._space
        )

    def _columns(self) -> Mapping[str, Any]:
        bins, first, second = np.indices(self.pairs.shape).reshape(3, -1)
        names = np.array(self.categories, object)
        columns = {"lag": self.lag[bins], "from": names[first], "to": names[second]}
        columns |= {
            key: getattr(self, key).ravel() for key in ("probability", "lower", "upper", "pairs")
        }
        if len(self._found) > 1:
            columns |= {
                f"direction_{axis}": self.direction[bins, i]
                for i, axis in enumerate("xyz"[: self._space.dims])
            }
        return columns


@noted
def transiogram(samples: Samples, **options: Any) -> Transiogram:
    """Empirical transition probabilities.

    Options: direction or plane, max_lag, bins, tolerance, confidence, model.
    """
    chosen = TransiogramOptions.of(options)
    model = given_chain(chosen.model)
    samples = categories(samples, model)
    directions: Sequence[Any] = chosen.direction or [None]
    if chosen.plane:
        first, second = (np.eye(3)["xyz".index(axis)] for axis in chosen.plane)
        angles = np.linspace(0, np.pi, _MAP_DIRECTIONS, endpoint=False)
        directions = [
            tuple(np.round(np.cos(a) * first + np.sin(a) * second, 12).tolist()) for a in angles
        ]
    vectors = [parse_direction(each, len(samples.names)) for each in directions]
    with engine_for(chosen, samples) as engine:
        found = [along(samples, vector, chosen, engine) for vector in vectors]
        require_pairs(sum(len(each.lag) for each in found))
        return Transiogram(
            samples,
            found,
            chosen,
            Run("transiogram", chosen.part(), engine.name, samples, model, counts_of(samples)),
        )


def along(
    samples: Samples, direction: Array, options: TransiogramOptions, engine: Engine
) -> Transitions:
    points = lines.flat_points(samples)
    tolerance = options.tolerance or (
        90 / _MAP_DIRECTIONS if options.plane else 1.0 if abs(direction[2]) == 1 else 15.0
    )
    max_lag = options.max_lag
    if max_lag is None and options.plane:
        max_lag = np.ptp(points[:, ["xyz".index(axis) for axis in options.plane]], axis=0).max() / 2
    max_lag = max_lag or np.ptp(points @ direction) / (4 if abs(direction[2]) == 1 else 2) or 1.0
    return count_transitions(samples, direction, max_lag, options.bins, tolerance, engine)
