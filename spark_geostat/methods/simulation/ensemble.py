"""Many realizations: how they are spread over workers, kept, resumed and summarised."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from spark_geostat.base import Array, InputError, spans
from spark_geostat.base.arrays import allocate, release
from spark_geostat.base.errors import size_text
from spark_geostat.data.field import statistic_names
from spark_geostat.engines import SERIAL, Engine, driver_engine
from spark_geostat.methods.simulation.checkpoint import Checkpoint
from spark_geostat.methods.simulation.sequential import Batch, Simulation
from spark_geostat.numerics.compiler.arguments import LANES

T = TypeVar("T")
Reducer = Callable[[Sequence[int], Array, Array | None], T]
"""Takes the numbers of realizations, their (realizations, n, variables) values, and the flat
indices of those n targets, or None for all."""
LARGEST_TASK = 4_000_000
"""A realization with more nodes is split over the workers, rather than held once per worker."""
_SHARED_PER_NODE = 64
"""The bytes of a node's coordinates, and of its place in the search tree."""
_STATE_BYTES = 2**28
"""On a shared path, the most state that is swept at once. Each sweep solves the weights anew."""
_BATCH_VALUES, _BATCH_REALIZATIONS = 2**21, 8
"""The most values and realizations that one task finishes. Eight share a cache line of state."""


def simulate_realizations(
    simulation: Simulation, count: int, engine: Engine, checkpoint: Checkpoint | None = None
) -> Array:
    """Simulate `count` realizations, as a (count, targets) array that is on disk if it is large."""
    nodes = simulation.nodes
    values = allocate((count, nodes.shown.size * nodes.variables), simulation.rule.data.dtype)
    for number, realization in _stream(simulation, count, engine, checkpoint):
        values[number] = realization
        release(values)
    return values


def reduce_realizations(
    simulation: Simulation,
    count: int,
    engine: Engine,
    checkpoint: Checkpoint | None,
    reduce: Reducer[T],
) -> Iterator[T]:
    """Simulate `count` realizations and keep none. A worker reduces those that it draws itself."""
    if not checkpoint and _are_tasks(simulation, count, engine):
        _check_broadcast_size(simulation.nodes.size, engine)
        size = min(
            count // engine.workers, _BATCH_REALIZATIONS, LARGEST_TASK // simulation.nodes.size
        )
        groups = [range(count)[part] for part in spans(count, size)]
        yield from engine.map(_draw_and_reduce, (simulation, reduce), groups, "Realizations")
        return
    for number, values in _stream(simulation, count, engine, checkpoint):
        yield reduce([number], values.reshape(1, -1, simulation.nodes.variables), None)


def _stream(
    simulation: Simulation, count: int, engine: Engine, checkpoint: Checkpoint | None
) -> Iterator[tuple[int, Array]]:
    """Yield each realization with its number: from the checkpoint, or drawn and written to it."""
    _check_broadcast_size(simulation.nodes.size, engine)
    finished = checkpoint.finished(count) if checkpoint else []
    if checkpoint:
        yield from ((number, checkpoint.read(number)) for number in finished)
    missing = sorted(set(range(count)) - set(finished))
    for realization, number in zip(
        _draw_realizations(simulation, missing, engine), missing, strict=True
    ):
        if checkpoint:
            checkpoint.write(number, realization)
        yield number, realization


def _are_tasks(simulation: Simulation, count: int, engine: Engine) -> bool:
    """Whether each of `count` realizations is drawn whole by one worker."""
    small = simulation.nodes.size <= LARGEST_TASK
    return not simulation.shared_path and count >= engine.workers and small


def _draw_and_reduce(shared: tuple[Simulation, Reducer[T]], numbers: range) -> T:
    simulation, reduce = shared
    values = np.array([_draw_one(simulation, number) for number in numbers])
    return reduce(numbers, values.reshape(len(numbers), -1, simulation.nodes.variables), None)


def _check_broadcast_size(nodes: int, engine: Engine) -> None:
    if (needed := _SHARED_PER_NODE * nodes) > engine.largest_share:
        raise InputError(
            f"Simulating {nodes:,} cells sends {size_text(needed)} to every executor, and the "
            f"driver's memory allows {size_text(engine.largest_share)}. Use --engine local, "
            f"or give spark-submit --driver-memory {math.ceil(2 * needed / 2**30)}g."
        )


def _draw_realizations(
    simulation: Simulation, numbers: list[int], engine: Engine
) -> Iterator[Array]:
    """Yield the realizations with these `numbers`, in order."""
    if not numbers:
        return
    if simulation.shared_path:
        at_once = _STATE_BYTES // (simulation.nodes.size * simulation.rule.data.itemsize)
        for part in spans(len(numbers), max(at_once // LANES, 4) * LANES):
            yield from _draw_on_shared_path(simulation, numbers[part], engine)
    elif _are_tasks(simulation, len(numbers), engine):
        yield from engine.map(_draw_one, simulation, numbers, "Realizations")
    else:
        for number in numbers:
            yield _draw_one(simulation, number, engine)


def _draw_on_shared_path(
    simulation: Simulation, numbers: list[int], engine: Engine
) -> Iterator[Array]:
    shares, rows = simulation.draw_along_path(0, np.array(numbers), engine)
    size = min(max(_BATCH_VALUES // len(rows), 1), _BATCH_REALIZATIONS)
    batches = [
        Batch(share.realizations[part], share.state[:, part])
        for share in shares
        for part in spans(len(share.realizations), size)
    ]
    for batch in driver_engine(engine).map(_finish_batch, (simulation, rows), batches, "Finishing"):
        yield from batch


def _draw_one(simulation: Simulation, number: int, engine: Engine = SERIAL) -> Array:
    (drawn,), rows = simulation.draw_along_path(number, np.array([number]), engine)
    return _finish_batch((simulation, rows), drawn)[0]


def _finish_batch(shared: tuple[Simulation, Array], drawn: Batch) -> list[Array]:
    """Turn the state of a batch, whose rows are in path order, into values at the targets."""
    simulation, rows = shared
    by_node = np.take(np.ascontiguousarray(drawn.state.T), rows, axis=1)
    return [
        simulation.rule.finish(simulation.nodes, values, simulation.seed, number)
        for values, number in zip(by_node, drawn.realizations.tolist(), strict=True)
    ]


def statistics(
    values: Array, quantiles: Sequence[float], thresholds: Sequence[float]
) -> dict[str, Array]:
    """Mean, standard deviation, quantiles and exceedance probabilities at each target.

    `values` is (realizations, targets), and is read a slab of targets at a time.
    """
    names = ["mean", "std", *statistic_names(quantiles, thresholds)]
    layers = allocate((len(names), values.shape[1]))
    for part in spans(values.shape[1], max(2**22 // len(values), 1)):
        slab = np.array(values[:, part])
        mean = slab[0] + (slab - slab[0]).mean(axis=0)  # exact where all realizations agree
        sd = np.sqrt(((slab - mean) ** 2).sum(axis=0) / max(len(slab) - 1, 1))
        above = [np.where(np.isnan(mean), np.nan, (slab > t).mean(axis=0)) for t in thresholds]
        layers[:, part] = [mean, sd, *np.quantile(slab, list(quantiles), axis=0), *above]
        release(values)
    return dict(zip(names, layers, strict=True))


def frequencies(codes: Array, categories: int) -> Array:
    """The (categories, targets) share of realizations that have each category."""
    shares = allocate((categories, codes.shape[1]))
    for part in spans(codes.shape[1], max(2**24 // len(codes), 1)):
        masked = codes[0, part] < 0
        for code in range(categories):
            shares[code, part] = np.where(masked, np.nan, (codes[:, part] == code).mean(axis=0))
        release(codes)
    return shares
