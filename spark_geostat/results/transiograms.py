"""Empirical transition probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spark_geostat.base import InputError
from spark_geostat.data import Samples, space_of
from spark_geostat.methods.markov.transiogram import Transitions
from spark_geostat.options.categorical import TransiogramOptions
from spark_geostat.process.given import ChainLike, given_chain
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import TableResult


class Transiogram(TableResult):
    """Empirical transition probabilities between categories, by lag.

    Its arrays cover the bins that hold pairs, direction after direction. `direction` is (bins, 3)
    and `lag` is (bins,). `probability`, its confidence limits `lower` and `upper`, and `pairs` are
    indexed by [bin, from, to].
    """

    def __init__(
        self,
        samples: Samples,
        found: Sequence[Transitions],
        options: TransiogramOptions,
        provenance: Provenance,
    ) -> None:
        super().__init__(provenance)
        self.categories = samples.categories
        self.direction = np.vstack([np.tile(each.direction, (len(each.lag), 1)) for each in found])
        self.lag = np.concatenate([each.lag for each in found])
        self.pairs = np.concatenate([each.pairs for each in found])
        whole = Transitions(self.direction, self.lag, self.pairs)
        self.probability = whole.probability
        self.lower, self.upper = whole.band(options.confidence)
        self._found, self._options, self._space = found, options, space_of(samples)

    def plot(self, model: ChainLike | None = None) -> Any:
        """Curves with bands, or maps for a `plane`; beside a model, if there is one."""
        from spark_geostat.results.plots.lithology import transiogram_figure, transition_maps

        chain = given_chain(model or self._provenance.model)
        if chain and chain.categories != self.categories:
            raise InputError(
                "The model's categories are not the transiogram's. Pass it to transiogram()."
            )
        found, options, space = self._found, self._options, self._space
        if options.plane:
            return transition_maps(found, options.plane, self.categories, chain, space)
        return transiogram_figure(found, options.confidence, self.categories, chain, space)

    def _columns(self) -> Mapping[str, Any]:
        bins, first, second = np.indices(self.pairs.shape).reshape(3, -1)
        names = np.array(self.categories, object)
        columns = {"lag": self.lag[bins], "from": names[first], "to": names[second]}
        for key in ("probability", "lower", "upper", "pairs"):
            columns[key] = getattr(self, key).ravel()
        if len(self._found) > 1:
            for i, axis in enumerate("xyz"[: self._space.dims]):
                columns[f"direction_{axis}"] = self.direction[bins, i]
        return columns
