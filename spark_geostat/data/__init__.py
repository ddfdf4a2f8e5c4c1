"""Samples, targets, grids and the spaces that they lie in."""

from spark_geostat.data.field import Field
from spark_geostat.data.grid import Grid
from spark_geostat.data.locations import Locations
from spark_geostat.data.points import Points, Targets
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.data.space import Space
from spark_geostat.data.tiles import Tile

__all__ = [
    "Field",
    "Grid",
    "Locations",
    "Points",
    "Samples",
    "Space",
    "Targets",
    "Tile",
    "space_of",
]
