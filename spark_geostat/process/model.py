"""The variogram model: a sum of structures."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spark_geostat import limits
from spark_geostat.arrays import Array
from spark_geostat.documents import Format
from spark_geostat.errors import InputError
from spark_geostat.process.ellipsoid import Ellipsoid
from spark_geostat.process.process import Process, process_content, stored_process
from spark_geostat.process.structure import Structure
from spark_geostat.process.text import parse_structures
from spark_geostat.storage.places import Place
from spark_geostat.storage.staging import write_text

MODEL_FILE = Format("variogram model", 2)


@dataclass(frozen=True, repr=False)
class Model:
    """A nested variogram model. Models are immutable and add with ``+``.

    With matrices of sills it is a linear model of coregionalization: of the values first, and then
    of their secondaries. `nugget` and `sill` are those of the values.

    >>> model = Model.parse("nugget(0.2)") + Model.parse("spherical(0.8, 10)")
    >>> model.gamma([0, 5, 20]).round(6).tolist()
    [0.0, 0.75, 1.0]
    """

    structures: tuple[Structure, ...]
    transform: str | None = field(default=None, compare=False)
    """What a fitted model describes: "none", "log" or "normal-score"."""
    _made_for: Process | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not self.structures:
            raise InputError("A model needs at least one structure.")
        limits.check(len(self.structures), limits.STRUCTURES, "structures", "Nest fewer.")
        if len({len(each.sills) for each in self.structures}) > 1:
            raise InputError("The structures of a model need matrices of sills of one size.")

    @classmethod
    def parse(cls, text: str) -> "Model":
        """Read model text. It is parsed, never evaluated."""
        return cls(parse_structures(text))

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        """Read a model file."""
        with MODEL_FILE.parsing(Place.of(path).read_bytes(), path) as content:
            model = cls(tuple(map(_structure, content["structures"])), content.get("transform"))
            process = stored_process(content)
            return process.fitted_as(model).model if process else model

    def save(self, path: str | Path) -> None:
        """Write a model file."""
        entries = [{"family": each.family, **each.parameters} for each in self.structures]
        content = {"structures": entries, "transform": self.transform}
        process = made_for(self)
        write_text(path, MODEL_FILE.dumps(content | (process_content(process) if process else {})))

    @property
    def nugget(self) -> float:
        return sum((each.sill for each in self.structures if each.family == "nugget"), 0.0)

    @property
    def sill(self) -> float:
        """The total sill, nugget included; infinite if a structure is unbounded."""
        return sum(s.sill if s.kind.bounded or not s.sill else np.inf for s in self.structures)

    def gamma(self, *lag: ArrayLike, between: tuple[int, int] = (0, 0)) -> Array:
        """Semivariance at lags (dx, dy[, dz]), or at distances along each major axis.

        `between` are the numbers of two variables, for their cross variogram.
        """
        parts = np.broadcast_arrays(*(np.asarray(part, float) for part in lag))
        if len(parts) == 1:
            return np.sum([each.gamma(parts[0], between) for each in self.structures], axis=0)
        vectors = np.stack(parts, axis=-1)
        stretched = (vectors @ each.ellipsoid.matrix.T[: len(parts)] for each in self.structures)
        distances = (np.linalg.norm(each, axis=-1) for each in stretched)
        pairs = zip(self.structures, distances, strict=True)
        return np.sum([each.gamma(h, between) for each, h in pairs], axis=0)

    def __add__(self, other: "Model") -> "Model":
        return Model(self.structures + other.structures)

    def __str__(self) -> str:
        return " + ".join(each.text() for each in self.structures)

    def __repr__(self) -> str:
        return f"Model.parse({str(self)!r})"


def _structure(entry: dict[str, Any]) -> Structure:
    numbers = {k: v if k == "sill" else float(v) for k, v in entry.items() if k != "family"}
    return Structure.from_parameters(entry["family"], numbers)


def made_for(model: Model) -> Process | None:
    """The process that a model was fitted as part of, without its variogram; None if unknown."""
    if model.transform is None:
        return None
    return replace(model._made_for or Process(), transform=model.transform)


def nugget(sill: float) -> Model:
    return Model((Structure("nugget", sill),))


def continuous(model: Model) -> list[Structure]:
    """The structures that vary with distance."""
    return [
        each
        for each in model.structures
        if each.family != "nugget" and (each.sill > 0 or any(map(any, each.sills)))
    ]


def is_bounded(model: Model) -> bool:
    return all(each.kind.bounded for each in continuous(model))


def search_ellipsoid(model: Model) -> Ellipsoid:
    """The ellipsoid of the longest structure, in which neighbours are measured.

    The zonal structures of a fitted model do not count, or all neighbours would lie in one layer.
    """
    structures = [each for each in continuous(model) if each.sill] or continuous(model)
    if model.transform is not None:
        structures = [each for each in structures if not each.is_zonal] or structures
    longest = max(structures, key=lambda each: each.reach, default=None)
    return longest.ellipsoid if longest else Ellipsoid()


def is_isotropic(model: Model) -> bool:
    return all(each.ellipsoid.isotropic for each in model.structures)


def rescaled(model: Model, variance: float = 1.0, distance: float = 1.0) -> Model:
    """The same model in units where semivariances and distances are multiplied by these factors."""

    def convert(each: Structure) -> Structure:
        sills = (each.matrix if each.sills else each.sill) * variance
        if each.kind.needs_range:
            return replace(each, range=each.range * distance).with_sills(sills)
        exponent = {"nugget": 0.0, "linear": 1.0}.get(each.family, each.shape)
        return each.with_sills(sills / distance**exponent)

    return Model(tuple(map(convert, model.structures)))


def describe(model: Model) -> str:
    """The model, rounded for people, with its sills labelled."""
    text = " + ".join(each.text(4) for each in model.structures)
    if not is_bounded(model):
        return f"{text}; no sill"
    return f"{text}; partial sill {model.sill - model.nugget:.4g}, total sill {model.sill:.4g}"
