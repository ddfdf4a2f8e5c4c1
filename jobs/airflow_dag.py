"""A map of the day that has just ended: fit, validate, krige, report, and add it to a cube.

SPARK_GEOSTAT_HOME is the project's folder, and SPARK_GEOSTAT_DATA has a file input/<date>.csv for
each day. Results go to its output/<date>/, and the cube is output/cube.zarr. The master is that of
the connection spark_default.
"""

import os
from datetime import datetime, timezone
from pathlib import Path

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, chain
from airflow.timetables.trigger import CronTriggerTimetable

HOME = Path(os.environ.get("SPARK_GEOSTAT_HOME") or Path(__file__).resolve().parent.parent)
DATA = os.environ.get("SPARK_GEOSTAT_DATA") or str(HOME / "output" / "nightly")
# A run's logical date is the midnight that starts it; one that is triggered by hand may have none.
DAY = "{{ ((dag_run.logical_date or dag_run.run_after) - macros.timedelta(days=1)) | ds }}"
OUT = f"{DATA}/output/{DAY}"
COLUMNS = ["--value", "temperature", "--crs", "EPSG:32632"]
# The cube's day is kriged from all days, which fills in for a station that was silent.
CUBE = [
    "--time",
    "date",
    "--times",
    DAY,
    "--cell",
    "500",
    "--append",
    "--out",
    f"{DATA}/output/cube.zarr",
]
MODEL = ["--model", f"{OUT}/model.json"]


def step(name: str, job: str, *arguments: str, days: str = DAY) -> SparkSubmitOperator:
    return SparkSubmitOperator(
        task_id=name,
        name=f"spark-geostat {name}",
        application=str(HOME / "jobs" / f"{job}.py"),
        application_args=[
            f"{DATA}/input/{days}.csv",
            *COLUMNS,
            *arguments,
            "--record",
            f"{OUT}/{name}.record.json",
        ],
        py_files=str(HOME / "dist" / "spark_geostat.zip"),
        driver_memory="2g",
        conf={"spark.log.level": "ERROR"},
    )


with DAG(
    "spark_geostat_nightly",
    # Plain "@daily" would have other logical dates where create_cron_data_intervals is set.
    schedule=CronTriggerTimetable("0 0 * * *", timezone="UTC"),
    start_date=datetime(2026, 1, 1, tzinfo=timezone.utc),
    catchup=False,
):
    chain(
        step("fit", "fit", "--out", f"{OUT}/model.json"),
        step("validate", "validate", *MODEL, "--max-rmse", "1.5", "--out", f"{OUT}/validation.csv"),
        step("krige", "krige", *MODEL, "--cell", "250", "--out", f"{OUT}/map.tif"),
        step("report", "krige", *MODEL, "--cell", "500", "--out", f"{OUT}/report.html"),
        step("cube", "krige", *CUBE, days="*"),
    )
