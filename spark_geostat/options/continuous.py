"""Options of the methods for measured values."""

from dataclasses import fields, replace
from typing import Annotated, Literal

from pydantic import Field

from spark_geostat.base import InputError, limits
from spark_geostat.options.base import (
    Limits,
    Numbers,
    OneOrEach,
    OneTime,
    Options,
    Positive,
    Shares,
    Sizes,
    Text,
    TransformChoice,
    TransformName,
    option,
)
from spark_geostat.options.categorical import MARKOV_METHODS, ChainOptions, MarkovMethod
from spark_geostat.options.common import (
    Bins,
    BoundOptions,
    DomainOptions,
    EnsembleOptions,
    EstimationOptions,
    ExecutionOptions,
    GroupModelOptions,
    GroupOptions,
    MergeOptions,
    ProcessOptions,
    SearchOptions,
    Seed,
    SolverOptions,
    TimesOptions,
)
from spark_geostat.options.requests import LayerRequest, SolverRequest

_MOST_DIRECTIONS = 6
_MODEL = "auto, a model file, or text such as 'nugget(0.1) + spherical(0.9, 200)'."


def _each(given: float | tuple[float, ...] | None) -> tuple[float, ...]:
    return () if given is None else given if isinstance(given, tuple) else (given,)


class PairOptions(ExecutionOptions):
    transform: TransformName = option("none", "Use the logarithms or the normal scores.")
    max_lag: Positive | None = option(
        None, "The last bin's upper edge. Default: a third of the data's diagonal.", "DISTANCE"
    )
    bins: Bins = option(15, "The number of bins.", "N")
    exact: bool = option(False, "Use every pair, even beyond 2e10 of them.")
    seed: Seed = option(0, "The seed of the subsample that stands for more pairs than that.", "N")

    def check(self) -> None:
        if self.exact:
            self.refuse(["seed"], "with --exact")


class VariogramOptions(PairOptions, GroupOptions):
    azimuth: OneOrEach | None = option(
        None, "A variogram in each of these directions, clockwise from north.", "DEGREES,..."
    )
    dip: OneOrEach | None = option(
        None,
        "Their plunge below the horizontal: one for all, or one each; 90 is vertical.",
        "DEGREES,...",
    )
    downhole: bool = option(False, "Add the variogram of the pairs within each borehole.")
    tolerance: float = option(
        22.5, "How far a pair may be from the direction.", "DEGREES", gt=0, le=90
    )
    estimator: Literal["matheron", "cressie-hawkins", "cressie"] = option(
        "matheron", "cressie-hawkins, or cressie, resists outliers."
    )
    max_time_lag: Positive | None = option(
        None,
        "With --time, the longest lag, in days or in the times' unit. Default: 6 steps.",
        "LAG",
    )
    time_bins: Annotated[int, Field(ge=1, le=1_000)] | None = option(
        None, "The number of time lags after 0. Default: one per step.", "N"
    )

    @property
    def angles(self) -> list[tuple[float, float]]:
        """The azimuth and the dip of each direction. There are none for all directions at once."""
        azimuths, dips = _each(self.azimuth), _each(self.dip)
        count = max(len(azimuths), len(dips))
        both = ((each or (0.0,)) * (count if len(each) < 2 else 1) for each in (azimuths, dips))
        return list(dict.fromkeys(zip(*both, strict=True)))

    def check(self) -> None:
        counts = {len(_each(each)) for each in (self.azimuth, self.dip)} - {0, 1}
        if len(counts) > 1 or max(counts, default=0) > _MOST_DIRECTIONS:
            raise InputError(
                f"Give at most {_MOST_DIRECTIONS} directions, with one --dip for all or one for "
                "each --azimuth."
            )
        if not self.angles:
            self.refuse(["tolerance"], "without --azimuth or --dip")


class VariogramMapOptions(PairOptions):
    bins: int = option(15, "Cells from the centre to the edge.", "N", ge=1, le=300)


class FitOptions(ProcessOptions, GroupOptions, ExecutionOptions):
    family: str | None = option(
        None,
        "One family, or several joined by +; with --time also metric, separable, product-sum or "
        "sum-metric. Default: the best.",
        "NAME",
    )
    method: Literal["auto", "least-squares", "likelihood"] = option(
        "auto", "auto is the likelihood of a few thousand terms; likelihood then refits on all."
    )
    transform: TransformChoice = option(
        "none", "Fit the logarithms or the normal scores, or choose by held-out scores."
    )
    max_lag: Positive | None = option(
        None, "For least squares: the last bin's upper edge.", "DISTANCE"
    )
    bins: Bins | None = option(None, "For least squares: the number of bins.", "N")
    azimuth: float | None = option(
        None,
        "Keep the major axis in this direction, clockwise from north. Default: found.",
        "DEGREES",
    )
    dip: float | None = option(
        None,
        "In 3D, keep its plunge below the horizontal, which needs --azimuth.",
        "DEGREES",
        ge=-90,
        le=90,
    )

    def check(self) -> None:
        if self.azimuth is None:
            self.refuse(["dip"], "without --azimuth, the direction of the dip")
        if self.method == "least-squares" or self.max_lag or self.bins:
            self.refuse(["azimuth"], "with least squares, which fits no anisotropy")
        if self.method == "likelihood":
            self.refuse(["max_lag", "bins"], "with --method likelihood, which bins nothing")


class EstimatorOptions(EstimationOptions, GroupOptions, ExecutionOptions):
    """What kriging, IDW and the spline have in common."""

    @property
    def estimator_name(self) -> str:
        kriging = isinstance(self, KrigingOptions)
        return "kriging" if kriging else "idw" if isinstance(self, IdwOptions) else "spline"

    @property
    def solving(self) -> SolverRequest:
        return SolverRequest()

    @property
    def layers(self) -> LayerRequest:
        stated, names = self.stated(), [each.name for each in fields(LayerRequest)]
        layers = LayerRequest(**{name: stated[name] for name in names if name in stated})
        return layers if self.estimator_name == "kriging" else replace(layers, variance=False)


class KrigingOptions(
    MergeOptions,
    DomainOptions,
    SolverOptions,
    BoundOptions,
    ProcessOptions,
    GroupModelOptions,
    EstimatorOptions,
):
    model: object = option("auto", _MODEL, "MODEL")
    mean: OneOrEach | None = option(
        None, "The known mean of each transformed variable: simple kriging.", "VALUE[,VALUE]"
    )
    trend_scope: Literal["local", "global"] = option(
        "local",
        "Estimate mean, trend and drift in each neighbourhood; or once, as an automatic trend is.",
    )
    transform: TransformChoice = option(
        "none",
        "Krige the logarithms or the normal scores, and transform back without bias. auto chooses "
        "by held-out scores, and is the default for quantiles and chances of an automatic model.",
    )

    @property
    def means(self) -> tuple[float, ...]:
        return _each(self.mean)

    def check(self) -> None:
        if self.mean is not None:
            self.refuse(
                ["trend", "drift", "trend_scope"], "with --mean, which says that the mean is known"
            )


class KrigeOptions(TimesOptions, KrigingOptions):
    block: Sizes | None = option(
        None, "Estimate the mean over blocks of this size; metres for lon/lat.", "SIZE[,SIZE,SIZE]"
    )
    variance: bool = option(True, "Without it, kriging from all samples is much quicker.")
    quantiles: Shares = option((), "Add these quantiles, as columns such as q0.9.", "Q,Q,...")
    thresholds: Limits = option(
        (), "Add the chance of exceeding these, as columns such as p_above_200.", "V,V,..."
    )

    @property
    def wants_a_distribution(self) -> bool:
        """Whether there are quantiles or chances, and no option that fixes the values' units."""
        fixed = self.block or self.error or self.means or self.inverse or self.by_model == "shared"
        return bool(self.quantiles or self.thresholds) and not fixed

    def check(self) -> None:
        if self.block and self.transform != "none":
            raise InputError(
                "The mean over a block is not lognormal, nor distributed as the samples are. "
                "Leave out --block or --transform, or use simulate --block."
            )


class IdwOptions(EstimatorOptions):
    power: float = option(2.0, "Weights are distance to minus this power.", "P", gt=0, le=100)


class IdwMapOptions(TimesOptions, IdwOptions):
    """Those of a map, which a validation has not."""


class SplineOptions(SolverOptions, BoundOptions, EstimatorOptions):
    smoothing: float = option(
        0.0, "Added to the diagonal of r² ln r; 0 passes through the samples.", "S", ge=0
    )


class ValidateOptions(ChainOptions, KrigingOptions, SplineOptions, IdwOptions):
    method: Literal["kriging", "simulation", "idw", "spline"] | MarkovMethod = option(
        "kriging", "The estimator to validate. For categories, kriging is cokriging."
    )
    realizations: int = option(
        100, "For --method simulation: how many to draw.", "N", ge=20, le=limits.REALIZATIONS
    )
    folds: int | None = option(
        None, "Default: leave one out; 5 with --fold-size; 10 for simulation.", "K", ge=2
    )
    fold_size: Positive | None = option(
        None, "Hold out square blocks this wide, like the gaps to be filled.", "DISTANCE"
    )
    fold_column: Text | None = option(
        None, "Hold out each label of this column in turn, such as a flight line.", "COLUMN"
    )
    hold_out_from: OneTime | None = option(
        None,
        "With --time, forecast the samples of this time and later from the earlier ones.",
        "TIME",
    )
    seed: Seed = option(0, "The seed that deals the folds, and of a simulation.", "N")
    refit: bool = option(False, "Fit the automatic model anew in each fold; by default, of 10.")
    hold_out: Literal["primary", "sites"] = option(
        "primary", "With secondaries, hold out the values alone, or all that their sites have."
    )

    @property
    def estimator_name(self) -> str:
        return self.method

    def check(self) -> None:
        unused = ["folds", "fold_size", *["seed"] * (self.method != "simulation")]
        if self.hold_out_from:
            self.refuse([*unused, "fold_column", "refit"], "with --hold-out-from")
            if self.method == "idw":
                raise InputError("--method idw takes each time by itself, so it cannot forecast.")
        if self.fold_column:
            self.refuse(unused, "with --fold-column")
        if self.method in MARKOV_METHODS:
            return  # what categories have no use for is refused once the samples are known
        if self.method != "simulation":
            self.refuse(["realizations"], "without --method simulation")
        kinds: dict[str, type[Options]] = {
            "kriging": KrigingOptions,
            "idw": IdwOptions,
            "spline": SplineOptions,
        }
        others = {name for kind in kinds.values() for name in kind.model_fields}
        simulated = set(SimulateOptions.model_fields) - {"checkpoint"}
        own = set(kinds[self.method].model_fields) if self.method in kinds else simulated
        self.refuse(sorted(others - own), f"with --method {self.method}")
        automatic = isinstance(self.model, str) and self.model == "auto"
        if self.method in ("idw", "spline") or not automatic:
            self.refuse(["refit"], "without a model to fit")
        if self.folds or self.fold_size or self.fold_column or self.refit:
            self.refuse(["inverse", "save_inverse"], "with folds, each of which has its own matrix")
        elif self.method != "simulation":
            self.refuse(["seed"], "in leave-one-out validation")


class SimulateOptions(
    MergeOptions,
    DomainOptions,
    TimesOptions,
    EnsembleOptions,
    BoundOptions,
    ProcessOptions,
    SearchOptions,
    GroupOptions,
    ExecutionOptions,
):
    model: object = option("auto", f"Of the transformed values: {_MODEL}", "MODEL")
    transform: TransformChoice = option(
        "normal-score",
        "What is simulated, and then transformed back. For the automatic model, the default is "
        "auto, which chooses by held-out scores.",
    )
    conditioning: Literal["auto", "kriging", "sequential"] = option(
        "auto",
        "kriging adds draws of its error to the kriged map. sequential puts the samples in their "
        "cells, as neighbours; auto takes it only for a given model without trend, drift, error "
        "or local variance.",
    )
    kriging: Literal["simple", "ordinary"] = option(
        "simple", "Whether the mean is taken as known. A kriged map estimates it by default."
    )
    mean: OneOrEach | None = option(
        None, "The known mean of each transformed variable.", "VALUE[,VALUE]"
    )
    block: Sizes | None = option(
        None,
        "Each value is the mean of a block of this size; metres for lon/lat.",
        "SIZE[,SIZE,SIZE]",
    )
    weights: Text | None = option(None, "Declustering weights for the normal scores.", "COLUMN")
    tails: Numbers | None = option(
        None,
        "The least and greatest value. Default: the samples'.",
        "LOW,HIGH",
        min_length=2,
        max_length=2,
    )
    zones: Text | None = option(
        None, "Fit a model per zone: of a quadtree, or of a column.", "auto|COLUMN"
    )

    @property
    def means(self) -> tuple[float, ...]:
        return _each(self.mean)

    def check(self) -> None:
        if self.transform in ("none", "log"):
            unused = ["weights", "tails", *["decluster"] * (self.decluster not in ("auto", "none"))]
            self.refuse(unused, f"with --transform {self.transform}")
        if self.transform == "auto":
            self.refuse(["tails"], "with --transform auto; it needs normal-score")
        if self.weights:
            self.refuse(["decluster"], "with --weights")
        mean_varies = ["drift", *["trend"] * (self.trend != "none")]
        if self.mean is not None or self.stated().get("kriging") == "simple":
            self.refuse(mean_varies, "with --mean or --kriging simple, where the mean is known")
        if self.conditioning == "kriging":
            self.refuse(["zones"], "with --conditioning kriging, whose variance is local already")
            if self.kriging == "ordinary":
                self.refuse(["mean"], "with ordinary kriging from samples")
        elif self.zones or self.conditioning == "sequential":
            reason = "with --zones" if self.zones else "with --conditioning sequential"
            self.refuse([*mean_varies, "merge", *["error"] * bool(self.error)], reason)
