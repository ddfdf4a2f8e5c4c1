"""A tiled realization round by round: on this machine's threads, or as records on executors."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from spark_geostat.base import Array, reporting
from spark_geostat.base.arrays import allocate, release
from spark_geostat.engines import SERIAL, LocalEngine, Records
from spark_geostat.engines.spark import Handle, SparkEngine
from spark_geostat.engines.worker import on_executor
from spark_geostat.methods.simulation.tiled.levels import Index, Level, colour_of
from spark_geostat.methods.simulation.tiled.realization import Realization
from spark_geostat.methods.simulation.tiled.windows import (
    NO_SAMPLES,
    Piece,
    pieces,
    routed,
    visible,
)

Tile = tuple[Index, Array]
_PER_TASK = 16
"""The most tiles that one task draws."""


def on_threads(realization: Realization, rows: Array, engine: LocalEngine) -> Iterator[Tile]:
    """The finished tiles. A level that is large is held in a temporary file."""
    levels, quiet = realization.levels, replace(engine, shows_progress=False)
    total = sum(int(each.counts.prod()) for each in levels)
    listener = reporting.current() if engine.shows_progress else reporting.Listener()
    with listener.progress("Simulating", total) as advance:
        tiles = _through(realization, levels, rows, quiet, advance)
    last, samples = levels[-1], _by_tile(routed(levels[-1], rows))
    for turn in last.rounds() if realization.rule.needs_halo else [sorted(tiles)]:
        sent: Iterable[tuple[Index, Piece]] = (
            _from(last, last, colour_of(turn[0]), tiles.items())
            if realization.rule.needs_halo
            else ((tile, Piece(last.core(tile)[0], last.stride, tiles[tile])) for tile in turn)
        )
        items = _arrivals(turn, samples, sent)
        for tile, values in zip(turn, quiet.map(_finish, realization, items, ""), strict=True):
            if realization.rule.needs_halo:
                tiles[tile][...] = values
            release(tiles[tile])
            yield tile, values


def _through(
    realization: Realization,
    levels: Sequence[Level],
    rows: Array,
    engine: LocalEngine,
    advance: Any = lambda: None,
) -> dict[Index, Array]:
    """The state of the last of some levels, which begin with the coarsest."""
    before, coarse, state = levels[0], dict[Index, Array](), np.empty(0)
    for level in levels:
        earlier, state = state, allocate((level.size * level.lattice.variables,), realization.dtype)
        fine, used = dict[Index, Array](), 0
        samples = _by_tile(routed(level, rows))
        for turn in level.rounds():
            colour = colour_of(turn[0])
            sent = (
                _from(before, level, colour, coarse.items()),
                _from(level, level, colour, fine.items()),
            )
            items = _arrivals(turn, samples, *sent)
            outer, inner = (engine, SERIAL) if len(turn) >= engine.workers else (SERIAL, engine)
            drawn = outer.map(_draw, (realization, level, inner), items, "")
            for tile, values in zip(turn, drawn, strict=True):
                fine[tile] = state[used : used + values.size].reshape(values.shape)
                fine[tile][...], used = values, used + values.size
                release(state)
                release(earlier)
                advance()
        before, coarse = level, fine
    return coarse


def _from(
    source: Level, level: Level, colour: Index, tiles: Iterable[Tile]
) -> Iterator[tuple[Index, Piece]]:
    return (sent for tile in tiles for sent in pieces(source, level, colour, tile))


def _by_tile(*streams: Iterable[tuple[Index, Any]]) -> dict[Index, list[Any]]:
    found = defaultdict(list)
    for stream in streams:
        for tile, arrival in stream:
            found[tile].append(arrival)
    return found


def _arrivals(
    turn: list[Index], samples: Mapping[Index, list[Any]], *sent: Iterable[tuple[Index, Piece]]
) -> list[tuple[Index, list[Any]]]:
    found = _by_tile(*sent)
    return [(tile, found[tile] + samples.get(tile, [])) for tile in turn]


def _draw(shared: tuple[Realization, Level, LocalEngine], item: tuple[Index, list[Any]]) -> Array:
    realization, level, engine = shared
    return realization.drawn(level, *item, engine)


def _finish(realization: Realization, item: tuple[Index, list[Any]]) -> Array:
    return realization.finished(*item)


def on_executors(
    realization: Realization, rows: Records, engine: SparkEngine
) -> tuple[Records, list[Records], list[Records]]:
    """The finished tiles, lazily; the kept records that they are; and those kept on the way.

    A round is one shuffle, of the coarser level's values, of halos, and of samples. The levels of a
    single tile are drawn by one task.
    """
    levels, handle = realization.levels, engine.share(realization)
    top = sum(int(each.counts.prod() == 1) for each in levels)
    start = rows.map(partial(_for_top, handle, top)).group_by_part(1)
    coarse = [start.flat_map(partial(_top, handle, top)).persist()]
    held = list(coarse)

    def exchanged(
        number: int, turn: list[Index], sources: list[tuple[int, Records]], finishing: bool
    ) -> Records:
        parts = min(len(turn), max(2 * engine.workers, len(turn) // _PER_TASK))
        colour, address = colour_of(turn[0]), partial(_addressed, levels[number].counts, parts)
        sent = rows.flat_map(partial(_samples, handle, number, colour)).map(address)
        for source, tiles in sources:
            sent = sent.union(
                tiles.flat_map(partial(_pieces, handle, source, number, colour)).map(address)
            )
        held.append(
            sent.group_by_part(parts).flat_map(partial(_run, handle, number, finishing)).persist()
        )
        return held[-1]

    for number in range(top, len(levels)):
        fine: list[Records] = []
        for turn in levels[number].rounds():
            sources = [(number - 1, each) for each in coarse] + [(number, each) for each in fine]
            fine.append(exchanged(number, turn, sources, False))
        coarse = fine
    last = len(levels) - 1
    for place, turn in enumerate(levels[last].rounds()):
        around = coarse if realization.rule.needs_halo else [coarse[place]]
        coarse[place] = exchanged(last, turn, [(last, each) for each in around], True)
    passed = [each for each in held if not any(each is own for own in coarse)]
    return reduce(lambda first, second: first.union(second), coarse), coarse, passed


def _for_top(handle: Handle, top: int, rows: Array) -> tuple[int, Array]:
    return 0, np.unique(
        np.vstack([visible(level, rows) for level in handle.value.levels[:top]]), axis=0
    )


def _top(handle: Handle, top: int, record: tuple[int, list[Array]]) -> Iterable[Tile]:
    realization, rows = handle.value, np.vstack([NO_SAMPLES, *record[1]])
    with on_executor():
        return _through(realization, realization.levels[:top], rows, SERIAL).items()


def _samples(
    handle: Handle, number: int, colour: Index, rows: Array
) -> Iterator[tuple[Index, Array]]:
    level = handle.value.levels[number]
    return ((tile, visible(level, own)) for tile, own in routed(level, rows, colour))


def _pieces(
    handle: Handle, source: int, number: int, colour: Index, tile: Tile
) -> Iterator[tuple[Index, Piece]]:
    levels = handle.value.levels
    return pieces(levels[source], levels[number], colour, tile)


def _addressed(counts: Array, parts: int, sent: tuple[Index, Any]) -> tuple[int, tuple[Index, Any]]:
    """The tiles of a colour are dealt to the parts in turn."""
    tile = np.array(sent[0])
    own = tuple((counts - tile % 2 + 1) // 2)
    return int(np.ravel_multi_index(tuple(tile // 2), own)) % parts, sent


def _run(
    handle: Handle, number: int, finishing: bool, record: tuple[int, list[Any]]
) -> Iterator[Tile]:
    realization = handle.value
    with on_executor():
        for tile, arrivals in _by_tile(record[1]).items():
            if finishing:
                yield tile, realization.finished(tile, arrivals)
            else:
                yield tile, realization.drawn(realization.levels[number], tile, arrivals)
