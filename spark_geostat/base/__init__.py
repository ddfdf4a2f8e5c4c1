"""What every other package uses: arrays, errors, messages, limits and random draws."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spark_geostat.base.errors import InputError, counted, suggestion
from spark_geostat.base.reporting import notice, recording, warn

__all__ = ["Array", "InputError", "counted", "notice", "recording", "spans", "suggestion", "warn"]

if TYPE_CHECKING:
    from spark_geostat.base.arrays import Array, spans
else:

    def __getattr__(name: str) -> Any:
        """Load NumPy only when it is needed, so that --help starts at once."""
        if name not in __all__:
            raise AttributeError(name)
        return getattr(import_module("spark_geostat.base.arrays"), name)
