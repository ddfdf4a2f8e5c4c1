"""Sequential simulation, split after Nunes and Almeida (2010) and Schoedl et al. (2023).

Which nodes condition a cell, and with what weights, follows from the path alone. So that part runs
in parallel over chunks of the path, and streams in path order into a sweep that draws the values.
Every cell sees all cells before it, whichever worker handled them: there are no seams.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from spark_geostat.base import Array, draws, spans
from spark_geostat.base.arrays import allocate
from spark_geostat.data import Grid, Locations
from spark_geostat.engines import Engine, driver_engine
from spark_geostat.methods.simulation.nodes import Nodes
from spark_geostat.methods.simulation.tiled.windows import Finishing
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.search import Neighborhoods, Search, SearchIndex, index_of

Order = Literal["random", "multigrid", "fixed"]

_MULTIGRID_LEVELS = 4
_FIRST_STAGE = 8_192


class Chunk(NamedTuple):
    """Consecutive nodes of a path, whose weights one task solves for.

    first: the number of its first node, counting the data and then along the path.
    cells: each node's key in random draws.
    path: the number of the realization whose path this is.
    errors: the variance of the first points' measurement error, if these are not the rule's data.
    """

    first: int
    cells: Array
    seed: int
    path: int
    errors: Array | None = None


class Batch(NamedTuple):
    """The numbers of some realizations on one path, and their (nodes, realizations) state."""

    realizations: Array
    state: Array


class Rule(Protocol):
    """How a node is drawn from its neighbours.

    A node's state is what conditions other nodes, such as a normal score or a category code.
    """

    @property
    def search(self) -> Search: ...

    @property
    def data(self) -> Array:
        """The state of the data nodes."""

    @property
    def chunk_size(self) -> int: ...

    def initial_state(self, seed: int, realizations: Array) -> Array:
        """The state of the data nodes, with a column per realization or one column for all."""

    def weigh(self, points: Locations, chunk: Chunk, neighborhoods: Neighborhoods) -> Any:
        """Solve for the weights of a chunk's neighbours. This needs no values, so is parallel."""

    def sweep(self, state: Array, chunk: Chunk, weights: Any, realizations: Array) -> None:
        """Draw the nodes of a chunk into `state`, one after another."""

    def finish(self, nodes: Nodes, values: Array, seed: int, realization: int) -> Array:
        """Turn one realization's state at the nodes into its values at the targets."""

    def weight_labels(self, points: Array, chunk: Chunk) -> Array | None:
        """A label per node, such as its zone. Only nodes with equal labels share weights."""

    @property
    def needs_halo(self) -> bool:
        """Whether finishing a tile looks at the cells around it."""

    def finish_window(self, window: Finishing) -> Array:
        """Turn the state of a tile and its halo into values, on a tiled path.

        Only those of the tile itself count.
        """


@dataclass(frozen=True, eq=False)
class Simulation:
    """A sequential simulation of some nodes, on a path that visits them all in one `order`.

    With `shared_path`, all realizations follow one path, so its weights are solved for only once.
    """

    nodes: Nodes
    rule: Rule
    seed: int
    order: Order = "random"
    shared_path: bool = False

    def path(self, number: int) -> Array:
        """The order in which the free nodes are visited.

        A multigrid path visits every 16th cell of each axis, then every 8th, and so on, each level
        at random. Long-range structure is then laid down before near cells crowd the
        neighbourhoods.
        """
        nodes = self.nodes
        if self.order == "fixed":
            return np.arange(len(nodes.free))
        keys = draws.bits(self.seed, draws.Stream.PATH, number, nodes.cells // nodes.variables)
        if self.order == "multigrid" and isinstance(nodes.targets, Grid):
            fineness = np.zeros(nodes.targets.shape, np.uint8)
            for steps in np.ogrid[tuple(map(slice, nodes.targets.shape))]:
                level = sum(steps % 2 ** (n + 1) > 0 for n in range(_MULTIGRID_LEVELS))
                np.maximum(fineness, np.asarray(level, np.uint8), out=fineness)
            keys >>= np.uint64(3)
            node_level = fineness.ravel()[nodes.free // nodes.variables].astype(np.uint64)
            keys |= node_level << np.uint64(61)  # the level goes in the top three bits
        return np.argsort(keys, kind="stable" if nodes.variables > 1 else None)

    def draw_along_path(
        self, number: int, realizations: Array, engine: Engine
    ) -> tuple[list[Batch], Array]:
        """Draw `realizations` along the path of realization `number`.

        Return a batch per thread, and each node's row in the state of a batch.
        """
        nodes, rule, known = self.nodes, self.rule, self.nodes.data.size
        path = self.path(number)
        points = nodes.locations_along(path)
        threads = replace(driver_engine(engine), shows_progress=False)
        batches = _batch_per_thread(realizations, threads.workers, nodes.size, rule, self.seed)
        for start, stop in _search_stages(known, nodes.size):
            chunks = []
            for first in range(start, stop, rule.chunk_size):
                stretch = path[first - known : min(first + rule.chunk_size, stop) - known]
                chunks.append(Chunk(first, nodes.cells[stretch], self.seed, number))
            reached = points.take(slice(stop))
            shared = rule, reached, index_of(reached, rule.search, nodes.space)
            weighed = engine.map(_weigh_chunk, shared, chunks, "Simulating")
            for weights, chunk in zip(weighed, chunks, strict=True):
                list(threads.map(_sweep_chunk, (rule, chunk, weights), batches, "Drawing"))
        rows = np.arange(nodes.size, dtype=np.int32)
        rows[known + path] = np.arange(known, nodes.size, dtype=np.int32)
        return batches, rows


def _batch_per_thread(
    realizations: Array, threads: int, size: int, rule: Rule, seed: int
) -> list[Batch]:
    """Split realizations among threads in whole SIMD vectors, and fill in the data's state."""
    whole = allocate((size * len(realizations),), rule.data.dtype)
    batches = []
    for part in spans(len(realizations), LANES * math.ceil(len(realizations) / threads / LANES)):
        state = whole[size * part.start : size * part.stop].reshape(size, -1)
        state[: len(rule.data)] = rule.initial_state(seed, realizations[part])
        batches.append(Batch(realizations[part], state))
    return batches


def _search_stages(known: int, size: int) -> list[tuple[int, int]]:
    """Stretches of the path, each searched in a tree of the nodes up to its end.

    Each ends four times as far along as the last, so that a good share of a tree is already drawn.
    """
    ends = [size]
    while ends[-1] // 4 > max(2 * known, _FIRST_STAGE):
        ends.append(ends[-1] // 4)
    edges = [known, *reversed(ends)]
    return [(start, stop) for start, stop in itertools.pairwise(edges) if start < stop]


def _weigh_chunk(shared: tuple[Rule, Locations, SearchIndex], chunk: Chunk) -> Any:
    rule, points, index = shared
    own = np.arange(chunk.first, chunk.first + len(chunk.cells))
    neighborhoods = index.around(points.take(slice(chunk.first, own[-1] + 1)), before=own)
    return rule.weigh(points, chunk, neighborhoods)


def _sweep_chunk(shared: tuple[Rule, Chunk, Any], batch: Batch) -> None:
    rule, chunk, weights = shared
    rule.sweep(batch.state, chunk, weights, batch.realizations)
