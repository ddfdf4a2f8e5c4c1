"""The samples as they were read."""

from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult
from spark_geostat.spatial.chances import chances_of, is_chance, is_soft
from spark_geostat.spatial.columns import as_arrow
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.points import Points
from spark_geostat.spatial.samples import Samples, as_read, space_of


class SampleTable(FieldResult):
    """Coordinates, the value under its own name, and then any other columns."""

    def __init__(self, samples: Samples, provenance: Provenance) -> None:
        layers = {samples.name: samples.values}
        if samples.categories:
            layers[samples.name] = samples.values.astype("int8")
        if is_soft(samples):
            names = (f"p_{name}" for name in samples.categories)
            layers |= dict(zip(names, chances_of(samples).T, strict=True))
        others = {n: as_arrow(as_read(samples, n)) for n in samples.columns if not is_chance(n)}
        points = Points(samples.coords, samples.crs, carried=others)
        field = Field(points, space_of(samples), layers, samples.name, samples.categories)
        super().__init__(field, provenance)
