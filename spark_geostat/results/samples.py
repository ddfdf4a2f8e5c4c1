"""The samples as they were read."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Field, Points, Samples, space_of
from spark_geostat.data.chances import chances_of, is_chance, is_soft
from spark_geostat.data.columns import as_arrow
from spark_geostat.data.duplicates import locations
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.data.subsets import as_read, variables_of
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult


class SampleTable(FieldResult):
    """Coordinates, the value under its own name, any secondaries, and then any other columns."""

    def __init__(self, samples: Samples, provenance: Provenance) -> None:
        layers = {samples.name: samples.values}
        if samples.categories:
            layers[samples.name] = samples.values.astype("int8")
        if is_soft(samples):
            names = (f"p_{name}" for name in samples.categories)
            layers |= dict(zip(names, chances_of(samples).T, strict=True))
        others = {n: as_arrow(as_read(samples, n)) for n in samples.columns if not is_chance(n)}
        taken = {*samples.names, *layers, *(each.name for each in samples.secondaries)}
        others |= {n: c for n, c in (samples._carried or {}).items() if n not in {*others, *taken}}
        coords = samples.coords
        if samples.secondaries:
            coords, layers, rows = _by_site(samples)
            others = {name: column.take(as_arrow(rows)) for name, column in others.items()}
        points = Points(coords, samples.crs, carried=others)
        field = Field(points, space_of(samples), layers, samples.name, samples.categories)
        super().__init__(field, provenance)


def _by_site(samples: Samples) -> tuple[Array, dict[str, Array], Array]:
    """The places with any variable, each variable there, and the first one's row if it has one."""
    variables = variables_of(samples)
    coords = np.vstack([each.coords for each in variables])
    points = space_of(samples).embed(coords)
    _, first, place = np.unique(
        locations(points, resolution(bounding_box(points))), return_index=True, return_inverse=True
    )
    site = np.argsort(np.argsort(first))[place]
    layers = {each.name: np.full(len(first), np.nan) for each in variables}
    for each, own in zip(
        variables, np.split(site, np.cumsum([*map(len, variables)])), strict=False
    ):
        layers[each.name][own] = each.values
    rows = np.ma.masked_greater_equal(np.arange(len(first)), len(samples))
    return coords[np.sort(first)], layers, rows
