"""Files that executors write and read, on storage that only their JVMs may be able to reach."""

from functools import partial
from typing import Any
from urllib.parse import unquote

from spark_geostat.base import InputError, counted
from spark_geostat.engines.records import Records
from spark_geostat.engines.session import is_connect
from spark_geostat.engines.spark import SparkEngine, executor_errors
from spark_geostat.storage.folders import new_staging
from spark_geostat.storage.places import Place

REMEDY = (
    "Name storage that all of them share: a network disk, HDFS, or a URI such as s3a://bucket/name."
)
_MAX_PROBES = 64


def write_files(files: Records, count: int, folder: Place) -> None:
    """Write `count` records of (path in the folder, content), and check that all have arrived.

    Each content gets a zero byte at its end. Spark has no writer of plain bytes, and a Python
    worker lacks the session's connectors and credentials; so a file goes through the text writer,
    as one line, with that byte as its line end.
    """
    with executor_errors():
        if folder.by_hadoop or (is_connect(files.session) and not folder.is_local):
            _write_through_spark(files, folder)
        else:
            files.map(partial(_write, folder)).collect()
    found = sum(not path.rpartition("/")[2].startswith((".", "_")) for path in folder.files())
    if found != count:
        raise InputError(
            f"The executors wrote {counted(count, 'file')}, and the driver finds {found:,} in "
            f"{folder.parent}, so nothing was replaced. {REMEDY}"
        )


def check_shared_storage(engine: SparkEngine, destination: Place) -> None:
    """Raise InputError unless the driver can see files that executors write at `destination`."""
    one_process = engine.master.startswith("local") and "cluster" not in engine.master
    if one_process and not is_connect(engine.session):
        return
    count, probe = min(2 * engine.workers, _MAX_PROBES), new_staging(destination)
    try:
        write_files(engine.range(count, count).map(_probe_file), count, probe)
    except InputError as error:
        if "executors' Python" in str(error):
            raise
        raise InputError(
            f"The driver and the executors do not all reach the same {destination}. {REMEDY}"
        ) from None
    finally:
        probe.delete()


def _probe_file(number: int) -> tuple[str, bytes]:
    return f"trial-{number}", b""


def _write(folder: Place, file: tuple[str, bytes]) -> None:
    (folder / file[0]).write_bytes(file[1] + b"\0")


def _write_through_spark(files: Records, folder: Place) -> None:
    from concurrent.futures import ThreadPoolExecutor

    lines = files.to_frame(_as_batch, "name string, content binary")
    scratch = folder / "written"
    writer = lines.selectExpr("name", "cast(content as string)").write.partitionBy("name")
    writer.text(scratch.uri, compression="none", lineSep="\0")
    moves = {
        scratch / path: folder / unquote(path.partition("/")[0].removeprefix("name="))
        for path in scratch.files()
        if path.startswith("name=") and "/part-" in path
    }
    for inner in {each.parent for each in moves.values()}:
        inner.make_folder()
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(Place.move, moves, moves.values()))
    scratch.delete()


def _as_batch(file: tuple[str, bytes]) -> Any:
    import pyarrow as pa

    return pa.RecordBatch.from_pylist([{"name": file[0], "content": file[1]}])


def escape_glob(place: Place) -> str:
    """The place's URI with glob characters escaped, since Spark's readers take patterns."""
    return "".join(f"\\{each}" if each in "\\*?[]{}" else each for each in place.uri)
