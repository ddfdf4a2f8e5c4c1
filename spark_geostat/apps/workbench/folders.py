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

_MAX_FILES, _MAX_FOLDERS = 1_000, 2_000
_NOT_DATA = {".prj", ".dbf", ".shx", ".cpg", ".xml", ".png", ".html", ".pdf", ".md", ".py"}
_VIRTUAL_DATASET = re.compile(rb"(?i)<(OGR)?VRTData|<GDALTileIndex|gdal_streamed_alg|<MRF_META")


class Folders:
    """The folders that may be accessed: the `start` folder, and that of the `given` input file."""

    def __init__(self, start: Path, given: Path | None = None) -> None:
        self.start = start.resolve()
        given_folder = given.resolve().parent if given else self.start
        self._roots = list(dict.fromkeys([self.start, given_folder]))

    def file(self, name: object) -> Path:
        """Resolve a file name, following links. Refuse one that leads outside these folders."""
        try:
            path = Path(self.start, str(name)).resolve()
            allowed = self._holds(path) and path.is_file()
        except (OSError, ValueError):
            allowed = False
        if not allowed:
            raise sg.InputError(f"{name} is no file under {' or '.join(map(str, self._roots))}.")
        beside = (each for each in path.parent.iterdir() if each.name.startswith(f"{path.stem}."))
        if not all(self._holds(each.resolve()) for each in beside) or _is_virtual(path):
            raise sg.InputError(
                f"{name} refers to other files, which the workbench does not follow."
            )
        return path

    def name(self, path: Path) -> str:
        """A path as the page shows it: relative to the start folder if it lies in that."""
        path = path.resolve()
        return str(path.relative_to(self.start) if path.is_relative_to(self.start) else path)

    def list_files(self) -> tuple[list[str], bool]:
        """Names of the files that may hold data or a job, and whether there are more."""
        lists = [list(itertools.islice(_files(root), _MAX_FILES + 1)) for root in self._roots]
        found = [each for own in lists for each in own[:_MAX_FILES] if each]
        names = dict.fromkeys(self.name(each) for each in found if self._holds(each.resolve()))
        return list(names), any(len(own) > _MAX_FILES or None in own for own in lists)

    def _holds(self, path: Path) -> bool:
        return any(path.is_relative_to(root) for root in self._roots)


def _files(root: Path) -> Iterator[Path | None]:
    """Yield the files under a folder, except hidden ones and types that hold no samples.

    A final None says that there are too many folders to search.
    """
    for number, (folder, others, names) in enumerate(os.walk(root)):
        if number == _MAX_FOLDERS:
            yield None
            return
        others[:] = sorted(each for each in others if not each.startswith((".", "_")))
        paths = (Path(folder, name) for name in sorted(names) if not name.startswith("."))
        yield from (each for each in paths if each.suffix and each.suffix.lower() not in _NOT_DATA)


def _is_virtual(path: Path) -> bool:
    """Whether a file, or one packed in it, is a GDAL virtual data set, which names other files."""
    try:
        with zipfile.ZipFile(path) as archive:
            heads = [archive.open(each).read(4_096) for each in archive.infolist()[:_MAX_FILES]]
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError):
        with path.open("rb") as file:
            heads = [file.read(4_096)]
        with contextlib.suppress(zlib.error):
            heads.append(zlib.decompressobj(31).decompress(heads[0], 4_096))
    return any(_VIRTUAL_DATASET.search(head.replace(b"\0", b"")) for head in heads)
