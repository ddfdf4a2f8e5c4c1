"""Results of --domain: one map, ensemble or validation, which keeps each domain's own as a part."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.base.arrays import allocate, fill, release
from spark_geostat.data import Field, Samples, Targets
from spark_geostat.data.points import unmasked_indices
from spark_geostat.methods.partitioned.field import DistributedField, unite_fields
from spark_geostat.methods.totals.kriged import KrigedTotals
from spark_geostat.methods.totals.regions import Regions
from spark_geostat.methods.validation.scores import scores_text
from spark_geostat.process import Process
from spark_geostat.results.ensembles import Ensemble, Realizations
from spark_geostat.results.estimates import Estimate
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult
from spark_geostat.results.validation import Validation


class DomainEstimate(Estimate):
    """`domains` has each domain's own result, with its model."""

    def __init__(
        self,
        field: Field | DistributedField,
        provenance: Provenance,
        name: str,
        domains: Mapping[str, Estimate],
    ) -> None:
        super().__init__(field, provenance, next(iter(domains.values()))._estimator)
        self.model, self.domains, self._name = None, domains, name

    def _krige_totals(self, regions: Regions, cutoffs: Sequence[float]) -> KrigedTotals:
        """Domains are independent, so their totals and the variances of these add."""
        own = [
            each._krige_totals(replace(regions, targets=each._field.targets), cutoffs)
            for each in self.domains.values()
        ]
        size, total, sd = np.swapaxes(own, 0, 1)
        return KrigedTotals(size.sum(axis=0), total.sum(axis=0), np.sqrt((sd**2).sum(axis=0)))

    def _report(self) -> list[Section]:
        return [*_sections_of(self._name, self.domains), *FieldResult._report(self)]


class DomainEnsemble(Ensemble):
    """`domains` has each domain's own result, with its model."""

    def __init__(
        self,
        field: Field | DistributedField,
        provenance: Provenance,
        name: str,
        domains: Mapping[str, Ensemble],
    ) -> None:
        Realizations.__init__(self, field, provenance, None)
        self.model, self.domains, self._name = None, domains, name

    def plot_diagnostics(self) -> Any:
        raise InputError(
            "Each domain has diagnostics of its own. Write a .html report, or use domains[label]."
        )

    def _report(self) -> list[Section]:
        return [*_sections_of(self._name, self.domains), self._maps_section(self.statistics())]


class DomainValidation(Validation):
    """`domains` has each domain's own result, with its model."""

    def __init__(
        self,
        samples: Samples,
        found: Array,
        provenance: Provenance,
        name: str,
        domains: Mapping[str, Validation],
    ) -> None:
        super().__init__(samples, found, provenance, Process())
        self.domains, self._name = domains, name

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {
            f"In {label}": scores_text(own.scores) for label, own in self.domains.items()
        }


def join_domains(
    name: str,
    parts: Mapping[str, Any],
    samples: Samples,
    targets: Targets | None,
    members: Mapping[str, Array],
    provenance: Provenance,
) -> FieldResult:
    """One result from those of the domains, each of which has its `members` among the samples."""
    first = next(iter(parts.values()))
    if targets is None:
        found = np.full((len(first._found), len(samples)), np.nan)
        for label, each in parts.items():
            found[:, members[label]] = each._found
        return DomainValidation(samples, found, provenance, name, parts)
    kind = DomainEnsemble if isinstance(first, Ensemble) else DomainEstimate
    if isinstance(first._source, DistributedField):
        return kind(
            unite_fields([each._source for each in parts.values()]), provenance, name, parts
        )
    field: Field = first._field
    values = allocate((len(field.layers), math.prod(field.shape)))
    fill(values, np.nan)
    for each in parts.values():
        own = unmasked_indices(each._field.targets)
        for whole, layer in zip(values, each._field.layers.values(), strict=True):
            whole.reshape(-1, targets.size)[:, own] = layer.reshape(-1, targets.size)[:, own]
            release(values)
    layers, stack = (
        dict(zip(field.layers, values, strict=True)),
        None if field.stack is None else values,
    )
    joined = replace(
        field,
        targets=replace(field.targets, mask=targets.mask),
        layers=layers,
        stack=stack,
        samples=samples,
    )
    return kind(joined, provenance, name, parts)


def _sections_of(name: str, domains: Mapping[str, FieldResult]) -> list[Section]:
    """Each domain's sections of a report, without its maps."""
    return [
        Section(f"{name} {label}: {each.title}", each.items)
        for label, own in domains.items()
        for each in own._report()[:-1]
    ]
