"""Eight doubles side by side, with arithmetic, comparisons and memory access.

A kernel written with it reads like scalar code and handles eight independent problems, one per
lane, whether or not LLVM would have vectorised the loop. LLVM maps the type onto whatever the
processor has. Only `fma` may fuse, so an expression rounds the same way wherever it appears.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES as LANES
from spark_geostat.numerics.compiler.decorators import intrinsics

Vector: TypeAlias = Any

splat, lane_numbers = intrinsics("splat", "lane_numbers")
sqrt, sine, ceil, absolute, fma = intrinsics("sqrt", "sine", "ceil", "absolute", "fma")
minimum, maximum, select = intrinsics("minimum", "maximum", "select")
total, lowest, highest = intrinsics("total", "lowest", "highest")
"""Of the eight lanes."""
bits, count, trailing_zeros = intrinsics("bits", "count", "trailing_zeros")
"""`bits` gives flags as an integer, with lane 0 in the lowest bit."""
shift_left, shift_right, fraction = intrinsics("shift_left", "shift_right", "fraction")
"""Of each double's bit pattern. The fraction is the significand, from 1 to 2."""
load, store = intrinsics("load", "store")
"""Eight elements from a flat position."""
get, put = intrinsics("get", "put")
"""The i-th vector of an array of vectors."""
gather, gather_rows, prefetch = intrinsics("gather", "gather_rows", "prefetch")


def vectors(*shape: int) -> Array:
    """Zeroed storage for an array of vectors, aligned to the cache line."""
    size = math.prod(shape) * LANES
    raw = np.zeros(size + LANES)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(*shape, LANES)
