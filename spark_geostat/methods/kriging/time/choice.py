"""Choosing the search and the solver for samples with times."""

from dataclasses import replace

from spark_geostat.base import InputError, notice
from spark_geostat.data import Locations, Samples, space_of
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.data.time.clock import TIME
from spark_geostat.methods.kriging.solvers import Demand, Solver
from spark_geostat.methods.kriging.time.network import Network, separate
from spark_geostat.methods.searching import TIMED_NEIGHBORS, search_in_time
from spark_geostat.numerics.search import Search
from spark_geostat.options.base import flag
from spark_geostat.options.requests import SearchRequest, SolverRequest
from spark_geostat.process import Process

_DIRECT_SAMPLES, _DIRECT_WORK = 4_096, 3e11
"""A direct solver is taken up to so many samples, if targets times samples squared are no more."""


def choose_in_time(
    process: Process,
    samples: Samples,
    request: SearchRequest,
    solving: SolverRequest,
    demand: Demand,
) -> tuple[Search, Solver]:
    """The samples are in the model's space. A search of all of them has speeds too."""
    count, points = len(samples), space_of(samples).embed(samples.coords)
    search = search_in_time(
        request,
        TIMED_NEIGHBORS,
        space_of(samples),
        Locations.at_times(points, samples.columns[TIME]),
        process.model,
    )
    if not (
        request.is_open or (request.neighbors == "all" and not request.radius) or solving.stated
    ):
        return search, "direct"
    if isinstance(request.neighbors, int) or request.radius:
        raise InputError(
            f"{flag(solving.stated[0])} has no use with a local search; it needs --neighbors all "
            "and no --radius."
        )
    if request.ellipsoid:
        raise InputError("--ellipsoid has no use when all samples are used. Leave it out.")
    every, tolerance = replace(search, neighbors=None), resolution(bounding_box(points))
    network = Network.of(points, samples.columns[TIME], tolerance)
    separable = network.is_compact and bool(separate(process.model, network.interval, tolerance))
    cause = (
        "the model is no sum of products at these steps"
        if network.is_compact
        else "the samples do not repeat at stations"
    )
    if solving.solver == "iterative" and not separable:
        raise InputError(
            f"--solver iterative cannot serve --time here, since {cause}. Leave it out."
        )
    if solving.stated:
        return every, "network" if solving.solver == "iterative" else "direct"
    work = demand.targets * count**2
    if count <= _DIRECT_SAMPLES and work <= (
        _DIRECT_WORK / 30 if separable and demand.series else _DIRECT_WORK
    ):
        return every, "driver"
    if separable or request.neighbors == "all":
        return every, "network" if separable else "direct"
    notice(
        f"Each target takes up to {search.neighbors} neighbours in space and time, since {cause}; "
        "--neighbors changes that."
    )
    return search, "direct"
