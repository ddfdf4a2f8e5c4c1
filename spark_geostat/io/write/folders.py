"""Writing a distributed field as a folder of files, from the executors."""

from spark_geostat.engines.files import check_shared_storage
from spark_geostat.engines.session import spark_engine
from spark_geostat.io.write import formats
from spark_geostat.io.write.spark import write_frame
from spark_geostat.io.write.zarr import ZARR, write_zarr_blocks
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.storage.places import Place


def write_folder(field: DistributedField, folder: Place, destination: str) -> None:
    """Write a field into a new `folder`, which the caller then moves to `destination`.

    The format is that of the destination's extension.
    """
    engine, kind = spark_engine(field.blocks.session), formats.extension(destination)
    formats.check_format_fits_targets(destination, field.space.dims if field.targets.grid else None)
    check_shared_storage(engine, Place.of(destination))
    if kind == ZARR:
        write_zarr_blocks(field, folder, engine.workers)
    else:
        write_frame(field.to_frame(), field.targets.count, kind, folder)
