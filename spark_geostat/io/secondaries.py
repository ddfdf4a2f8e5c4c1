"""What --secondary names: a column of the input, a column of another file, or a raster."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from spark_geostat.io.listing import CATALOG, is_glob
from spark_geostat.io.masks import with_raster
from spark_geostat.io.raster import is_raster
from spark_geostat.spatial.points import Targets
from spark_geostat.spatial.space import Space
from spark_geostat.storage.copies import fetching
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
        return cls(Path(text).stem, text) if Path(text).suffix and is_raster(text) else cls(text)

    @property
    def raster(self) -> str | None:
        return self.path if self.path and is_raster(self.path) else None

    def at_targets(self, nodata: float | None) -> Any:
        """See `Samples._at_targets`."""
        return partial(_at_targets, self.name, str(self.path), nodata) if self.raster else None


def _is_location(path: str) -> bool:
    if path.startswith(CATALOG) or is_uri(path):
        return True
    return bool(path) and (
        bool(Path(path).suffix[1:2].isalpha()) or is_glob(Place.of(path)) or Path(path).exists()
    )


def _at_targets(
    name: str,
    path: str,
    nodata: float | None,
    targets: Targets,
    space: Space,
    block: tuple[float, ...] | None,
) -> Targets:
    with fetching():
        return with_raster(targets, name, path, space, nodata, block)
