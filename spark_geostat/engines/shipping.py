"""Files of the driver that executors open for themselves, such as a raster to read by windows."""

import os
import shutil
import tempfile
import uuid
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from spark_geostat.base import InputError
from spark_geostat.engines.session import is_connect
from spark_geostat.storage.copies import SIDECARS, local_copy


@dataclass(frozen=True)
class Shipped:
    """A file of the session. On an executor, `os.fspath` gives the path of its copy."""

    name: str

    def __fspath__(self) -> str:
        from pyspark import SparkFiles

        return str(SparkFiles.get(self.name))


def ship_file(session: Any, location: str) -> Shipped:
    """Send a file with its sidecars to every executor, under a name of its own."""
    if not (path := local_copy(location)).is_file():
        raise InputError(f"There is no file {path}.")
    stem, beside = f"file-{uuid.uuid4().hex}", path.parent.iterdir()
    own = [
        each
        for each in beside
        if each.name.startswith(f"{path.stem}.") and each.name.lower().endswith(SIDECARS)
    ]
    for each in {path, *own}:
        copy = Path(_folder().name, stem + each.name.removeprefix(path.stem))
        shutil.copyfile(each, copy)
        if is_connect(session):
            session.addArtifact(os.fspath(copy), file=True)
        else:
            session.sparkContext.addFile(copy.as_uri())
    return Shipped(stem + path.suffix)


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    """Holds the copies until this process ends, since a new executor may ask for them."""
    return tempfile.TemporaryDirectory(prefix="spark-geostat-")
