"""The one table of what each route supports.

A route is where a job's samples and targets are held, and whether they have groups or times.
Refusals, the automatic choice of a route, docs/routes.md and the tests in
tests/route/test_routes.py all follow from `FEATURES`.
"""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from spark_geostat.base.errors import RouteError
from spark_geostat.options.base import Options, flag


class Route(Enum):
    """The ways to run a job: what messages call each, and how to leave it."""

    MEMORY = "samples and targets in memory", ""
    GROUPS = "--by", "Run each group by itself."
    SPARK_TARGETS = "targets in a Spark frame", "Give targets.toPandas()."
    PARTITIONED = "partitioned samples", "Use --no-partitioned."
    CONNECT = "Spark Connect", "Use --engine local, or classic Spark."
    TIME = "--time", "Leave out one of them; --by gives a result for each time by itself."


class Feature(NamedTuple):
    """Something that a job may ask for.

    name: a command, an option with or without its value, or a trait of the data.
    lacking: the routes that cannot do it, each with the reason.
    commands: those for which the row holds; empty for all that have the feature.
    """

    name: str
    lacking: Mapping[Route, str] = {}
    commands: tuple[str, ...] = ()


RASTER_SECONDARY, RASTER_DRIFT = "A secondary from a raster", "A drift from a raster"
COLLOCATED, OTHER_CRS = "A secondary among the targets' columns", "A change of CRS to the targets'"
DISTANCE_MASK, ZONE_COLUMN = "--mask by distance, or over points", "--zones COLUMN"
HEMISPHERES = "A column of minutes or of hemisphere letters"
SINGLE_FILE = "An output other than Parquet, CSV, Zarr or a picture"
ALL_OF_MANY = "--neighbors all, of over 1,000 samples"
GLOBAL_TREND = "--trend-scope global, with a local search"
NO_NUGGET = "A smooth model without a nugget"
SPREAD_REALIZATION = "One tiled realization on several executors"

TIME_UNKRIGED, CATEGORY_VALIDATION = (
    "--time in other commands than krige and fit",
    "Validating categories",
)
RASTER_IN_TIME = "A drift that samples with times take from a raster"
DETECTION_LIMITS = "Conditioning on detection limits"
ON_SURFACE, DIRECTIONS = "A grid on a surface", "A list of directions"

_GROUPS, _TARGETS, _PARTS, _CONNECT, _TIME = list(Route)[1:]
_KRIGING, _PAIRS = ("krige", "spline", "validate"), ("variogram", "variogram-map")
_ALL_SAMPLES = {_PARTS: "it needs all samples on one machine"}
_ALL_TARGETS = {_TARGETS: "it needs all targets on one machine"}
_READ_HERE = {_PARTS: "only the driver can read that"}
_ONE_FOLDER = {_GROUPS: "the groups would share one folder"}
_BLOCK_MATRIX = _ALL_SAMPLES | {
    _GROUPS: "each group is solved by one task",
    _TARGETS: "the driver solves the system",
    _CONNECT: "the block inversion needs RDDs",
}
_ONE_VARIABLE = {_TIME: "a model in time is of one variable"}
_NO_MODEL = {_TIME: "it has no model of time"}
_PLACES_ALONE = {_TIME: "a saved inverse knows only the samples' places"}
_BY_KRIGING = {_TIME: "realizations in time are drawn about the kriged cube, on one path"}
_BY_LIKELIHOOD = {_TIME: "a model in time is fitted by likelihood"}
_EVERYWHERE = "mean trend drift error floor ceiling quantiles thresholds"
_SEARCH = "neighbors radius ellipsoid min-neighbors"
_READING = "layer depth top collar-table indicators recode hole geometry cap unsampled leave-out"

FEATURES = (
    *(Feature(f"--{name}") for name in f"{_EVERYWHERE} {_SEARCH}".split()),
    Feature("--block", {_TIME: "its targets are points; --totals gives the means of regions"}),
    Feature("--sectors", {_TIME: "a search in time has no sectors"}),
    Feature("--secondary", _ONE_VARIABLE),
    Feature(COLLOCATED, _ONE_VARIABLE, ("krige",)),
    Feature(COLLOCATED, _ALL_SAMPLES | _ONE_VARIABLE, ("simulate",)),
    Feature("--transform log", commands=("krige", "fit")),
    Feature("--transform log", _ALL_SAMPLES, _PAIRS),
    Feature("--transform normal-score", commands=("krige", "fit")),
    Feature("--transform normal-score", _ALL_SAMPLES, _PAIRS),
    Feature("--merge", {_TIME: "it would average the times of a station"}),
    Feature("--solver", _ALL_SAMPLES),
    Feature("--inverse", _ALL_SAMPLES | _PLACES_ALONE),
    Feature("--save-inverse", _ALL_SAMPLES | _ONE_FOLDER | _PLACES_ALONE),
    Feature("--tile-size", _BLOCK_MATRIX),
    Feature("--checkpoint", _BLOCK_MATRIX, _KRIGING),
    Feature("--checkpoint", _ONE_FOLDER, ("simulate",)),
    Feature(ALL_OF_MANY, _ALL_SAMPLES, ("idw", "simulate-markov")),
    *(Feature(name, _ALL_SAMPLES) for name in (GLOBAL_TREND, NO_NUGGET)),
    *map(Feature, (OTHER_CRS, "--to-crs", RASTER_DRIFT)),
    Feature("--by", _ALL_SAMPLES | _ALL_TARGETS | {_TIME: "one model serves all times"}),
    Feature("--time", _ALL_TARGETS | {_GROUPS: "one model serves all times"}),
    Feature(TIME_UNKRIGED, _ALL_SAMPLES),
    Feature(RASTER_IN_TIME, _READ_HERE),
    Feature("--domain", _ALL_TARGETS | {_GROUPS: "both split the samples"}),
    Feature(ON_SURFACE, _READ_HERE),
    Feature("--follow", _READ_HERE | _ALL_TARGETS),
    Feature(
        DETECTION_LIMITS,
        _ALL_SAMPLES | _ALL_TARGETS | {_TIME: "it needs --detection-limits half"},
    ),
    Feature("--engine local", dict.fromkeys([_TARGETS, _PARTS], "the data are in Spark")),
    Feature("validate"),
    *(Feature(name, _ALL_SAMPLES, ("validate",)) for name in ("--method simulation", "--refit")),
    Feature("--hold-out sites", _ALL_SAMPLES | _ONE_VARIABLE, ("validate",)),
    Feature(CATEGORY_VALIDATION, _ALL_SAMPLES),
    *(Feature(n, _ALL_SAMPLES | _NO_MODEL) for n in ("strata", "transiogram", "fit-markov")),
    Feature("predict-markov", _ALL_SAMPLES | _ALL_TARGETS | _NO_MODEL),
    Feature("simulate", _ALL_TARGETS),
    Feature("simulate-markov", _ALL_TARGETS | _NO_MODEL),
    *(Feature(name, _NO_MODEL) for name in ("spline", "--method spline", "variogram-map")),
    *(
        Feature(name, _BY_KRIGING)
        for name in ("--path tiled", "--conditioning sequential", "--zones")
    ),
    Feature(
        "--diagnostics", {_TIME: "it compares maps; validate --method simulation checks a cube"}
    ),
    *(
        Feature(name, _BY_LIKELIHOOD, ("fit",))
        for name in ("--method least-squares", "--max-lag", "--bins")
    ),
    Feature("--azimuth", {_TIME: "a model in time has no direction"}, ("fit",)),
    Feature(DIRECTIONS, {_TIME: "its plot has a curve per time lag"}),
    Feature("--downhole", _ALL_SAMPLES | {_TIME: "its plot has a curve per time lag"}),
    *(
        Feature(f"--path {name}", {_PARTS: "only --path tiled works part by part"})
        for name in ("independent", "shared")
    ),
    Feature("--conditioning kriging"),
    Feature(
        "--totals",
        _ALL_TARGETS
        | {_PARTS: "its variance needs one solve of all samples, which simulate does not"},
        ("krige",),
    ),
    Feature(ZONE_COLUMN, _ALL_SAMPLES | _BY_KRIGING),
    Feature(SPREAD_REALIZATION, {_CONNECT: "passing tiles between executors needs RDDs"}),
    Feature(RASTER_SECONDARY, _READ_HERE | _ALL_TARGETS | _ONE_VARIABLE),
    Feature(HEMISPHERES, _READ_HERE),
    Feature(DISTANCE_MASK, _ALL_SAMPLES),
    *(Feature(f"--{name}", _READ_HERE) for name in _READING.split()),
    Feature(SINGLE_FILE, {_PARTS: "the executors write folders"}),
)


def features_of(command: str, options: Options) -> set[str]:
    """The names of the features that a command and its options ask for."""
    names = {command, *(flag(name) for name in options.stated() if options.given(name))}
    names |= {f"{flag(name)} {value}" for name, value in options if isinstance(value, str)}
    names |= {ON_SURFACE} if "=" in str(getattr(options, "z", "")) else set()
    angles = (options.stated().get(name) for name in ("azimuth", "dip"))
    names |= {DIRECTIONS} if any(isinstance(each, tuple) for each in angles) else set()
    return names | ({ZONE_COLUMN} if "--zones" in names and "--zones auto" not in names else set())


def obstacle(route: Route, *names: str) -> str | None:
    """Why a route cannot do a job with these features, as a message; or None if it can."""
    for name, lacking, commands in FEATURES:
        if name in names and route in lacking and (not commands or set(commands) & set(names)):
            return f"{name} does not work with {route.value[0]}: {lacking[route]}. {route.value[1]}"
    return None


def require(route: Route, *names: str) -> None:
    """Refuse a job with a feature that the route lacks."""
    if message := obstacle(route, *names):
        raise RouteError(message)
