"""Finding or starting a Spark session. Only a session started here is ever stopped."""

import atexit
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from spark_geostat.base import InputError
from spark_geostat.engines.classic import ClassicEngine
from spark_geostat.engines.connect import ConnectEngine
from spark_geostat.engines.machine import cores, free_memory
from spark_geostat.engines.scope import current_scope
from spark_geostat.engines.settings import SETTINGS, local_cores, python_memory
from spark_geostat.engines.spark import SparkEngine
from spark_geostat.storage.hadoop import is_submitted

_JAVA_REMEDY = (
    "Spark needs Java 17 or later. Install it (apt-get install openjdk-17-jre-headless, or brew "
    "install openjdk@17) and set JAVA_HOME, or use --engine local."
)


def active_session() -> Any:
    """The running Spark session of this process, or None. This never imports pyspark."""
    if connect := sys.modules.get("pyspark.sql.connect.session"):
        session = connect.SparkSession.getActiveSession() or connect.SparkSession._default_session
        if session and not session.is_stopped:
            return session
    context = getattr(sys.modules.get("pyspark"), "SparkContext", None)
    if context is None or context._active_spark_context is None:
        return None
    return sys.modules["pyspark.sql"].SparkSession.builder.getOrCreate()


def is_connect(session: Any) -> bool:
    return type(session).__module__.startswith("pyspark.sql.connect")


def check_session(session: Any) -> Any:
    """Return the argument if it is a Spark session, and raise InputError otherwise."""
    if not is_connect(session) and not hasattr(session, "sparkContext"):
        raise InputError(f"engine is 'auto', 'local', 'spark' or a SparkSession, not {session!r}.")
    return session


def context_of(
    session: Any, work: str = "A distributed matrix", otherwise: str = "--solver iterative"
) -> Any:
    """The session's SparkContext; raises InputError under Spark Connect, which has none.

    The message names the `work` that needs RDDs, and suggests `otherwise` as an alternative.
    """
    if is_connect(session):
        raise InputError(
            f"{work} needs RDDs, which Spark Connect lacks. Use a classic session, "
            f"spark-submit, or {otherwise}."
        )
    return check_session(session).sparkContext


def spark_engine(session: Any, workers: int | None = None) -> SparkEngine:
    """The engine for a classic or Connect session, with at most `workers` tasks at a time."""
    return (ConnectEngine if is_connect(check_session(session)) else ClassicEngine)(
        session, workers
    )


def session_outlives_call() -> bool:
    """Whether a session that is running, or is started now, will outlive the present call."""
    return bool(current_scope() or active_session() or is_submitted())


def launched_for_spark() -> bool:
    """Whether this process was launched to use Spark: by spark-submit, or with SPARK_REMOTE."""
    return is_submitted() or "SPARK_REMOTE" in os.environ


def java_problem() -> str | None:
    """A message that says why Java cannot run Spark here, or None if it can."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    if java is None:
        return f"No Java was found{f' in JAVA_HOME ({home})' if home else ''}. {_JAVA_REMEDY}"
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    version = re.search(r'version "(\d+)', answer.stderr)
    if not version or int(version[1]) < 17:
        return f"{java} is not Java 17 or later. {_JAVA_REMEDY}"
    return None


def spark_session(master: str | None = None, workers: int | None = None) -> Any:
    """The active session, or else a new one, which the enclosing `session_scope` stops.

    A program under spark-submit is one application. If it only calls the library, the session is
    the one that it would have started itself, and lasts until it ends.
    """
    if session := active_session():
        if master and not is_connect(session) and master != session.sparkContext.master:
            raise InputError(
                f"A session on {session.sparkContext.master} is running, so --master {master} "
                "cannot be used. Leave it out, or stop that session."
            )
        return session
    scope, remote = current_scope(), master or os.environ.get("SPARK_REMOTE", "")
    if remote.startswith("sc://"):
        session, guest, stop = _connect(remote), False, _stop
    else:
        guest = is_submitted() and not (scope and scope.whole_program)
        launching = not is_submitted() and not _gateway()
        session, stop = _start(master, workers, tuned=not guest), partial(_stop, jvm=launching)
    if guest:
        atexit.register(stop, session)
    elif scope:
        scope.stack.callback(stop, session)
    return session


def _connect(remote: str) -> Any:
    from pyspark.sql import SparkSession

    try:
        return SparkSession.builder.remote(remote).getOrCreate()
    except ImportError as error:
        raise InputError(f"{error} Install it: pip install 'pyspark[connect]'.") from None


def _start(master: str | None, workers: int | None, *, tuned: bool) -> Any:
    """Start a classic session. With `tuned`, this package's settings fill in unset keys."""
    submitted = is_submitted()
    if not submitted and (problem := java_problem()):
        raise InputError(problem)
    with _preserve_environment():
        if not submitted:
            _locate_spark()
        from pyspark import SparkConf, SparkContext
        from pyspark.sql import SparkSession

        if not submitted:
            master = master or f"local[{workers or cores()}]"
        launch = SparkConf(False).setAll([] if submitted else _jvm_settings(master or "").items())
        SparkContext._ensure_initialized(conf=launch)  # SparkConf then sees the site's settings
        conf = SparkConf().setMaster(master) if master else SparkConf()
        # On other machines, the driver's path to Python means nothing.
        if local_cores(conf.get("spark.master") or ""):
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        ours = SETTINGS | python_memory(conf.get)
        for key, value in (dict(launch.getAll()) | ours).items() if tuned else ():
            conf.setIfMissing(key, value)
        if not submitted:
            conf.setAppName("spark-geostat")
        try:
            return SparkSession.builder.config(conf=conf).getOrCreate()
        except Exception as error:
            if "Could not parse Master URL" not in str(error):
                raise
            raise InputError(
                f"{master!r} is no master URL. Try local[4], spark://host:7077 or sc://host."
            ) from None


def _gateway() -> Any:
    """PySpark's gateway to a running JVM, or None."""
    context = getattr(sys.modules.get("pyspark"), "SparkContext", None)
    return context and context._gateway


def _stop(session: Any, jvm: bool = False) -> None:
    """Stop the session, and with `jvm` also the JVM behind it.

    A JVM that stayed would impose its heap size and launch settings on any later session.
    """
    session.stop()
    if jvm and (gateway := _gateway()):
        from pyspark import SparkContext

        gateway.shutdown()
        gateway.proc.stdin.close()  # which it takes as the sign to exit
        gateway.proc.wait()
        SparkContext._gateway = SparkContext._jvm = None


def _jvm_settings(master: str) -> dict[str, str]:
    """Settings for a JVM that this process launches."""
    logging = Path(__file__).with_name("log4j2.properties").as_uri()
    settings = {"spark.driver.defaultJavaOptions": f"-Dlog4j2.configurationFile={logging}"}
    settings["spark.ui.showConsoleProgress"] = "false"
    if local_cores(master):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        settings["spark.ui.enabled"] = "false"
        if not master.startswith("local-cluster") and "SPARK_DRIVER_MEMORY" not in os.environ:
            settings["spark.driver.memory"] = f"{max(free_memory() // 4 >> 20, 1024)}m"
    return settings


def _locate_spark() -> None:
    """Set the environment variables that locate Spark. SPARK_HOME wins over pip's pyspark."""
    if home := os.environ.get("SPARK_HOME"):
        import findspark

        try:
            python = os.environ.get("PYSPARK_PYTHON")
            findspark.init(home, python)
            if python is None:  # findspark has put the driver's there
                del os.environ["PYSPARK_PYTHON"]
        except Exception:  # findspark raises nothing more specific
            raise InputError(
                f"SPARK_HOME is {home}, which holds no Spark. Correct or unset it."
            ) from None
    elif (spec := importlib.util.find_spec("pyspark")) and spec.origin:
        os.environ["SPARK_HOME"] = str(Path(spec.origin).parent)
    os.environ.setdefault("SPARK_SCALA_VERSION", _scala_version())


def _scala_version() -> str:
    """Spark's Scala version. Unless told it, a local-cluster master looks for a source build."""
    library = next(Path(os.environ.get("SPARK_HOME", ""), "jars").glob("scala-library-*"), None)
    return ".".join(library.stem.split("-")[-1].split(".")[:2]) if library else "2.13"


@contextmanager
def _preserve_environment() -> Iterator[None]:
    before = dict(os.environ)
    try:
        yield
    finally:
        for key in set(os.environ) - set(before):
            del os.environ[key]
        os.environ.update(before)
