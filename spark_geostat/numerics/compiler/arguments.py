"""A kernel's arguments as numba's calling convention has them: a flat row of words and doubles."""

from typing import Any, TypeAlias

import numpy as np

LANES = 8
"""The number of doubles in a vector."""

Kind: TypeAlias = Any
"""The name of a scalar's type; (dtype, dimensions, contiguous) of an array; or a tuple's class,
followed by the kinds of its members."""


def flattened(value: Any, flat: list[Any]) -> Kind:
    """Append a value's words to `flat`, and return its kind."""
    if isinstance(value, np.ndarray):
        # An array is two owners, which kernels never touch, and then these.
        flat += (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
        return value.dtype.str, value.ndim, value.flags.c_contiguous
    if isinstance(value, tuple):
        return type(value), *[flattened(each, flat) for each in value]
    if value is None:
        flat.append(0)
        return "none"
    if isinstance(value, float | np.floating):
        flat.append(float(value))
        return "float64"
    if not isinstance(value, int | np.integer | np.bool_):
        raise TypeError(f"A kernel takes no {type(value).__name__}.")
    flat.append(int(value))
    return "boolean" if isinstance(value, bool | np.bool_) else "int64"
