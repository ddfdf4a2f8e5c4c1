"""The saved inverse: a manifest, and a folder of the lower tiles as .npy files."""

import math
import uuid
from dataclasses import dataclass, replace

from spark_geostat.base import InputError
from spark_geostat.base.documents import Format
from spark_geostat.engines import Engine, driver_engine
from spark_geostat.engines.classic import ClassicEngine
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.inverse import (
    InverseSolver,
    LowerTiles,
    TilesInFiles,
    TilesOnExecutors,
)
from spark_geostat.numerics.linalg.solver import Solver
from spark_geostat.process import Process
from spark_geostat.process.process import process_content, read_process

INVERSE_FILE = Format("inverse", 2)
_MANIFEST, _TILES = "inverse.json", "tiles-"


@dataclass(frozen=True)
class Manifest:
    """`locations` and `system` are digests: of the coordinates, and of the errors and the trend.

    `process` is what the model was used for; files of version 1 do not say.
    """

    size: int
    model: str
    locations: str
    system: str
    process: Process | None
    tile_size: int = 0
    tiles: str = ""


def read_manifest(folder: TileFolder) -> Manifest:
    if _MANIFEST not in folder.names():
        raise InputError(f"{folder.place} holds no saved inverse. Make one with --save-inverse.")
    with INVERSE_FILE.parsing(folder.read_bytes(_MANIFEST), folder.place) as content:
        texts = {key: str(content[key]) for key in ("model", "locations", "system", "tiles")}
        size, process = int(content["size"]), read_process(content)
        return Manifest(size, process=process, tile_size=max(int(content["tile_size"]), 1), **texts)


def check_replaceable(folder: TileFolder) -> None:
    names = folder.names()
    if not all(name == _MANIFEST or name.startswith((_TILES, ".partial-")) for name in names):
        raise InputError(f"{folder.place} holds other files, and is left alone. Name a new folder.")


def save_inverse(solver: Solver, folder: TileFolder, manifest: Manifest) -> None:
    """The manifest is replaced last, so an earlier inverse stays whole until the new one is."""
    check_replaceable(folder)
    earlier = [name for name in folder.names() if name.startswith(_TILES)]
    tiles = _TILES + uuid.uuid4().hex
    try:
        manifest = replace(manifest, tile_size=solver.save(folder / tiles), tiles=tiles)
        content = dict(vars(manifest))
        content |= process_content(content.pop("process"))
        folder.write_bytes(_MANIFEST, INVERSE_FILE.dumps(content).encode())
    except BaseException:
        (folder / tiles).delete()
        raise
    for name in earlier:
        (folder / name).delete()


def load_inverse(folder: TileFolder, wanted: Manifest, engine: Engine) -> InverseSolver:
    saved = read_manifest(folder)
    for differs, what in (
        (saved.size != wanted.size, f"{saved.size:,} samples, not {wanted.size:,}"),
        (saved.locations != wanted.locations, "samples at other coordinates"),
        (saved.model != wanted.model, f"the model {saved.model}"),
        (saved.system != wanted.system, "other measurement errors or another trend"),
    ):
        if differs:
            raise InputError(
                f"The inverse in {folder.place} was saved for {what}. Make a new one with "
                "--save-inverse."
            )
    count, files = math.ceil(saved.size / saved.tile_size), folder / saved.tiles
    tiles: LowerTiles = TilesInFiles(files, count, engine)
    if files.place.by_hadoop:  # which a Python worker cannot open
        tiles = TilesInFiles(files, count, driver_engine(engine))
        if isinstance(engine, ClassicEngine):
            rdd = files.read_all(engine.context, math.comb(count + 1, 2))
            tiles = TilesOnExecutors(rdd, engine)
    return InverseSolver(tiles, saved.size, saved.tile_size)
