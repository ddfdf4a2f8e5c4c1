"""The automatic model in space and time: one for all steps, by Vecchia's likelihood."""

import math
from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, InputError, counted, suggestion, warn
from spark_geostat.data import Locations, Samples
from spark_geostat.data.duplicates import number_locations_robustly
from spark_geostat.data.space import diagonal, unrolled_space
from spark_geostat.data.subsets import with_space
from spark_geostat.data.time.steps import has_steps, usual_step
from spark_geostat.engines import Engine
from spark_geostat.engines.local import quiet_driver_engine
from spark_geostat.fitting.likelihood import Likelihood, Observations
from spark_geostat.fitting.likelihood_fit import has_heavy_tails
from spark_geostat.fitting.time.candidate import (
    BRIEF,
    FORMS,
    LEVEL,
    LOCAL,
    MAIN,
    PERSISTENT,
    SLOPE,
    TimeCandidate,
)
from spark_geostat.fitting.time.persistence import fit_persistence
from spark_geostat.fitting.time.scales import StepScales, TimedResiduals
from spark_geostat.fitting.time.speeds import search_speeds
from spark_geostat.fitting.time.wet_and_dry import fit_wet_and_dry, is_often_zero
from spark_geostat.fitting.transforms import transform_samples
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.reasons import Reason, Why
from spark_geostat.process.steps import Slope, Steps
from spark_geostat.process.transforms import IDENTITY, UNDECIDED, transform_named
from spark_geostat.process.variogram import nugget, rescale_model, search_ellipsoid

_FIRST_TERMS, _TERMS, _FEWEST_SAMPLES = 1_000, 3_000, 20
_ROUGHLY, _FINELY = 3.0, 2.0
"""The gain in deviance under which each of the two fits ends."""
_CLEAR_GAIN = 14.0
_POWERS, _CLEAR_SHARE = (0.0, 0.5), 0.004
"""Kriging weighs by the root of the steps' scales if that cuts the squared error clearly. The whole
scale is too noisy a weight, and with either the mean of rain would be that of its lightest days."""
_FEWEST_STEPS = 3
_FAMILIES = ("exponential", "spherical", "gaussian", "matern")
_NEGLIGIBLE = 2e-3
"""A structure is dropped if its sill is under this share of the nugget and the main anomaly."""


def fit_in_time(
    process: Process,
    samples: Samples,
    engine: Engine,
    family: str | None,
    *,
    every_term: bool,
    simulated: bool,
) -> Process:
    """Fit a model to samples with times, in canonical order.

    family: one of `FORMS`, a family for space, or both joined by +; by default all is automatic.
    every_term: finish on all terms of the likelihood, and not on a sample of them.
    simulated: whether the model is for a simulation, which then decides an open transform.
    """
    form, spatial = _parse_family(family)
    may_be_dry = process.transform is UNDECIDED and not simulated and is_often_zero(samples.values)
    if process.transform is UNDECIDED:
        values = samples.values
        skewed = simulated and np.ptp(values) > 0 and values.min() >= 0 and has_heavy_tails(values)
        process = replace(
            process, transform=transform_named("normal-score") if skewed else IDENTITY
        )
    if not np.ptp(samples.values):
        return process.with_fitted(nugget(0.0))
    fit = _Fit(process, samples, quiet_driver_engine(engine))
    best, scales = fit.climb(
        fit.start(form, spatial), math.inf if every_term else _TERMS, any_family=not spatial
    )
    model, steps = fit.in_units(best)
    if steps:
        scales = fit.data.fit_scales(model, steps, fit.threads, scales) if may_be_dry else scales
    reasons = fit.reasons(model, scales, bool(steps))
    if process.error:
        errors = fit.data.hold_out(model, steps or Steps(), scales, fit.threads).errors
        if np.mean(errors**2) < np.mean(fit.data.errors):
            warn(
                "The stated --error exceeds the squared errors of held-out samples, "
                f"{np.mean(errors**2):.2g} on average, so the variance is too low. Check its units."
            )
    if may_be_dry and not form:
        steps, data = steps or Steps(), fit.data
        errors, variances = (
            each[data.usable] for each in data.hold_out(model, steps, scales, fit.threads)
        )
        observed = samples.values[data.usable]
        steps = replace(steps, wet=fit_wet_and_dry(observed, observed - errors, np.sqrt(variances)))
        reasons.append(Why.WET_AND_DRY(share=np.mean(samples.values == 0)))
    return replace(
        process,
        steps=steps,
        reasons=tuple(reasons),
        dated=bool(samples._steps and samples._steps.clock.calendar),
    ).with_fitted(model)


def _parse_family(text: str | None) -> tuple[str | None, str | None]:
    """The form and the family for space that --family names, if it does."""
    names = [each.strip().casefold() for each in (text or "auto").split("+")]
    known = (*FORMS, *_FAMILIES)
    for name in set(names) - {"auto", *known}:
        raise InputError(
            f"With --time, --family is {', '.join(known)}; not {name!r}.{suggestion(name, known)}"
        )
    forms, families = ([name for name in names if name in each] for each in (FORMS, _FAMILIES))
    if forms[1:] or families[1:]:
        raise InputError(
            "With --time, --family has one form and one family, as in metric+spherical."
        )
    return next(iter(forms), None), next(iter(families), None)


class _Fit:
    """The samples as the likelihood takes them. Their values are in a `unit` of about their sd."""

    def __init__(self, process: Process, samples: Samples, threads: Engine) -> None:
        samples = with_space(samples, unrolled_space(samples._space, samples.coords))
        self.data = data = TimedResiduals(
            process, samples, transform_samples(samples, process).values
        )
        self.threads, self._clock = threads, samples._steps and samples._steps.clock
        self._steps, used = np.unique(data.times[data.usable]), data.coords[data.usable]
        if len(used) < _FEWEST_SAMPLES or not diagonal(used):
            raise InputError(
                f"A model in space and time needs {_FEWEST_SAMPLES} samples that vary, at several "
                "places. Give more samples or a --model, or leave out --time."
            )
        if len(self._steps) < _FEWEST_STEPS:
            warn(
                f"The samples vary at only {counted(len(self._steps), 'time')}, so the model "
                "cannot tell how long anything lasts, and serves no other time."
            )
        self._has_stations = 2 * (number_locations_robustly(used).max() + 1) < len(used)
        self._is_often_zero = is_often_zero(samples.values)
        self.unit = float(data.values[data.usable].std()) or 1.0

    def start(self, form: str | None, family: str | None) -> TimeCandidate:
        """The terms that these samples can tell apart, with values to start from."""
        data, span = self.data, float(np.ptp(self._steps))
        stepped = has_steps(data.times)
        step = usual_step(data.unscaled.steps) if stepped else (span or 1.0) / 300
        start = {
            ("nugget", 0): 0.15,
            ("range", MAIN): 0.5,
            ("duration", MAIN): 8.0 if stepped else 100.0,
        }
        persistent = {("sill", PERSISTENT): 0.3, ("range", PERSISTENT): 0.3}
        level = {("sill", LEVEL): 1.0, ("duration", LEVEL): 30.0}
        if form is None:
            persistent = {("lasting", MAIN): 0.2, ("lasting", BRIEF): 0.1}
        if form in (None, "product-sum", "sum-metric"):
            start |= persistent | level | ({("site", 0): 0.1} if self._has_stations else {})
        if form == "separable" and self._has_stations:
            start["sill", LOCAL] = 0.1
        steps = None
        if form is None:
            start |= {
                ("sill", BRIEF): 0.3,
                ("range", BRIEF): 0.2,
                ("duration", BRIEF): 1.5 if stepped else 10.0,
            }
            start |= {("sill", LOCAL): 0.1, ("duration", LOCAL): 20.0} if self._has_stations else {}
            start |= {("jump", 0): 0.1} if stepped else {}
            slopes = [
                Slope(name, float(own.mean()), 1 / (float(own.var()) or 1.0), 1.0)
                for name, own in data.drifts.items()
            ]
            steps = Steps(tuple(slopes), power=0.0) if stepped else None
            for term in range(SLOPE, SLOPE + len(slopes) * stepped):
                start |= {("sill", term): 0.1, ("duration", term): 5.0}
        start |= {("shape", 0): 0.6} if family == "matern" else {}
        extent, relief = diagonal(data.coords), float(np.ptp(data.coords[:, 2]))
        if data.space.dims == 3 and relief:
            start["vertical", 0] = min(max(3 * relief / extent, 1e-4), 1.0)
        return TimeCandidate(
            (family or "exponential",),
            {key: math.log(value) for key, value in start.items()},
            extent=extent,
            step=step,
            span=span,
            metric=form in ("metric", "sum-metric"),
            steps=steps,
        )

    def climb(
        self, candidate: TimeCandidate, terms: float, *, any_family: bool
    ) -> tuple[TimeCandidate, StepScales]:
        """Fit roughly, find the steps' scales and their best power, and fit again."""
        scales = self.data.unscaled
        likelihood = self._likelihood(candidate, scales, _FIRST_TERMS)
        candidate = candidate.fit(likelihood, self.threads, _ROUGHLY)
        if any_family:  # Matérn's family holds the exponential, so one step tells if it gains much
            gain = _CLEAR_GAIN * min(likelihood.size, _FIRST_TERMS) / _FIRST_TERMS + 6
            smooth = replace(
                candidate.with_parameters({("shape", 0): math.log(0.5)}), families=("matern",)
            )
            smooth = smooth.fit(likelihood, self.threads, gain)
            candidate = (
                smooth
                if (candidate.deviance - smooth.deviance) * likelihood.share > gain / 2
                else candidate
            )
        if candidate.steps:
            model, steps = self.in_units(candidate)
            assert steps
            scales = self.data.fit_scales(model, steps, self.threads)
            scales = replace(
                scales, variances=scales.variances / scales.variances[np.isnan(scales.flat)].mean()
            )

            def squared_error(power: float) -> float:
                errors = self.data.hold_out(
                    model, replace(steps, power=power), scales, self.threads
                ).errors
                return float(np.mean(errors[self.data.usable] ** 2)) * (1 + _CLEAR_SHARE * power)

            power = 0.0 if self._is_often_zero else min(_POWERS, key=squared_error)
            candidate = replace(candidate, steps=replace(candidate.steps, power=power))
        candidate = candidate.fit(self._likelihood(candidate, scales, terms), self.threads, _FINELY)
        if candidate.steps:
            units = self.unit * candidate.steps.load(scales.at(self.data.times))
            candidate = fit_persistence(candidate, self.data, self.data.values / units)
        return candidate, scales

    def in_units(self, candidate: TimeCandidate) -> tuple[VariogramModel, Steps | None]:
        """A candidate's model and steps, in the units of the values."""
        steps, factor = candidate.fitted_steps, self.unit**2
        if steps:
            steps = replace(
                steps, slopes=tuple(s._replace(sill=float(s.sill * factor)) for s in steps.slopes)
            )
        return _rounded(rescale_model(candidate.variogram, factor)), steps

    def _likelihood(self, candidate: TimeCandidate, scales: StepScales, terms: float) -> Likelihood:
        data, steps = self.data, candidate.steps
        points = (
            data.points(steps, scales) if steps else Locations.at_times(data.coords, data.times)
        )
        columns = np.column_stack([data.terms, data.values / self.unit])
        observed = Observations(points, columns, data.errors / self.unit**2, data.space)
        speeds = search_speeds(data.coords, data.times, candidate.variogram)
        shape = search_ellipsoid(candidate.variogram)
        return Likelihood(observed.take(np.flatnonzero(data.usable)), shape, terms, speeds=speeds)

    def reasons(self, model: VariogramModel, scales: StepScales, scaled: bool) -> list[Reason]:
        """What the model says of the values, and what it left out."""
        spatial = [each for each in model.structures if each.varies_in_space]
        whole = sum(each.sill for each in spatial)
        fading = [(s.sill, part.time_range) for s in spatial for part in s.parts if part.time_range]
        assert self._clock
        reasons = [
            Why.SPACE_AND_TIME(
                persists=sum(each.sill for each in spatial if not each.varies_in_time) / whole,
                noise=model.nugget / whole,
                duration=np.exp(
                    np.average(np.log([d for _, d in fading]), weights=[s for s, _ in fading])
                ),
                unit=self._clock.unit,
            )
        ]
        varying: Array = scales.variances[np.isnan(scales.flat)]
        if scaled:
            low, high = np.quantile(varying, [0.05, 0.95])
            reasons.append(
                Why.STEP_SCALES(low=low, high=high, slopes=", slopes" * bool(self.data.drifts))
            )
        if flat := len(scales.flat) - len(varying):
            reasons.append(Why.FLAT_STEPS(count=flat))
        return reasons


def _rounded(model: VariogramModel) -> VariogramModel:
    """The model to 5 digits, without the structures that have no say."""
    spatial = [each for each in model.structures if each.varies_in_space and each.varies_in_time]
    least = _NEGLIGIBLE * max(model.nugget, 0.01 * max(each.sill for each in spatial))
    main = [each for each in spatial if not each.is_noise][-1]
    kept = (each for each in model.structures if each.sill > least or each.is_noise or each is main)
    return VariogramModel.parse(" + ".join(each.text(5) for each in kept))
