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
    from spark_geostat.base.errors import GeostatWarning, InputError
    from spark_geostat.base.reporting import watching
    from spark_geostat.data.boreholes.logs import samples_from_logs
    from spark_geostat.data.grid import Grid
    from spark_geostat.data.samples import Samples
    from spark_geostat.numerics.linalg.blockmatrix import BlockMatrix
    from spark_geostat.numerics.linalg.inversion import invert
    from spark_geostat.process.markov import MarkovModel
    from spark_geostat.process.model import Model

_HOMES = {
    "api.estimation": ("idw", "krige", "spline", "validate"),
    "api.lithology": ("fit_markov", "predict_markov", "simulate_markov", "strata", "transiogram"),
    "api.reading": ("read_grid", "read_samples", "read_table"),
    "api.simulation": ("simulate",),
    "api.variography": ("fit", "variogram", "variogram_map"),
    "base.errors": ("GeostatWarning", "InputError"),
    "numerics.linalg.blockmatrix": ("BlockMatrix",),
    "numerics.linalg.inversion": ("invert",),
    "process.markov": ("MarkovModel",),
    "process.model": ("Model",),
    "base.reporting": ("watching",),
    "data.grid": ("Grid",),
    "data.boreholes.logs": ("samples_from_logs",),
    "data.samples": ("Samples",),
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
