"""--domain: each domain is a job of its own samples and targets, and their results make one."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, counted, limits, notice, recording, warn
from spark_geostat.base.draws import chosen_seed, seed_for
from spark_geostat.base.reporting import Warned
from spark_geostat.data import Points, Samples, Targets, space_of
from spark_geostat.data.columns import fold_name
from spark_geostat.data.given import SamplesLike
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.points import as_targets, coords_in_space, unmasked_indices
from spark_geostat.data.subsets import (
    canonical_rows,
    concatenate_samples,
    decode_column,
    sort_by_location,
    subset,
)
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.data.values import normalize_label
from spark_geostat.engines.choice import local_engine
from spark_geostat.engines.machine import serial_blas
from spark_geostat.engines.scope import session_scope
from spark_geostat.fitting.transforms import fit_transform
from spark_geostat.io.grids.regions import labels_at
from spark_geostat.io.secondaries import Source
from spark_geostat.io.tables.table import as_labels
from spark_geostat.methods.kriging.automatic.completion import fit_missing_variogram
from spark_geostat.options.base import Options
from spark_geostat.options.common import EnsembleOptions
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.transforms import transform_named
from spark_geostat.process.variogram import rescale_model
from spark_geostat.results.domains import join_domains
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult, provenance_of
from spark_geostat.run.inputs import in_targets_crs, require_numeric, target_columns
from spark_geostat.run.job import Call
from spark_geostat.run.partitioned_domains import some_samples, split_by_domain

_FEWEST_TO_FIT, _FEWEST_FOR_VARIANCE = 30, 5
"""A domain of fewer samples takes the shape of all domains' model, and then also their variance."""


def run_in_domains(call: Call[Options]) -> FieldResult:
    """Run a call once per domain, and join the results."""
    options, given, targets, wanted = call.options, call.samples, None, None
    name, source = Source.of(options.stated()["domain"])
    if (given if isinstance(given, PartitionedSamples) else require_numeric(given)).secondaries:
        raise InputError(
            "--domain has no use with --secondary, whose samples have no domains. Leave out one."
        )
    with recording() as messages, session_scope():
        members: dict[str, Array] | None = None
        if isinstance(given, PartitionedSamples):
            own: Mapping[str, SamplesLike] = (spread := split_by_domain(given, name, source))
            held = {label: some_samples(each) for label, each in spread.items()}
            samples = next(iter(held.values()))
        else:
            samples = require_numeric(given)
        if call.targets is not None:
            samples = in_targets_crs(samples, call.targets)
            needed = (*options.stated().get("drift", ()), *getattr(options, "bound_columns", ()))
            targets = as_targets(
                call.targets, space_of(samples), target_columns(samples, call.targets, needed)
            )
        if not isinstance(given, PartitionedSamples):
            members = _samples_by_domain(samples, name, source)
            own = held = {label: subset(samples, rows) for label, rows in members.items()}
        if len(set(map(_key, own))) < len(own):
            raise InputError(
                f"Some labels of {name} differ only in case or spelling: "
                f"{', '.join(list(own)[:20])}. "
                "Make them alike."
            )
        if targets is not None:
            wanted = _targets_by_domain(targets, samples, name, source, list(own))
        seed = (
            chosen_seed(options.stated().get("seed"))
            if isinstance(options, EnsembleOptions)
            else None
        )
        shared, parts = _SharedShape(options, held), {}
        for label in own if wanted is None else wanted:
            changes = shared.options_for(label) | {"domain": None}
            changes |= {} if seed is None else {"seed": seed_for(seed, label)}
            masked = None if targets is None or wanted is None else targets.where(wanted[label])
            parts[label] = _run_domain(
                Call(call.command, own[label], masked, options.replaced(**changes)),
                f"{name} {label}",
            )
        if members is None:  # each job holds a subsample
            samples, members = concatenate_samples(
                {k: each._provenance.samples for k, each in parts.items()}
            )
        result = join_domains(
            name, parts, samples, targets, members, _provenance(call, samples, name, parts, seed)
        )
    result.notices = tuple(messages)
    return result


def _run_domain(call: Call[Options], title: str) -> Any:
    """One domain's result. Its messages and its error begin with its `title`."""
    try:
        with recording(silent=True) as messages:
            result = call.execute()
    except InputError as error:
        raise InputError(f"In {title}: {error}") from None
    for message in messages:
        (warn if isinstance(message, Warned) else notice)(f"{title}: {message}")
    return result


def _key(label: str) -> str:
    return normalize_label(fold_name(label))


def _samples_by_domain(samples: Samples, name: str, source: str | None) -> dict[str, Array]:
    """The rows of each domain that has two or more samples, in canonical order."""
    import pandas as pd

    if own := [key for key in samples.columns if fold_name(key) == fold_name(name)]:
        labels = as_labels(decode_column(samples, own[0]))
    elif source:
        notice(f"The samples have no column {name}, so their domains come from {source}.")
        labels = labels_at(source, name, samples.coords, space_of(samples))
    else:
        raise InputError(
            f"The samples have no column {name}. Keep it with them, or give --domain {name}=FILE."
        )
    order = canonical_rows(samples)
    codes, found = pd.factorize(labels[order], sort=True)
    limits.check(len(found), limits.ZONES, "domains", f"{name} should hold a few labels.")
    members = {
        label: order[codes == code] for code, label in enumerate(found) if (codes == code).sum() > 1
    }
    if not members:
        raise InputError(
            f"No domain of {name} has two samples. Check that the samples lie in the domains."
        )
    if lost := len(samples) - sum(map(len, members.values())):
        warn(f"{counted(lost, 'sample')} left out: in no domain of {name}, or alone in one.")
    return members


def _targets_by_domain(
    targets: Targets, samples: Samples, name: str, source: str | None, labels: list[str]
) -> dict[str, Array]:
    """The mask of the targets of each domain that has any. Their own column goes before a file."""
    import pandas as pd

    columns = {**targets.columns, **(targets.carried if isinstance(targets, Points) else {})}
    index = unmasked_indices(targets)
    if own := [
        np.ravel(np.asarray(column))
        for key, column in columns.items()
        if fold_name(key) == fold_name(name)
    ]:
        found = as_labels(own[0][index])
    elif source:
        found = labels_at(source, name, coords_in_space(targets, index), space_of(samples))
    else:
        raise InputError(
            f"The domain is needed at every target. Give --domain {name}=FILE, or targets with "
            "that column."
        )
    codes, names = pd.factorize(found)
    numbers = {_key(label): number for number, label in enumerate(labels)}
    domain = np.full(targets.size, -1, np.int32)
    domain[index] = np.array([*(numbers.get(_key(each), -1) for each in names), -1])[codes]
    if domain.max() < 0:
        raise InputError(
            f"No target is in a domain of the samples, which are {', '.join(labels[:20])}. Check "
            "the labels and the CRS."
        )
    if lost := int((domain[index] < 0).sum()):
        unknown = ", ".join([each for each in names if _key(each) not in numbers][:20])
        warn(
            f"{counted(lost, 'target')} left missing: in no "
            f"domain{f', or in one without samples: {unknown}' * bool(unknown)}."
        )
    return {
        label: (domain == number).reshape(targets.shape)
        for number, label in enumerate(labels)
        if (domain == number).any()
    }


class _SharedShape:
    """The automatic model of all domains' standardized values, for those with few samples."""

    def __init__(self, options: Options, domains: dict[str, Samples]) -> None:
        self._options, self._domains, stated = options, domains, options.stated()
        name = stated.get("transform", "auto")
        self._transform = transform_named("none" if name == "auto" else name)
        self._model: VariogramModel | None = None

    def options_for(self, label: str) -> dict[str, object]:
        """The options that a domain's job has in place of the stated ones."""
        model, own = self._options.stated().get("model", "auto"), self._domains[label]
        if not (isinstance(model, str) and model == "auto") or len(own) >= _FEWEST_TO_FIT:
            return {}
        values = {
            key: fit_transform(self._transform, each).of_samples(each.values)
            for key, each in self._domains.items()
        }
        pooled = np.concatenate([each - each.mean() for each in values.values()]).var()
        variance = values[label].var(ddof=1) if len(own) >= _FEWEST_FOR_VARIANCE else pooled
        self._model = self._model or self._fit(values)
        notice(
            f"The domain {label} has only {len(own)} samples, so its model has the shape of "
            "all domains'."
        )
        text = str(rescale_model(self._model, float(variance) / (self._model.sill or 1.0)))
        changes: dict[str, object] = {
            "model": text,
            "transform": self._transform.name,
            "refit": None,
        }
        changes |= {"conditioning": "kriging"} if isinstance(self._options, EnsembleOptions) else {}
        return {
            key: value for key, value in changes.items() if key in type(self._options).model_fields
        }

    def _fit(self, values: dict[str, Array]) -> VariogramModel:
        first = next(iter(self._domains.values()))
        scores = np.concatenate(
            [(each - each.mean()) / (each.std() or 1.0) for each in values.values()]
        )
        times = (
            Times(
                np.concatenate([each.columns[TIME] for each in self._domains.values()]),
                first._steps.clock,
            )
            if first._steps
            else None
        )
        with recording(silent=True), serial_blas():
            coords = np.vstack([each.coords for each in self._domains.values()])
            pooled = Samples(coords, scores, time=times, names=first.names, crs=first.crs)
            return fit_missing_variogram(
                Process(trend="none"), sort_by_location(pooled), local_engine()
            ).model


def _provenance(
    call: Call[Options], samples: Samples, name: str, parts: dict[str, Any], seed: int | None
) -> Provenance:
    """That of the whole. Each domain's samples and model are a fact of it."""
    own, counts, facts = (
        {label: provenance_of(each) for label, each in parts.items()},
        Counter[str](),
        {},
    )
    for label, each in own.items():
        counts.update(each.counts)
        transform = getattr(each.model, "transform", None)
        of = f", of the {transform} transform" * (transform not in (None, "none"))
        facts[f"{name} {label}"] = (
            f"{counted(each.counts['samples'], 'sample')}; {each.model_text}{of}"
        )
    first = next(iter(own.values()))
    options = call.options.stated() | {
        k: v for k, v in first.options.items() if k in ("cell", "bounds", "targets")
    }
    whole = {**counts, "dropped": samples.dropped, "merged": samples.merged}
    return replace(
        first,
        options=options | ({} if seed is None else {"seed": seed}),
        samples=samples,
        model=None,
        counts=whole,
        facts=facts,
    )
