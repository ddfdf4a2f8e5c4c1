"""The search that options ask for, and what it is when they say nothing."""

import math

from spark_geostat import limits
from spark_geostat.errors import InputError, suggestion
from spark_geostat.kernels.search import Search
from spark_geostat.models.ellipsoid import Ellipsoid
from spark_geostat.models.text import parse_arguments
from spark_geostat.options.common import EstimationOptions, MatrixOptions, SearchOptions
from spark_geostat.options.continuous import EstimatorOptions, IdwOptions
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
    return max(usual, options.sectors, options.part(EstimationOptions).min_neighbors)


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
        options.part(EstimationOptions).min_neighbors,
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
    usual = IDW_NEIGHBORS if isinstance(options, IdwOptions) else KRIGING_NEIGHBORS
    return neighbor_count(options, usual, samples)


def estimation_sectors(options: EstimatorOptions, samples: int) -> int:
    """Unless the search is stated, kriging looks all round, to bridge gaps from both sides."""
    stated = {"neighbors", "sectors"} & options.model_fields_set or options.min_neighbors > 1
    plain = stated or isinstance(options, IdwOptions)
    return (
        options.sectors
        if plain or estimation_neighbors(options, samples) is None
        else KRIGING_SECTORS
    )


def estimation_search(
    options: EstimatorOptions,
    samples: int,
    space: Space,
    ellipsoid: Ellipsoid,
    *,
    partitioned: bool = False,
) -> Search:
    """The search of kriging, IDW or the spline among that many samples.

    Partitioned samples always have a neighbourhood, though a few can all be in it.
    """
    if options.min_neighbors > samples:
        raise InputError(
            f"--min-neighbors exceeds the {samples:,} samples, so every target would be missing."
        )
    neighbors = estimation_neighbors(options, samples)
    sectors = estimation_sectors(options, samples)
    if partitioned and neighbors is None and not options.radius:
        if samples > limits.NEIGHBORS:
            raise InputError(
                f"All {samples:,} samples cannot be neighbours while the data stay partitioned. "
                "Use --neighbors 64."
            )
        neighbors = samples
    return search_of(options, neighbors, space, ellipsoid, sectors)
