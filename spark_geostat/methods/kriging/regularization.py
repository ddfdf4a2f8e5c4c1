"""A nugget for models that are too smooth for their samples.

A Gaussian model without a nugget makes close samples nearly redundant. The system may then be
singular, or solvable and yet amplify the data's noise into wild values. A nugget that only restores
the arithmetic cures the first but not the second, so its size is found by cross-validation. One
nugget serves the whole map, which keeps it seamless.
"""

from dataclasses import replace

import numpy as np

from spark_geostat.base import warn
from spark_geostat.data import Samples
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.numerics.kernels.covariance import compile_model
from spark_geostat.numerics.kernels.systems import ESTIMATE, JITTER, VARIANCE, Sites, solve_systems
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.saved import read_manifest
from spark_geostat.numerics.search import Search, index_of
from spark_geostat.process import Structure, VariogramModel
from spark_geostat.process.coregionalization import nugget_sills, total_sills
from spark_geostat.process.text import parse_structures
from spark_geostat.process.variogram import continuous_structures, is_bounded

_PROBES = 2_000
_NUGGET_SHARES = 10.0 ** np.arange(-6, 0)
_SINGULAR, _ILL_CONDITIONED = 1e-8, 1e-4
"""Least leave-one-out variances, as shares of the sill. Below `_SINGULAR` a nugget is always added,
and below `_ILL_CONDITIONED` if the errors also exceed the values' standard deviation."""


def is_too_smooth(model: VariogramModel) -> bool:
    """Whether the model is differentiable at the origin, and has next to no nugget."""
    smooth = [
        s.family in ("gaussian", "hole") or (s.family == "matern" and s.shape > 1)
        for s in continuous_structures(model)
    ]
    differentiable = is_bounded(model) and bool(smooth) and all(smooth)
    return differentiable and _least_nugget_share(model) < _NUGGET_SHARES[0]


def with_nugget(model: VariogramModel, share: float) -> VariogramModel:
    """The model plus a nugget of `share` times each variable's sill."""
    sills = share * np.diag(total_sills(model).diagonal())
    noise = Structure("nugget", 0.0).with_sills(sills)
    return replace(model, structures=(noise, *model.structures))


def _least_nugget_share(model: VariogramModel) -> float:
    """The nugget's share of the sill, in the combination of variables where it is least."""
    sd = np.sqrt(total_sills(model).diagonal()) + 1e-150
    return float(np.linalg.eigvalsh(nugget_sills(model) / np.outer(sd, sd))[0])


def regularize(
    system: KrigingSystem, samples: Samples, search: Search, inverse: str | None = None
) -> VariogramModel:
    """The system's variogram, with a nugget if these samples need one.

    That depends on the values, so with a saved `inverse` it is the one that was saved.
    """
    model = system.process.model
    if inverse:
        saved = read_manifest(TileFolder.at(inverse)).model
        first, _, rest = saved.partition(" + ")
        was_regularized = first.startswith("nugget") and rest == str(model)
        return replace(model, structures=parse_structures(saved)) if was_regularized else model
    if len(samples) < 3:
        return model
    data = system.data(samples)._replace(tolerance=-1.0)
    search = replace(search, neighbors=search.neighbors or 96)
    rows = np.unique(np.linspace(0, len(samples) - 1, _PROBES).astype(np.int64))
    index = index_of(data.points, search, system.space)
    neighborhoods = index.find(data.points.coords[rows], skip=rows)
    sill = system.model.sill

    def probe(share: float) -> tuple[float, float]:
        """The leave-one-out RMSE, and the least variance."""
        covariance = compile_model(with_nugget(system.joint, share), system.tolerance)
        sites = Sites.at_points(covariance, data.points.take(rows), data.drift[rows])
        solution, _ = solve_systems(covariance, data, neighborhoods, sites)
        noise = data.errors[rows] if len(data.errors) else 0.0
        least = 0.0 if solution[JITTER].any() else (solution[VARIANCE] + noise).min() / sill
        return float(np.sqrt(np.mean((solution[ESTIMATE] - data.values[rows]) ** 2))), least

    error, least = probe(0.0)
    if least > _SINGULAR and (least > _ILL_CONDITIONED or error <= data.values.std()):
        return model
    errors = np.array([probe(share)[0] for share in _NUGGET_SHARES])
    share = _NUGGET_SHARES[np.argmax(errors <= max(1.1 * errors.min(), 0.01 * data.values.std()))]
    warn(
        f"The model is too smooth for samples this close, so it was regularised with a nugget of "
        f"{share * sill:.3g} ({share:g} of the sill). Give it a nugget of your own to choose."
    )
    return with_nugget(model, share)
