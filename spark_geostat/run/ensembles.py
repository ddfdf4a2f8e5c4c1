"""Drawing an ensemble, of values or of categories."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np

from spark_geostat.arrays import Array, fingerprint
from spark_geostat.data.field import Field, realization_names
from spark_geostat.data.grid import Grid
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.points import wanted_count
from spark_geostat.data.samples import Samples
from spark_geostat.draws import chosen_seed
from spark_geostat.engines.classic import ClassicEngine
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.records import Records
from spark_geostat.engines.session import context_of, is_lasting
from spark_geostat.engines.spark import SparkEngine
from spark_geostat.errors import InputError
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.targets import TileSet
from spark_geostat.methods.simulation import ensemble
from spark_geostat.methods.simulation.checkpoint import Automatic, Checkpoint
from spark_geostat.methods.simulation.nodes import Nodes
from spark_geostat.methods.simulation.sequential import Order, Rule, Simulation
from spark_geostat.methods.simulation.tiled.levels import Lattice
from spark_geostat.options.common import EnsembleOptions, ExecutionOptions
from spark_geostat.process.process import Process
from spark_geostat.run.engines import surveyed
from spark_geostat.run.given import SamplesLike, TargetsLike
from spark_geostat.run.inputs import check_unmoved
from spark_geostat.run.tiled_ensembles import TiledEnsemble, gathered, spread

Own = TypeVar("Own", bound=ExecutionOptions)


class Job(NamedTuple):
    """What a checkpoint must share with a job, beside its options and its nodes.

    `outdated` is what was wrong with the realizations in a checkpoint of version 1.
    """

    described: tuple[object, ...]
    automatic: Automatic | None = None
    outdated: str = ""


class Conditioning(NamedTuple):
    """The `data` in their cells; and on the executors, the `rows` of all, if those are a part."""

    data: Samples | None
    observed: Array | None = None
    rows: Callable[[Lattice], Records] | None = None


def realized(
    nodes: Nodes,
    rule: Rule,
    conditioning: Conditioning,
    options: EnsembleOptions,
    engine: Engine,
    job: Job,
    *,
    fixed_path: bool = False,
    lasting: bool = False,
    secondaries: tuple[str, ...] = (),
) -> tuple[Field | DistributedField, int]:
    """Return the realizations and their seed. Those of a tiled path stay on the executors if the
    session is `lasting`.
    """
    checkpoint = _checkpoint(nodes, options, job)
    seed, count = checkpoint.seed if checkpoint else chosen_seed(options.seed), options.realizations

    def as_field(values: Array) -> Field:
        stacks = np.moveaxis(values.reshape(count, -1, nodes.variables), -1, 0)
        return Field.of_stacks(nodes.targets, nodes.space, list(stacks), secondaries)

    if options.path != "tiled":
        order: Order = "fixed" if fixed_path else "multigrid" if options.multigrid else "random"
        simulation, shared = (
            Simulation(nodes, rule, seed, order),
            options.path == "shared" or fixed_path,
        )
        values = ensemble.realize(
            simulation, count, engine, shared_path=shared, checkpoint=checkpoint
        )
        return as_field(values), seed

    grid, (data, observed, rows) = nodes.targets, conditioning
    assert isinstance(grid, Grid)
    tiled = TiledEnsemble.of(nodes, rule, seed, data, observed)
    if isinstance(engine, SparkEngine) and (rows or not tiled.is_one_task(engine.workers, engine)):
        context_of(engine.session, "Spreading one realization over executors", "--engine local")
    if not isinstance(engine, ClassicEngine) or (not lasting and tiled.is_one_task(count, engine)):
        return as_field(gathered(tiled, grid.mask, count, engine, checkpoint)), seed
    blocks = spread(
        tiled, grid.mask, count, engine, checkpoint, rows(tiled.lattice) if rows else None
    )
    targets = TileSet(blocks, wanted_count(grid), np.empty(0), (), grid=grid)
    names = realization_names(count, secondaries)
    coded = names if rule.data.dtype.kind == "i" else ()
    field = DistributedField(
        blocks, targets, nodes.space, names, "value", coded, stacked=True, secondaries=secondaries
    )
    return field if lasting else field.gathered(), seed


@contextmanager
def conditioned_on(
    given: SamplesLike | None, targets: TargetsLike, options: Own
) -> Iterator[tuple[Samples | None, Survey | None, Own]]:
    """The samples to learn from; and if they are the pilot of partitioned ones, their survey, and
    the options with its session.
    """
    if not isinstance(given, PartitionedSamples):
        yield given, None, options
        return
    if options.part(EnsembleOptions).path != "tiled":
        raise InputError("Partitioned samples need --path tiled. Give that, or --no-partitioned.")
    check_unmoved(given.space, targets)
    with surveyed(given, options, Process()) as survey:
        yield survey.pilot, survey, options.part(type(options), engine=survey.engine.session)


def _checkpoint(nodes: Nodes, options: EnsembleOptions, job: Job) -> Checkpoint | None:
    if not options.checkpoint:
        return None
    free = {*ExecutionOptions.model_fields, "realizations", "seed", "checkpoint", "model"}
    free |= {"proportions"}  # which the model reflects, and which version 1 lacked
    settings = sorted((name, value) for name, value in options if name not in free)
    if options.path == "tiled":  # a mask is applied afterwards
        where: tuple[object, ...] = (nodes.targets,)
    else:
        where = (
            nodes.source,
            nodes.targets.coords(nodes.free[:: len(nodes.free) // 100_000 + 1] // nodes.variables),
        )
    digest = fingerprint(settings, *job.described, nodes.data, *where)
    return Checkpoint.open(options.checkpoint, digest, options.seed, job.automatic, job.outdated)


def stays_spread(options: ExecutionOptions) -> bool:
    """Whether a call was asked to run on a Spark session that will outlive it."""
    return options.engine not in ("auto", "local") and (options.engine != "spark" or is_lasting())
