"""A step's totals, and whether its realizations need to be kept."""

from spark_geostat.apps.jobs.step import Step
from spark_geostat.base import notice
from spark_geostat.data import Space, Targets
from spark_geostat.data.points import shown_space
from spark_geostat.io.grids.regions import regions_of
from spark_geostat.methods.totals.reduction import Reduction, Summation
from spark_geostat.options.continuous import KrigeOptions
from spark_geostat.results.ensembles import Realizations
from spark_geostat.results.estimates import Estimate
from spark_geostat.results.result import Result
from spark_geostat.results.totals import Totals


def summation_of(step: Step, targets: Targets, space: Space) -> Summation | None:
    """What the step's totals sum over. It is read before the work, so that a slip costs nothing."""
    if not step.totals:
        return None
    stated = step.options.stated()
    if (
        step.options.out
        and isinstance(step.options, KrigeOptions)
        and step.options.wants_a_distribution
        and not stated.keys() & {"transform", "time"}
    ):
        notice(
            "Kriged totals need the values as they are, so the map's quantiles and chances are "
            "those of a normal distribution. For skewed values, use simulate."
        )
    regions = regions_of(
        stated.get("regions"), targets, shown_space(targets, space), stated.get("block")
    )
    return Summation(regions, tuple(stated.get("cutoffs", ())))


def reduction_of(step: Step, summation: Summation | None) -> Reduction | None:
    """All that a step wants of its realizations; or None, if an output needs them whole."""
    summary = step.summary
    if not summary or step.options.out or summary.diagnostics or step.flow:
        return None
    if step.ground or step.domain or step.options.given("time") or step.options.given("times"):
        return None
    if summary.statistics and summary.quantiles and step.command.name == "simulate":
        return None
    thresholds = tuple(dict.fromkeys(step.options.stated().get("thresholds", ())))
    return Reduction(summation, bool(summary.statistics), thresholds)


def totals_of(step: Step, result: Result, summation: Summation | None) -> Totals:
    """Without a `summation`, as for a group, the regions are read for this result's targets."""
    assert isinstance(result, Estimate | Realizations)
    stated = step.options.stated()
    regions = summation.regions if summation else stated.get("regions")
    wanted = {name: stated[name] for name in ("cutoffs", "quantiles", "density") if name in stated}
    return result.totals(regions, **wanted)
