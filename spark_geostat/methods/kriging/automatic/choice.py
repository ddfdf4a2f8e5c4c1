"""Choosing a process automatically: fits by likelihood, judged on held-out samples."""

from dataclasses import replace

import numpy as np

from spark_geostat.base import warn
from spark_geostat.data import Samples, space_of
from spark_geostat.data.drift import Drift
from spark_geostat.data.measurement_error import error_variances
from spark_geostat.engines import Engine, driver_engine
from spark_geostat.fitting import fitting
from spark_geostat.fitting.likelihood_fit import LikelihoodFit, has_heavy_tails
from spark_geostat.methods.kriging.automatic.held_out import HeldOut, Misses
from spark_geostat.methods.kriging.automatic.scale_fit import fit_local_scale
from spark_geostat.numerics.kernels.knots import scale_at
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.local_scale import LocalScale
from spark_geostat.process.reasons import Reason, Why
from spark_geostat.process.variogram import continuous_structures, nugget

_CLEAR, _LIKELY = 2.0, 1.5
"""The standard errors by which a rival must win. `_LIKELY` serves for a trend, which is tried only
where there is a sign of one."""
_BETTER, _FAR_BETTER = 0.98, 0.9
"""The share of the best RMSE so far that a rival must fall below."""
_DECISIVE = 0.7
"""A rival with this share of both the RMSE and the MAE wins, however the blocks scatter."""
_FEWEST_FOR_TREND, _TREND_SHARE = 20, 0.1
"""A trend is tried from `_FEWEST_FOR_TREND` samples, if a plane explains `_TREND_SHARE` of the
variance."""
_MOST_ERROR_SHARE = 0.75
_FEWEST_FOR_NUGGET = 100
"""With fewer samples, no sign of structure is no evidence that there is none."""


class Choice:
    """The automatic choice of one variable's variogram, trend and local variance.

    It holds the best process so far, its errors at the held-out samples, and the reasons for it.
    """

    def __init__(self, process: Process, samples: Samples, engine: Engine) -> None:
        self._stated, self._samples, self._engine = process, samples, engine
        self._residuals = fitting.detrend_all(samples, process)
        self._held = HeldOut(samples, driver_engine(engine))
        self._errors = np.zeros(len(samples))
        if process.error:
            self._errors = error_variances(samples, process.error)
        self._reasons: list[Reason] = []
        self._units = "" if process.transform.is_identity else " of the transformed values"

    def choose(self, polish: bool) -> Process:
        """Return the chosen process. With `polish`, models are refitted on all likelihood terms."""
        fit = self._first_fit(polish)
        if (
            fit.selection.evidence < fitting.NO_EVIDENCE
            and len(self._samples) >= _FEWEST_FOR_NUGGET
        ):
            warn(f"{fitting.NO_STRUCTURE}, so the model is a pure nugget.")
            self._adopt(fit.noise)
        else:
            if fit.selection.evidence < fitting.CLEAR_EVIDENCE:
                warn(f"{fitting.NO_STRUCTURE}, so the model is poorly supported.")
            self._try_trend(fit)
            self._compare_with_baselines(fit)
        self._warn_of_outlier()
        model = self._best.model
        fitting.warn_if_unbounded(model, self._samples)
        scale = self._fit_scale(model)
        described = describe_model(model, fit.selection.evidence >= fitting.CLEAR_EVIDENCE)
        chosen = replace(self._best, scale=scale, reasons=(described, *self._reasons))
        return chosen.with_fitted(model)

    def _fit_scale(self, model: VariogramModel) -> LocalScale:
        """Fit the local scale of the variance to the held-out errors.

        Where measurement error makes up most of those, they say little of the model, so it is 1.
        """
        if np.median(self._errors) > self._samples.values.var():
            warn("The stated --error exceeds the whole variance of the values. Check its units.")
        if (
            np.median(self._errors[self._held.rows] - _MOST_ERROR_SHARE * self._misses.variances)
            > 0
        ):
            return LocalScale.constant(1.0)
        checks = [(self._held, self._misses)]
        if any(self._held.widths):  # so that each sample is seen from two distances
            shifted = self._held.shifted()
            checks.append((shifted, shifted.misses(self._best)))
        scale = fit_local_scale(checks, sum(len(each.parameters) for each in model.structures))
        if len(scale.knots):
            factors = scale_at(scale, space_of(self._samples), scale.knots)
            low, high = np.quantile(factors, [0.05, 0.95])
            self._reasons.append(Why.LOCAL_SCALE(low=low, high=high))
        elif abs(scale.level - 1) > 0.1:
            self._reasons.append(Why.LEVEL(level=scale.level))
        return scale

    def _first_fit(self, polish: bool) -> LikelihoodFit:
        """Fit by likelihood. Under heavy tails, prefer normal scores unless clearly worse."""
        values = self._residuals.values
        sure = values[self._errors <= max(values.var() / 2, np.median(self._errors))]
        standardized = self._stated.transform.is_standardized
        heavy = not standardized and sure.std() > 0 and has_heavy_tails(sure)
        fit = self._fit(heavy, polish)
        self._adopt(fit.best)
        if heavy:
            plain = self._fit(False, polish)
            if self._adopt_if_better(
                replace(self._stated, variogram=plain.best), _CLEAR, _FAR_BETTER
            ):
                return plain
            self._reasons.append(Why.HEAVY_TAILS(parts="shape comes"))
        return fit

    def _fit(self, by_scores: bool, polish: bool) -> LikelihoodFit:
        fit = LikelihoodFit(self._stated, self._residuals, None, self._engine, by_scores=by_scores)
        if polish:
            fit.selection.refit_on_all_terms()
        return fit

    def _try_trend(self, fit: LikelihoodFit) -> None:
        """Adopt a linear trend if a plane is evident and improves the held-out predictions."""
        stated, samples = self._stated, self._samples
        if stated.trend or stated.mean is not None or stated.transform.is_standardized:
            return
        drift = Drift.of(samples, "linear", stated.drift)
        if len(samples) < _FEWEST_FOR_TREND or drift.weak or drift.undetermined(samples):
            return
        left = fitting.detrend(samples, drift).values.var() / self._residuals.values.var()
        if left > 1 - _TREND_SHARE:
            return
        model = fit.with_trend("linear") if left > 1e-20 else nugget(1e-20 * samples.values.var())
        before = self._misses.rmse
        risky = not stated.transform.is_exponential and _plane_changes_sign(samples)
        margin = (_CLEAR, _FAR_BETTER) if risky else (_LIKELY, 0.995)
        if self._adopt_if_better(
            replace(stated, variogram=model, trend="linear", trend_once=True), *margin
        ):
            self._reasons.append(Why.TREND(old=before, new=self._misses.rmse))

    def _compare_with_baselines(self, fit: LikelihoodFit) -> None:
        """Fall back to a simpler model if it predicts better, and warn if IDW does."""
        rivals = []
        if any(each.is_zonal for each in self._best.model.structures):
            rivals.append((fit.without_zonal, _LIKELY, 0.995))
        if fit.selection.best is not fit.selection.simple:
            rivals.append((fit.simple, _CLEAR, _BETTER))
        before = self._misses.rmse
        if sum(
            self._adopt_if_better(replace(self._stated, variogram=model), errors, share)
            for model, errors, share in rivals
        ):
            self._reasons = [each for each in self._reasons if each.kind is not Why.TREND]
            self._reasons.append(Why.SIMPLER(rmse=before))
        held, weighted = self._held, self._held.misses(None)
        width, units = held.widths[-1], self._units
        how = f"in blocks {_three_digits(width)} wide" if width else "place by place"
        rmse, idw = (held.in_widest_blocks(each).rmse for each in (self._misses, weighted))
        self._reasons.append(Why.HELD_OUT(how=how, units=units, rmse=rmse, idw=idw))
        if self._beats(weighted, _CLEAR, _FAR_BETTER):
            warn(
                "Inverse distance weighting predicts held-out samples better than any model that "
                f"was fitted: RMSE {weighted.rmse:.3g} against {self._misses.rmse:.3g}. "
                "Check the data, try a --transform, or use idw."
            )

    def _warn_of_outlier(self) -> None:
        """Warn of one sample that makes up much of the variance, or of the held-out error."""
        samples, values = self._samples, self._residuals.values
        for rows, squares in (
            (np.arange(len(values)), values**2),
            (self._held.rows, self._misses.residuals**2),
        ):
            share = squares.max() / max(squares.sum(), 1e-300)
            row = rows[squares.argmax()]
            large = squares.max() > max(values.var(), 16 * self._errors[row])
            if large and share > max(0.25, 14 / len(squares)):
                place = ", ".join(f"{each:.10g}" for each in samples.coords[row])
                reason = Why.OUTLIER(name=samples.name, value=samples.values[row], place=place)
                warn(f"{reason} Check it; if it is right, try --transform normal-score.")
                self._reasons.append(reason)
                return

    def _adopt(self, model: VariogramModel) -> None:
        self._best = self._stated.with_fitted(fitting.round_model(model))
        self._misses = self._held.misses(self._best)

    def _adopt_if_better(self, rival: Process, standard_errors: float, share: float) -> bool:
        """Adopt a rival process if it beats the best so far, and return whether it does."""
        rival = rival.with_fitted(fitting.round_model(rival.model))
        misses = self._held.misses(rival)
        if wins := self._beats(misses, standard_errors, share):
            self._best, self._misses = rival, misses
        return wins

    def _beats(self, misses: Misses, standard_errors: float, share: float) -> bool:
        """Whether the RMSE is under `share` of the best, by `standard_errors` or decisively."""
        best = self._misses
        far_lower = np.abs(misses.residuals).sum() < _DECISIVE * np.abs(best.residuals).sum()
        if far_lower and misses.rmse < _DECISIVE * best.rmse:
            return True
        lower = misses.rmse < share * best.rmse
        return lower and self._held.advantage(misses, best) > standard_errors


def _plane_changes_sign(samples: Samples) -> bool:
    """Whether no value is negative, but their plane is so in a corner of their bounding box."""
    terms = Drift.of(samples, "linear").at_samples(samples)
    shares = terms * np.linalg.lstsq(terms, samples.values, rcond=None)[0]
    return bool(samples.values.min() >= 0 > shares.min(axis=0).sum())


def _three_digits(number: float) -> str:
    """Format a number to three significant digits."""
    return f"{float(f'{number:.3g}'):,.12g}"


def describe_model(model: VariogramModel, supported: bool) -> Reason:
    """Describe a model's ranges, anisotropy and noise in plain words."""
    structures = continuous_structures(model)
    if not structures:
        return Why.NO_STRUCTURE()
    plain = [each for each in structures if not each.is_zonal]
    shape = max(plain, key=lambda each: each.range).ellipsoid
    ranges = " and ".join(_three_digits(reach) for reach in sorted(each.range for each in plain))
    traits = [f"alike up to about {ranges} apart"]
    if shape.ratio != 1:
        factor = 1 / shape.ratio
        traits.append(f"{factor:.2g} times as far along azimuth {shape.azimuth:.0f}° as across it")
    if shape.vertical_ratio != 1:
        ratio = shape.vertical_ratio
        ways = "sideways as down" if ratio < 1 else "down as sideways"
        if shape.dip or shape.roll:
            beds = "a plane that dips {:.0f}° toward azimuth {:.0f}°".format(*shape.plane)
            ways = f"along {beds} as across it" if ratio < 1 else f"across {beds} as along it"
        traits.append(f"{_three_digits(max(ratio, 1 / ratio))} times as far {ways}")
    for layers in dict.fromkeys(s.ellipsoid.vertical_ratio < 1 for s in structures if s.is_zonal):
        traits.append("with layers throughout" if layers else "with a level per borehole")
    source = "By likelihood" if supported else "At a guess, as the samples show little structure"
    return Why.STRUCTURE(source=source, traits=", ".join(traits), noise=model.nugget / model.sill)
