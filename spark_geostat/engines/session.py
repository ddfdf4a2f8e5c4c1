"""Finding or starting a Spark session. Only a session started here is ever stopped."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from spark_geostat.engines.machine import cores, free_memory
from spark_geostat.errors import InputError

# Records are tiles of doubles, which do not compress. conf/spark.conf explains each setting.
SETTINGS = {
    "spark.shuffle.compress": "false",
    "spark.shuffle.spill.compress": "false",
    "spark.broadcast.compress": "false",
    "spark.rdd.compress": "false",
    "spark.shuffle.file.buffer": "1m",
    "spark.buffer.size": "1048576",
    "spark.python.worker.memory": "4g",
    "spark.executorEnv.MALLOC_MMAP_MAX_": "0",
    "spark.executorEnv.MALLOC_TRIM_THRESHOLD_": "1073741824",
    "spark.cleaner.periodicGC.interval": "1min",
}
_JAVA_REMEDY = (
    "Spark needs Java 17 or later. Install it (apt-get install openjdk-17-jre-headless, or brew "
    "install openjdk@17) and set JAVA_HOME, or use --engine local."
)

_scope: ContextVar[ExitStack | None] = ContextVar("session scope", default=None)


def is_submitted() -> bool:
    """Whether spark-submit started this process, so that a JVM is already waiting."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def active_session() -> Any:
    """The session that this process has, if any. It never imports pyspark."""
    sql = sys.modules.get("pyspark.sql")
    if sql is None or sys.modules["pyspark"].SparkContext._active_spark_context is None:
        return None
    return sql.SparkSession.builder.getOrCreate()


def checked(session: Any) -> Any:
    if type(session).__module__.startswith("pyspark.sql.connect"):
        raise InputError(
            "This is a Spark Connect session, which has no RDDs. Use a classic session, "
            "spark-submit, or engine='local'."
        )
    if not hasattr(session, "sparkContext"):
        raise InputError(f"engine is 'auto', 'local', 'spark' or a SparkSession, not {session!r}.")
    return session


def java_problem() -> str | None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    if java is None:
        return f"No Java was found{f' in JAVA_HOME ({home})' if home else ''}. {_JAVA_REMEDY}"
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    version = re.search(r'version "(\d+)', answer.stderr)
    if not version or int(version[1]) < 17:
        return f"{java} is not Java 17 or later. {_JAVA_REMEDY}"
    return None


def local_cores(master: str) -> int | None:
    """The cores of a master that runs on this machine; None for a cluster."""
    if match := re.fullmatch(r"local-cluster\[(\d+), *(\d+),.*", master):
        return int(match[1]) * int(match[2])
    if match := re.fullmatch(r"local(?:\[(\d+|\*).*)?", master):
        return cores() if match[1] == "*" else int(match[1] or 1)
    return None


@contextmanager
def session_scope() -> Iterator[None]:
    """Keep a session that is started in the block until the outermost such block ends."""
    if _scope.get() is not None:
        yield
        return
    with ExitStack() as stack:
        stack.callback(_scope.reset, _scope.set(stack))
        yield


def spark_session(master: str | None = None, workers: int | None = None) -> Any:
    """The active session, or else a new one, which the enclosing `session_scope` stops."""
    if session := active_session():
        if master and master != session.sparkContext.master:
            raise InputError(
                f"A session on {session.sparkContext.master} is running, so --master {master} "
                "cannot be used. Leave it out, or stop that session."
            )
        return session
    session = _start(master, workers)
    if (stack := _scope.get()) is not None:
        stack.callback(session.stop)
    return session


def _start(master: str | None, workers: int | None) -> Any:
    submitted = is_submitted()
    if not submitted and (problem := java_problem()):
        raise InputError(problem)
    with _environment_restored():
        if not submitted:
            _locate_spark()
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        from pyspark import SparkConf, SparkContext
        from pyspark.sql import SparkSession

        settings = SETTINGS | {
            "spark.app.name": "spark-geostat",
            "spark.ui.showConsoleProgress": "false",
        }
        if submitted:
            SparkContext._ensure_initialized()  # lets SparkConf see what spark-submit was given
        else:
            master = master or f"local[{workers or cores()}]"
            settings |= _own_settings(master)
        conf = SparkConf()
        for key, value in settings.items():
            conf.setIfMissing(key, value)
        if master:
            conf.setMaster(master)
        try:
            return SparkSession.builder.config(conf=conf).getOrCreate()
        except Exception as error:
            if "Could not parse Master URL" not in str(error):
                raise
            raise InputError(
                f"{master!r} is no master URL. Try local[4] or spark://host:7077."
            ) from None


def _own_settings(master: str) -> dict[str, str]:
    """Settings for a JVM that this process launches."""
    logging = Path(__file__).with_name("log4j2.properties").as_uri()
    settings = {"spark.driver.defaultJavaOptions": f"-Dlog4j2.configurationFile={logging}"}
    if local_cores(master):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        settings["spark.ui.enabled"] = "false"
        if not master.startswith("local-cluster") and "SPARK_DRIVER_MEMORY" not in os.environ:
            settings["spark.driver.memory"] = f"{max(free_memory() // 4 >> 20, 1024)}m"
    return settings


def _locate_spark() -> None:
    """An existing SPARK_HOME wins over pip's pyspark."""
    if home := os.environ.get("SPARK_HOME"):
        import findspark

        try:
            findspark.init(home, os.environ.get("PYSPARK_PYTHON"))
        except Exception:  # findspark raises nothing more specific
            raise InputError(
                f"SPARK_HOME is {home}, which holds no Spark. Correct or unset it."
            ) from None
    elif (spec := importlib.util.find_spec("pyspark")) and spec.origin:
        os.environ["SPARK_HOME"] = str(Path(spec.origin).parent)
    os.environ.setdefault("SPARK_SCALA_VERSION", _scala_version())


def _scala_version() -> str:
    """local-cluster looks for a source build unless it is told this."""
    library = next(Path(os.environ.get("SPARK_HOME", ""), "jars").glob("scala-library-*"), None)
    return ".".join(library.stem.split("-")[-1].split(".")[:2]) if library else "2.13"


@contextmanager
def _environment_restored() -> Iterator[None]:
    before = dict(os.environ)
    try:
        yield
    finally:
        for key in set(os.environ) - set(before):
            del os.environ[key]
        os.environ.update(before)
