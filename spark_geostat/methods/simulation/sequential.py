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

_LEVELS = 4
_FIRST_STAGE = 8_192


class Chunk(NamedTuple):
    """The nodes from `first` on, with their `cells`, on the path of realization `path`."""

    first: int
    cells: Array
    seed: int
    path: int


class Drawn(NamedTuple):
    """Some `realizations` on one path, with their (nodes, realizations) state."""

    realizations: Array
    state: Array


class Rule(Protocol):
    """How a node is drawn from its neighbours."""

    @property
    def search(self) -> Search: ...

    @property
    def data(self) -> Array:
        """The state of the data nodes."""
        ...

    @property
    def chunk_size(self) -> int: ...

    def initial(self, seed: int, realizations: Array) -> Array:
        """That state with a column per realization, or one for all."""
        ...

    def weigh(self, points: Locations, chunk: Chunk, neighborhoods: Neighborhoods) -> Any:
        """The parallel half: all that the sweep needs of the geometry."""
        ...

    def sweep(self, state: Array, chunk: Chunk, weights: Any, realizations: Array) -> None: ...

    def finish(self, nodes: Nodes, values: Array, seed: int, realization: int) -> Array:
        """From the state of one realization by node, its values by target."""
        ...

    def kinds(self, points: Array, chunk: Chunk) -> Array | None:
        """Whole numbers that differ for any nodes that would weigh equal neighbourhoods apart."""
        ...

    @property
    def needs_halo(self) -> bool:
        """Whether finishing a tile looks at the cells around it."""
        ...

    def finish_window(self, window: Finishing) -> Array: ...


@dataclass(frozen=True, eq=False)
class Simulation:
    nodes: Nodes
    rule: Rule
    seed: int
    order: Order = "random"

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
                level = sum(steps % 2 ** (n + 1) > 0 for n in range(_LEVELS))
                np.maximum(fineness, np.asarray(level, np.uint8), out=fineness)
            keys >>= np.uint64(3)
            keys |= fineness.ravel()[nodes.free // nodes.variables].astype(np.uint64) << np.uint64(
                61
            )
        return np.argsort(keys, kind="stable" if nodes.variables > 1 else None)

    def along(self, number: int, realizations: Array, engine: Engine) -> tuple[list[Drawn], Array]:
        """Draw realizations along one path. Return a share per thread, and each node's row."""
        nodes, rule, known = self.nodes, self.rule, self.nodes.data.size
        path = self.path(number)
        points = nodes.along(path)
        threads = replace(driver_engine(engine), shows_progress=False)
        shares = _shares(realizations, threads.workers, nodes.size, rule, self.seed)
        for start, stop in _stages(known, nodes.size):
            chunks = [
                Chunk(
                    first,
                    nodes.cells[path[first - known : min(first + rule.chunk_size, stop) - known]],
                    self.seed,
                    number,
                )
                for first in range(start, stop, rule.chunk_size)
            ]
            reached = points.take(slice(stop))
            shared = rule, reached, index_of(reached, rule.search, nodes.space)
            for weights, chunk in zip(
                engine.map(_weigh, shared, chunks, "Simulating"), chunks, strict=True
            ):
                list(threads.map(_sweep, (rule, chunk, weights), shares, "Drawing"))
        rows = np.arange(nodes.size, dtype=np.int32)
        rows[known + path] = np.arange(known, nodes.size, dtype=np.int32)
        return shares, rows


def _shares(realizations: Array, threads: int, size: int, rule: Rule, seed: int) -> list[Drawn]:
    """Whole vectors of realizations for each thread, with the data in place."""
    whole = allocate((size * len(realizations),), rule.data.dtype)
    shares = []
    for part in spans(len(realizations), LANES * math.ceil(len(realizations) / threads / LANES)):
        state = whole[size * part.start : size * part.stop].reshape(size, -1)
        state[: len(rule.data)] = rule.initial(seed, realizations[part])
        shares.append(Drawn(realizations[part], state))
    return shares


def _stages(known: int, size: int) -> list[tuple[int, int]]:
    """Stretches of the path, each searched in a tree of the nodes up to its end.

    Each ends four times as far along as the last, so that a good share of a tree is already drawn.
    """
    ends = [size]
    while ends[-1] // 4 > max(2 * known, _FIRST_STAGE):
        ends.append(ends[-1] // 4)
    edges = [known, *reversed(ends)]
    return [(start, stop) for start, stop in itertools.pairwise(edges) if start < stop]


def _weigh(shared: tuple[Rule, Locations, SearchIndex], chunk: Chunk) -> Any:
    rule, points, index = shared
    own = np.arange(chunk.first, chunk.first + len(chunk.cells))
    return rule.weigh(
        points, chunk, index.find(points.coords[chunk.first : own[-1] + 1], before=own)
    )


def _sweep(shared: tuple[Rule, Chunk, Any], share: Drawn) -> None:
    rule, chunk, weights = shared
    rule.sweep(share.state, chunk, weights, share.realizations)
