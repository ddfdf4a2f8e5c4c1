"""Counter-based random numbers: a draw is a pure function of its seed, stream and counter.

So it does not matter which worker draws it, or in what order.
"""

import hashlib
import secrets
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from spark_geostat.base.arrays import Array
from spark_geostat.base.reporting import notice


class Stream(IntEnum):
    """What a draw is for. Different streams are independent."""

    VALUE = 1
    PATH = 2
    ZONE = 3
    SUBSAMPLE = 4
    FOLD = 5
    QUENCH = 6
    SOFT = 7
    TREND = 8
    ERROR = 9


def _mix(word: Array) -> Array:
    """One step of SplitMix64."""
    word = word * np.uint64(0x9E3779B97F4A7C15) + np.uint64(0x632BE59BD9B4E019)
    word ^= word >> np.uint64(30)
    word *= np.uint64(0xBF58476D1CE4E5B9)
    word ^= word >> np.uint64(27)
    word *= np.uint64(0x94D049BB133111EB)
    word ^= word >> np.uint64(31)
    return word


def bits(seed: int, stream: Stream, *counters: ArrayLike) -> Array:
    """Return 64 random bits for each element of the broadcast counters."""
    word = _mix(_mix(np.array([seed], np.uint64)) + np.uint64(stream))
    for counter in counters:
        word = _mix(word + np.asarray(counter).astype(np.uint64))
    return word


def uniform(seed: int, stream: Stream, *counters: ArrayLike) -> Array:
    """Return draws from the open interval (0, 1)."""
    return ((bits(seed, stream, *counters) >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def normal(seed: int, stream: Stream, *counters: ArrayLike) -> Array:
    """Return standard normal draws."""
    from scipy.special import ndtri

    return ndtri(uniform(seed, stream, *counters))


def uniform_at(seed: int, coords: Array) -> Array:
    """Return a uniform draw per location, so that a subsample ignores row order and partition."""
    return uniform(seed, Stream.SUBSAMPLE, *(coords + 0.0).view(np.uint64).T)


def seed_for(seed: int, label: str) -> int:
    """Derive a seed for a label, such as a group's, that does not depend on the other labels."""
    return int.from_bytes(hashlib.sha256(f"{seed} {label}".encode()).digest()[:6], "big")


def chosen_seed(seed: int | None) -> int:
    """Return the given seed; or choose one at random, and tell the user."""
    if seed is None:
        seed = secrets.randbelow(2**31)
        notice(f"Seed {seed} was chosen; give --seed {seed} to repeat this run.")
    return seed
