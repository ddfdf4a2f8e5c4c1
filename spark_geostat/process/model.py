"""The public `Model`, which shows a `Process` to users, and its file."""

from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from spark_geostat.base import Array, InputError
from spark_geostat.base.documents import Format
from spark_geostat.process.process import Process, Variable, process_content, read_process
from spark_geostat.process.structure import Structure
from spark_geostat.process.text import parse_structures
from spark_geostat.process.transforms import IDENTITY, transform_named
from spark_geostat.process.variogram import VariogramModel
from spark_geostat.storage.places import Place
from spark_geostat.storage.staging import write_text

MODEL_FILE = Format("variogram model", 3)


@dataclass(frozen=True, repr=False)
class Model:
    """A nested variogram model. Models are immutable and add with ``+``.

    With matrices of sills it is a linear model of coregionalization: of the values first, and then
    of their secondaries. `nugget` and `sill` are those of the values.

    A fitted model also knows the transform, trend, drift, error and CRS that it was fitted for. It
    keeps them when structures are added, and when it is saved.

    >>> model = Model.parse("nugget(0.2)") + Model.parse("spherical(0.8, 10)")
    >>> model.gamma([0, 5, 20]).round(6).tolist()
    [0.0, 0.75, 1.0]
    """

    structures: tuple[Structure, ...]
    transform: str | None = field(default=None, compare=False)
    """What a fitted model describes: "none", "log" or "normal-score"."""
    _process: Process | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        process_of(self)

    @classmethod
    def parse(cls, text: str) -> "Model":
        """Read model text. It is parsed, never evaluated."""
        return cls(parse_structures(text))

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        """Read a model file."""
        with MODEL_FILE.parsing(Place.of(path).read_bytes(), path) as content:
            structures = tuple(map(_read_structure, content["structures"]))
            if (process := read_process(content)) is None:
                return cls(structures, content.get("transform"))
            return model_of(process.with_fitted(VariogramModel(structures)))

    def save(self, path: str | Path) -> None:
        """Write a model file."""
        entries = list(map(_structure_content, self.structures))
        content: dict[str, Any] = {"structures": entries, "transform": self.transform}
        if self._process:
            content |= process_content(process := process_of(self)) | {"crs": process.crs}
        write_text(path, MODEL_FILE.dumps(content))

    @property
    def nugget(self) -> float:
        return VariogramModel(self.structures).nugget

    @property
    def sill(self) -> float:
        """The total sill, nugget included; infinite if a structure is unbounded."""
        return VariogramModel(self.structures).sill

    def gamma(
        self, *lag: ArrayLike, between: tuple[int, int] = (0, 0), time_lag: ArrayLike = 0.0
    ) -> Array:
        """Semivariance at lags (dx, dy[, dz]), or at distances along each major axis.

        `between` are the numbers of two variables, for their cross variogram. `time_lag` is in
        days, or in the unit of times that are numbers.
        """
        return VariogramModel(self.structures).gamma(*lag, between=between, time_lag=time_lag)

    def __add__(self, other: "Model") -> "Model":
        if self.transform and other.transform and _fitted_for(self) != _fitted_for(other):
            raise InputError(
                "These models were fitted for different transforms, trends, drifts or CRSs, so "
                "their sum has no meaning. To add one as it stands, use Model.parse(str(model))."
            )
        fitted = self if self.transform else other
        process = fitted._process and replace(fitted._process, reasons=())
        return Model(self.structures + other.structures, fitted.transform, process)

    def __str__(self) -> str:
        return str(VariogramModel(self.structures))

    def __repr__(self) -> str:
        return f"Model.parse({str(self)!r})"


def process_of(model: Model) -> Process:
    """The process that a model stands for. A model that was not fitted has only a variogram."""
    variogram = VariogramModel(model.structures, fitted=model.transform is not None)
    transform = transform_named(model.transform or "none")
    return replace(model._process or Process(), variogram=variogram, transform=transform)


def model_of(process: Process) -> Model:
    """The public model of a process, without what only one job's samples or options decided."""
    if not process.model.fitted:
        return Model(process.model.structures)
    others = tuple(Variable(s.name, transform_named(s.transform.name)) for s in process.secondaries)
    kept = replace(process, transform=IDENTITY, mean=None, secondaries=others)
    return Model(process.model.structures, process.transform.name, kept)


def _fitted_for(model: Model) -> tuple[object, ...]:
    """The transform, trend, drift and CRS, on which two fitted models must agree to be added."""
    process = process_of(model)
    return model.transform, process.trend or "none", process.drift, process.crs


def _structure_content(structure: Structure) -> dict[str, Any]:
    factors = (
        {"times": list(map(_structure_content, structure.factors))} if structure.factors else {}
    )
    return {"family": structure.family, **structure.parameters, **factors}


def _read_structure(entry: dict[str, Any]) -> Structure:
    given = {k: v for k, v in entry.items() if k not in ("family", "times")}
    numbers = {k: v if k in ("sill", "over") else float(v) for k, v in given.items()}
    first = Structure.from_parameters(entry["family"], numbers)
    return reduce(Structure.times, map(_read_structure, entry.get("times", ())), first)
