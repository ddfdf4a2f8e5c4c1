"""Where tasks run: on local threads or on Spark."""

from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import SERIAL, LocalEngine, driver_engine
from spark_geostat.engines.records import Records

__all__ = ["SERIAL", "Engine", "LocalEngine", "Records", "driver_engine"]
