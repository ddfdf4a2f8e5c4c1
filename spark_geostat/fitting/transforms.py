"""From measurements to the values that a process describes."""

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.data.measurement_error import merged_by_precision
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.data.space import Space, unrolled
from spark_geostat.data.subsets import measured_in, with_secondaries, with_values
from spark_geostat.errors import InputError
from spark_geostat.fitting.scores import NormalScores
from spark_geostat.process.model import is_isotropic
from spark_geostat.process.process import Process


def observed(samples: Samples, process: Process) -> Samples:
    """The samples with their duplicates merged as the process's errors call for."""
    return merged_by_precision(samples, process.error, process.drift, process.transform == "log")


def in_frame(process: Process, samples: Samples) -> Samples:
    """The samples in the space that the process's variogram is measured in."""
    return measured_in(samples, frame_of(process, space_of(samples), samples.coords))


def frame_of(process: Process, space: Space, coords: Array) -> Space:
    """The sphere is unrolled about the coordinates if a structure has its own vertical range."""
    return (
        space
        if not process.variogram or is_isotropic(process.variogram)
        else unrolled(space, coords)
    )


def transformed(samples: Samples, transform: str) -> Samples:
    """The logarithms or normal scores of samples in canonical order, named as such."""
    if transform == "none":
        return samples
    changed = with_values(
        samples, logarithms(samples) if transform == "log" else NormalScores.of(samples).scores
    )
    changed.name = _label(samples.name, transform)
    return changed


def labels_of(process: Process, modelled: Samples) -> list[str]:
    """What to call each variable of `all_transformed` samples."""
    return [modelled.name, *(_label(each.name, each.transform) for each in process.secondaries)]


def _label(name: str, transform: str) -> str:
    return {"none": "", "log": "log ", "normal-score": "normal scores of "}[transform] + name


def all_transformed(samples: Samples, process: Process) -> Samples:
    """Each variable under its own transform. The secondaries keep their names."""
    others = [
        with_values(own, transformed(own, each.transform).values)
        for each, own in zip(process.secondaries, samples.secondaries, strict=False)
    ]
    return with_secondaries(transformed(samples, process.transform), others)


def logarithms(samples: Samples) -> Array:
    check_positive(samples.values.min(initial=np.inf), samples.name)
    return np.log(samples.values)


def check_positive(lowest: float, name: str) -> None:
    if lowest <= 0:
        raise InputError(
            f"--transform log needs values above 0, but {name} falls to {lowest:g}. "
            "Replace those by half the detection limit, or use --transform normal-score."
        )
