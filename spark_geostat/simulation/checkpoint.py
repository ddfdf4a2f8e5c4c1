"""Finished realizations on disk, so that a killed ensemble resumes where it stopped."""

from dataclasses import dataclass

from spark_geostat.arrays import Array
from spark_geostat.documents import Format
from spark_geostat.draws import chosen_seed
from spark_geostat.errors import InputError, counted
from spark_geostat.linalg.folder import TileFolder
from spark_geostat.reporting import notice

ENSEMBLE_FILE = Format("ensemble", 1)
_MANIFEST = "ensemble.json"


@dataclass(frozen=True)
class Checkpoint:
    folder: TileFolder
    seed: int

    @classmethod
    def open(cls, location: str, job: str, seed: int | None) -> "Checkpoint":
        """Start a folder for the job with this digest, or return to it. It remembers the seed."""
        folder = TileFolder.at(location)
        names = [name for name in folder.names() or [] if not name.startswith(".partial-")]
        if not names:
            seed = chosen_seed(seed)
            folder.write_bytes(_MANIFEST, ENSEMBLE_FILE.dumps({"job": job, "seed": seed}).encode())
            return cls(folder, seed)
        if _MANIFEST not in names:
            raise InputError(f"{location} holds other files, and is left alone. Name a new folder.")
        with ENSEMBLE_FILE.parsing(folder.read_bytes(_MANIFEST), location) as content:
            if content["job"] != job or seed not in (None, content["seed"]):
                raise InputError(
                    f"{location} holds realizations of other data, options or seed. Name a new "
                    "folder, or delete this one."
                )
            return cls(folder, int(content["seed"]))

    def finished(self, count: int) -> list[int]:
        names = set(self.folder.names() or [])
        numbers = [number for number in range(count) if f"realization-{number}.npy" in names]
        if numbers:
            notice(f"Resuming: {counted(len(numbers), 'realization')} of {count} already finished.")
        return numbers

    def read(self, number: int) -> Array:
        return self.folder.read_array(f"realization-{number}")

    def write(self, number: int, values: Array) -> None:
        self.folder.write_array(f"realization-{number}", values)
