"""The domains of partitioned samples, each as partitioned samples of its own."""

import os
from dataclasses import replace
from functools import partial

import numpy as np

from spark_geostat.base import Array, InputError, counted, limits, notice, recording, warn
from spark_geostat.data import Samples, Space
from spark_geostat.data.columns import fold_name, quote_column
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.engines.shipping import Shipped, ship_file
from spark_geostat.engines.spark import executor_errors
from spark_geostat.io.grids.regions import labels_at
from spark_geostat.io.tables.spark_columns import with_computed
from spark_geostat.io.text import cells
from spark_geostat.run.inputs import collect_samples

_LABEL, _COLLECTED = "domain of the sample", 2_000


def split_by_domain(
    samples: PartitionedSamples, name: str, source: str | None
) -> dict[str, PartitionedSamples]:
    """The samples of each domain that has two or more rows, by its label."""
    from pyspark.sql import functions

    frame, own = samples.frame, [k for k in samples.columns if fold_name(k) == fold_name(name)]
    if not (own or source):
        raise InputError(
            f"The samples have no column {name}. Keep it with them, or give --domain {name}=FILE."
        )
    if not own:
        notice(f"The samples have no column {name}, so their domains come from {source}.")
        labels = partial(_labels, ship_file(frame.sparkSession, str(source)), name, samples.space)
        frame = with_computed(frame, samples.space.names, {_LABEL: "string"}, labels)
    column = functions.col(quote_column(samples.columns[own[0]] if own else _LABEL))
    with executor_errors():
        found = frame.groupBy(column).count().limit(4 * limits.ZONES).collect()
    limits.check(len(found), limits.ZONES, "domains", f"{name} should hold a few labels.")
    entries: dict[str | None, list[tuple[object, int]]] = {}
    for entry, count in found:
        entries.setdefault(cells.label(entry), []).append((entry, count))
    counts = {label: sum(count for _, count in each) for label, each in entries.items()}
    labels_kept = sorted(label for label, count in counts.items() if label and count > 1)
    if not labels_kept:
        raise InputError(
            f"No domain of {name} has two samples. Check that the samples lie in the domains."
        )
    if lost := sum(counts.values()) - sum(map(counts.__getitem__, labels_kept)):
        warn(f"{counted(lost, 'sample')} left out: in no domain of {name}, or alone in one.")
    columns = {key: each for key, each in samples.columns.items() if key not in own}
    return {
        label: replace(
            samples,
            frame=frame.where(column.isin([entry for entry, _ in entries[label]])),
            columns=columns,
        )
        for label in labels_kept
    }


def some_samples(samples: PartitionedSamples) -> Samples:
    """All of a few partitioned samples, or else a subsample that depends on their places alone."""
    from pyspark.sql import functions

    luck = functions.xxhash64(*map(quote_column, samples.space.names))
    with recording(silent=True):
        some = collect_samples(
            replace(samples, frame=samples.frame.orderBy(luck).limit(_COLLECTED))
        )
    return sort_by_location(some)


def _labels(file: Shipped, name: str, space: Space, coords: Array) -> list[Array]:
    return [labels_at(os.fspath(file), name, np.nan_to_num(coords), space)]
