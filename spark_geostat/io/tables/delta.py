"""Finding the current files of Delta tables, and refusing other table formats that keep a log."""

import os
import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote

from spark_geostat.base import InputError
from spark_geostat.io.extras import require
from spark_geostat.storage.copies import copy_path, temporary_copies
from spark_geostat.storage.places import Place

Partitions = dict[Place, dict[str, Any]]
"""For each file of a table with a log, the Arrow scalar of each partition column."""

_DELTA = "_delta_log"
_MARKER_FOLDERS = {".hoodie": "a Hudi table", "_spark_metadata": "the output of a stream"}
_MARKER_FILES = {
    "metadata": (r"(v\d+|\d+-[0-9a-f-]+)(\.gz)?\.metadata\.json(\.gz)?", "an Iceberg table"),
    "snapshot": (r"snapshot-\d+", "a Paimon table"),
}
"""For a subfolder's name: the pattern of file names in it that marks a table, and its kind."""
_THROUGH_SPARK = (
    "Give it as table:NAME from Spark's catalog, or load it as a frame for Samples.from_frame."
)


def live_files(
    files: dict[Place, int], folders: list[Place], *, whole: bool
) -> tuple[dict[Place, int], Partitions]:
    """The files with those of each Delta table replaced by the ones that its log names now.

    Also return the partition values of each file of a Delta table. The table's root may be one of
    the `folders` in which the files were found, or lie above or below them. If the `whole` of
    these folders is wanted, files with hidden names count too.
    """
    above = _lineage(folders)
    # Deeper key=value folders are partitions, and too many to look into on an object store.
    below = [f for f in _lineage(f.parent for f in files) if "=" not in f.name or f.parent in above]
    partitions: Partitions = {}
    for table in filter(_is_delta, sorted({*above, *below})):
        inside, live = _key(table) + "/", _current_files(table)
        unlisted = {
            path: Place(path).entry() for path in sorted(live.keys() - set(map(_key, files)))
        }
        if lost := [path for path, entry in unlisted.items() if not entry]:
            raise InputError(f"The log of {table} names {lost[0]}, which is not there.")
        files = {
            f: n for f, n in files.items() if _key(f) in live or not _key(f).startswith(inside)
        }
        if whole and any(inside.startswith(_key(each) + "/") for each in folders):
            files |= {Place(path): entry.size for path, entry in unlisted.items() if entry}
        partitions |= {f: live[_key(f)] for f in files if _key(f) in live}
    return files, partitions


def _key(place: Place) -> str:
    """A normalized path, for comparing places."""
    return os.path.abspath(place.text).replace(os.path.sep, "/") if place.is_local else place.text


def _lineage(folders: Iterable[Place]) -> list[Place]:
    """The folders and all above them."""
    found: set[Place] = set()
    for folder in map(Place, {_key(each) for each in folders}):
        while folder not in found:
            found.add(folder)
            folder = folder.parent
    return sorted(found)


def _is_delta(folder: Place) -> bool:
    """Whether a folder is a Delta table. Raise InputError for Iceberg, Hudi and the like."""
    try:
        if (folder / _DELTA).entry():
            return True
        kinds = [kind for name, kind in _MARKER_FOLDERS.items() if (folder / name).entry()]
        for name, (pattern, kind) in _MARKER_FILES.items():
            kinds += [
                kind for each in (folder / name).entries() if re.fullmatch(pattern, each.name)
            ]
    except InputError:  # a user may read a folder, and not those above it
        return False
    if re.fullmatch(r"(delete_)?delta_\d{7,}_\d{7,}(_\d+)?", folder.name):
        kinds.append("part of a transactional Hive table")
    if kinds:
        raise InputError(f"{folder} is {kinds[0]}, whose log is not read. {_THROUGH_SPARK}")
    return False


def _current_files(table: Place) -> dict[str, dict[str, Any]]:
    """The partition values of each file in a Delta table's latest version, by its path.

    Only the log is downloaded, so this works on any store.
    """
    import pyarrow as pa

    deltalake = require("deltalake", f"Reading the Delta table {table}")
    with temporary_copies():
        for path in () if table.is_local else (table / _DELTA).files():
            (table / _DELTA / path).download(copy_path(table / _DELTA / path))
        try:
            log = deltalake.DeltaTable(copy_path(table))
            features = set(log.protocol().reader_features or ()) - {"timestampNtz", "variantType"}
            mapping = log.metadata().configuration.get("delta.columnMapping.mode", "none")
            features -= {"columnMapping", "v2Checkpoint", "vacuumProtocolCheck"}
            if "deletionVectors" in features and not log.deletion_vectors().read_all().num_rows:
                features.remove("deletionVectors")
            added = pa.table(log.get_add_actions(flatten=True))
            paths, keys = added["path"].to_pylist(), log.metadata().partition_columns
        except Exception as error:  # deltalake's own, or those of the Rust beneath it
            reason = str(error).splitlines()[0][:200]
            raise InputError(
                f"Cannot read the log of {table}: {reason}. {_THROUGH_SPARK}"
            ) from None
    features |= {"columnMapping"} if mapping != "none" else set()
    features |= {"files of other tables"} if any(":/" in path for path in paths) else set()
    if features:
        raise InputError(
            f"The Delta table {table} uses {', '.join(sorted(features))}, so its files alone do "
            f"not give its rows. {_THROUGH_SPARK}"
        )
    return {
        _key(table / unquote(path)): {key: added[f"partition.{key}"][i] for key in keys}
        for i, path in enumerate(paths)
    }
