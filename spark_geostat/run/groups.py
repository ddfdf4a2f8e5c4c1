"""One result per group of samples, with the groups spread over the workers."""

from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from spark_geostat.data.drift import Drift
from spark_geostat.data.points import Targets
from spark_geostat.data.samples import Samples
from spark_geostat.data.subsets import canonical
from spark_geostat.draws import seed_for
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import SERIAL
from spark_geostat.engines.planner import Work
from spark_geostat.errors import InputError
from spark_geostat.fitting.cross import Variograms
from spark_geostat.fitting.empirical import pooled
from spark_geostat.fitting.fitting import field_variograms, fit_variograms, residuals_of
from spark_geostat.fitting.transforms import observed
from spark_geostat.fitting.variables import for_samples
from spark_geostat.options.base import Options
from spark_geostat.options.common import EnsembleOptions, ProcessOptions
from spark_geostat.process.model import Model
from spark_geostat.process.process import Process
from spark_geostat.reporting import recording, warn
from spark_geostat.run.costs import Size, work_of

R = TypeVar("R")
_BINS = 15


class Unchecked(Protocol):
    """Rows that become samples in a task, since that is work, and may fail for one group alone."""

    def samples(self) -> Samples: ...


class Group(NamedTuple):
    """`targets` are the group's own, if it does not share those of all."""

    label: str
    rows: Unchecked
    targets: Targets | None = None


class GroupOutcome(Generic[R]):
    """A group's result and what was said on the way; or no result, and the error."""

    def __init__(self, result: R | None, messages: list[str]) -> None:
        self.result, self.messages = result, messages


def run_groups(
    function: Callable[..., R],
    groups: Sequence[Group],
    targets: Targets | None,
    options: Options,
    engine: Engine,
) -> Iterator[GroupOutcome[R]]:
    """Call function(samples, [targets,] options) for each group, each on one thread."""
    serial = options.part(type(options), engine="local", master=None, workers=1)
    return engine.map(_run_group, (function, targets, serial), groups, "Groups")


def _run_group(
    job: tuple[Callable[..., R], Targets | None, Options], group: Group
) -> GroupOutcome[R]:
    function, shared, options = job
    targets = group.targets or shared
    with recording(silent=True) as messages:
        try:
            samples = group.rows.samples()
            if isinstance(options, EnsembleOptions) and options.seed is not None:
                options = options.part(type(options), seed=seed_for(options.seed, group.label))
            if isinstance(options, ProcessOptions) and options.drift:
                options = options.part(type(options), drift=usable_drifts(samples, options))
            return GroupOutcome(function(samples, *filter(None, [targets]), options), messages)
        except InputError as error:
            return GroupOutcome(None, [str(error)])


def usable_drifts(samples: Samples, options: ProcessOptions) -> tuple[str, ...]:
    """The drifts that these samples determine. On a dry day, the radar is 0 at every gauge."""
    lost = Drift.of(samples, options.trend, options.drift).undetermined(samples)
    for name in lost:
        warn(f"The drift {name} is constant, or collinear with the other terms, so it is left out.")
    return tuple(name for name in options.drift if name not in lost)


def shared_model(
    process: Process, groups: Sequence[Group], max_lag: float, engine: Engine
) -> Model:
    """Least squares on the variogram of the pairs within groups, pooled over the groups."""
    found = engine.map(_variogram, (process, max_lag), [each.rows for each in groups], "Variograms")
    usable = list(filter(None, found))
    pairs = usable[0] if usable else [(0, 0)]
    return fit_variograms({p: pooled([v[p] for v in usable], max_lag / _BINS) for p in pairs})


def _variogram(job: tuple[Process, float], rows: Unchecked) -> Variograms | None:
    process, max_lag = job
    with recording(silent=True):
        try:
            samples = canonical(observed(rows.samples(), process))
            residuals = residuals_of(for_samples(process, samples), samples)
            return field_variograms(process, residuals, SERIAL, max_lag, _BINS)
        except InputError:  # the group fails again, and is reported, when its turn comes
            return None


def grouped_work(options: Options, size: Size, groups: int) -> Work:
    one = work_of(options, size._replace(samples=size.samples // groups + 1))
    return Work(
        {unit: count * groups for unit, count in one.units.items()},
        one.memory,
        one.transfer * groups,
    )
