"""Choosing a model by likelihood: vertical range, dip, family, anisotropy, further structures.

Each addition must lower the deviance by ln n per parameter (Schwarz's criterion). Smoothness counts
as a parameter even where it is not fitted, since a smooth model that is wrong overshoots.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_geostat.engines import Engine
from spark_geostat.engines.local import quiet_driver_engine
from spark_geostat.fitting.candidates import Candidate, Parameters
from spark_geostat.fitting.dip import likeliest_tilt
from spark_geostat.fitting.likelihood import EXACT_UP_TO, Likelihood, Observations
from spark_geostat.fitting.terms import Terms
from spark_geostat.process import Ellipsoid

AUTOMATIC = (("exponential",), ("spherical",), ("gaussian",), ("matern",))
ROUGH = AUTOMATIC[:2]
TERMS = 4_000
"""Candidates are compared on this many terms of the likelihood."""
_FEWEST_FOR_ANISOTROPY = 40
"""The fewest distinct values that can show a horizontal anisotropy."""
_THIN_ASPECT = 0.2
_ANISOTROPY_PENALTY = 4.0
"""The extra deviance that anisotropy must gain. Chance then shows it in under 1 of 400 surveys."""
_REGIONAL_PENALTY = 4.0
"""The deviance that a regional structure must gain: Akaike's, for its two parameters."""
_DIP_PENALTY = 10.0
"""The extra deviance for a dip, which is the best of some hundred distinct orientations."""


class Selection:
    """A stepwise search for the best candidate model. Each round's fits are parallel tasks.

    best: the best candidate so far.
    simple: the first that was fitted, before any addition but a vertical range.
    without_zonal: the best before zonal structures were tried.

    With stated `axes`, only the ranges along these are fitted.
    """

    def __init__(self, data: Observations, engine: Engine, axes: Ellipsoid | None = None) -> None:
        self._data, self._engine, self._axes = data, engine, axes
        extents = np.ptp(data.points.coords, axis=0)
        self._width, self._depth = float(np.hypot(*extents[:2])), float(extents[2])
        self._is_3d = data.space.dims == 3 and min(self._width, self._depth) > 1e-7
        # Until a fit says better, neighbours are measured as if the survey were a cube.
        cube = Ellipsoid(vertical_ratio=self._depth / self._width if self._is_3d else 1.0)
        self._terms = (
            Terms.at_every_scale(data.points, data.space)
            if data.points.size > EXACT_UP_TO
            else None
        )
        self._is_dense = bool(self._terms and len(self._terms.positions[0]) < data.points.size)
        if axes and axes.dip:
            cube = replace(axes, vertical_ratio=min(cube.vertical_ratio, _THIN_ASPECT))
        self._set_search_ellipsoid(cube)
        self.best = self.simple = self.without_zonal = Candidate.of(()).fit(self._likelihood)
        self.evidence = 0.0
        """How far the best model's deviance is below that of a pure nugget."""

    def choose(self, choices: Sequence[tuple[str, ...]], *, nested: bool) -> None:
        """Fit each choice of families, then try anisotropy and, if `nested`, more structures."""
        noise, like = (
            self.best,
            Candidate((), {("ratio", 0): 0.0} if self._axes else {}, axes=self._axes),
        )
        is_oriented = bool(self._axes) or self._data.space.geographic
        if self._is_3d and choices[0]:
            like = self._fit_vertical_range(like)
            self._set_search_ellipsoid(like.ellipsoid)
            like = like if is_oriented else self._try_dip(like)
        fits = self._fit_all(
            [Candidate.of(families, like if families else None) for families in choices], scan=True
        )
        self.simple, self.best = fits[0], min(fits, key=self._criterion)
        _, ties = np.unique(self._data.columns[:, -1], return_counts=True)
        varied = ties.sum() - ties.max() >= _FEWEST_FOR_ANISOTROPY
        directional = self.best.families and varied and not is_oriented
        stretch = {("stretch", 0): 0.1, ("stretch", 1): 0.1}
        if directional and self._adopt_if_better([self.best.with_parameters(stretch)]):
            self._set_search_ellipsoid(self.best.ellipsoid)
            others = [Candidate.of(c, self.best) for c in choices if c != self.best.families]
            fits = self._fit_all([self.best]) + self._fit_all(others, scan=True)
            self.best = min(fits, key=self._criterion)
        if nested:
            self._try_second_structure()
        if nested and self._is_dense and not self._is_3d and len(self.best.families) == 1:
            self._try_regional_structure()
        self.without_zonal = self.best
        if nested and self._is_3d:
            self._try_zonal()
        self.evidence = (noise.deviance - self.best.deviance) * self._likelihood.share

    def refit_on_all_terms(self) -> None:
        """Refit the best candidate on every term, summed over the engine's workers."""
        if self._terms:
            whole = Likelihood(self._data, self.best.ellipsoid, layered=self._is_3d)
            self.best = self.best.fit(whole, self._engine)

    def likelihood_of(self, data: Observations) -> Likelihood:
        """The likelihood of other values at the same points, searched in the best ellipsoid."""
        return Likelihood(data, self.best.ellipsoid, TERMS, layered=self._is_3d, terms=self._terms)

    def _set_search_ellipsoid(self, ellipsoid: Ellipsoid) -> None:
        """Choose the likelihood's neighbours anew, by distances in this ellipsoid."""
        self._likelihood = Likelihood(
            self._data, ellipsoid, TERMS, layered=self._is_3d, terms=self._terms
        )

    def _fit_vertical_range(self, like: Candidate) -> Candidate:
        """Fit from the best horizontal and vertical range, scanned over the survey's extents.

        A range below the spacing of boreholes is a plateau, which no optimiser would leave. Only
        in a survey that is about as deep as it is wide is one range for all axes the simpler guess.
        """
        across, down = np.log([self._width, self._depth])[:, None] - np.linspace(0, 4.5, 6)
        trials: list[Parameters] = [
            {("range", 0): a, ("vertical", 0): float(np.clip(d - a, -13, 6))}
            for a, d in itertools.product(across[:5].tolist(), down.tolist())
        ]
        plain = Candidate.of(("exponential",), like)
        (layered,) = self._fit_all([plain.best_of(trials, self._likelihood)])
        if like.values or not _THIN_ASPECT < self._depth / self._width < 1 / _THIN_ASPECT:
            return layered
        return min(layered, *self._fit_all([plain], scan=True), key=self._criterion)

    def _try_dip(self, level: Candidate) -> Candidate:
        """The candidate of dipping beds if that is clearly likelier, or else the `level` one."""
        points, columns = self._data.points.coords, self._data.columns
        down = math.exp(level.values["range", 0] + level.values.get(("vertical", 0), 0.0))
        if not (found := likeliest_tilt(points, columns[:, -1], min(down, self._depth) / 3)):
            return level
        (level,), before = self._fit_all([level]), self._likelihood
        criterion = self._criterion(level)
        self._set_search_ellipsoid(
            Ellipsoid(vertical_ratio=min(level.ellipsoid.vertical_ratio, _THIN_ASPECT)).tilted(
                *found
            )
        )
        dipping = self._fit_vertical_range(
            Candidate((), {("tilt", 0): found[0], ("tilt", 1): found[1]})
        )
        self._set_search_ellipsoid(dipping.ellipsoid)
        (dipping,) = self._fit_all([dipping])
        if self._criterion(dipping) < criterion:
            return dipping
        self._likelihood = before
        return level

    def _try_second_structure(self) -> None:
        """Try a shorter structure and a longer one.

        In 3D the longer one has its own vertical range, since the first may describe no more than
        the boreholes' own length.
        """
        ranges = [min(self.best.values["range", 0] + step, 1.0) for step in (-2.5, 1.5)]
        trials = [{("range", 1): reach, ("sill", 1): -1.0} for reach in ranges]
        if self._is_dense:  # which also shows faint, short structures, such as a track's own error
            trials.append({("range", 1): ranges[0] - 0.5, ("sill", 1): -4.0})
        starts = [self.best.with_parameters(each, "spherical") for each in trials]
        if self._is_3d:
            across, aspect = math.log(0.4 * self._width), math.log(self._depth / self._width)
            lenses: list[Parameters] = [
                {("range", 1): across - a, ("vertical", 1): aspect + a - d}
                for a, d in itertools.product((0.0, 1.0), (1.0, 2.0, 3.0))
            ]
            starts[1] = starts[1].best_of(lenses, self._likelihood)
        if ("tilt", 0) in starts[1].values:  # one structure may dip only to stand in for two
            level = {key: value for key, value in starts[1].values.items() if key[0] != "tilt"}
            starts.append(replace(starts[1], values=level))
        self._adopt_if_better(starts)

    def _try_regional_structure(self) -> None:
        """Try a smooth structure as long as the survey, which decides the map in wide gaps.

        Few terms span such lags, so its parameters cost far less than Schwarz's criterion asks.
        """
        longest = {("range", 1): math.log(0.3), ("sill", 1): 0.0}
        (rival,) = self._fit_all([self.best.with_parameters(longest, "gaussian")])
        gain = (self.best.deviance - rival.deviance) * self._likelihood.share
        if gain > _REGIONAL_PENALTY and rival.values["range", 1] > math.log(0.1):
            self.best = rival

    def _try_zonal(self) -> None:
        """Try zonal structures: layers, as a minor or the dominant part, and offsets by hole."""
        best = self.best.values
        down = best["range", 0] + best.get(("vertical", 0), 0.0)
        usual_shape = math.log(2.5 if self.best.families == ("gaussian",) else 0.5)
        shape = best.get(("shape", 0), usual_shape)
        layers = {("layer_range", 0): down, ("layer_shape", 0): max(shape, math.log(0.5))}
        across, aspect = math.log(0.4 * self._width), math.log(self._depth / self._width)
        ranges = {("range", 0): across, ("vertical", 0): aspect}
        rest = Candidate.of(("exponential",), self.best if self._axes else None).with_parameters(
            ranges
        )
        # A range below the spacing of the levels is a plateau too, so it is scanned.
        trials: list[Parameters] = [
            {("layer_range", 0): reach, ("layer_shape", 0): shape, ("layer_sill", 0): sill}
            for reach in (math.log(self._depth) - np.linspace(0, 3, 4)).tolist()
            for shape in (math.log(0.5), math.log(2.0))
            for sill in (2.5, 6.0)
        ]
        minor = self.best.with_parameters({**layers, ("layer_sill", 0): -1.0})
        dominant = rest.best_of([{**layers, ("layer_sill", 0): 2.5}, *trials], self._likelihood)
        self._adopt_if_better([minor, dominant])
        columns = {("column_sill", 0): -1.0, ("column_range", 0): math.log(0.2 * self._width)}
        self._adopt_if_better([self.best.with_parameters(columns)])

    def _criterion(self, candidate: Candidate) -> float:
        """Schwarz's information criterion. Lower is better."""
        share = self._likelihood.share
        penalty = max(math.log(self._likelihood.size * share), 4.0)
        parameters = len(candidate.values) + 0.8 * candidate.families.count("gaussian")
        direction = _ANISOTROPY_PENALTY * (("stretch", 0) in candidate.values)
        direction += _DIP_PENALTY * (("tilt", 0) in candidate.values)
        return candidate.deviance * share + penalty * parameters + direction

    def _fit_all(self, starts: list[Candidate], scan: bool = False) -> list[Candidate]:
        if len(starts) == 1 and not scan:
            return [starts[0].fit(self._likelihood, quiet_driver_engine(self._engine))]
        return list(self._engine.map(_fit, (self._likelihood, scan), starts, "Fitting"))

    def _adopt_if_better(self, starts: list[Candidate]) -> bool:
        """Fit some candidates, adopt the best if it is an improvement, and return whether it is."""
        rival = min(self._fit_all(starts), key=self._criterion)
        better = self._criterion(rival) < self._criterion(self.best)
        if better:
            self.best = rival
        return better


def _fit(shared: tuple[Likelihood, bool], start: Candidate) -> Candidate:
    likelihood, scan = shared
    return start.scan_and_fit(likelihood) if scan else start.fit(likelihood)
