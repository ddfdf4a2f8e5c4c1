"""One result per group of samples, with the groups spread over the workers."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, recording, warn
from spark_geostat.base.draws import chosen_seed, seed_for
from spark_geostat.base.reporting import Warned
from spark_geostat.data import Grid, Points, Samples, Space, space_of
from spark_geostat.data.drift import Drift
from spark_geostat.data.missing import Nodata
from spark_geostat.data.points import as_targets, unmasked_count
from spark_geostat.data.space import diagonal
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.engines.choice import open_engine
from spark_geostat.engines.planner import Work
from spark_geostat.fitting.cross import Variograms
from spark_geostat.fitting.empirical import pool_variograms
from spark_geostat.fitting.fitting import field_variograms, fit_variograms, residuals_of
from spark_geostat.fitting.transforms import merge_duplicates_by_precision
from spark_geostat.fitting.variables import match_to_samples
from spark_geostat.methods.validation.scores import pool_scores, scores_text
from spark_geostat.options.base import Options
from spark_geostat.options.common import (
    EnsembleOptions,
    ExecutionOptions,
    GroupOptions,
    ProcessOptions,
)
from spark_geostat.options.continuous import KrigingOptions
from spark_geostat.options.routes import Route, require
from spark_geostat.process import Model, Process
from spark_geostat.results.groups import GroupResults
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import Result, as_group, provenance_of
from spark_geostat.results.validation import Validation
from spark_geostat.run.costs import Size, work_of
from spark_geostat.run.group_labels import (
    GivenRows,
    Group,
    GroupRows,
    rows_by_label,
    with_own_targets,
)
from spark_geostat.run.inputs import require_samples, target_columns
from spark_geostat.run.job import Call
from spark_geostat.run.processes import process_to_fit

_BINS, _MOST_ALIKE = 15, 3


class _Relay:
    """Passes on the messages of groups. Those that differ only in numbers are shown a few times."""

    def __init__(self, by: str) -> None:
        self._by, self._counts, self._hidden = by, Counter[str](), dict[str, list[str]]()

    def say(self, label: str, message: str) -> None:
        kind = re.sub(r"-?\d[\d.,]*(e[-+]?\d+)?", "#", message)
        self._counts[kind] += 1
        if self._counts[kind] <= _MOST_ALIKE:
            (warn if isinstance(message, Warned) else notice)(f"{self._by} {label}: {message}")
        elif isinstance(message, Warned):
            self._hidden.setdefault(kind, [message]).append(label)

    def finish(self) -> None:
        """Sum up the warnings that were not shown. A record has every message."""
        for message, *labels in self._hidden.values():
            more = counted(len(labels), "more group")
            warn(f"{more} had such a warning, first {self._by} {labels[0]}: {message}")


class Groups:
    """A call, split into groups by the `labels` of its rows, which lie at `coords` in `space`.

    `rows_of` takes a label and the numbers of its rows. As `results` runs, `reports` gets what
    became of each group, and at its end there is the `provenance` of the whole.
    """

    provenance: Provenance

    def __init__(
        self,
        call: Call[GroupOptions],
        labels: Array,
        rows_of: Callable[[str, Array], GroupRows],
        space: Space,
        coords: Array,
        nodata: Nodata = None,
    ) -> None:
        require(Route.GROUPS, *call.features)
        self.by = str(call.options.by)
        members = rows_by_label(labels, nodata)
        targets = call.targets
        if not members:
            raise InputError(f"Column {self.by} is empty.")
        self._unlabelled = len(labels) - sum(map(len, members.values()))
        if self._unlabelled:
            warn(f"{counted(self._unlabelled, 'row')} dropped: {self.by} is missing.")
        self._groups = [Group(label, rows_of(label, index)) for label, index in members.items()]
        each = unmasked_count(targets) if isinstance(targets, Grid | Points) else 0
        if isinstance(targets, Points) and self.by in targets.carried:
            self._groups, targets = with_own_targets(self._groups, targets, self.by), None
            each //= len(self._groups)
        self._call, count = replace(call, samples=None, targets=targets), len(self._groups)
        self._max_lag = diagonal(space.embed(coords[np.isfinite(coords).all(axis=1)])) / 3
        self.size = Size(len(labels), each, space.dims)
        one = work_of(call.options, self.size._replace(samples=len(labels) // count + 1))
        units = {unit: amount * count for unit, amount in one.units.items()}
        self.work = Work(units, one.memory, one.transfer * count)
        self.reports: dict[str, dict[str, Any]] = {}
        self.seed: int | None = None

    def results(self) -> Iterator[tuple[str, Result]]:
        """Yield each label with its result. A group that fails is warned of, and left out."""
        options, model, counts = self._call.options, None, Counter(dropped=self._unlabelled)
        assert isinstance(options, ExecutionOptions)
        changes: dict[str, object] = {"engine": "local", "master": None, "workers": 1, "by": None}
        if isinstance(options, EnsembleOptions):
            self.seed = changes["seed"] = chosen_seed(options.seed)
        with open_engine(options.engine, options.master, options.workers, self.work) as engine:
            if isinstance(options, KrigingOptions) and options.by_model == "shared":
                model = self._fit_shared_model(options, engine)
                changes |= {"model": model, "by_model": None}
            call = replace(self._call, options=options.replaced(**changes))
            outcomes, relay = engine.map(_run_group, call, self._groups, "Groups"), _Relay(self.by)
            scored: list[tuple[int, dict[str, float]]] = []
            for outcome, (label, *_) in zip(outcomes, self._groups, strict=True):
                if isinstance(outcome, str):
                    self.reports[label] = {"error": outcome}
                    warn(f"{self.by} {label} failed: {outcome}")
                    continue
                for message in outcome.notices:
                    relay.say(label, message)
                own, scores = provenance_of(outcome), getattr(outcome, "scores", None)
                report = {"model": own.model_text, "seed": own.options.get("seed"), **own.counts}
                report |= {"notices": list(outcome.notices)}
                self.reports[label] = report | ({"scores": scores} if scores else {})
                if isinstance(outcome, Validation):
                    scored.append((int(np.isfinite(outcome.residual).sum()), outcome.scores))
                counts.update(own.counts)
                yield label, as_group(outcome, self.by, label)
            relay.finish()
            errors = [each["error"] for each in self.reports.values() if "error" in each]
            if len(errors) == len(self._groups):
                raise InputError(f"Every group failed; the first because: {errors[0]}")
            counts.update({"groups": len(self._groups) - len(errors), "failed groups": len(errors)})
            self.provenance = Provenance(
                call.command,
                {"seed": self.seed},
                engine.name,
                None,
                model,
                counts,
                {"Scores": scores_text(pool_scores(scored))} if scored else {},
            )

    def failed_points(self) -> dict[str, Points]:
        """The targets of each group that failed, if they are points, which a table keeps."""
        failed = (each for each in self._groups if "error" in self.reports.get(each.label, ()))
        pairs = ((each.label, each.targets or self._call.targets) for each in failed)
        return {label: targets for label, targets in pairs if isinstance(targets, Points)}

    def _fit_shared_model(self, options: KrigingOptions, engine: Engine) -> Model:
        """Least squares on the variogram of the pairs within groups, pooled over the groups."""
        if options.model != "auto":
            raise InputError(
                "--by-model has no use with a given --model, which all groups share. Leave it out."
            )
        shared = (process_to_fit(options), self._max_lag)
        rows = [each.rows for each in self._groups]
        usable = list(filter(None, engine.map(_variogram, shared, rows, "Variograms")))
        pairs, width = usable[0] if usable else [(0, 0)], self._max_lag / _BINS
        return Model(
            fit_variograms(
                {p: pool_variograms([v[p] for v in usable], width) for p in pairs}
            ).structures
        )


def run_in_groups(call: Call[GroupOptions]) -> GroupResults:
    """Split the samples of a library call by one of their columns, and run it on each group."""
    samples, by = require_samples(call.samples), str(call.options.by)
    rows, space = GivenRows.of(samples), space_of(samples)
    with recording() as messages:
        if samples.merged:
            notice(f"Samples at one location stay apart if their {by} differs.")
        if not (call.targets is None or isinstance(call.targets, Grid | Points)):
            columns = target_columns(samples, call.targets, getattr(call.options, "drift", ()))
            call = replace(call, targets=as_targets(call.targets, space, columns))
        groups = Groups(call, rows.labels(by), partial(rows.grouped, by), space, rows.rows.coords)
        results = dict(groups.results())
    failures = {label: each["error"] for label, each in groups.reports.items() if "error" in each}
    return GroupResults(by, results, failures, groups.failed_points(), groups.provenance, messages)


def _run_group(call: Call[Options], group: Group) -> Result | str:
    """The result of one group, on one thread; or the message of its error."""
    options = call.options
    with recording(silent=True) as messages:
        try:
            samples = group.rows.samples()
            if isinstance(options, EnsembleOptions) and options.seed is not None:
                options = options.replaced(seed=seed_for(options.seed, group.label))
            if isinstance(options, ProcessOptions) and options.drift:
                options = options.replaced(drift=usable_drifts(samples, options))
            result = Call(call.command, samples, group.targets or call.targets, options).execute()
        except InputError as error:
            return str(error)
    result.notices = tuple(messages)
    return result


def usable_drifts(samples: Samples, options: ProcessOptions) -> tuple[str, ...]:
    """The drifts that these samples determine. On a dry day, the radar is 0 at every gauge."""
    lost = Drift.of(samples, options.trend, options.drift).undetermined(samples)
    for name in lost:
        warn(f"The drift {name} is constant, or collinear with the other terms, so it is left out.")
    return tuple(name for name in options.drift if name not in lost)


def _variogram(job: tuple[Process, float], rows: GroupRows) -> Variograms | None:
    process, max_lag = job
    with recording(silent=True):
        try:
            samples = sort_by_location(merge_duplicates_by_precision(rows.samples(), process))
            if not np.ptp(samples.values):  # as on a dry day, which says nothing of the others
                return None
            residuals = residuals_of(match_to_samples(process, samples), samples)
            return field_variograms(process, residuals, SERIAL, max_lag, _BINS)
        except InputError:  # the group fails again, and is reported, when its turn comes
            return None
