"""Leaving out the tiles that no wanted cell depends on.

A tile depends on the tiles of earlier colours beside it, and on those of the coarser level under
it. Exactly these are drawn, so a mask changes no value of the cells that it keeps.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_geostat.base import Array
from spark_geostat.methods.simulation.tiled.levels import Lattice, Level


def tiles_with_targets(lattice: Lattice, mask: Array) -> Array:
    """Which tiles of the finest level have a cell that the mask keeps."""
    found = mask.reshape(tuple(lattice.shape))
    for axis in (2, 1, 0):
        starts = np.arange(0, lattice.shape[axis], lattice.side[axis])
        found = np.logical_or.reduceat(found, starts, axis=axis)
    return found


def needed_levels(levels: Sequence[Level], wanted: Array, *, needs_halo: bool) -> list[Level]:
    """The levels, with the tiles that the `wanted` ones of the last depend on.

    With `needs_halo`, finishing a tile depends on those around it too.
    """
    needed = _with_earlier_colours(
        _widened(_with_earlier_colours(wanted)) if needs_halo else wanted
    )
    found = [replace(levels[-1], drawn=needed)]
    for coarse in reversed(levels[:-1]):
        fine, needed = found[0], np.zeros(tuple(coarse.counts), bool)
        for tile in (each for turn in fine.rounds() for each in turn):
            low, high = fine.core(tile)
            cells = fine.offset + fine.stride * np.array([low - fine.halo, high + fine.halo])
            first, last = coarse.nearest_nodes(cells) // coarse.lattice.side
            needed[tuple(map(slice, first, last + 1))] = True
        found.insert(0, replace(coarse, drawn=_with_earlier_colours(needed)))
    return found


def _with_earlier_colours(needed: Array) -> Array:
    colour = np.tensordot([4, 2, 1], np.indices(needed.shape) % 2, 1)
    for own in range(7, 0, -1):
        needed = needed | (_widened(needed & (colour == own)) & (colour < own))
    return needed


def _widened(tiles: Array) -> Array:
    from scipy.ndimage import binary_dilation

    return np.asarray(binary_dilation(tiles, np.ones((3, 3, 3), bool)))
