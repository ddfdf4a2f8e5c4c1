"""Encoding a field for the report's viewer: thinned to a bounded size, in 16 bits a value."""

import base64
import json
import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from spark_geostat.base import Array
from spark_geostat.data import Field
from spark_geostat.data.field import is_categorical
from spark_geostat.data.space import bounding_box
from spark_geostat.results.plots.style import axis_label, category_colors, color_scale

_CELLS, _POINTS, _SAMPLES, _LAYERS = 160_000, 20_000, 3_000, 8
"""The most grid cells, target points, samples and layers that the viewer is given."""
_MISSING = 65_535


def viewer_data(field: Field) -> str:
    """Encode a field as the JSON that assets/viewer.js reads."""
    grid, dims = field.grid, field.space.dims
    labels = [axis_label(field.space, axis).replace(r"\$", "$") for axis in range(dims)]
    data: dict[str, Any] = {"axes": labels}
    if grid:
        strides = np.ones(dims, int)
        while np.prod(np.ceil(grid.counts / strides)) > _CELLS:
            strides[np.argmax(grid.counts / strides)] += 1
        along = zip(strides, grid.counts, strict=True)
        steps = [np.arange(stride // 2, count, stride) for stride, count in along]
        index = np.ravel_multi_index(np.ix_(*steps[::-1]), grid.shape).ravel()
        first, size = grid.coords(index[:1])[0], strides * grid.cell
        data["counts"] = [len(each) for each in steps]
        box = np.array([first - size / 2, first + size * (np.array(data["counts"]) - 0.5)])
    else:
        index = np.flatnonzero(np.isfinite(field.targets.coords()).all(axis=1))
        index = index[:: len(index) // _POINTS + 1]
        box = bounding_box(field.targets.coords(index))
        sides = np.where(box[1] > box[0], box[1] - box[0], np.ptp(box, axis=0).max() or 1.0)
        box += np.array([[-0.03], [0.03]]) * sides
        data["points"] = _base64(field.targets.coords(index) - box[0], "<f4")
    samples = np.empty((0, dims))
    if field.samples:
        samples = (
            field.samples.coords[:: len(field.samples) // _SAMPLES + 1, : box.shape[1]] - box[0]
        )
    if field.space.geographic and grid:
        samples[:, 0] %= 360
    middle = math.radians(min(abs(box[:, 1].mean()), 80)) if field.space.geographic else 0.0
    data |= {
        "low": box[0].tolist(),
        "size": (box[1] - box[0]).tolist(),
        "squeeze": math.cos(middle),
    }
    data |= {"samples": _base64(samples, "<f4"), "shown": len(index), "total": field.targets.size}
    layers = list(field.layers.items())[:_LAYERS]
    data["layers"] = [_encode_layer(field, name, layer[index]) for name, layer in layers]
    return json.dumps(data)


def _encode_layer(field: Field, name: str, values: Array) -> dict[str, Any]:
    """A layer's values as 16-bit codes, with the colours, and the limits or category names."""
    if is_categorical(values):
        codes = np.where(values < 0, _MISSING, values.astype(np.int32))
        legend: dict[str, Any] = {"categories": field.categories}
        colors = category_colors(len(field.categories))
    else:
        scale, low, high = color_scale(name, values)
        levels = np.rint((values - low) / (high - low or 1.0) * (_MISSING - 1))
        codes = np.where(np.isfinite(values), levels, _MISSING)
        legend = {"low": low, "high": high}
        colors = [to_hex(color) for color in colormaps[scale](np.linspace(0, 1, 128))]
    return {"name": name, "values": _base64(codes, "<u2"), **legend, "colors": colors}


def _base64(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()
