"""Libraries that only some formats need."""

import importlib
from typing import Any

from spark_geostat.base import InputError


def require(module: str, purpose: str) -> Any:
    """Import an optional library, or raise InputError saying that `purpose` needs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}. Install it, or the extra that has every "
            "optional feature: pip install '.[all]'."
        ) from None
