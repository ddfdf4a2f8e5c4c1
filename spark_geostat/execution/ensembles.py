"""Drawing an ensemble, of values or of categories."""

from spark_geostat.arrays import fingerprint
from spark_geostat.draws import chosen_seed
from spark_geostat.engines.engine import Engine
from spark_geostat.options.common import EnsembleOptions, ExecutionOptions
from spark_geostat.simulation import ensemble
from spark_geostat.simulation.checkpoint import Automatic, Checkpoint
from spark_geostat.simulation.nodes import Nodes
from spark_geostat.simulation.sequential import Order, Rule, Simulation
from spark_geostat.spatial.field import Field


def realized(
    nodes: Nodes,
    rule: Rule,
    options: EnsembleOptions,
    engine: Engine,
    described: tuple[object, ...],
    *,
    fixed_path: bool = False,
    automatic: Automatic | None = None,
    outdated: str = "",
) -> tuple[Field, int]:
    """Return the realizations and their seed.

    `described` is what else a checkpoint must share with this job. `outdated` is what was
    wrong with the realizations in one of version 1.
    """
    checkpoint = None
    if options.checkpoint:
        free = {*ExecutionOptions.model_fields, "realizations", "seed", "checkpoint", "model"}
        free |= {"proportions"}  # which the model reflects, and which version 1 lacked
        settings = sorted((name, value) for name, value in options if name not in free)
        job = fingerprint(
            settings,
            *described,
            nodes.data,
            nodes.source,
            nodes.targets.coords(nodes.free[:: len(nodes.free) // 100_000 + 1]),
        )
        checkpoint = Checkpoint.open(options.checkpoint, job, options.seed, automatic, outdated)
    seed = checkpoint.seed if checkpoint else chosen_seed(options.seed)
    order: Order = "fixed" if fixed_path else "multigrid" if options.multigrid else "random"
    stack = ensemble.realize(
        Simulation(nodes, rule, seed, order),
        options.realizations,
        engine,
        shared_path=options.path == "shared" or fixed_path,
        checkpoint=checkpoint,
    )
    layers = {f"realization_{number}": layer for number, layer in enumerate(stack)}
    return Field(nodes.targets, nodes.space, layers, stack=stack), seed
