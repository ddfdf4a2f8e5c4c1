"""The Export view: downloads of the result, the model, and the job that reproduces them."""

from markupsafe import Markup

from spark_geostat.apps.workbench import jobs, saving
from spark_geostat.apps.workbench.desk import Desk
from spark_geostat.apps.workbench.survey import survey
from spark_geostat.apps.workbench.views.widgets import button, choice, join, notes, tag
from spark_geostat.base import InputError
from spark_geostat.io.write.formats import check_format_fits_targets

_FORMATS = {
    ".tif": "GeoTIFF",
    ".nc": "NetCDF",
    ".zarr": "Zarr, zipped",
    ".csv": "CSV",
    ".csv.gz": "CSV, gzipped",
    ".tsv": "Tab-separated text",
    ".parquet": "Parquet",
    ".xlsx": "Excel",
    ".asc": "ESRI ASCII grids",
    ".grass": "GRASS ASCII grids",
    ".gslib": "GSLIB",
    ".vti": "VTK image",
    ".vtu": "VTK points",
    ".vtk": "VTK, legacy",
    ".png": "PNG picture",
    ".svg": "SVG picture",
    ".pdf": "PDF picture",
    ".html": "Report",
}


def _holds(suffix: str, dims: int) -> bool:
    try:
        check_format_fits_targets(f"result{suffix}", dims)
    except InputError:
        return False
    return True


def controls(desk: Desk) -> Markup:
    dims = len(survey(desk).samples.names)
    formats = {suffix: title for suffix, title in _FORMATS.items() if _holds(suffix, dims)}
    has_model = jobs.command_of(desk) not in ("idw", "spline")
    return join(
        choice(desk.study, "Format", "format", formats),
        button("Download the result", "get-result", main=True),
        has_model and button("Download the model file", "get-model"),
        button("Download the job file", "get-job"),
    )


def command_card(desk: Desk) -> Markup:
    job = jobs.job_of(desk)
    saved = {"leave_out": "The places that are left out are", "regions": "The region is"}
    return join(
        tag("h3", "The command"),
        tag("pre", saving.command_line(desk), id="command-text"),
        tag(
            "p",
            "For a cluster, add --engine spark and --master, or use spark-submit.",
            class_="note",
        ),
        notes(*(f"{text} saved in the starting folder." for k, text in saved.items() if k in job)),
    )


def job_card(desk: Desk) -> Markup:
    return join(
        tag("h3", "The same as a job file"),
        tag("pre", saving.job_file(desk), id="job-text"),
        notes("spark-geostat run job.toml"),
    )
