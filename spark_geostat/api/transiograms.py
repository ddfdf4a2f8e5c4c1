"""Empirical transition probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spark_geostat.api.execution import engine_for
from spark_geostat.api.inputs import categories, given_chain
from spark_geostat.api.results import TableResult, noted
from spark_geostat.api.run import Run
from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.markov import strata as lines
from spark_geostat.markov.transiogram import Transitions, count_transitions, parse_direction
from spark_geostat.options.categorical import TransiogramOptions
from spark_geostat.spatial.samples import Samples, space_of
from spark_geostat.variography.empirical import require_pairs

_MAP_DIRECTIONS = 12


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
        self.lag = np.concatenate([each.lag for each in found])
        self.pairs = np.concatenate([each.pairs for each in found])
        whole = Transitions(self.direction, self.lag, self.pairs)
        self.probability = whole.probability
        self.lower, self.upper = whole.band(options.confidence)
        self._found, self._options, self._space = found, options, space_of(samples)

    def plot(self, model: Any = None) -> Any:
        """Curves with bands, or maps for a `plane`; beside a model, if there is one."""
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
        run = Run.of("transiogram", chosen, engine, samples, model)
    return Transiogram(samples, found, chosen, run)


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
