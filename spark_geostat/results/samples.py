"""The samples as they were read."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Field, Points, Samples, space_of
from spark_geostat.data.chances import category_probabilities, is_probability_column, is_soft
from spark_geostat.data.columns import as_arrow
from spark_geostat.data.duplicates import number_locations
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.data.subsets import decode_column, variables_of
from spark_geostat.data.time.clock import TIME
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult


class SampleTable(FieldResult):
    """The samples as a table: coordinates, the value, any secondaries, and any other columns."""

    def __init__(self, samples: Samples, provenance: Provenance) -> None:
        layers = {samples.name: samples.values}
        if samples.categories:
            layers[samples.name] = samples.values.astype("int8")
        if is_soft(samples):
            names = (f"p_{name}" for name in samples.categories)
            layers |= dict(zip(names, category_probabilities(samples).T, strict=True))
        others = {
            n: as_arrow(decode_column(samples, n))
            for n in samples.columns
            if not is_probability_column(n) and n != TIME
        }
        if samples._steps:
            others = {
                samples._steps.clock.name: samples._steps.clock.column(samples.columns[TIME])
            } | others
        taken = {*samples.names, *layers, *(each.name for each in samples.secondaries)}
        others |= {n: c for n, c in (samples._carried or {}).items() if n not in {*others, *taken}}
        coords = samples.coords
        if samples.secondaries:
            coords, layers, rows = _align_variables(samples)
            others = {name: column.take(as_arrow(rows)) for name, column in others.items()}
        points = Points(coords, samples.crs, carried=others)
        field = Field(points, space_of(samples), layers, samples.name, samples.categories)
        super().__init__(field, provenance)


def _align_variables(samples: Samples) -> tuple[Array, dict[str, Array], Array]:
    """Put all variables on the locations where any was measured.

    Return those locations, each variable's values there or NaN, and each location's row in the
    first variable, masked where it has none.
    """
    variables = variables_of(samples)
    coords = np.vstack([each.coords for each in variables])
    points = space_of(samples).embed(coords)
    location = number_locations(points, resolution(bounding_box(points)))
    _, first, place = np.unique(location, return_index=True, return_inverse=True)
    site = np.argsort(np.argsort(first))[place]
    layers = {each.name: np.full(len(first), np.nan) for each in variables}
    sites_by_variable = np.split(site, np.cumsum([*map(len, variables)]))
    for each, own in zip(variables, sites_by_variable, strict=False):
        layers[each.name][own] = each.values
    rows = np.ma.masked_greater_equal(np.arange(len(first)), len(samples))
    return coords[np.sort(first)], layers, rows
