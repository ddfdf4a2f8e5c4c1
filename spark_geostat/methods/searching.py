"""The search that options ask for, and what it is when they say nothing."""

import math

from spark_geostat import limits
from spark_geostat.data.space import Space
from spark_geostat.errors import InputError, suggestion
from spark_geostat.numerics.search.index import Search
from spark_geostat.options.common import EstimationOptions, SearchOptions, SolverOptions
from spark_geostat.options.continuous import EstimatorOptions, IdwOptions
from spark_geostat.process.ellipsoid import Ellipsoid
from spark_geostat.process.text import parse_arguments

FEW_SAMPLES = 1_000
"""Up to this many, IDW uses them all; and so does kriging, if they are partitioned."""
KRIGING_NEIGHBORS, KRIGING_SECTORS = 32, 8
WIDE_NEIGHBORS = 64
"""With sectors, these stand in for all samples where a system of all cannot serve."""
IDW_NEIGHBORS = 16
SIMULATION_NEIGHBORS = 48
MARKOV_NEIGHBORS = 32
MARKOV_SIMULATION_NEIGHBORS = 12


def neighbor_count(options: SearchOptions, usual: int) -> int | None:
    """None means all."""
    if options.neighbors is not None:
        return None if options.neighbors == "all" else options.neighbors
    return max(usual, options.sectors, options.part(EstimationOptions).min_neighbors)


def simulation_neighbors(options: SearchOptions, variables: int) -> int | None:
    """Per variable."""
    return neighbor_count(options, max(SIMULATION_NEIGHBORS // variables, 16))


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


def says_nothing(options: EstimatorOptions) -> bool:
    """Whether the search is left open, so that kriging and the spline take all samples."""
    narrowed = any(map(options.given, EstimationOptions.model_fields))
    return not narrowed and "sectors" not in options.stated()


def estimation_neighbors(
    options: EstimatorOptions, samples: int, partitioned: bool = False
) -> int | None:
    """None means all."""
    weighting = isinstance(options, IdwOptions)
    wants_all = any(map(options.given, SolverOptions.model_fields)) or (
        says_nothing(options) and not (weighting or partitioned)
    )
    if options.neighbors is None and options.sectors == 1 and (samples <= FEW_SAMPLES or wants_all):
        return None
    return neighbor_count(options, IDW_NEIGHBORS if weighting else KRIGING_NEIGHBORS)


def estimation_sectors(options: EstimatorOptions, neighbors: int | None) -> int:
    """Unless told otherwise, local kriging looks all round, to bridge gaps from both sides."""
    stated = {"neighbors", "sectors"} & set(options.stated()) or options.min_neighbors > 1
    plain = stated or isinstance(options, IdwOptions) or neighbors is None
    return options.sectors if plain else KRIGING_SECTORS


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
    neighbors = estimation_neighbors(options, samples, partitioned)
    sectors = estimation_sectors(options, neighbors)
    if partitioned and neighbors is None and not options.radius:
        if samples > limits.NEIGHBORS:
            raise InputError(
                f"All {samples:,} samples cannot be neighbours while the data stay partitioned. "
                "Use --neighbors 64."
            )
        neighbors = samples
    return search_of(options, neighbors, space, ellipsoid, sectors)
