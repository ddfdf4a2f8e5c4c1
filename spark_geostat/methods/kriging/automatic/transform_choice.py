"""Choosing the transform under which held-out samples are predicted best, in their own units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, notice, recording
from spark_geostat.data import Samples
from spark_geostat.data.measurement_error import OBSERVED_VALUE
from spark_geostat.data.subsets import variables_of
from spark_geostat.engines import Engine, driver_engine
from spark_geostat.fitting import fitting
from spark_geostat.fitting.likelihood_fit import LikelihoodFit
from spark_geostat.fitting.transforms import fit_variable_transform
from spark_geostat.methods.kriging.automatic.held_out import HeldOut
from spark_geostat.methods.kriging.layers import Layers
from spark_geostat.options.requests import LayerRequest
from spark_geostat.process import Process, Transform
from spark_geostat.process.transforms import IDENTITY, TRANSFORMS

_LOGARITHM, _SCORES = TRANSFORMS["log"], TRANSFORMS["normal-score"]
_FEWEST_SAMPLES, _MOST_HELD = 20, 6_000
_BETTER, _CLEAR = 0.98, 1.5
"""A transform beats another with under `_BETTER` of its CRPS, by `_CLEAR` standard errors."""
_FAR_BETTER = 0.92
"""The share that beats the values as they are. The trials lack the local variance, which gives
those some of what a transform gains here."""
_FEW_NEGATIVE, _MANY_NEGATIVE = 0.001, 0.02
"""Mean chances of a negative value, where no sample is negative. Above the first, a transform need
only be as good; above the second, only not clearly worse."""
_LEAST_SKEWNESS = -0.5
"""Logarithms that lean further to the left have a lighter upper tail than a lognormal one."""


class _Trial(NamedTuple):
    """A transform's CRPS at each held-out sample, and its mean chance of a negative value."""

    transform: Transform
    crps: Array
    negative: float


def choose_transforms(
    process: Process, samples: Samples, engine: Engine, lowest: Sequence[float]
) -> Process:
    """The process with a transform for its variables, whose least values are `lowest`.

    They share one: normal scores if their own choices differ.
    """
    variables, chosen = variables_of(samples), []
    for number, (own, low) in enumerate(zip(variables, lowest, strict=True)):
        candidates = [IDENTITY, _SCORES, *[_LOGARITHM] * bool(low > 0)]
        plain = process if not number else Process(declustering=process.declustering)
        plain = replace(plain, transform=IDENTITY, secondaries=())
        chosen.append(_choose(plain, own, candidates, engine))
    shared = chosen[0] if len(set(map(type, chosen))) == 1 else _SCORES
    return process.with_variables([each._replace(transform=shared) for each in process.variables])


def _choose(
    process: Process, samples: Samples, candidates: Sequence[Transform], engine: Engine
) -> Transform:
    """The values stay as they are, unless that is clearly worse or makes many of them negative.

    They then keep any trend, and may go beyond the samples' range.
    """
    if len(samples) < _FEWEST_SAMPLES or not np.ptp(samples.values):
        skewed = samples.values.min() >= 0 and samples.values.mean() < 2 * samples.values.std()
        return _SCORES if skewed else IDENTITY
    with recording(silent=True):
        if not (found := _trials(process, samples, candidates, engine)):
            return IDENTITY
    held, (plain, *others) = found

    def beats(first: _Trial, second: _Trial) -> bool:
        lower = first.crps.sum() < (_FAR_BETTER if second is plain else _BETTER) * second.crps.sum()
        return lower and held.significance(second.crps - first.crps) > _CLEAR

    rival, last = others[0], others[-1]
    if last.transform is _LOGARITHM and _skewness(np.log(samples.values)) > _LEAST_SKEWNESS:
        far_better = rival.crps.sum() < _FAR_BETTER * last.crps.sum()
        rival = rival if far_better or beats(rival, last) else last
    negative = plain.negative * (samples.values.min() >= 0)
    as_good = rival.crps.sum() <= plain.crps.sum() and negative > _FEW_NEGATIVE
    impossible = as_good or (negative > _MANY_NEGATIVE and not beats(plain, rival))
    best = rival if impossible or beats(rival, plain) else plain
    scores = ", ".join(f"{each.transform.name} {each.crps.mean():.3g}" for each in (plain, *others))
    why = f" Untransformed, {negative:.1%} of the predictions fall below 0" * bool(
        negative > _FEW_NEGATIVE
    )
    why += ("; --floor 0 prevents that." if best is plain else ".") * bool(why)
    notice(
        f"For {samples.name}, --transform {best.transform.name} was chosen. The held-out CRPS: "
        f"{scores}.{why}"
    )
    return best.transform


def _trials(
    process: Process, samples: Samples, candidates: Sequence[Transform], engine: Engine
) -> tuple[HeldOut, list[_Trial]] | None:
    """Score each transform with one quick model of correlation, scaled to its held-out errors.

    That model is fitted to the normal scores, which no extreme value decides. There is none, and
    so no result, if the trend explains the values.
    """
    from scipy.special import ndtr

    as_they_are = fitting.modelled_values(process, samples)
    if fitting.degenerate_model(process, as_they_are):
        return None
    scored = replace(process, transform=_SCORES)
    residuals = fitting.detrend_all(fitting.modelled_values(scored, samples), scored)
    model = LikelihoodFit(scored, residuals, ("exponential",), engine).best
    held, trials = HeldOut(as_they_are, driver_engine(engine), most=_MOST_HELD), []
    observed = samples.values[held.rows]
    for each in candidates:
        transform = fit_variable_transform(replace(process, transform=each), samples, 0)
        values = transform.of_samples(samples.values)
        misses = held.of_values(values).misses(process.with_fitted(model))
        mean = values[held.rows] - misses.residuals
        variance = misses.variances * np.mean(misses.residuals**2 / misses.variances)
        layers = Layers(transform, LayerRequest(variance=False, scores=True))
        crps = layers.of(mean, variance, variance, {OBSERVED_VALUE: observed}).layers[-1]
        trials.append(_Trial(each, crps, float(ndtr(-mean / np.sqrt(variance)).mean())))
    return held, trials


def _skewness(values: Array) -> float:
    return float(np.mean((values - values.mean()) ** 3) / values.std() ** 3)
