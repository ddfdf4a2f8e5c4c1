"""Variograms, kriging and geostatistical simulation, on a laptop or on Spark.

The names in `__all__` are the public interface. They are imported on first use, so that the command
starts quickly and executors load only what their tasks need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from spark_geostat.api.estimation import idw, krige, spline, validate
    from spark_geostat.api.lithology import (
        fit_markov,
        predict_markov,
        simulate_markov,
        strata,
        transiogram,
    )
    from spark_geostat.api.reading import read_grid, read_samples, read_table
    from spark_geostat.api.simulation import simulate
    from spark_geostat.api.variography import fit, variogram, variogram_map
    from spark_geostat.errors import GeostatWarning, InputError
    from spark_geostat.linalg.blockmatrix import BlockMatrix
    from spark_geostat.linalg.inversion import invert
    from spark_geostat.models.markov import MarkovModel
    from spark_geostat.models.model import Model
    from spark_geostat.reporting import watching
    from spark_geostat.spatial.grid import Grid
    from spark_geostat.spatial.logs import samples_from_logs
    from spark_geostat.spatial.samples import Samples

_HOMES = {
    "api.estimation": ("idw", "krige", "spline", "validate"),
    "api.lithology": ("fit_markov", "predict_markov", "simulate_markov", "strata", "transiogram"),
    "api.reading": ("read_grid", "read_samples", "read_table"),
    "api.simulation": ("simulate",),
    "api.variography": ("fit", "variogram", "variogram_map"),
    "errors": ("GeostatWarning", "InputError"),
    "linalg.blockmatrix": ("BlockMatrix",),
    "linalg.inversion": ("invert",),
    "models.markov": ("MarkovModel",),
    "models.model": ("Model",),
    "reporting": ("watching",),
    "spatial.grid": ("Grid",),
    "spatial.logs": ("samples_from_logs",),
    "spatial.samples": ("Samples",),
}
__all__ = [
    "BlockMatrix",
    "GeostatWarning",
    "Grid",
    "InputError",
    "MarkovModel",
    "Model",
    "Samples",
    "fit",
    "fit_markov",
    "idw",
    "invert",
    "krige",
    "predict_markov",
    "read_grid",
    "read_samples",
    "read_table",
    "samples_from_logs",
    "simulate",
    "simulate_markov",
    "spline",
    "strata",
    "transiogram",
    "validate",
    "variogram",
    "variogram_map",
    "watching",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
