"""Hadoop's file systems, through the JVM of a Spark driver, with that session's credentials."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spark_geostat.storage.systems import Entry, hidden_sibling

_OBJECT_STORES = ("s3", "s3a", "s3n", "gs", "oss", "cos", "cosn", "obs")
"""Schemes whose uploads are atomic, so that a rename would only add a copy and a gap."""


def is_submitted() -> bool:
    """Whether spark-submit started this process, so that a JVM is already waiting."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def hadoop_system(root: str) -> "HadoopSystem | None":
    """Hadoop's file system for a root such as s3a://bucket.

    Return None unless this process has a JVM that knows the scheme.
    """
    pyspark = sys.modules.get("pyspark")
    context = getattr(getattr(pyspark, "SparkContext", None), "_active_spark_context", None)
    if context is None and not is_submitted():
        return None
    from pyspark import SparkContext

    SparkContext._ensure_initialized()
    spark = SparkContext._jvm.org.apache.spark
    if context is None:
        settings = spark.deploy.SparkHadoopUtil.get().newConfiguration(spark.SparkConf())
    elif (session := spark.sql.SparkSession.getDefaultSession()).isDefined():
        settings = session.get().sessionState().newHadoopConf()
    else:
        settings = context._jsc.hadoopConfiguration()
    try:
        return HadoopSystem(SparkContext._jvm, settings, root)
    except OSError as error:
        if re.search("No FileSystem for scheme|ClassNotFound", str(error)):
            return None
        raise


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Re-raise a Java exception as an OSError with a one-line message."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:  # py4j's, or PySpark's own for some of Java's
        lines = str(error).splitlines() or [repr(error)]
        cause = next((line for line in lines if "Exception" in line), lines[0])
        raise OSError(cause.strip(": ")[:400]) from None


class HadoopSystem:
    def __init__(self, jvm: Any, settings: Any, root: str) -> None:
        self._jvm, self._settings, self._path = jvm, settings, jvm.org.apache.hadoop.fs.Path
        self._scheme = root.partition(":")[0]
        with _as_os_error():
            self._system = self._path(root + "/").getFileSystem(settings)

    def entry(self, path: str) -> Entry | None:
        with _as_os_error():
            own = self._path(path if path.count("/") > 2 or "://" not in path else path + "/")
            return _entry(self._system.getFileStatus(own)) if self._system.exists(own) else None

    def entries(self, folder: str) -> Iterator[Entry]:
        with _as_os_error():
            return iter(list(map(_entry, self._system.listStatus(self._path(folder + "/")))))

    def read(self, path: str, start: int, length: int) -> bytes:
        with _as_os_error():
            stream = self._system.open(self._path(path))
            try:
                stream.seek(start)
                return bytes(stream.readNBytes(length))
            finally:
                stream.close()

    def download(self, path: str, local: Path) -> None:
        with _as_os_error():
            self._system.copyToLocalFile(False, self._path(path), self._local(local), True)

    def upload(self, local: Path, path: str) -> None:
        first = path if self._scheme in _OBJECT_STORES else hidden_sibling(path)
        try:
            with _as_os_error():
                self._system.copyFromLocalFile(False, True, self._local(local), self._path(first))
            if first != path:
                self._replace(first, path)
        finally:
            if first != path:
                self.delete(first)

    def _replace(self, path: str, to: str) -> None:
        """Rename `path` over `to`: atomically on HDFS, elsewhere by first moving `to` aside."""
        if self._scheme == "hdfs":
            hadoop, source = self._jvm.org.apache.hadoop.fs, self._path(path)
            with _as_os_error():
                overwrite = hadoop.Options.Rename.OVERWRITE
                how = self._jvm.java.lang.reflect.Array.newInstance(overwrite.getClass(), 1)
                how[0] = overwrite
                context = hadoop.FileContext.getFileContext(source.toUri(), self._settings)
                context.rename(source, self._path(to), how)
            return
        earlier = f"{to}.earlier-{path[-8:]}"
        if replacing := self.entry(to):
            self.move(to, earlier)
        try:
            self.move(path, to)
        except OSError:
            if replacing:
                self.move(earlier, to)
            raise
        self.delete(earlier)

    def move(self, path: str, to: str) -> None:
        with _as_os_error():
            if not self._system.rename(self._path(path), self._path(to)):
                raise OSError(f"the store refused to rename it to {to}")

    def make_folder(self, path: str) -> None:
        if not self.entry(path):
            with _as_os_error():
                self._system.mkdirs(self._path(path))

    def delete(self, path: str) -> None:
        with _as_os_error():
            self._system.delete(self._path(path), True)

    def _local(self, file: Path) -> Any:
        return self._path(f"file://{file.absolute()}")


def _entry(status: Any) -> Entry:
    return Entry(status.getPath().getName(), status.getLen(), status.isDirectory())
