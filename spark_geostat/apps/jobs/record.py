"""The JSON record of a run: enough to tell later what was computed from what."""

import hashlib
import platform
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from importlib import metadata
from typing import Any

from spark_geostat import __version__
from spark_geostat.apps.jobs.step import Step, absolute_path, with_absolute_paths
from spark_geostat.base.documents import Format
from spark_geostat.base.errors import without_secrets
from spark_geostat.process import MarkovModel
from spark_geostat.process.markov import as_content
from spark_geostat.results.provenance import Provenance, plain_options
from spark_geostat.storage.copies import copy_path
from spark_geostat.storage.places import Place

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
    files: dict[Place, int] = {}
    for place in step.inputs:
        found = place.entry()
        files |= {place: found.size} if found and not found.is_folder else {}
        files |= {place / path: size for path, size in place.files().items()}
    text = RECORD_FILE.dumps(
        {
            "command": step.command.name,
            "finished": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "inputs": [_described(*each) for each in files.items()],
            "options": plain_options(with_absolute_paths(step.options.stated())),
            "model": model,
            "seed": provenance.options.get("seed"),
            "engine": provenance.engine,
            "versions": _versions(),
            "counts": dict(provenance.counts),
            "outputs": list(map(absolute_path, outputs)),
            **details,
        }
    )
    return without_secrets(text)


def _described(place: Place, size: int) -> dict[str, Any]:
    """A remote file is hashed only if the job has copied it anyway."""
    copy, digest = copy_path(place), hashlib.sha256()
    if hashed := size <= _LARGEST_HASHED and copy.exists():
        with copy.open("rb") as file:
            while block := file.read(2**20):
                digest.update(block)
    return {"path": place.absolute, "bytes": size, "sha256": digest.hexdigest() if hashed else None}


def _versions() -> dict[str, str]:
    versions = {"spark-geostat": __version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "pyarrow", "pyspark"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions
