"""Carrying a process from the CRS that it was fitted in to the CRS of a job.

Around a survey, a change of CRS scales and turns horizontal distances, and leaves heights alone.
So ranges are scaled, ellipsoids are turned, and the knots of a local scale are reprojected.
"""

import math
from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, notice, warn
from spark_geostat.data import Space
from spark_geostat.data.space import local_axes, parse_crs, reproject, same_crs
from spark_geostat.process.ellipsoid import Ellipsoid
from spark_geostat.process.process import Process
from spark_geostat.process.structure import Structure
from spark_geostat.process.variogram import VariogramModel, is_isotropic, rescale_model

_SAME_SCALE, _SAME_TURN = 0.005, 0.5
"""A model is converted only if its scale changes by over _SAME_SCALE, or it turns _SAME_TURN°."""
_OTHER_UNIT = 0.5
"""A scale that changes by more is taken for a change of unit."""


def convert_to_space(process: Process, space: Space, coords: Array) -> Process:
    """The process in the CRS of `space`, as it holds around the given coordinates."""
    source, target = process.crs, space.crs
    if not (process.variogram and source and target) or same_crs(source, target):
        return replace(process, crs=target or source)
    factor, turn = _scale_and_turn(coords[len(coords) // 2, :2], source, target)
    variogram, scale = process.variogram, process.scale
    turned = abs(turn) > _SAME_TURN and not is_isotropic(variogram)
    if turned or abs(factor - 1) > _SAME_SCALE:
        longer = rescale_model(variogram, distance=factor).structures
        structures = tuple(_turn_structure(each, factor, turn, space.dims) for each in longer)
        variogram = replace(variogram, structures=structures)
        text = (
            f"The model was fitted in another CRS, so its horizontal ranges were multiplied by "
            f"{factor:.4g}{f', and its axes turned by {turn:.1f}°' * turned}."
        )
        if space.dims == 3 and abs(factor - 1) > _OTHER_UNIT:
            warn(f"{text} Its vertical ranges were kept. If heights changed unit too, fit again.")
        else:
            notice(text)
    if scale and len(scale.knots):
        knots = reproject(scale.knots, source, target)
        scale = replace(scale, knots=knots, widths=scale.widths * factor)
    return replace(process, variogram=variogram, scale=scale, crs=target)


def _scale_and_turn(point: Array, source: str, target: str) -> tuple[float, float]:
    """The factor on lengths and the turn in degrees from `source` to `target`.

    They hold at `point`, which is in the target CRS.
    """
    step = 1e-4 if parse_crs(target).is_geographic else 1.0
    corners = point + step * np.array([[0, 0], [1, 0], [0, 1]])
    source_lags = _lags_from_first(reproject(corners, target, source), source)
    (a, b), (c, d) = np.linalg.solve(source_lags, _lags_from_first(corners, target))
    return math.sqrt(abs(a * d - b * c)), math.degrees(math.atan2(c - b, a + d))


def _lags_from_first(corners: Array, crs: str) -> Array:
    """The lags from the first corner to the others; on the sphere, in metres east and north."""
    space = Space.of(("x", "y"), crs)
    points = space.embed(corners)
    axes = local_axes(points[:1])[0] if space.geographic else np.eye(3)
    return (points[1:] - points[0]) @ axes[:2].T


def _turn_structure(structure: Structure, factor: float, turn: float, dims: int) -> Structure:
    """Turn a structure whose range has been scaled, and undo that scaling along the vertical."""
    others = tuple(_turn_structure(each, factor, turn, dims) for each in structure.factors)
    structure = replace(structure, factors=others)
    if structure.family == "nugget" or structure.over:
        return structure
    shape = structure.ellipsoid
    if shape.dip or shape.roll:  # its axes would not stay at right angles
        lengths, axes = np.linalg.svd(shape.matrix * [1, 1, factor])[1:]
        shape, longest = Ellipsoid.from_axes(axes[::-1], 1 / lengths[::-1]), 1 / lengths[-1]
        (structure,) = rescale_model(VariogramModel((structure,)), distance=longest).structures
    elif dims == 3:
        shape = replace(shape, vertical_ratio=shape.vertical_ratio / factor)
    if shape.ratio != 1 or shape.dip or shape.roll:
        shape = replace(shape, azimuth=shape.azimuth + turn)
    return replace(structure, ellipsoid=shape)
