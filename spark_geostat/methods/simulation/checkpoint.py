"""Finished realizations on disk, so that a killed ensemble resumes where it stopped."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spark_geostat.base import Array, InputError, counted, notice, warn
from spark_geostat.base.documents import Format
from spark_geostat.base.draws import chosen_seed
from spark_geostat.numerics.linalg.folder import TileFolder

ENSEMBLE_FILE = Format("ensemble", 2)
_MANIFEST = "ensemble.json"


class AutomaticModel(NamedTuple):
    """What a checkpoint needs to know of a job whose model was fitted automatically.

    model: the fitted model, as text.
    honours: tests whether a stored realization agrees with the job's samples and mask.
    """

    model: str
    honours: Callable[[Array], bool]


def remembered_model(location: str) -> str | None:
    """The automatic model that a checkpoint began with, since a new fit might choose another."""
    folder = TileFolder.at(location)
    if _MANIFEST not in folder.names():
        return None
    with ENSEMBLE_FILE.parsing(folder.read_bytes(_MANIFEST), location) as content:
        return str(content["model"]) if content.get("model") else None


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
        automatic: AutomaticModel | None = None,
        outdated: str = "",
    ) -> "Checkpoint":
        """Start a checkpoint for the job whose digest is `job`, or reopen it with its stored seed.

        Version 1 did not keep an automatic model, without which its digest cannot be checked. Its
        realizations are taken over if they honour the samples. `outdated` says what else is wrong
        with realizations of that version, for a warning.
        """
        folder = TileFolder.at(location)
        names = [name for name in folder.names() if not name.startswith(".partial-")]
        if not names:
            return cls(folder, chosen_seed(seed))._write_manifest(job, automatic)
        if _MANIFEST not in names:
            raise InputError(f"{location} holds other files, and is left alone. Name a new folder.")
        with ENSEMBLE_FILE.parsing(folder.read_bytes(_MANIFEST), location) as content:
            found, same_job = cls(folder, int(content["seed"])), content["job"] == job
            unverifiable = automatic if content["version"] == 1 else None
            if outdated and content["version"] == 1:
                warn(f"The realizations in {location} {outdated}. To draw anew, name a new folder.")
        if seed in (None, found.seed):
            if same_job:
                return found
            drawn = (folder.read_array(name[:-4]) for name in names if name.endswith(".npy"))
            if unverifiable and all(map(unverifiable.honours, drawn)):
                warn(
                    f"{location} does not record the model of its realizations. They honour these "
                    "samples and are kept; any others follow today's automatic model. To draw all "
                    "alike, name a new folder."
                )
                return found._write_manifest(job, automatic)
        raise InputError(
            f"{location} holds realizations of other data, options or seed. Name a new folder, or "
            "delete this one."
        )

    def _write_manifest(self, job: str, automatic: AutomaticModel | None) -> "Checkpoint":
        content = {"job": job, "seed": self.seed, "model": automatic and automatic.model}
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
