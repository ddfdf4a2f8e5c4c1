"""What a Gaussian simulation takes where its options leave a choice open."""

from spark_geostat.base import notice
from spark_geostat.data import Samples
from spark_geostat.data.censoring import has_limits
from spark_geostat.data.drift import DEGREES
from spark_geostat.methods.simulation.checkpoint import Beginning
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.process import Process
from spark_geostat.process.given import given_model
from spark_geostat.process.model import process_of

_NEED_KRIGING = ("trend", "drift", "error", "merge")
_MANY_REALIZATIONS = 10


def with_defaults(
    options: SimulateOptions, began: Beginning | None, samples: object, *, timed: bool = False
) -> SimulateOptions:
    """The options with a stated conditioning, path and transform.

    Sequential conditioning keeps one set of defaults for good, so that a job with a stated model
    and seed keeps its realizations. It is chosen where a stated model has nothing that it would
    lose, and for a checkpoint that began with it.
    """
    model, stated = given_model(options.model), options.stated()
    fitted = process_of(model) if model else None
    way: str = options.conditioning
    asked = any(stated.get(name) not in (None, (), "none", 0) for name in _NEED_KRIGING)
    if samples is None:
        names = ["weights", "decluster", "tails", "zones", *_NEED_KRIGING]
        options.refuse(names + ["conditioning"] * (way == "kriging"), "without samples")
    elif timed:
        way = "kriging"
    elif isinstance(samples, Samples) and has_limits(samples):
        why = "with detection limits, unless --detection-limits half replaces them"
        options.refuse(["zones", *["conditioning"] * (way == "sequential")], why)
        if way == "auto" and fitted and not _needs_kriging(fitted, options) and not asked:
            stated = {"transform": options.transform} | stated
        way = "kriging"
    elif way == "auto" and not options.zones:
        if began and not asked:
            way = began.conditioning
        elif asked or not fitted or _needs_kriging(fitted, options):
            way = "kriging"
    if way != "kriging":
        if "path" not in stated and options.realizations >= _MANY_REALIZATIONS:
            notice("Each realization has a path of its own. --path shared is many times quicker.")
        return options.replaced(conditioning="sequential")
    transform = stated.get("transform") or _transform(options, fitted)
    changes = {"conditioning": way, "path": stated.get("path", "shared"), "transform": transform}
    if stated.get("kriging") == "simple" and not options.means:
        changes["trend"] = options.trend or "none"
    return options.replaced(**changes)


def _needs_kriging(fitted: Process, options: SimulateOptions) -> bool:
    """Whether a fitted model has a part, for this job's transform, that only a kriged map has."""
    transform = options.stated().get("transform")
    if DEGREES[fitted.trend] or fitted.drift or fitted.error or transform == "auto":
        return transform in (None, "auto", fitted.transform.name)
    return bool(fitted.scale or fitted.declustering) and options.transform == fitted.transform.name


def _transform(options: SimulateOptions, fitted: Process | None) -> str:
    """The transform of a job that names none, and is conditioned by kriging."""
    if fitted and fitted.model.fitted:
        return fitted.transform.name
    if options.tails or options.weights or options.decluster not in (None, "auto", "none"):
        return "normal-score"
    if not (fitted or options.error or options.means):
        return "auto"
    notice(
        "As in kriging, the values are taken as they are. For their normal scores or logarithms, "
        "give --transform."
    )
    return "none"
