"""The one entry to every command, for the library and for the command line."""

from dataclasses import replace
from typing import Any

from spark_geostat.base import notice
from spark_geostat.base.errors import RouteError
from spark_geostat.data.given import SamplesLike, SparkFrame, TargetsLike
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.engines import SERIAL
from spark_geostat.methods.totals.reduction import Reduction
from spark_geostat.options.base import Options
from spark_geostat.options.common import GroupOptions
from spark_geostat.options.routes import Route, require
from spark_geostat.results.samples import SampleTable
from spark_geostat.run.domains import run_in_domains
from spark_geostat.run.groups import run_in_groups
from spark_geostat.run.inputs import collect_samples, require_samples
from spark_geostat.run.job import Call, Job


def run(
    command: str,
    samples: SamplesLike | None,
    targets: TargetsLike | None,
    options: Options,
    reduction: Reduction | None = None,
) -> Any:
    """Run a command on the route that its samples and targets call for, and return its result."""
    call = Call(command, samples, targets, options, reduction)
    if call.is_timed:
        require(Route.TIME, *call.features)
    else:
        options.refuse(["times", "max_time_lag", "time_bins", "hold_out_from"], "without --time")
    if isinstance(targets, SparkFrame):
        require(Route.SPARK_TARGETS, *call.features)
    if isinstance(samples, PartitionedSamples):
        try:
            require(Route.PARTITIONED, *call.features)
            return run_in_domains(call) if options.given("domain") else call.execute()
        except RouteError as error:
            if not samples.automatic:
                raise
            notice(f"The samples are brought to the driver, since {error.cause}.")
            call = replace(call, samples=collect_samples(samples))
    if isinstance(options, GroupOptions) and options.by:
        return run_in_groups(Call(command, call.samples, targets, options))
    return run_in_domains(call) if options.given("domain") else call.execute()


def list_samples(call: Call[Options]) -> SampleTable:
    samples = require_samples(call.samples)
    return SampleTable(samples, Job(call, SERIAL, samples).provenance())
