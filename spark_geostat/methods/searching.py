"""Building the neighbour search from the options, with each method's defaults."""

import math
from dataclasses import replace

from spark_geostat.base import InputError, limits, suggestion
from spark_geostat.data import Locations, Space
from spark_geostat.fitting.time.speeds import search_speeds
from spark_geostat.numerics.search import Search
from spark_geostat.options.requests import SearchRequest, SolverRequest
from spark_geostat.options.routes import ALL_OF_MANY, Route, require
from spark_geostat.process import Ellipsoid, VariogramModel
from spark_geostat.process.text import parse_arguments
from spark_geostat.process.variogram import search_ellipsoid

FEW_SAMPLES = 1_000
"""Up to this many, IDW uses them all."""
KRIGING_NEIGHBORS, KRIGING_SECTORS = 32, 8
WIDE_NEIGHBORS = 64
"""With sectors, these stand in for all samples where a system of all cannot serve."""
IDW_NEIGHBORS = 16
SIMULATION_NEIGHBORS = 48
TIMED_NEIGHBORS = 64
MARKOV_NEIGHBORS = 32
MARKOV_SIMULATION_NEIGHBORS = 12


def neighbor_count(request: SearchRequest, usual: int) -> int | None:
    """The number of neighbours that was asked for, or else the `usual` one. None means all."""
    if request.neighbors is not None:
        return None if request.neighbors == "all" else request.neighbors
    return max(usual, request.sectors or 1, request.min_neighbors)


def simulation_neighbors(request: SearchRequest, variables: int) -> int | None:
    """The number of neighbours of each variable in a Gaussian simulation."""
    return neighbor_count(request, max(SIMULATION_NEIGHBORS // variables, 16))


def search_of(
    request: SearchRequest, neighbors: int | None, space: Space, ellipsoid: Ellipsoid
) -> Search:
    """The search for `neighbors` samples, in the model's `ellipsoid` unless another was stated."""
    shape = _parse_ellipsoid(request.ellipsoid, space) if request.ellipsoid else ellipsoid
    radius, sectors = request.radius or math.inf, request.sectors or 1
    return Search(neighbors, radius, sectors, request.min_neighbors, shape)


def search_in_time(
    request: SearchRequest, usual: int, space: Space, points: Locations, model: VariogramModel
) -> Search:
    """The search among points with times. It always has a count, which is `usual` by default."""
    neighbors = neighbor_count(request, usual) or limits.NEIGHBORS
    search = search_of(request, neighbors, space, search_ellipsoid(model))
    return replace(search, speeds=search_speeds(points.coords, points.times, model))


def _parse_ellipsoid(text: str, space: Space) -> Ellipsoid:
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


def estimation_neighborhood(
    request: SearchRequest, samples: int, *, kriging: bool, wants_all: bool
) -> tuple[int | None, int]:
    """The number of neighbours, or None for all, and of sectors, for kriging or else for IDW.

    Unless told otherwise, local kriging looks all round, to bridge gaps from both sides.
    """
    sectors = request.sectors or 1
    if request.neighbors is None and sectors == 1 and (samples <= FEW_SAMPLES or wants_all):
        return None, 1
    stated = request.neighbors or request.sectors or request.min_neighbors > 1
    neighbors = neighbor_count(request, KRIGING_NEIGHBORS if kriging else IDW_NEIGHBORS)
    return neighbors, sectors if stated or not kriging else KRIGING_SECTORS


def estimation_search(
    request: SearchRequest,
    samples: int,
    space: Space,
    solving: SolverRequest | None,
    *,
    partitioned: bool = False,
) -> Search:
    """The search of kriging among a number of `samples`; or of IDW, if `solving` is None.

    IDW of `partitioned` samples always has a neighbourhood, though a few can all be in it.
    """
    if request.min_neighbors > samples:
        raise InputError(
            f"--min-neighbors exceeds the {samples:,} samples, so every target would be missing."
        )
    wants_all = bool(solving and (solving.stated or request.is_open))
    neighbors, sectors = estimation_neighborhood(
        request, samples, kriging=bool(solving), wants_all=wants_all
    )
    if partitioned and neighbors is None and not request.radius:
        if samples > limits.NEIGHBORS:
            require(Route.PARTITIONED, "idw", ALL_OF_MANY)
        neighbors = samples
    return search_of(replace(request, sectors=sectors), neighbors, space, Ellipsoid())
