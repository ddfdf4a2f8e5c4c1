"""`main` runs the spark-geostat command, and `submit` runs it under spark-submit."""

from spark_geostat.apps.cli.main import main, submit

__all__ = ["main", "submit"]
