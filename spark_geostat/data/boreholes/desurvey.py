"""The path of a drillhole from its survey, by minimum curvature: a circular arc per leg."""

from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array


class Stations(NamedTuple):
    """Survey readings, one per entry.

    hole: the hole's number.
    depth: the distance along the hole.
    azimuth: degrees clockwise from north.
    dip: degrees below the horizontal.
    """

    hole: Array
    depth: Array
    azimuth: Array
    dip: Array


def collar_offsets(stations: Stations, hole: Array, depth: Array) -> Array:
    """The (n, 3) offsets east, north and up from the collar, at given depths along given holes.

    A hole runs straight above its first reading and below its last, and is vertical without any.
    """
    found = np.outer(depth, [0.0, 0.0, -1.0])
    surveyed = np.isin(hole, stations.hole)
    if not surveyed.any():
        return found
    order = np.lexsort((stations.depth, stations.hole))
    owner, at = stations.hole[order], stations.depth[order]
    azimuth, dip = np.radians(stations.azimuth[order]), np.radians(stations.dip[order])
    level = np.where(np.abs(stations.dip[order]) == 90, 0.0, np.cos(dip))
    heading = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), -np.sin(dip)])
    last = np.append(owner[1:] != owner[:-1], True)
    following = np.where(last[:, None], heading, np.roll(heading, -1, axis=0))
    length = np.where(last, 0.0, np.roll(at, -1) - at)
    legs = _arc_chord(heading, following, length, length)
    start = np.searchsorted(owner, owner)
    places = np.cumsum(legs, axis=0) - legs
    places += at[start, None] * heading[start] - places[start]

    hole, depth = hole[surveyed], depth[surveyed]
    above = np.searchsorted(owner + 1j * at, hole + 1j * depth, side="right") - 1
    own = np.maximum(above, np.searchsorted(owner, hole))
    run = depth - at[own]
    toward = np.where(run[:, None] < 0, heading[own], following[own])
    found[surveyed] = places[own] + _arc_chord(heading[own], toward, length[own], run)
    return found


def _arc_chord(first: Array, second: Array, length: Array, run: Array) -> Array:
    """The displacement after a distance `run` along a circular arc of total `length`.

    The arc turns from the unit vector `first` to `second`. With the curvature κ, the unit normal n
    and s = `run`, the result is (first·sin κs + n·(1 - cos κs)) / κ.
    """
    cosine = np.einsum("ij,ij->i", first, second)
    normal = second - cosine[:, None] * first
    sine = np.linalg.norm(normal, axis=1)
    turned = np.arctan2(sine, cosine) * run / np.where(length > 0, length, np.inf)
    ahead, aside = np.sinc(turned / np.pi), turned / 2 * np.sinc(turned / 2 / np.pi) ** 2
    normal /= np.maximum(sine, 1e-300)[:, None]
    return run[:, None] * (ahead[:, None] * first + aside[:, None] * normal)
