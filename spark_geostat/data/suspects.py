"""Values that the methods would misread: too many categories, or compass directions."""

import re
from collections.abc import Sequence

import numpy as np

from spark_geostat.base import Array, limits, warn
from spark_geostat.data.columns import fold_name

_DIRECTION = re.compile(
    r"(?<![a-z])(w?dir|wd|dd|drct|direction|azimuth|azi?|bearing|aspect|heading|strike)(?![a-z])"
    r"|(wind|dip)dir"
)


def check_category_count(categories: Sequence[str], name: str) -> None:
    """Refuse more categories than the methods take, with advice that fits the codes."""
    measured = sum(bool(re.fullmatch(r"-?\d*[.,]\d+", each)) for each in categories)
    remedy = (
        f"{name} looks like a measurement, not a category. Group its values."
        if measured > len(categories) / 2
        else f"Group the codes of {name} with --recode, a table of each code and its group."
    )
    limits.check(len(categories), limits.CATEGORIES, "categories", remedy)


def warn_of_directions(values: Array, name: str) -> None:
    """Warn of values that look like compass directions, which cannot be averaged across north."""
    some = values[:: len(values) // 10_000 + 1]
    if some.min() < -180 or some.max() > 360 or np.ptp(some) <= 180:
        return
    at_ends = np.mean((some >= 0) & (some < 30)), np.mean(some > 330)
    piled = len(some) >= 10 and min(at_ends) > 0.2 and some.max() > 345
    if piled or _DIRECTION.search(fold_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))):
        warn(
            f"{name} looks like a compass direction. Angles of 350 and 10 average to 180, the "
            "opposite way, so map a direction's sine and its cosine apart."
        )
