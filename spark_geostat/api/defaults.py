"""The search that options ask for, and what it is when they say nothing."""

import math

from spark_geostat.errors import InputError, suggestion
from spark_geostat.kernels.search import Search
from spark_geostat.models.ellipsoid import Ellipsoid
from spark_geostat.models.text import parse_arguments
from spark_geostat.options.common import MatrixOptions, SearchOptions
from spark_geostat.options.continuous import EstimatorOptions, is_idw
from spark_geostat.spatial.space import Space

FEW_SAMPLES = 1_000
"""Up to this many, estimators use them all."""
KRIGING_NEIGHBORS, KRIGING_SECTORS = 32, 8
IDW_NEIGHBORS = 16
SIMULATION_NEIGHBORS = 48
MARKOV_NEIGHBORS = 32
MARKOV_SIMULATION_NEIGHBORS = 12


def neighbor_count(options: SearchOptions, usual: int, samples: float = math.inf) -> int | None:
    """None means all. Give the number of `samples` if a few of them are all to be used."""
    if options.neighbors is not None:
        return None if options.neighbors == "all" else options.neighbors
    wants_matrix = isinstance(options, MatrixOptions) and any(
        map(options.given, MatrixOptions.model_fields)
    )
    if options.sectors == 1 and (samples <= FEW_SAMPLES or wants_matrix):
        return None
    return max(usual, options.sectors, getattr(options, "min_neighbors", 1))


def search_of(
    options: SearchOptions,
    neighbors: int | None,
    space: Space,
    ellipsoid: Ellipsoid,
    sectors: int | None = None,
) -> Search:
    if options.ellipsoid:
        ellipsoid = _ellipsoid(options.ellipsoid, space)
    radius = options.radius or math.inf
    return Search(
        neighbors,
        radius,
        sectors or options.sectors,
        getattr(options, "min_neighbors", 1),
        ellipsoid,
    )


def _ellipsoid(text: str, space: Space) -> Ellipsoid:
    known = ["azimuth", "ratio", *["vertical_ratio", "dip", "roll"] * (space.dims == 3)]
    given = parse_arguments(text, known)
    for name in given:
        if name not in known:
            raise InputError(
                f"--ellipsoid takes {', '.join(known)}; not {name!r}.{suggestion(name, known)}"
            )
    if space.spherical:
        raise InputError(
            "--ellipsoid has no fixed axes on the sphere. Project the samples with --to-crs."
        )
    return Ellipsoid(**given)


def estimation_neighbors(options: EstimatorOptions, samples: int) -> int | None:
    usual = IDW_NEIGHBORS if is_idw(options) else KRIGING_NEIGHBORS
    return neighbor_count(options, usual, samples)


def estimation_sectors(options: EstimatorOptions, samples: int) -> int:
    """Unless the search is stated, kriging looks all round, to bridge gaps from both sides."""
    stated = {"neighbors", "sectors"} & options.model_fields_set or options.min_neighbors > 1
    plain = stated or is_idw(options) or estimation_neighbors(options, samples) is None
    return options.sectors if plain else KRIGING_SECTORS
