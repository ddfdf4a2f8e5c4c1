"""What Gaussian and categorical simulation share: drawing an ensemble, and holding it."""

from dataclasses import replace
from typing import Any

from spark_geostat.api.results import FieldResult
from spark_geostat.api.run import Run
from spark_geostat.arrays import Array, fingerprint
from spark_geostat.draws import chosen_seed
from spark_geostat.engines.engine import Engine
from spark_geostat.options.common import EnsembleOptions, ExecutionOptions
from spark_geostat.plots.page import Section
from spark_geostat.simulation import ensemble
from spark_geostat.simulation.checkpoint import Checkpoint
from spark_geostat.simulation.nodes import Nodes
from spark_geostat.simulation.sequential import Order, Rule, Simulation
from spark_geostat.spatial.field import Field


class Realizations(FieldResult):
    """`values` has the realizations on its first axis. A large one lives in a temporary file."""

    def __init__(self, field: Field, run: Run) -> None:
        super().__init__(field, run)
        assert field.stack is not None
        self._stack, self.model, self.seed = field.stack, run.model, run.options["seed"]
        self.values = field.stack.reshape(len(field.stack), *field.targets.shape)

    def _summary(self, layers: dict[str, Array]) -> Field:
        return replace(self._field, layers=layers, stack=None)

    def _shown(self, summary: FieldResult) -> Section:
        first = dict(list(self._field.layers.items())[:2])
        return Section("Maps", [self._summary(first | dict(summary._field.layers))])


def realized(
    nodes: Nodes,
    rule: Rule,
    options: EnsembleOptions,
    engine: Engine,
    described: tuple[Any, ...],
    *,
    fixed_path: bool = False,
) -> tuple[Field, int]:
    """Draw the ensemble. `described` is what else a checkpoint must share with this job."""
    checkpoint = None
    if options.checkpoint:
        free = {*ExecutionOptions.model_fields, "realizations", "seed", "checkpoint", "model"}
        settings = sorted((name, value) for name, value in options if name not in free)
        job = fingerprint(
            settings,
            *described,
            nodes.data,
            nodes.source,
            nodes.targets.coords(nodes.free[:: len(nodes.free) // 100_000 + 1]),
        )
        checkpoint = Checkpoint.open(options.checkpoint, job, options.seed)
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
