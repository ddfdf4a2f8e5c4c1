"""What --secondary and --drift name: a column of the input, or a file that has the variable."""

from pathlib import Path
from typing import NamedTuple

from spark_geostat.io.grids.text_grids import is_text_grid
from spark_geostat.io.kinds import RASTER_SUFFIXES, detect_format
from spark_geostat.io.listing import CATALOG, is_glob
from spark_geostat.io.tables.table import Hints
from spark_geostat.io.text.delimited import read_text_head
from spark_geostat.storage.copies import local_copy, temporary_copies
from spark_geostat.storage.places import Place, is_uri


class Source(NamedTuple):
    """A variable's name, and the file that has it unless that is the input."""

    name: str
    path: str | None = None

    @classmethod
    def of(cls, text: str) -> "Source":
        name, equals, path = text.partition("=")
        if equals and "/" not in name and _is_location(path):
            return cls(name, path)
        suffix = Path(text).suffix.lower()
        is_file = suffix in (*RASTER_SUFFIXES, ".gslib") or (suffix and Path(text).is_file())
        return cls(Path(text).stem, text) if is_file else cls(text)

    @property
    def raster(self) -> str | None:
        """The path, if it is that of a grid."""
        if self.path is None or self.path.startswith(CATALOG):
            return None
        place = Place.of(self.path)
        if place.suffix in RASTER_SUFFIXES:
            return self.path
        if (
            place.suffix in (".csv", ".gz", ".parquet")
            or not (found := place.entry())
            or found.is_folder
        ):
            return None
        with temporary_copies():
            kind, path = detect_format(local_copy(place))
            hints = Hints(names=(self.name,))
            grid = (
                is_text_grid(read_text_head(Place(str(path)), hints), hints)
                if kind == "text"
                else kind == "raster"
            )
        return self.path if grid else None


def _is_location(path: str) -> bool:
    if path.startswith(CATALOG) or is_uri(path):
        return True
    return bool(path) and (
        bool(Path(path).suffix[1:2].isalpha()) or is_glob(Place.of(path)) or Path(path).exists()
    )
