"""The automatic process of several variables, in which a secondary must earn its place."""

import math
from dataclasses import replace

import numpy as np

from spark_geostat.base import recording, warn
from spark_geostat.data.subsets import variables_of, with_secondaries
from spark_geostat.fitting.joint_fit import joint_model
from spark_geostat.fitting.likelihood_fit import has_heavy_tails
from spark_geostat.methods.kriging.automatic.choice import Choice, described_in_words
from spark_geostat.methods.kriging.automatic.held_out import Misses
from spark_geostat.process import Process
from spark_geostat.process.coregionalization import marginal, side_by_side, total_sills
from spark_geostat.process.reasons import Reason, Why

_UNRELATED = 0.3
"""Below this correlation with every other variable, one that gains nothing is set apart."""


class JointChoice(Choice):
    def made(self, polish: bool) -> Process:
        stated, every = self._stated, list(range(len(self._stated.secondaries) + 1))
        with recording(silent=True) as warnings:
            single = replace(stated, secondaries=()), with_secondaries(self._samples), self._engine
            alone = Choice(*single).made(polish)
        without = self._held.misses(alone)
        self._fit_jointly()
        model, useful = self._best.model, self._is_gain(without, self._misses)
        kept = [i for i in every if not i or (useful and not self._is_idle(i))]
        reasons = [Why.SECONDARY_UNUSED(name=self._name(i)) for i in every if i not in kept]
        apart = [[i] for i in every if i not in kept]
        first = marginal(model, kept) if len(kept) > 1 else alone.model
        model = side_by_side([first, *(marginal(model, each) for each in apart)], [kept, *apart])
        if len(kept) == 1:
            for text in warnings:
                warn(text)
            chosen = replace(
                alone, secondaries=stated.secondaries, reasons=(*alone.reasons, *reasons)
            )
            return chosen.with_fitted(model)
        self._take(model)
        self._reasons += self._gains(kept, without) + reasons
        return self._finished()

    def whole(self) -> Process:
        self._fit_jointly()
        return self._finished()

    def _finished(self) -> Process:
        """The variance is scaled on samples that lack their secondaries, as most targets do."""
        self._name_outlier()
        best, own = self._best, marginal(self._best.model, [0])
        at_targets = [0, *(i for i, each in enumerate(best.secondaries, 1) if each.collocated)]
        self._best = self._with(at_targets)
        self._misses = self._held.misses(self._best)
        scale = self._scale(own)
        reasons = (described_in_words(own, True), *self._reasons)
        return replace(best, scale=scale, reasons=reasons).with_fitted(best.model)

    def _fit_jointly(self) -> None:
        """Under heavy tails, the fit to normal scores stands unless the other predicts better."""
        stated, residuals = self._stated, self._residuals
        heavy = not stated.transform.is_standardized and any(
            has_heavy_tails(each.values) for each in variables_of(residuals)
        )
        self._take(joint_model(stated, residuals, None, self._engine, by_scores=heavy))
        if heavy:
            plain = replace(stated, variogram=joint_model(stated, residuals, None, self._engine))
            if not self._wins(plain, 1.0, 0.97):
                self._reasons.append(Why.HEAVY_TAILS(parts="shape and correlations come"))

    def _gains(self, kept: list[int], without: Misses) -> list[Reason]:
        rmse, names = self._misses.rmse, " and ".join(map(self._name, kept[1:]))
        gains = [Why.SECONDARY_GAIN(names=names, units=self._units, old=without.rmse, new=rmse)]
        for number in kept[1:] if len(kept) > 2 else ():
            others = self._misses_with([i for i in kept if i != number])
            gains.append(Why.SECONDARY_SHARE(name=self._name(number), rmse=others.rmse))
        return gains

    def _is_idle(self, number: int) -> bool:
        sills = total_sills(self._best.model)
        correlations = sills[number] / np.sqrt(sills.diagonal() * sills[number, number])
        others = [i for i in range(len(sills)) if i != number]
        if len(others) == 1 or np.abs(correlations[others]).max() > _UNRELATED:
            return False
        return not self._is_gain(self._misses_with(others), self._misses)

    def _misses_with(self, variables: list[int]) -> Misses:
        return self._held.misses(self._with(variables))

    def _with(self, variables: list[int]) -> Process:
        model = marginal(self._best.model, variables)
        secondaries = tuple(self._stated.secondaries[i - 1] for i in variables[1:])
        return replace(self._best, variogram=model, secondaries=secondaries)

    def _is_gain(self, before: Misses, after: Misses) -> bool:
        """Whether the misses fell by more than fitting cross sills to unrelated values would do."""
        count = min(len(before.residuals), 4 * (self._held.blocks.max() + 1))
        needed = max(max(2 * math.log(count), 8) / (2 * count), 0.003)
        return after.rmse < before.rmse * math.exp(-needed)

    def _name(self, number: int) -> str:
        return self._stated.secondaries[number - 1].name
