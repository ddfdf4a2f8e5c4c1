"""The chance of each category given some neighbours, for prediction and for simulation."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spark_geostat.base import Array, InputError, draws, limits, notice
from spark_geostat.data import Locations, Samples, Space, Tile
from spark_geostat.data.chances import is_soft
from spark_geostat.data.field import NO_CATEGORY
from spark_geostat.methods.markov.local_proportions import LocalProportions
from spark_geostat.methods.markov.quenching import Quench
from spark_geostat.methods.markov.soft import SoftData
from spark_geostat.methods.predictor import MISSING, Predictor
from spark_geostat.methods.simulation.nodes import Nodes
from spark_geostat.methods.simulation.sequential import Chunk
from spark_geostat.methods.simulation.tiled.windows import Finishing
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.kernels import sweeps, transitions
from spark_geostat.numerics.search import Neighborhoods, Search, SearchIndex
from spark_geostat.process import Ellipsoid, MarkovModel
from spark_geostat.process.markov import directed_rates, frame, layering_of

KRIGING = ("indicator-kriging", "cokriging")
PATHS = ("fixed-path", "random-path")
_FACTOR_ENTRIES = 2**19
_NEAREST_CELLS = 12

Factors = tuple[Array, Array, Array, Array, bool]
"""Per target: neighbours, their count, base probabilities and factors; and if those multiply."""


def anisotropy(model: MarkovModel) -> Ellipsoid:
    """The ellipsoid of the mean distance between contacts along each axis."""
    spacing = [1 / (model.proportions / lengths).sum() for lengths in model.mean_lengths.values()]
    vertical = spacing[2] / spacing[1] if len(spacing) == 3 else 1.0
    return Ellipsoid(model.azimuth, spacing[0] / spacing[1], vertical, model.dip, model.roll)


@dataclass(frozen=True, eq=False)
class MarkovRule:
    """The `Rule` that gives each category's probability at a node, from a Markov chain.

    The kriging methods add the neighbours' factors to the proportions. The others multiply: P(j) ∝
    p_j·Π t_jc(h), over the nearest node along each half-axis for the path methods, and over the
    nearest k for the multinomial one.

    data: the category code of each conditioning datum.
    all_samples: the points of the data, if that product also runs over every one of them.
    local: local proportions p(x), which take the place of p. Kriging then weighs each neighbour's
        departure from its own.
    soft: the probabilities of the data, if some of their categories are uncertain.
    quench: the quenching of finished realizations, if any.
    """

    model: MarkovModel
    method: str
    search: Search
    data: Array
    all_samples: Array | None = None
    local: LocalProportions | None = None
    soft: SoftData | None = None
    quench: Quench | None = None

    @classmethod
    def of(
        cls,
        model: MarkovModel,
        method: str,
        search: Search,
        data: Samples,
        space: Space,
        nodes: int = 0,
    ) -> "MarkovRule":
        """Build the rule, and adapt the search to the method. `nodes` is a simulation's size."""
        everything, layering = None, layering_of(model)
        if method in PATHS:
            search = replace(search, neighbors=2 * len(model.rates), cones=True)
        elif method == "multinomial" and search.is_global:
            search, everything = replace(search, neighbors=_NEAREST_CELLS), space.embed(data.coords)
        elif method in KRIGING:
            neighbors = search.neighbors or (0 if search.radius < np.inf else nodes or len(data))
            unknowns, advice = neighbors * len(model.categories), "Use fewer --neighbors."
            limits.check(unknowns, 2 * limits.NEIGHBORS, "indicators per system", advice)
        middle, level = data.coords[len(data) // 2], replace(space, surface=None)
        local = LocalProportions.of(layering, level, middle) if layering else None
        soft = SoftData.of(data) if is_soft(data) else None
        codes = (soft.chances.argmax(axis=1) if soft else data.values).astype(np.int8)
        if soft and everything is not None:
            raise InputError("Soft data need a count of --neighbors with --method multinomial.")
        return cls(model, method, search, codes, everything, local, soft)

    def initial_state(self, seed: int, realizations: Array) -> Array:
        return self.soft.draw_categories(seed, realizations) if self.soft else self.data[:, None]

    @property
    def chunk_size(self) -> int:
        per_cell = (self.search.neighbors or 256) * len(self.model.categories) ** 2
        most = 2_048 if self.all_samples is None else 512
        return int(np.clip(_FACTOR_ENTRIES // per_cell, 64, most))

    @cached_property
    def _chain(self) -> transitions.Chain:
        model, codes = self.model, tuple(range(len(self.model.categories)))
        squared_rates = directed_rates(model) ** 2
        return transitions.Chain(model.proportions.copy(), frame(model), squared_rates, codes)

    def factors(self, points: Array, targets: Array, neighborhoods: Neighborhoods) -> Factors:
        """What each neighbour, in each category, contributes to each target's probabilities."""
        members, sizes = neighborhoods.per_target()
        members = np.ascontiguousarray(members[:, : max(sizes.max(), 1)])
        overall, local = self.model.proportions, self.local
        base = local.at(targets) if local else np.tile(overall, (len(targets), 1))
        geometry = self._chain, points, targets, members, sizes
        if self.method in KRIGING:
            cokriging = self.method == "cokriging"
            factors, regularized = transitions.kriging_factors(*geometry, cokriging)
            if regularized:
                notice(
                    "The interpolated rates are no valid covariance in some neighbourhoods, "
                    "which were regularised."
                )
            if local:
                around = local.at(np.take(points, members.ravel(), axis=0))
                around = around.reshape(*members.shape, -1)
                sweeps.localize_factors(factors, base, around, sizes, np.empty((2, len(overall))))
            return members, sizes, base, factors, False
        factors = transitions.product_factors(*geometry)
        if self.all_samples is not None:
            pooled = transitions.pool_all_samples(self._chain, self.all_samples, self.data, targets)
            base = pooled * base / overall if local else pooled
            factors[members < len(self.data)] = 1.0
        return members, sizes, base, factors, True

    def weigh(self, points: Locations, chunk: Chunk, neighborhoods: Neighborhoods) -> Factors:
        own = points.coords[chunk.first : chunk.first + len(chunk.cells)]
        return self.factors(points.coords, own, neighborhoods)

    def sweep(
        self, state: Array, chunk: Chunk, weights: tuple[Array, ...], realizations: Array
    ) -> None:
        uniforms = draws.uniform(chunk.seed, draws.Stream.VALUE, realizations, chunk.cells[:, None])
        scratch = np.empty(len(self.model.categories))
        sweeps.categorical_sweep(state, chunk.first, *weights, uniforms, scratch)

    def honours(self, nodes: Nodes, codes: Array) -> bool:
        """Whether a realization has this job's mask and, allowing for ties, its samples."""
        if codes.shape != nodes.source.shape or ((codes < 0) != (nodes.source < 0)).any():
            return False
        known = (nodes.source >= 0) & (nodes.source < len(self.data))
        # Checkpoints of version 1 give a tie in a cell to the first name.
        return bool((codes[known] != self.data[nodes.source[known]]).sum() <= 0.25 * known.sum())

    def finish(self, nodes: Nodes, values: Array, seed: int, realization: int) -> Array:
        codes = np.append(values, np.int8(NO_CATEGORY))[nodes.source]
        return self.quench.quench_codes(codes, nodes, seed, realization) if self.quench else codes

    def weight_labels(self, points: Array, chunk: Chunk) -> Array | None:
        if self.local is None:
            return None
        if self.local.layering.is_lateral:
            return chunk.cells
        return points[:, 2].copy().view(np.uint64)  # equal elevations have equal proportions

    @property
    def needs_halo(self) -> bool:
        return self.quench is not None

    def finish_window(self, window: Finishing) -> Array:
        if not self.quench:
            return window.window.values
        alone = window.window._replace(values=window.window.values[..., 0])  # it has its own path
        return self.quench.quench_window(window._replace(window=alone))[..., None]


class MarkovPredictor(Predictor):
    """Predicts each category's probability from the samples, which lie at the embedded `points`."""

    def __init__(self, rule: MarkovRule, points: Array, space: Space) -> None:
        self.rule, self.space, self.layers = rule, space, rule.model.categories
        self.tile_size = 1 << rule.chunk_size.bit_length() - 1
        self._points, self._index = points, SearchIndex(points, rule.search, space)

    def predict(self, tile: Tile) -> Prediction:
        rule, targets = self.rule, self.space.embed(tile.coords)
        near, chances = self._index.find(targets), np.empty((len(targets), len(self.layers)))
        factors = rule.factors(self._points, targets, near)
        if rule.soft:
            members, _, _, by_category, product = factors
            weights = rule.soft.chances[members] / (rule.model.proportions if product else 1.0)
            by_category[:] = np.einsum("tic,ticj->tij", weights, by_category)[:, :, None]
        sweeps.probabilities(rule.data[:, None].copy(), *factors, chances)
        lonely = near.sizes[near.set_of] < rule.search.min_neighbors
        chances[lonely] = np.nan
        return Prediction(chances.T, Counter({MISSING: int(lonely.sum())}))


def category_layers(categories: tuple[str, ...], chances: Array) -> dict[str, Array]:
    """The likeliest category, the entropy in nats, and each category's probability."""
    from scipy.special import entr

    likeliest = np.where(np.isnan(chances[0]), NO_CATEGORY, chances.argmax(axis=0)).astype(np.int8)
    named = {f"p_{name}": layer for name, layer in zip(categories, chances, strict=True)}
    return {"category": likeliest, "entropy": sum(map(entr, chances)), **named}
