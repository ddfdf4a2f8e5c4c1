"""Converting a fitted scikit-gstat Variogram, which is recognised without importing its package."""

import math
from typing import Any

import numpy as np

from spark_geostat.base import InputError
from spark_geostat.process.structure import Structure
from spark_geostat.process.variogram import VariogramModel


def is_skgstat(value: Any) -> bool:
    return any(kind.__module__.startswith("skgstat") for kind in type(value).__mro__)


def from_skgstat(variogram: Any) -> VariogramModel:
    """Convert a fitted scikit-gstat Variogram, and check that the two agree.

    scikit-gstat's sill is the partial one. Its Gaussian is exp(-4h²/r²), its stable model
    exp(-3(h/r)^s), and its Matérn has the argument 4·sqrt(ν)·h/r.
    """
    described = variogram.describe()
    if described["dist_func"] != "euclidean" or described["params"].get("normalize"):
        raise InputError(
            "Only a scikit-gstat Variogram with Euclidean, unnormalised lags converts."
        )
    family, reach, shape = str(described["model"]), float(described.get("effective_range", 0)), 0.0
    if family == "stable" and described["shape"] in (1, 2):
        family = "exponential" if described["shape"] == 1 else "gaussian"
    elif family == "gaussian":
        reach *= math.sqrt(3) / 2
    elif family == "matern":
        shape, reach = float(described["smoothness"]), reach * 3 * math.sqrt(2) / 4
    elif family not in ("spherical", "exponential"):
        raise InputError(
            f"scikit-gstat's {family} model has no counterpart here. Refit it as spherical, "
            "exponential, gaussian or matern."
        )
    nugget = Structure("nugget", float(described["nugget"]))
    model = VariogramModel((nugget, Structure(family, float(described["sill"]), reach, shape)))
    lags = reach * np.array([0.1, 0.4, 0.9])
    if not np.allclose(model.gamma(lags), variogram.fitted_model(lags), rtol=1e-6, atol=0):
        raise InputError(
            "This scikit-gstat model follows conventions unknown here. Give it as text."
        )
    return model
