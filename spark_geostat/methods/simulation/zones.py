"""Zones with variograms of their own, and the blending that hides their edges."""

from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array, counted, draws, limits, notice, recording, warn
from spark_geostat.data import Samples, space_of
from spark_geostat.data.columns import find_column
from spark_geostat.data.space import bounding_box
from spark_geostat.data.subsets import subset
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.fitting.fitting import fit_process
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.options.continuous import FitOptions
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.variogram import continuous_structures

_MIN_SAMPLES = 100
"""A zone with fewer samples takes the overall model."""
_LEVELS_DIFFER = 0.25
_BLUR = 0.15
"""The width of the blend, as a share of a typical zone's."""


@dataclass(frozen=True, eq=False)
class Zones:
    """A variogram model per zone, and the zone of each cell.

    A cell takes the model of the sample nearest to it after a random displacement, whose standard
    deviation along each axis is `blur`. So the share of cells that use a zone's model fades
    smoothly across its edge, while every cell is still drawn from one valid model, given
    neighbours from any zone.
    """

    models: tuple[VariogramModel, ...]
    zone_of_sample: Array
    index: SearchIndex
    blur: Array

    def at(self, points: Array, cells: Array, seed: int, path: int) -> Array:
        """Draw the zone of each point. `cells` are the points' keys in random draws."""
        shifts = draws.normal(seed, draws.Stream.ZONE, path, cells[:, None], np.arange(3))
        nearest = self.index.find(points + shifts * self.blur)
        return self.zone_of_sample[nearest.members[nearest.set_of, 0]]


def _quadtree_leaves(coords: Array) -> Array:
    """Number the leaves of a quadtree that is split until none holds too many samples."""
    most = max(4 * _MIN_SAMPLES, len(coords) // 8)
    zone, count = np.zeros(len(coords), np.int64), 0
    pending = [(np.arange(len(coords)), bounding_box(coords[:, :2]), 0)]
    while pending:
        rows, box, depth = pending.pop()
        if len(rows) <= most or depth == 8:
            zone[rows], count = count, count + (len(rows) > 0)
            continue
        middle = box.mean(axis=0)
        upper = coords[rows, :2] > middle
        for side in ((False, False), (True, False), (False, True), (True, True)):
            quarter = np.where(side, [middle, box[1]], [box[0], middle])
            pending.append((rows[(upper == side).all(axis=1)], quarter, depth + 1))
    return zone


def fit_zones(samples: Samples, zones: str, overall: VariogramModel, engine: Engine) -> Zones:
    """Fit a variogram of the overall model's family to each zone, as a task of its own.

    `zones` is the name of a column of labels, or "auto" for the leaves of a quadtree.
    """
    if zones == "auto":
        zone = _quadtree_leaves(samples.coords)
    else:
        column = find_column(zones, list(samples.columns), "The samples' `columns`")
        zone = np.unique(samples.columns[column], return_inverse=True)[1]
    limits.check(zone.max() + 1, limits.ZONES, "zones", f"{zones} should hold a few labels.")
    parts = [subset(samples, np.flatnonzero(zone == number)) for number in range(zone.max() + 1)]
    if zones != "auto" and _share_between(samples.values, zone) > _LEVELS_DIFFER:
        warn(
            f"The zones of {zones} differ in level, and --zones lets only their variograms differ. "
            f"For a mean and a distribution each, use --domain {zones}."
        )
    models = tuple(engine.map(_fit_zone, overall, parts, "Fitting zones"))
    sparse = sum(len(part) < _MIN_SAMPLES for part in parts)
    zone_count = counted(len(parts), "zone")
    notice(f"{zone_count}, of which {sparse} are sparse and take the overall model.")
    space = space_of(samples)
    sizes = np.median([np.ptp(space.embed(part.coords), axis=0) for part in parts], axis=0)
    index = SearchIndex(space.embed(samples.coords), Search(1), space)
    return Zones(models, zone, index, _BLUR * sizes)


def _share_between(values: Array, zone: Array) -> float:
    """The share of the values' variance that is between the zones' means."""
    means = np.bincount(zone, values) / np.bincount(zone)
    return float(means[zone].var() / (values.var() or 1.0))


def _fit_zone(overall: VariogramModel, samples: Samples) -> VariogramModel:
    if len(samples) < _MIN_SAMPLES or np.ptp(samples.values) == 0:
        return overall
    family = next((each.family for each in continuous_structures(overall)), "exponential")
    with recording(silent=True):
        return fit_process(Process(), samples, SERIAL, FitOptions(family=family)).model
