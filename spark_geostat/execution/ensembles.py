"""Drawing an ensemble, of values or of categories."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat import limits
from spark_geostat.arrays import Array, fingerprint
from spark_geostat.draws import chosen_seed
from spark_geostat.engines.classic import ClassicEngine
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.records import Records
from spark_geostat.engines.session import context_of, is_lasting
from spark_geostat.engines.spark import SparkEngine
from spark_geostat.execution.tiled_ensembles import TiledEnsemble, gathered, spread
from spark_geostat.options.common import EnsembleOptions, ExecutionOptions
from spark_geostat.partitioned.field import DistributedField
from spark_geostat.partitioned.targets import TileSet
from spark_geostat.simulation import ensemble
from spark_geostat.simulation.checkpoint import Automatic, Checkpoint
from spark_geostat.simulation.levels import Lattice
from spark_geostat.simulation.nodes import Nodes
from spark_geostat.simulation.sequential import Order, Rule, Simulation
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.grid import Grid
from spark_geostat.spatial.points import wanted_count
from spark_geostat.spatial.samples import Samples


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
) -> tuple[Field | DistributedField, int]:
    """Return the realizations and their seed. Those of a tiled path stay on the executors if the
    session is `lasting`.
    """
    checkpoint = _checkpoint(nodes, options, job)
    seed, count = checkpoint.seed if checkpoint else chosen_seed(options.seed), options.realizations
    names = tuple(f"realization_{number}" for number in range(count))
    if options.path != "tiled":
        order: Order = "fixed" if fixed_path else "multigrid" if options.multigrid else "random"
        shared = options.path == "shared" or fixed_path
        simulation = Simulation(nodes, rule, seed, order)
        stack = ensemble.realize(
            simulation, count, engine, shared_path=shared, checkpoint=checkpoint
        )
        return Field(
            nodes.targets, nodes.space, dict(zip(names, stack, strict=True)), stack=stack
        ), seed

    grid, (data, observed, rows) = nodes.targets, conditioning
    assert isinstance(grid, Grid)
    search = replace(
        rule.search, neighbors=min(rule.search.neighbors or limits.NEIGHBORS, nodes.size)
    )
    lattice = Lattice.of(replace(grid, mask=None, columns={}), nodes.space, search)
    cells = lattice.positions(data.coords) if data else np.empty((0, 3))
    tiled = TiledEnsemble(lattice, rule, seed, cells, observed)
    if isinstance(engine, SparkEngine) and (rows or not tiled.is_one_task(engine.workers, engine)):
        context_of(engine.session, "Spreading one realization over executors", "--engine local")
    if not isinstance(engine, ClassicEngine) or (not lasting and tiled.is_one_task(count, engine)):
        stack = gathered(tiled, grid.mask, count, engine, checkpoint)
        return Field(grid, nodes.space, dict(zip(names, stack, strict=True)), stack=stack), seed
    blocks = spread(tiled, grid.mask, count, engine, checkpoint, rows(lattice) if rows else None)
    targets = TileSet(blocks, wanted_count(grid), np.empty(0), (), grid=grid)
    coded = names if rule.data.dtype.kind == "i" else ()
    field = DistributedField(blocks, targets, nodes.space, names, "value", coded, stacked=True)
    return field if lasting else field.gathered(), seed


def _checkpoint(nodes: Nodes, options: EnsembleOptions, job: Job) -> Checkpoint | None:
    if not options.checkpoint:
        return None
    free = {*ExecutionOptions.model_fields, "realizations", "seed", "checkpoint", "model"}
    free |= {"proportions"}  # which the model reflects, and which version 1 lacked
    settings = sorted((name, value) for name, value in options if name not in free)
    if options.path == "tiled":  # a mask is applied afterwards
        where: tuple[object, ...] = (nodes.targets,)
    else:
        where = nodes.source, nodes.targets.coords(nodes.free[:: len(nodes.free) // 100_000 + 1])
    digest = fingerprint(settings, *job.described, nodes.data, *where)
    automatic = job.automatic
    if automatic and options.path == "tiled":
        automatic = automatic._replace(honours=lambda _: False)
    return Checkpoint.open(options.checkpoint, digest, options.seed, automatic, job.outdated)


def stays_spread(options: ExecutionOptions) -> bool:
    """Whether a call was asked to run on a Spark session that will outlive it."""
    return options.engine not in ("auto", "local") and (options.engine != "spark" or is_lasting())
