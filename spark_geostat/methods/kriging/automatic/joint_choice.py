"""Choosing a process of several variables, keeping only the secondaries that improve estimates."""

import math
from dataclasses import replace

import numpy as np

from spark_geostat.base import recording, warn
from spark_geostat.data.subsets import variables_of, with_secondaries
from spark_geostat.fitting.joint_fit import joint_model
from spark_geostat.fitting.likelihood_fit import has_heavy_tails
from spark_geostat.methods.kriging.automatic.choice import Choice, describe_model
from spark_geostat.methods.kriging.automatic.held_out import Misses
from spark_geostat.process import Process
from spark_geostat.process.coregionalization import join_uncorrelated, marginal, total_sills
from spark_geostat.process.reasons import Reason, Why

_UNRELATED = 0.3
"""Below this correlation with every other variable, one that gains nothing is set apart."""


class JointChoice(Choice):
    """The automatic choice of a model of coregionalization."""

    def choose(self, polish: bool) -> Process:
        stated, every = self._stated, list(range(len(self._stated.secondaries) + 1))
        with recording(silent=True) as warnings:
            single = replace(stated, secondaries=()), with_secondaries(self._samples), self._engine
            alone = Choice(*single).choose(polish)
        without = self._held.misses(alone)
        self._fit_jointly()
        model, useful = self._best.model, self._is_gain(without, self._misses)
        kept = [i for i in every if not i or (useful and not self._is_useless(i))]
        reasons = [Why.SECONDARY_UNUSED(name=self._name(i)) for i in every if i not in kept]
        apart = [[i] for i in every if i not in kept]
        first = marginal(model, kept) if len(kept) > 1 else alone.model
        model = join_uncorrelated(
            [first, *(marginal(model, each) for each in apart)], [kept, *apart]
        )
        if len(kept) == 1:
            for text in warnings:
                warn(text)
            reasons = [*alone.reasons, *reasons]
            chosen = replace(alone, secondaries=stated.secondaries, reasons=tuple(reasons))
            return chosen.with_fitted(model)
        self._adopt(model)
        self._reasons += self._describe_gains(kept, without) + reasons
        return self._final_process()

    def choose_keeping_all(self) -> Process:
        """Return the joint process with all its correlations, useful to an estimate or not."""
        self._fit_jointly()
        return self._final_process()

    def _final_process(self) -> Process:
        """The best process, with its reasons and the local scale of its variance.

        The scale is fitted without the secondaries that targets lack.
        """
        self._warn_of_outlier()
        best, own = self._best, marginal(self._best.model, [0])
        at_targets = [0, *(i for i, each in enumerate(best.secondaries, 1) if each.collocated)]
        self._best = self._marginal_process(at_targets)
        self._misses = self._held.misses(self._best)
        scale = self._fit_scale(own)
        reasons = (describe_model(own, True), *self._reasons)
        return replace(best, scale=scale, reasons=reasons).with_fitted(best.model)

    def _fit_jointly(self) -> None:
        """Fit the joint model. Under heavy tails, prefer normal scores unless they do worse."""
        stated, residuals = self._stated, self._residuals
        tails = (has_heavy_tails(each.values) for each in variables_of(residuals))
        heavy = not stated.transform.is_standardized and any(tails)
        self._adopt(joint_model(stated, residuals, None, self._engine, by_scores=heavy))
        if heavy:
            plain = replace(stated, variogram=joint_model(stated, residuals, None, self._engine))
            if not self._adopt_if_better(plain, 1.0, 0.97):
                self._reasons.append(Why.HEAVY_TAILS(parts="shape and correlations come"))

    def _describe_gains(self, kept: list[int], without: Misses) -> list[Reason]:
        rmse, names = self._misses.rmse, " and ".join(map(self._name, kept[1:]))
        gains = [Why.SECONDARY_GAIN(names=names, units=self._units, old=without.rmse, new=rmse)]
        for number in kept[1:] if len(kept) > 2 else ():
            others = self._held.misses(self._marginal_process([i for i in kept if i != number]))
            gains.append(Why.SECONDARY_SHARE(name=self._name(number), rmse=others.rmse))
        return gains

    def _is_useless(self, number: int) -> bool:
        """Whether a secondary is weakly correlated with all the others, and gains nothing."""
        sills = total_sills(self._best.model)
        correlations = sills[number] / np.sqrt(sills.diagonal() * sills[number, number])
        others = [i for i in range(len(sills)) if i != number]
        if len(others) == 1 or np.abs(correlations[others]).max() > _UNRELATED:
            return False
        return not self._is_gain(self._held.misses(self._marginal_process(others)), self._misses)

    def _marginal_process(self, variables: list[int]) -> Process:
        """The best process, reduced to some of its variables."""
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
