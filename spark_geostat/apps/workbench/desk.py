"""A study with the means to compute from it: its files, and a cache."""

import functools
import glob
import hashlib
import json
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from spark_geostat.apps.jobs.step import Step
from spark_geostat.apps.workbench.folders import Folders
from spark_geostat.apps.workbench.study import FILES, Study
from spark_geostat.apps.workbench.work import Cache, Computed

T = TypeVar("T")
Job = dict[str, Any]
"""The options of a job file."""


@dataclass(frozen=True)
class Desk:
    """What every part of the page is derived from. `scratch` is a folder for working files."""

    study: Study
    folders: Folders
    cache: Cache
    scratch: Path

    @functools.cached_property
    def stamps(self) -> tuple[tuple[str, int, int], ...]:
        """The time and the size of the study's files, and of those that belong with them."""
        found = []
        for name in filter(None, map(self.study.__getitem__, FILES)):
            with suppress(OSError, ValueError):
                path = (self.folders.start / name).resolve()
                for each in sorted({path, *path.parent.glob(f"{glob.escape(path.stem)}.*")}):
                    status = each.stat()
                    found.append((str(each), status.st_mtime_ns, status.st_size))
        return tuple(found)

    @functools.cached_property
    def file(self) -> Callable[[str], Path]:
        """`Folders.file`, which checks each name once."""
        return functools.cache(self.folders.file)

    def cached(self, kind: str, key: Any, compute: Callable[[], T], most: int = 6) -> Computed[T]:
        """Compute a value, unless it is among the last `most` of its kind.

        `key` is JSON data that says all that the value depends on, but for the content of files.
        """
        text = json.dumps(key, sort_keys=True)
        stamps = [each for each in self.stamps if json.dumps(Path(each[0]).stem)[1:-1] in text]
        return self.cache.get(kind, (text, *stamps), compute, most)

    def step(self, command: str, options: Mapping[str, Any]) -> Step:
        """A step on this machine, which reads only the files that the page may."""
        unwritten = "model.json" if command.startswith("fit") else "result.nc"
        step = Step.of(command, {"out": unwritten, **options, "engine": "local"})
        for source in step.sources:
            if Path(source).parent != self.scratch:
                self.file(source)
        return step

    def attach(self, label: str, suffix: str, text: str, *, lasting: bool) -> str:
        """Save a text that a job reads, in the starting folder if it is `lasting`; return the path.

        The file's name has a hash of its content, so that nothing is overwritten.
        """
        folder = self.folders.start if lasting else self.scratch
        stem = Path(self.study["path"]).name.partition(".")[0]
        path = folder / f"{stem}-{label}-{hashlib.sha256(text.encode()).hexdigest()[:8]}{suffix}"
        if not (path.exists() or path.is_symlink()):
            with tempfile.TemporaryDirectory(prefix=".workbench-", dir=folder) as staging:
                (staged := Path(staging, path.name)).write_text(text, encoding="utf-8")
                staged.replace(path)
        return str(path)
