"""Groups of options that several methods share."""

from typing import Annotated, Literal

from pydantic import Field

from spark_geostat.base import InputError, limits
from spark_geostat.options.base import (
    NumberOrColumn,
    NumberOrName,
    Options,
    Positive,
    Sizes,
    Text,
    Texts,
    TimeSpan,
    TrendName,
    option,
)
from spark_geostat.options.requests import LayerRequest, SearchRequest, SolverRequest

Seed = Annotated[int, Field(ge=0, lt=2**63)]
Bins = Annotated[int, Field(ge=1, le=limits.BINS)]


class ExecutionOptions(Options):
    engine: object = option(
        "auto", "Where to compute. auto takes what the planner finds quicker.", "auto|local|spark"
    )
    master: str | None = option(None, "The Spark master, or sc://HOST for Spark Connect.", "URL")
    workers: int | None = option(
        None, "Threads, or Spark tasks at a time. Default: all cores.", "N", ge=1, le=limits.WORKERS
    )

    def check(self) -> None:
        if isinstance(self.engine, str) and self.engine not in ("auto", "local", "spark"):
            raise InputError(f"--engine is auto, local or spark, not {self.engine!r}.")
        if self.engine == "local":
            self.refuse(["master"], "with --engine local")


class SearchOptions(Options):
    neighbors: Annotated[int, Field(ge=1, le=limits.NEIGHBORS)] | Literal["all"] | None = option(
        None,
        "How many of the nearest to use. Default: all samples, for kriging and the spline.",
        "N|all",
    )
    radius: Positive | None = option(
        None, "The greatest distance of a neighbour, along the major axis.", "DISTANCE"
    )
    sectors: int = option(
        1,
        "Take an equal share of the neighbours from each sector; 8 are octants in 3D.",
        "N",
        ge=1,
        le=limits.SECTORS,
    )
    ellipsoid: str | None = option(
        None, "The search's anisotropy, as 'azimuth=40, ratio=0.5'. Default: the model's.", "TEXT"
    )

    @property
    def search(self) -> SearchRequest:
        stated = self.stated()
        return SearchRequest(
            **{k: stated[k] for k in EstimationOptions.model_fields if k in stated}
        )

    def check(self) -> None:
        if self.neighbors == "all":
            self.refuse(["sectors"], "with --neighbors all")
        elif self.neighbors and self.neighbors < self.sectors:
            raise InputError(
                f"{self.neighbors} neighbours cannot fill {self.sectors} sectors. "
                "Raise --neighbors."
            )


class EstimationOptions(SearchOptions):
    min_neighbors: int = option(
        1, "Leave a target missing if it has fewer neighbours.", "N", ge=1, le=limits.NEIGHBORS
    )

    def check(self) -> None:
        if isinstance(self.neighbors, int) and self.neighbors < self.min_neighbors:
            raise InputError(
                "--min-neighbors exceeds --neighbors, so every target would be missing."
            )


class ProcessOptions(Options):
    """What the values are, beside a stationary field."""

    trend: TrendName | None = option(
        None, "A polynomial trend: universal kriging. Default: as the model has it, or auto finds."
    )
    drift: Texts = option(
        (), "An external drift: a column, a raster, or COLUMN=RASTER. Repeatable.", "NAME"
    )
    error: NumberOrColumn | None = option(
        None, "The variance of measurement error, which is filtered out.", "VARIANCE|COLUMN"
    )
    decluster: Positive | Literal["auto", "none"] | None = option(
        None,
        "For normal scores, share one weight among the samples in a cell of this size. Default: "
        "auto, for the automatic model.",
        "SIZE|auto|none",
    )


class MergeOptions(Options):
    merge: Sizes | None = option(
        None,
        "Average dense samples in cells of this size first; metres for lon/lat.",
        "SIZE[,SIZE,SIZE]",
        max_length=3,
    )


class MatrixOptions(ExecutionOptions):
    """For a matrix of all samples."""

    tile_size: int | None = option(
        None, "The side of a tile of the distributed matrix.", "N", ge=1, le=8192
    )
    checkpoint: Text | None = option(
        None, "Shared storage for tiles, so that they survive a lost executor.", "FOLDER"
    )
    save_inverse: Text | None = option(None, "Save the inverse of the covariance matrix.", "FOLDER")
    inverse: Text | None = option(
        None, "Reuse a saved inverse, and by default its model.", "FOLDER"
    )

    def check(self) -> None:
        if self.engine == "local":
            self.refuse(["tile_size", "checkpoint"], "with --engine local")
        if self.inverse:
            self.refuse(
                ["tile_size", "checkpoint", "save_inverse"], "with --inverse, which inverts nothing"
            )


class BoundOptions(Options):
    floor: NumberOrName | None = option(
        None,
        "Raise all values and quantiles to this: a number, a raster, or a column of the targets.",
        "VALUE|RASTER",
    )
    ceiling: NumberOrName | None = option(None, "Lower them to this.", "VALUE|RASTER")

    @property
    def bound_columns(self) -> tuple[str, ...]:
        return LayerRequest(floor=self.floor, ceiling=self.ceiling).bound_columns

    def check(self) -> None:
        low, high = self.floor, self.ceiling
        if isinstance(low, float) and isinstance(high, float) and low >= high:
            raise InputError("--floor must be below --ceiling.")


class SolverOptions(MatrixOptions):
    solver: Literal["auto", "direct", "iterative"] = option(
        "auto",
        "How a system of all samples is solved. direct gives the exact variance, and iterative "
        "takes about linear time.",
    )

    def check(self) -> None:
        if self.solver == "iterative":
            self.refuse(self.solving.stated[1:], "with --solver iterative, which holds no matrix")

    @property
    def solving(self) -> SolverRequest:
        return SolverRequest(
            self.solver, self.tile_size, self.checkpoint, self.save_inverse, self.inverse
        )


class EnsembleOptions(Options):
    realizations: int = option(1, "How many to draw.", "N", ge=1, le=limits.REALIZATIONS)
    seed: Seed | None = option(None, "Default: one is chosen and reported.", "N")
    path: Literal["independent", "shared", "tiled"] = option(
        "independent",
        "A path per realization; one for all, which is faster, and the default about a kriged map; "
        "or tiled, for large grids.",
    )
    multigrid: bool = option(True, "On a grid, visit coarse cells first.")
    checkpoint: Text | None = option(
        None, "Keep finished realizations here, and resume from them.", "FOLDER"
    )

    def check(self) -> None:
        if self.path == "tiled":
            self.refuse(["multigrid"], "with --path tiled, which goes from coarse to fine")


class TimesOptions(Options):
    times: TimeSpan | None = option(
        None,
        "The times that are wanted, with both ends; a step is like 7, 6h or 1month. Default: "
        "the samples'.",
        "FIRST,LAST[,STEP]",
    )


class DomainOptions(Options):
    domain: Text | None = option(
        None,
        "Hard boundaries: each label has its own samples, mean and model. The targets' labels are "
        "in their column, or in polygons or a raster.",
        "COLUMN[=FILE]",
    )

    def check(self) -> None:
        if self.domain:
            self.refuse(
                ["zones", "checkpoint", "inverse", "save_inverse", "hold_out_from"], "with --domain"
            )


class GroupOptions(Options):
    by: Text | None = option(
        None, "One result per label of this column; {group} in a path stands for it.", "COLUMN"
    )


class GroupModelOptions(GroupOptions):
    by_model: Literal["separate", "shared"] = option(
        "separate", "With --by, fit a model per group, or one for all."
    )

    def check(self) -> None:
        if not self.by:
            self.refuse(["by_model"], "without --by")
