"""Finding the neighbours of targets, in a k-d tree or on a lattice."""

from spark_geostat.numerics.search.index import Search, SearchIndex, index_of
from spark_geostat.numerics.search.neighbors import Neighborhoods

__all__ = ["Neighborhoods", "Search", "SearchIndex", "index_of"]
