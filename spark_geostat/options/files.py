"""Options that say what to read and what to write."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from spark_geostat.base import InputError
from spark_geostat.options.base import (
    Codes,
    Numbers,
    Options,
    Positive,
    Sizes,
    Text,
    Texts,
    as_list,
    option,
)
from spark_geostat.options.continuous import ValidateOptions


class ReadOptions(Options):
    value: Text | None = option(
        None, "The column of values. Needed unless there is only one.", "COLUMN"
    )
    x: Text | None = option(None, "Default: x, easting, lon or the like.", "COLUMN")
    y: Text | None = option(None, "Default: y, northing, lat or the like.", "COLUMN")
    z: Text | None = option(
        None,
        "Data are 3D only if this is given. With a raster, a 2D grid lies on that surface.",
        "COLUMN[=RASTER]",
    )
    depth: Text | None = option(None, "Like --z, but counting downward.", "COLUMN")
    follow: Text | None = option(
        None,
        "Measure z from this surface, for beds that fold or drape. Results keep their z.",
        "RASTER",
    )
    time: Text | None = option(
        None, "Dates, times or numbers, for a model in space and time.", "COLUMN"
    )
    time_format: Text | None = option(
        None,
        "day-first, month-first, year-first, number, a pattern like %d.%m.%Y, 'hours since "
        "2000-01-01', or a CF calendar. Default: found.",
        "TEXT",
    )
    crs: Text | None = option(
        None, "The input's CRS, such as EPSG:28992; none for plain x and y.", "CRS"
    )
    to_crs: Text | None = option(None, "Reproject the input to this CRS, and work in it.", "CRS")
    nodata: Codes | None = option(
        None, "A number or a text that means missing. Repeatable.", "CODE"
    )
    duplicates: Literal["mean", "error"] = option(
        "mean", "What to do with samples at one location."
    )
    detection_limits: Literal["inequality", "half"] = option(
        "inequality", "Condition on values such as <0.5 and >100, or replace <0.5 by 0.25."
    )
    cap: float | None = option(
        None, "Lower the values above this to it, before any compositing.", "VALUE"
    )
    unsampled: float | None = option(
        None,
        "For logs: the value of core that has none, down to each hole's last interval.",
        "VALUE",
    )
    leave_out: Text | None = option(
        None, "A table of places, and any times, whose rows are not used.", "FILE"
    )
    layer: Text | None = option(
        None, "A workbook's sheet, a file's layer, or in NetCDF one step, as time=2024-06.", "NAME"
    )
    geometry: str | None = option(
        None, "For a grid that states none: as 'nx=50, ny=40, xmn=0.5, ymn=0.5, xsiz=1'.", "TEXT"
    )
    encoding: str | None = option(None, "The code page of a text file that is not Unicode.", "NAME")
    decimal: Literal["point", "comma"] | None = option(
        None, "The decimal mark, where a file leaves it in doubt."
    )
    separator: str | None = option(
        None, "What parts the input's columns: one character, tab or space. Default: found.", "TEXT"
    )
    header: int | None = option(
        None,
        "The line of the input's column names; 0 if it has none. Default: found.",
        "LINE",
        ge=0,
    )
    hole: Text | None = option(
        None, "The borehole's name. Default: holes are told by their location.", "COLUMN"
    )
    top: Text | None = option(
        None, "For logs: each interval's top, as a depth or an elevation.", "COLUMN"
    )
    bottom: Text | None = option(None, "For logs: its bottom.", "COLUMN")
    collar: Text | None = option(None, "The elevation that depths are measured from.", "COLUMN")
    step: Positive | None = option(
        None, "For logs: the distance between samples, or a composite's length.", "DISTANCE"
    )
    collar_table: Text | None = option(
        None, "A table of the locations of the holes, wells or stations that rows name.", "FILE"
    )
    survey_table: Text | None = option(None, "A table of their azimuths and dips by depth.", "FILE")

    collar_layer: Text | None = option(None, "The collar table's sheet. Default: found.", "NAME")
    survey_layer: Text | None = option(None, "The survey table's sheet. Default: found.", "NAME")
    survey_depth_column: Text | None = option(None, "A reading's depth along its hole.", "COLUMN")
    azimuth_column: Text | None = option(None, "A hole's azimuth, in either table.", "COLUMN")
    dip_column: Text | None = option(None, "A hole's dip, in either table.", "COLUMN")
    dip_convention: Literal["negative-down", "positive-down", "from-vertical"] | None = option(
        None, "What the dips mean. Default: the sign that most holes start with is down."
    )

    def check(self) -> None:
        if self.separator not in (None, "tab", "space", "\\t") and len(self.separator or "") != 1:
            raise InputError(f"--separator is one character, tab or space; not {self.separator!r}.")
        if not self.time:
            self.refuse(["time_format"], "without --time")
        if not self.survey_table:
            self.refuse(["survey_layer", "survey_depth_column"], "without --survey-table")
        if not self.collar_table:
            self.refuse(["collar_layer"], "without --collar-table")
        if not (self.collar_table or self.survey_table):
            names = ["azimuth_column", "dip_column", "dip_convention"]
            self.refuse(names, "without --collar-table or --survey-table")
        if self.top and self.bottom:
            self.refuse(["z", "depth"], "with --top and --bottom")
        elif self.depth:
            self.refuse(["z", "top", "bottom", "step"], "with --depth")
        elif not self.collar_table:
            names = ["top", "bottom", "collar", "survey_table"]
            self.refuse(names, "without both --top and --bottom")

    @property
    def along_holes(self) -> bool:
        return bool(self.top or self.depth or self.collar_table)


class SecondaryOptions(Options):
    secondary: Texts = option(
        (),
        "A further variable: a column, COLUMN=FILE for a file of its own, or a raster. Repeatable.",
        "COLUMN",
    )


class LogOptions(ReadOptions):
    """The values are categories."""

    indicators: bool = option(False, "The input has a column of probabilities per category.")
    recode: Text | None = option(
        None, "Group the categories by a table of two columns: each code, and its group.", "FILE"
    )

    def check(self) -> None:
        if self.indicators:
            self.refuse(["recode"], "with --indicators")


class EitherOptions(LogOptions):
    """The values are categories or numbers."""

    categorical: bool = option(False, "Take numbers as the codes of categories. Text always is.")


class TargetOptions(Options):
    targets: Text | None = option(
        None, "Points to estimate at, with the input's coordinate columns.", "FILE"
    )
    like: Text | None = option(None, "Or the grid and CRS of a raster.", "RASTER")
    cell: Sizes | None = option(
        None, "Or a grid of this cell size.", "SIZE[,SIZE,SIZE]", max_length=3
    )
    bounds: Numbers | None = option(
        None,
        "The grid's outer edges. Default: around the samples.",
        "XMIN,YMIN[,ZMIN],XMAX,YMAX[,ZMAX]",
    )
    mask: Texts = option(
        (),
        "Keep targets in polygons, on a raster's valid non-zero cells, or near samples.",
        "FILE|DISTANCE",
    )

    def check(self) -> None:
        if self.targets:
            self.refuse(["like", "cell", "bounds"], "with --targets")
        if self.like:
            self.refuse(["cell", "bounds"], "with --like")


class FileOptions(Options):
    input: Text | None = option(
        None, "A file of samples, a folder, a glob, or table:NAME.", "INPUT"
    )
    out: Texts = option(
        (), "The file to write; its extension gives the format. Repeatable.", "PATH"
    )
    record: Text | None = option(None, "Write a JSON record of the run.", "FILE")

    def check(self) -> None:
        if not any(map(self.given, ("out", "totals", "statistics", "modflow", "station_scores"))):
            raise InputError("--out is needed. The file to write; its extension gives the format.")


class AppendOptions(Options):
    append: bool = option(
        False, "Add these times to an existing cube or table, or replace them in it."
    )


class StationOptions(Options):
    station_scores: Texts = option(
        (), "With --time, write each station's scores. Repeatable.", "PATH"
    )


class PartitionOptions(Options):
    partitioned: bool | None = option(
        None, "Keep samples and targets off Spark's driver. Default: for huge inputs and URIs."
    )


class GateOptions(Options):
    max_rmse: Positive | None = option(None, "Exit with status 1 if the RMSE is higher.", "VALUE")
    min_coverage: float | None = option(
        None, "Or if 95% intervals cover a smaller share.", "SHARE", gt=0, le=1
    )

    def check(self) -> None:
        if isinstance(self, ValidateOptions) and self.method != "kriging":
            self.refuse(["min_coverage"], "with a method that gives no intervals")


class TotalsOptions(Options):
    totals: Texts = option(
        (), "Write each region's size, mean and total, with their uncertainty. Repeatable.", "PATH"
    )
    regions: Text | None = option(
        None,
        "Polygons, named by their first column of text, or a raster of labels. Default: "
        "all targets.",
        "FILE",
    )
    density: Positive | None = option(
        None, "Multiply sizes and totals by this, to turn volumes into tonnes.", "VALUE"
    )

    def check(self) -> None:
        if not self.totals:
            self.refuse(["regions", "density", "cutoffs"], "without --totals")


class CutoffOptions(TotalsOptions):
    cutoffs: Numbers = option(
        (), "Add the totals of the part above each. They need simulate.", "V,V,..."
    )


class SummaryOptions(TotalsOptions):
    statistics: Texts = option((), "Write the ensemble's statistics per cell. Repeatable.", "PATH")
    diagnostics: Text | None = option(
        None, "Write a picture that compares realizations with the data.", "PNG"
    )
    quantiles: Annotated[
        tuple[Annotated[float, Field(ge=0, le=1)], ...], BeforeValidator(as_list)
    ] = option((), "Quantiles to add to the totals, and to the statistics of values.", "Q,Q,...")

    def check(self) -> None:
        if not (self.totals or (self.statistics and isinstance(self, StatisticsOptions))):
            self.refuse(["quantiles"], "without --totals, or --statistics of values")


class FlowOptions(Options):
    modflow: Text | None = option(None, "Write the realizations as MODFLOW 6 arrays.", "FOLDER")
    properties: Text | None = option(
        None, "For that, a table with a row per category: k, and any others.", "FILE"
    )
    layer_thickness: Positive | None = option(
        None, "The flow model's layers, a whole number of cells thick.", "DISTANCE"
    )

    def check(self) -> None:
        if not self.modflow:
            self.refuse(["properties", "layer_thickness"], "without --modflow")
        elif not self.properties:
            raise InputError("--modflow needs --properties, a table of k for each category.")


class StatisticsOptions(CutoffOptions, SummaryOptions):
    thresholds: Numbers = option((), "Add the probability of exceeding these.", "V,V,...")

    def check(self) -> None:
        if not self.statistics:
            self.refuse(["thresholds"], "without --statistics")
