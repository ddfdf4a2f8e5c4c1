"""For spark-submit: `spark-geostat idw`, with the same arguments, on Spark."""

from spark_geostat.cli.main import submit

if __name__ == "__main__":
    raise SystemExit(submit("idw"))
