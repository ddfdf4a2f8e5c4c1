"""Options of the methods for categories."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator

from spark_geostat.options.base import Options, Positive, Sizes, option
from spark_geostat.options.common import (
    Bins,
    EnsembleOptions,
    EstimationOptions,
    ExecutionOptions,
    SearchOptions,
)

MarkovMethod = Literal["cokriging", "indicator-kriging", "fixed-path", "random-path", "multinomial"]
MARKOV_METHODS = get_args(MarkovMethod)
_DIRECTION = "x, y, z, up, down, or a vector such as 1,1,0."


def _direction(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _directions(value: Any) -> Any:
    several = isinstance(value, list | tuple) and not any(isinstance(v, int | float) for v in value)
    return [_direction(each) for each in (value if several else [value])]


class StrataOptions(Options):
    direction: Annotated[str, BeforeValidator(_direction)] | None = option(
        None, f"{_DIRECTION} Default: up.", "DIRECTION"
    )


class TransiogramOptions(ExecutionOptions):
    direction: Annotated[tuple[str, ...], BeforeValidator(_directions)] = option(
        (), f"{_DIRECTION} Repeatable. Default: up.", "DIRECTION"
    )
    plane: Literal["xy", "xz", "yz"] | None = option(
        None, "Twelve directions around a plane, pictured as a map."
    )
    max_lag: Positive | None = option(
        None, "The last bin's upper edge. Default: from the data's extent.", "DISTANCE"
    )
    bins: Bins = option(20, "The number of bins.", "N")
    tolerance: float | None = option(
        None,
        "How far a pair may be from the direction. Default: 1 if vertical, else 15.",
        "DEGREES",
        gt=0,
        le=90,
    )
    confidence: float = option(0.95, "The level of the bands.", "P", gt=0, lt=1)
    model: object = option(None, "A Markov model file to draw beside the data.", "FILE")

    def check(self) -> None:
        if self.plane:
            self.refuse(["direction"], "with --plane")


class ChainOptions(Options):
    """What is known of a chain that is to be fitted."""

    ratio: Sizes | None = option(
        None, "Horizontal over vertical lengths; or along x, then y.", "R[,R]", max_length=2
    )
    horizontal_lengths: Sizes | None = option(
        None, "Or a length per category, in sorted order; or along x, then y.", "L,L,..."
    )

    proportions: Literal["auto", "constant"] = option(
        "auto", "auto lets them vary with elevation and place, if held-out holes show that they do."
    )

    def check(self) -> None:
        if self.ratio:
            self.refuse(["horizontal_lengths"], "with --ratio")


class FitMarkovOptions(ChainOptions, ExecutionOptions):
    method: Literal["maximum-entropy", "mean-length", "least-squares"] = option(
        "maximum-entropy", "mean-length does not keep the proportions."
    )
    lengths: Literal["average", "trimmed", "median", "likelihood"] = option(
        "average", "The estimator of mean lengths."
    )
    azimuth: float = option(
        0.0, "The direction of the model's y axis, clockwise from north.", "DEGREES"
    )
    dip: float = option(0.0, "Its plunge below the horizontal.", "DEGREES")
    roll: float = option(0.0, "The turn of the other axes about it.", "DEGREES")


class MarkovOptions(ChainOptions, ExecutionOptions, SearchOptions):
    model: object = option("auto", "auto, or a Markov model file.", "MODEL")
    method: MarkovMethod = option("cokriging", "How neighbours are combined.")

    def check(self) -> None:
        if not (isinstance(self.model, str) and self.model == "auto"):
            self.refuse(
                ["ratio", "horizontal_lengths", "proportions"],
                "with a model that is already fitted",
            )
        if self.method == "multinomial" and self.neighbors == "all" and not self.radius:
            self.refuse(["min_neighbors", "ellipsoid"], "when all samples are used")
        if self.method.endswith("path"):
            self.refuse(
                ["neighbors", "sectors", "min_neighbors"],
                "with a path method, which takes one neighbour per half-axis",
            )


class PredictMarkovOptions(MarkovOptions, EstimationOptions):
    pass


class SimulateMarkovOptions(EnsembleOptions, MarkovOptions):
    quench: int | None = option(
        None,
        "At most this many sweeps that gather specks into beds. Default: 20 on a grid.",
        "SWEEPS",
        ge=0,
        le=1000,
    )

    def check(self) -> None:
        if self.path == "tiled" and self.method == "multinomial" and self.neighbors == "all":
            self.refuse(["neighbors"], "with --path tiled, unless it is a count")
        if self.method == "fixed-path":
            self.refuse(["multigrid", "path"], "with --method fixed-path")
