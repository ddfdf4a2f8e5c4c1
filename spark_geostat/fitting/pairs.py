"""Sums over all pairs of samples, as tasks on pairs of blocks."""

import itertools
import math
from typing import Protocol

import numpy as np

from spark_geostat.base import Array, draws, warn
from spark_geostat.data import Samples, Space, space_of
from spark_geostat.data.space import bounding_box
from spark_geostat.data.subsets import sort_by_location, subset, with_secondaries
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.kernels.pairs import SQUARES, Block, Lags, pair_sums
from spark_geostat.numerics.search.tree import LARGEST_LEAF, build_tree

PAIR_BUDGET = 20_000_000_000
"""Up to this many pairs within the largest lag, all are used."""
_BLOCK, _MOST_BLOCKS = 4_096, 96
_PILOT_SAMPLES = 20_000


class PairSource(Protocol):
    """Samples whose pairs can be summed by lag, whether in memory or on executors."""

    @property
    def space(self) -> Space: ...

    @property
    def box(self) -> Array:
        """The bounding box of the embedded points."""

    def __len__(self) -> int: ...

    def thinned(self, share: float, seed: int) -> Samples:
        """A random `share` of the samples, drawn by location, in canonical order."""

    def sums(self, lags: Lags, engine: Engine) -> Array: ...


class InMemory:
    """The `PairSource` of samples that are held on the driver."""

    def __init__(self, samples: Samples, space: Space | None = None) -> None:
        self._samples, self.space = (
            sort_by_location(with_secondaries(samples)),
            space or space_of(samples),
        )
        self._points = self.space.embed(self._samples.coords)
        self.box = bounding_box(self._points)

    def __len__(self) -> int:
        return len(self._samples)

    def thinned(self, share: float, seed: int) -> Samples:
        chances = draws.uniform_at(seed, self._samples.coords)
        return subset(self._samples, np.flatnonzero(chances < share))

    def sums(self, lags: Lags, engine: Engine) -> Array:
        whole = as_block(self._points, self._samples.values)
        links = whole.tree.links
        starts = np.append(np.sort(links[links[:, 2] == 0, 0]), len(self))
        count = min(math.ceil(len(self) / _BLOCK), _MOST_BLOCKS)
        cuts = starts[np.searchsorted(starts, np.linspace(0, len(self), count + 1))]
        runs = list(itertools.pairwise(np.unique(cuts).tolist()))
        boxes = np.array([bounding_box(whole.tree.points[:3, a:b].T) for a, b in runs])
        items = [(runs[i], runs[j]) for i, j in pairs_in_reach(boxes, lags.bins * lags.width)]
        return engine.sum(_sum_block_pair, (lags, whole), items, "Pairs")


def as_block(points: Array, values: Array) -> Block:
    """Sort points and values into a k-d tree, as the pair kernels take them."""
    tree = build_tree(points, LARGEST_LEAF)
    return Block(tree, np.concatenate([values[tree.order], np.zeros(LANES)]), 0, len(points))


def pairs_in_reach(boxes: Array, reach: float) -> list[list[int]]:
    """The pairs i ≤ j of (n, 2, 3) boxes that come within `reach` of each other."""
    gap = np.maximum(boxes[:, None, 0] - boxes[None, :, 1], boxes[None, :, 0] - boxes[:, None, 1])
    near = np.linalg.norm(np.maximum(gap, 0), axis=2) <= reach * (1 + 1e-9)
    return np.argwhere(np.triu(near)).tolist()


def _sum_block_pair(shared: tuple[Lags, Block], item: tuple[tuple[int, int], ...]) -> Array:
    lags, whole = shared
    first, second = (whole._replace(start=start, stop=stop) for start, stop in item)
    return pair_sums(lags, first, second, True)


def budgeted_sums(
    source: PairSource, lags: Lags, engine: Engine, budget: float = PAIR_BUDGET, seed: int = 0
) -> Array:
    """Sum all pairs, or, if more than `budget` are in reach, those of a seeded subsample."""
    if len(source) ** 2 / 2 > budget:
        pilot = InMemory(source.thinned(_PILOT_SAMPLES / len(source), seed), source.space)
        in_reach = pilot.sums(Lags(SQUARES, 1, lags.bins * lags.width), SERIAL)[0, 0]
        expected = in_reach * (len(source) / len(pilot)) ** 2
        if expected > budget:
            source = InMemory(source.thinned(math.sqrt(budget / expected), seed), source.space)
            warn(
                f"About {expected:.2g} pairs are within the largest lag, so a subsample of "
                f"{len(source):,} samples (seed {seed}) stands for them. --exact uses all."
            )
    return source.sums(lags, engine)


def default_max_lag(source: PairSource) -> float:
    """A third of the bounding box's diagonal."""
    return float(np.linalg.norm(source.box[1] - source.box[0]) / 3)
