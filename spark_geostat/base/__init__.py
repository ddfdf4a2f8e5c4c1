"""What every other package uses: arrays, errors, messages, limits and random draws."""

from spark_geostat.base.arrays import Array, spans
from spark_geostat.base.errors import InputError, counted, suggestion
from spark_geostat.base.reporting import notice, recording, warn

__all__ = ["Array", "InputError", "counted", "notice", "recording", "spans", "suggestion", "warn"]
