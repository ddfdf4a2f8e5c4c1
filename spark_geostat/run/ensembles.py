"""Drawing an ensemble, of values or of categories, on the path and the engine of its job."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.base.arrays import fingerprint
from spark_geostat.base.draws import chosen_seed
from spark_geostat.data import Field, Grid
from spark_geostat.data.field import realization_names
from spark_geostat.data.points import unmasked_count
from spark_geostat.engines.classic import ClassicEngine
from spark_geostat.engines.connect import ConnectEngine
from spark_geostat.engines.session import session_outlives_call
from spark_geostat.methods.kriging.kriged_map import MapKriging
from spark_geostat.methods.partitioned.conditioning import simulation_inputs
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.targets import TileSet
from spark_geostat.methods.simulation.checkpoint import Beginning, Checkpoint
from spark_geostat.methods.simulation.ensemble import (
    LARGEST_TASK,
    reduce_realizations,
    simulate_realizations,
)
from spark_geostat.methods.simulation.nodes import Conditioning, Nodes
from spark_geostat.methods.simulation.sequential import Order, Rule, Simulation
from spark_geostat.methods.simulation.tiled.ensemble import (
    TiledEnsemble,
    draw_to_driver,
    stream_tiles,
)
from spark_geostat.methods.simulation.tiled.on_executors import (
    draw_on_executors,
    reduce_on_executors,
)
from spark_geostat.methods.totals.reduction import Reduced, Reduction, Tally
from spark_geostat.options.categorical import SimulateMarkovOptions
from spark_geostat.options.common import EnsembleOptions, ExecutionOptions
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.options.routes import SPREAD_REALIZATION, Route, require
from spark_geostat.run.job import Job, suitable_engine

_SINCE_VERSION_3 = (
    "trend",
    "drift",
    "error",
    "floor",
    "ceiling",
    "block",
    "times",
    "domain",
    "merge",
)
"""Options that count in a checkpoint's digest only if given, since earlier ones lack them."""


class Identity(NamedTuple):
    """What a checkpoint must share with a job, beside its options and its nodes.

    described: the model and the conditioning values.
    beginning: what a later run is to choose alike.
    honours: tests a stored realization against the samples, for a checkpoint of version 1.
    outdated: what was wrong with the realizations in a checkpoint of version 1.
    """

    described: tuple[object, ...]
    beginning: Beginning = Beginning()
    honours: Callable[[Array], bool] | None = None
    outdated: str = ""


class Drawing(NamedTuple):
    """An ensemble and its seed. If only a `tally` of it was kept, the field has no layers."""

    field: Field | DistributedField
    seed: int
    tally: Tally | None = None


def draw_ensemble(
    job: Job,
    options: SimulateOptions | SimulateMarkovOptions,
    nodes: Nodes,
    rule: Rule,
    conditioning: Conditioning,
    identity: Identity,
    *,
    secondaries: tuple[str, ...] = (),
    unsolved: MapKriging | None = None,
) -> Drawing:
    """Draw the realizations; or reduce them as they are drawn, if the call has a reduction.

    Those of a tiled path stay on the executors, if the Spark session outlives the call. An
    `unsolved` map is kriged there.
    """
    survey = job.survey if job.survey and not job.survey.is_whole else None
    checkpoint = _open_checkpoint(nodes, options, identity, survey)
    seed, count = checkpoint.seed if checkpoint else chosen_seed(options.seed), options.realizations
    engine, name, shown = job.engine, job.given.name if job.given else "value", nodes.shown
    reduction = job.call.reduction

    def kept(values: Array) -> Drawing:
        stacks = np.moveaxis(values.reshape(count, -1, nodes.variables), -1, 0)
        field = Field.of_stacks(shown, nodes.space, list(stacks), secondaries)
        return Drawing(replace(field, name=name, samples=job.given), seed)

    def tallied(reduction: Reduction, parts: Iterable[Reduced]) -> Drawing:
        tally = Tally(reduction, count, shown.size, nodes.variables)
        for part in parts:
            tally.add(part)
        others = dict.fromkeys(secondaries, np.empty(0))
        return Drawing(
            Field(shown, nodes.space, {}, name, (), job.given, None, others), seed, tally
        )

    if options.path != "tiled":
        fixed = isinstance(options, SimulateMarkovOptions) and options.method == "fixed-path"
        order: Order = "fixed" if fixed else "multigrid" if options.multigrid else "random"
        simulation = Simulation(nodes, rule, seed, order, options.path == "shared" or fixed)
        if reduction:
            return tallied(
                reduction, reduce_realizations(simulation, count, engine, checkpoint, reduction)
            )
        return kept(simulate_realizations(simulation, count, engine, checkpoint))
    lasting = bool(job.survey) or _is_session_lasting(options)
    assert isinstance(shown, Grid)
    # A checkpoint of sequential conditioning serves any mask, so it holds every tile.
    by_kriging = not conditioning.in_cells
    skipping = by_kriging or not checkpoint
    tiled = TiledEnsemble.of(
        nodes, rule, seed, conditioning, shared_path=by_kriging, skipping=skipping
    )
    if survey and isinstance(engine, ConnectEngine):
        require(Route.CONNECT, SPREAD_REALIZATION)
    if nodes.targets.size > LARGEST_TASK:
        engine = suitable_engine(engine, options, SPREAD_REALIZATION)
    per_cell = not reduction or reduction.statistics  # a result that is as large as the grid
    if not isinstance(engine, ClassicEngine) or (
        per_cell and not lasting and tiled.is_one_task(count, engine)
    ):
        if reduction:
            drawn = stream_tiles(tiled, count, engine, checkpoint)
            return tallied(reduction, (tiled.reduce(reduction, each) for each in drawn))
        return kept(draw_to_driver(tiled, shown.mask, count, engine, checkpoint))
    inputs = None
    if survey:
        inputs = partial(
            simulation_inputs, survey, conditioning, tiled.lattice, unsolved, nodes.targets
        )
    if reduction and not (per_cell and lasting):
        return tallied(
            reduction, reduce_on_executors(tiled, count, engine, checkpoint, inputs, reduction)
        )
    blocks = draw_on_executors(tiled, shown.mask, count, engine, checkpoint, inputs)
    targets = TileSet(blocks, unmasked_count(shown), np.empty(0), (), grid=shown)
    names = realization_names(count, secondaries)
    coded = names if rule.data.dtype.kind == "i" else ()
    field = DistributedField(
        blocks, targets, nodes.space, names, name, coded, True, (), job.given, secondaries
    )
    return Drawing(field if lasting else field.to_driver(), seed)


def _open_checkpoint(
    nodes: Nodes, options: EnsembleOptions, identity: Identity, survey: Survey | None
) -> Checkpoint | None:
    if not options.checkpoint:
        return None
    free = {*ExecutionOptions.model_fields, "realizations", "seed", "checkpoint", "model", "by"}
    free |= {"proportions"}  # which the model reflects, and which version 1 lacked
    free |= {name for name in _SINCE_VERSION_3 if not options.given(name)}
    free |= {"conditioning"} if identity.beginning.conditioning == "sequential" else set()
    settings = sorted((name, value) for name, value in options if name not in free)
    where: tuple[object, ...] = (nodes.targets,)  # on a tiled path, a mask is applied afterwards
    if options.path != "tiled":
        some = nodes.free[:: len(nodes.free) // 100_000 + 1] // nodes.variables
        where = nodes.source, nodes.targets.coords(some)
        where += (nodes.timing[some],) if nodes.timing is not None else ()
    elif identity.beginning.conditioning == "kriging" and nodes.targets.mask is not None:
        where += (np.packbits(nodes.targets.mask),)
    described = identity.described
    points = np.column_stack(nodes.data[:2]) if nodes.variables > 1 else nodes.data.coords
    digest = fingerprint(settings, *described, *([survey.totals] if survey else []), points, *where)
    return Checkpoint.open(options.checkpoint, digest, options.seed, *identity[1:])


def _is_session_lasting(options: ExecutionOptions) -> bool:
    """Whether a call was asked to run on a Spark session that will outlive it."""
    return options.engine not in ("auto", "local") and (
        options.engine != "spark" or session_outlives_call()
    )
