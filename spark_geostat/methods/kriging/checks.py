"""Refusing a model or a process that cannot describe a job's values or coordinates."""

from spark_geostat.base import InputError
from spark_geostat.data import Space
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.variogram import is_bounded


def check_process(process: Process, low: float, high: float) -> None:
    """Refuse a process that cannot describe transformed values from `low` to `high`."""
    model, mean, transform = process.model, process.mean, process.transform
    if not is_bounded(model) and (mean is not None or not transform.is_identity):
        method = f"--transform {transform.name}" if mean is None else "Simple kriging (--mean)"
        raise InputError(f"{method} needs a model with a sill, which {model} lacks.")
    if transform.is_exponential and model.sill > 100:
        raise InputError(
            f"With --transform {transform.name}, --model describes the logarithms, which run from "
            f"{low:.3g} to {high:.3g}. Fit the model with that transform too."
        )
    if model.sill == 0 and high > low and not process.error:
        raise InputError(f"The model {model} has no variance, but the values differ.")
    if model.sill == 0 and not process.error and mean not in (None, low):
        raise InputError("The values are constant, but differ from --mean. Leave it out.")


def check_model(model: VariogramModel, space: Space) -> None:
    """Refuse anisotropy that has no meaning for these coordinates."""
    for each in (part for structure in model.structures for part in structure.parts):
        shape = each.ellipsoid
        tilted = shape.dip or shape.roll
        if space.geographic and not shape.isotropic and (shape.ratio != 1 or tilted):
            raise InputError(
                "Anisotropy has no fixed axes on the sphere, but for the vertical. Project the "
                "samples with --to-crs, or use a model with no other ratio than vertical_ratio."
            )
        if space.dims == 2 and (shape.vertical_ratio != 1 or tilted):
            raise InputError(
                "dip, roll and vertical_ratio need 3D data. Give --z, or leave them out."
            )
