"""Finished realizations on disk, so that a killed ensemble resumes where it stopped."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spark_geostat.base import Array, InputError, counted, notice, warn
from spark_geostat.base.documents import Format
from spark_geostat.base.draws import chosen_seed
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.process import Process
from spark_geostat.process.process import process_content, read_process

ENSEMBLE_FILE = Format("ensemble", 3)
_MANIFEST = "ensemble.json"


class Beginning(NamedTuple):
    """What was chosen when a checkpoint began, and might be chosen otherwise now.

    model: the automatic model as text, if none was given.
    process: the rest of an automatic Gaussian process. Version 2 has none.
    conditioning: as the option has it. Versions 1 and 2 know only "sequential".
    """

    model: str | None = None
    process: Process | None = None
    conditioning: str = "sequential"

    @classmethod
    def of(cls, location: str | None) -> "Beginning | None":
        """That of the checkpoint in a folder, if there is one."""
        if not location or _MANIFEST not in (folder := TileFolder.at(location)).names():
            return None
        with ENSEMBLE_FILE.parsing(folder.read_bytes(_MANIFEST), location) as content:
            model = str(content["model"]) if content.get("model") else None
            return cls(model, read_process(content), str(content.get("conditioning", "sequential")))

    @property
    def content(self) -> dict[str, object]:
        rest = {"crs": self.process.crs, **process_content(self.process)} if self.process else {}
        return {"conditioning": self.conditioning, "model": self.model, **rest}


@dataclass(frozen=True)
class Checkpoint:
    """A folder of the finished realizations of one job, and the seed that they were drawn with."""

    folder: TileFolder
    seed: int

    @classmethod
    def open(
        cls,
        location: str,
        job: str,
        seed: int | None,
        beginning: Beginning,
        honours: Callable[[Array], bool] | None = None,
        outdated: str = "",
    ) -> "Checkpoint":
        """Start a checkpoint for the job whose digest is `job`, or reopen it with its stored seed.

        Version 1 did not keep an automatic model, without which its digest cannot be checked. Its
        realizations are taken over if `honours` finds that they agree with the samples and the
        mask. `outdated` says what else is wrong with realizations of that version, for a warning.
        """
        folder = TileFolder.at(location)
        names = [name for name in folder.names() if not name.startswith(".partial-")]
        if not names:
            return cls(folder, chosen_seed(seed))._write_manifest(job, beginning)
        if _MANIFEST not in names:
            raise InputError(f"{location} holds other files, and is left alone. Name a new folder.")
        with ENSEMBLE_FILE.parsing(folder.read_bytes(_MANIFEST), location) as content:
            found, same_job = cls(folder, int(content["seed"])), content["job"] == job
            unverifiable = content["version"] == 1 and beginning.model
            if outdated and content["version"] == 1:
                warn(f"The realizations in {location} {outdated}. To draw anew, name a new folder.")
        if seed in (None, found.seed):
            if same_job:
                return found
            drawn = (folder.read_array(name[:-4]) for name in names if name.endswith(".npy"))
            if unverifiable and honours and all(map(honours, drawn)):
                warn(
                    f"{location} does not record the model of its realizations. They honour these "
                    "samples and are kept; any others follow today's automatic model. To draw all "
                    "alike, name a new folder."
                )
                return found._write_manifest(job, beginning)
        raise InputError(
            f"{location} holds realizations of other data, options or seed. Name a new folder, or "
            "delete this one."
        )

    def _write_manifest(self, job: str, beginning: Beginning) -> "Checkpoint":
        content = {"job": job, "seed": self.seed, **beginning.content}
        self.folder.write_bytes(_MANIFEST, ENSEMBLE_FILE.dumps(content).encode())
        return self

    def finished(self, count: int, ending: str = ".npy") -> list[int]:
        """The numbers, below `count`, of the realizations that are already stored."""
        names = set(self.folder.names())
        numbers = [number for number in range(count) if f"realization-{number}{ending}" in names]
        if numbers:
            notice(f"Resuming: {counted(len(numbers), 'realization')} of {count} already finished.")
        return numbers

    def read(self, number: int) -> Array:
        return self.folder.read_array(f"realization-{number}")

    def write(self, number: int, values: Array) -> None:
        self.folder.write_array(f"realization-{number}", values)
