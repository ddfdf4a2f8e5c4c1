"""The folders that the workbench may read and write under."""

import contextlib
import itertools
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import spark_geostat as sg

_LISTED, _VISITED = 1_000, 2_000
_NO_DATA = {".prj", ".dbf", ".shx", ".cpg", ".xml", ".png", ".html", ".pdf", ".toml", ".md", ".py"}
_POINTS_ELSEWHERE = re.compile(rb"(?i)<(OGR)?VRTData|<GDALTileIndex|gdal_streamed_alg|<MRF_META")


class Folders:
    """The one that it was started in, and the input's."""

    def __init__(self, start: Path, given: Path | None = None) -> None:
        self.start = start.resolve()
        self._roots = list(
            dict.fromkeys([self.start, *([given.resolve().parent] if given else [])])
        )

    def file(self, name: object) -> Path:
        """The file of that name, with links followed, if it is one of these folders'."""
        try:
            path = Path(self.start, str(name)).resolve()
            allowed = self._holds(path) and path.is_file()
        except (OSError, ValueError):
            allowed = False
        if not allowed:
            raise sg.InputError(f"{name} is no file under {' or '.join(map(str, self._roots))}.")
        beside = (each for each in path.parent.iterdir() if each.name.startswith(f"{path.stem}."))
        if not all(self._holds(each.resolve()) for each in beside) or _points_elsewhere(path):
            raise sg.InputError(
                f"{name} refers to other files, which the workbench does not follow."
            )
        return path

    def name(self, path: Path) -> str:
        path = path.resolve()
        return str(path.relative_to(self.start) if path.is_relative_to(self.start) else path)

    def listed(self) -> list[str]:
        found = itertools.chain(*(itertools.islice(_files(root), _LISTED) for root in self._roots))
        return list(dict.fromkeys(self.name(each) for each in found if self._holds(each.resolve())))

    def _holds(self, path: Path) -> bool:
        return any(path.is_relative_to(root) for root in self._roots)


def _files(root: Path) -> Iterator[Path]:
    for folder, others, names in itertools.islice(os.walk(root), _VISITED):
        others[:] = sorted(each for each in others if not each.startswith((".", "_")))
        paths = (Path(folder, name) for name in sorted(names) if not name.startswith("."))
        yield from (each for each in paths if each.suffix and each.suffix.lower() not in _NO_DATA)


def _points_elsewhere(path: Path) -> bool:
    """Whether a file, or one in it, is one of GDAL's virtual data sets."""
    try:
        with zipfile.ZipFile(path) as archive:
            heads = [archive.open(each).read(4_096) for each in archive.infolist()[:_LISTED]]
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError):
        with path.open("rb") as file:
            heads = [file.read(4_096)]
        with contextlib.suppress(zlib.error):
            heads.append(zlib.decompressobj(31).decompress(heads[0], 4_096))
    return any(_POINTS_ELSEWHERE.search(head.replace(b"\0", b"")) for head in heads)
