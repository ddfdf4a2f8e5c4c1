"""The JSON record of a run: enough to tell later what was computed from what."""

import hashlib
import platform
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from importlib import metadata
from pathlib import Path
from typing import Any

from spark_geostat import __version__
from spark_geostat.documents import Format
from spark_geostat.models.markov import MarkovModel, as_content
from spark_geostat.results.provenance import Provenance, plain_options
from spark_geostat.workflow.step import Step, absolute, anchored

RECORD_FILE = Format("run record", 1)
_LARGEST_HASHED = 2**30


def record_text(
    step: Step, provenance: Provenance, outputs: Sequence[str], details: Mapping[str, Any]
) -> str:
    model = (
        as_content(provenance.model)
        if isinstance(provenance.model, MarkovModel)
        else provenance.model and str(provenance.model)
    )
    files = [
        each for path in step.inputs for each in (path, *sorted(path.rglob("*"))) if each.is_file()
    ]
    return RECORD_FILE.dumps(
        {
            "command": step.command.name,
            "finished": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "inputs": [_described(path) for path in files],
            "options": plain_options(anchored(step.options.stated())),
            "model": model,
            "seed": provenance.options.get("seed"),
            "engine": provenance.engine,
            "versions": _versions(),
            "counts": dict(provenance.counts),
            "outputs": list(map(absolute, outputs)),
            **details,
        }
    )


def _described(path: Path) -> dict[str, Any]:
    size, digest = path.stat().st_size, hashlib.sha256()
    if size <= _LARGEST_HASHED:
        with path.open("rb") as file:
            while block := file.read(2**20):
                digest.update(block)
    return {
        "path": str(path.absolute()),
        "bytes": size,
        "sha256": digest.hexdigest() if size <= _LARGEST_HASHED else None,
    }


def _versions() -> dict[str, str]:
    versions = {"spark-geostat": __version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "pyarrow", "pyspark"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions
