"""Limits, set well above real use, that turn a slip of the keyboard into a message."""

from spark_geostat.base.errors import InputError

CELLS = 4_000_000_000
PARTITIONED_CELLS = 200_000_000_000
SIMULATED_CELLS = 1_000_000_000
NEIGHBORS = 1_000
SECTORS = 32
BINS = 10_000
CATEGORIES = 32
STRUCTURES = 32
VARIABLES = 6
REALIZATIONS = 100_000
STEPS = 1_000_000
ZONES = 1_000
WORKERS = 100_000

BROADCAST_ROWS, DRIVER_INPUT_BYTES = 5_000_000, 2**30
"""Unless told otherwise, a larger Spark frame or input file stays partitioned."""
PILOT_SAMPLES = 200_000
"""The subsample of partitioned samples that the driver holds, to fit models and balance parts."""
PART_SAMPLES, PART_TARGETS = 1_000_000, 4_000_000
"""The most samples, and the most targets, that one task of a partitioned job is given."""
SOLVED_SAMPLES = 300_000
"""The most samples of a part that is kriged from all of them, beside those that it is lent."""


def check(count: float, limit: int, what: str, remedy: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are more than the limit of {limit:,}. {remedy}")


def check_cells(count: int) -> None:
    check(count, CELLS, "cells", "Use a larger --cell or smaller --bounds.")
