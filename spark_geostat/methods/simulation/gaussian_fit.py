"""All that a Gaussian simulation learns from its samples: scores, model, zones and conditioning."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, limits, recording, warn
from spark_geostat.data import Locations, Samples, Space, Targets
from spark_geostat.data.measurement_error import conditioning_errors
from spark_geostat.data.points import unmasked_count, unmasked_indices
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.data.subsets import (
    sort_by_location,
    variables_of,
    with_space,
    with_values,
)
from spark_geostat.data.time.clock import TIME
from spark_geostat.engines import Engine
from spark_geostat.engines.local import quiet_driver_engine
from spark_geostat.fitting.declustering import choose_declustering, declustering_weights
from spark_geostat.fitting.transforms import fit_transforms, fit_variable_transform
from spark_geostat.fitting.variables import match_to_samples
from spark_geostat.methods.kriging.automatic.completion import fit_missing_variogram
from spark_geostat.methods.kriging.checks import check_model
from spark_geostat.methods.kriging.estimator import Totals, warn_of_events
from spark_geostat.methods.kriging.inequalities import with_stand_ins
from spark_geostat.methods.kriging.kriged_map import MapKriging
from spark_geostat.methods.kriging.merging import merge_in_cells
from spark_geostat.methods.kriging.regularization import is_too_smooth, with_nugget
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.methods.searching import (
    TIMED_NEIGHBORS,
    search_in_time,
    search_of,
    simulation_neighbors,
)
from spark_geostat.methods.simulation.gaussian import GaussianRule
from spark_geostat.methods.simulation.nodes import Conditioning, Nodes, nodes_of, snap_to_cells
from spark_geostat.methods.simulation.zones import fit_zones
from spark_geostat.numerics.search import Search
from spark_geostat.options.continuous import SimulateOptions
from spark_geostat.options.requests import LayerRequest, SearchRequest
from spark_geostat.process import Process, Transform, Variable, VariogramModel
from spark_geostat.process.reasons import Why
from spark_geostat.process.variogram import is_bounded, search_ellipsoid

_LEAST_NUGGET = 1e-5


class Prepared(NamedTuple):
    """A Gaussian simulation that is ready to draw.

    `unsolved` is the map that the executors are still to krige, if the samples are a subsample.
    """

    nodes: Nodes
    rule: GaussianRule
    conditioning: Conditioning
    unsolved: MapKriging | None = None


@dataclass(frozen=True)
class GaussianSimulation:
    """The settings of a Gaussian simulation. Call `resolve` for its model, and then `prepare`.

    The options leave no choice of conditioning or path open.
    """

    process: Process
    options: SimulateOptions

    def resolve(
        self, samples: Samples | None, engine: Engine, totals: Totals | None = None
    ) -> "GaussianSimulation":
        """Return the simulation with a variogram, which is fitted if none was given.

        The variogram has point support, so it is fitted before samples are averaged into cells.
        """
        if not samples:
            return self
        samples, lowest = sort_by_location(samples), totals.lowest_secondaries if totals else ()
        process = choose_declustering(match_to_samples(self.process, samples, (), lowest), samples)
        if process.variogram:
            return replace(self, process=process)
        if len(samples) < 2:
            raise InputError("There is only one sample, which is too few to fit. Give --model.")
        if self.options.conditioning == "kriging":
            fitted = fit_missing_variogram(process, samples, engine, totals=totals, whole=True)
            return replace(self, process=fitted)
        variables = [each._replace(mean=None) for each in process.variables]
        plain = replace(process, trend="none").with_variables(variables)
        fitted = fit_missing_variogram(plain, samples, engine, totals=totals, whole=True)
        pairs = zip(fitted.variables, process.variables, strict=True)
        reasons = tuple(r for r in fitted.reasons if r.kind not in (Why.LOCAL_SCALE, Why.LEVEL))
        fitted = replace(fitted, reasons=reasons, scale=None, trend=None)
        variables = [own._replace(mean=stated.mean) for own, stated in pairs]
        return replace(self, process=fitted.with_variables(variables))

    def prepare(
        self,
        samples: Samples | None,
        targets: Targets,
        space: Space,
        engine: Engine,
        totals: Totals | None = None,
    ) -> Prepared:
        """Fit all that depends on the samples' values, and number the nodes."""
        process, options = self.process, self.options
        if not is_bounded(process.model):
            raise InputError(f"Simulation needs a model with a sill, which {process.model} lacks.")
        check_model(process.model, space)
        count, by_kriging = len(process.variables), options.conditioning == "kriging"
        if not by_kriging:
            process = replace(process, variogram=_regularize_if_smooth(process.model))
        data, errors, unsolved = samples and sort_by_location(samples), None, None
        if data and not by_kriging:
            data = snap_to_cells(data, targets, options.zones)
        elif data:
            data = whole = with_stand_ins(process, data, quiet_driver_engine(engine))
            if process.merge:
                data = merge_in_cells(KrigingSystem.of(process, whole, LayerRequest()), whole)
            errors = noise if len(noise := conditioning_errors(data, process.error)) else None
        nodes = nodes_of(data, targets, space, count, tiled=options.path == "tiled", errors=errors)
        neighbors = simulation_neighbors(options.search, count)
        search = search_of(options.search, neighbors, space, search_ellipsoid(process.model))
        if timed := TIME in targets.columns:
            nodes, search = _in_time(nodes, process, data, options.search)
        if neighbors is None and not options.radius:
            what = "earlier cells as neighbours"
            limits.check(nodes.size - 1, limits.NEIGHBORS, what, "Use --neighbors 48.")
        ordinary = options.kriging == "ordinary" and not by_kriging
        bounds = LayerRequest(floor=options.floor, ceiling=options.ceiling)
        rule = GaussianRule(process, search, np.empty(0), np.empty(0), ordinary, request=bounds)
        if errors is not None or timed:
            known = (
                nodes.data.coords
                if data
                else space.embed(targets.coords(unmasked_indices(targets)))
            )
            rule = replace(rule, errors=errors, tolerance=resolution(bounding_box(known)))
        if samples and data:
            _check_counts(process, samples)
            if by_kriging:
                nodes, rule, unsolved = self._condition_by_kriging(
                    nodes, rule, whole, engine, totals
                )
            else:
                rule = self._condition_in_sweep(nodes, rule, samples, data, engine)
            shown = [rule.shown(own, number) for number, own in enumerate(variables_of(data))]
            rule = replace(rule, observed=np.concatenate(shown))
        states = _no_error if by_kriging else rule.states
        conditioning = Conditioning(data, states, rule.shown, not by_kriging, process.error)
        return Prepared(nodes, rule, conditioning, unsolved)

    def _condition_by_kriging(
        self, nodes: Nodes, rule: GaussianRule, data: Samples, engine: Engine, totals: Totals | None
    ) -> tuple[Nodes, GaussianRule, MapKriging | None]:
        """Krige the map, whose error is 0 at the data. Tiles take their part of it as they end."""
        process, targets = fit_transforms(rule.process, data), nodes.targets
        if self.options.stated().get("kriging") == "simple":
            pairs = enumerate(zip(process.variables, variables_of(data), strict=True))
            process = process.with_variables(
                [
                    _with_mean(each, own.values, declustering_weights(process, own, number))
                    for number, (each, own) in pairs
                ]
            )
        mapping = MapKriging.of(
            process, data, unmasked_count(targets), rule.request, engine, totals
        )
        if is_too_smooth(process.model):
            process = replace(
                process, variogram=_regularize_if_smooth(mapping.kriging.process.model)
            )
        rule = replace(rule, process=process, data=np.zeros(nodes.data.size))
        if totals:
            return nodes, rule, mapping
        kriged = mapping.fit(data, engine)
        if self.options.path == "tiled":
            return nodes, replace(rule, kriged=kriged), None
        layers, events = kriged.at(targets, engine)
        warn_of_events(events)
        return replace(nodes, kriged=layers), rule, None

    def _condition_in_sweep(
        self, nodes: Nodes, rule: GaussianRule, samples: Samples, data: Samples, engine: Engine
    ) -> GaussianRule:
        """Fit transforms, means and zones. `data` are the samples as `snap_to_cells` gives them."""
        process, options = rule.process, self.options
        variables, modelled, state = [], [], []
        pairs = zip(variables_of(samples), variables_of(data), strict=True)
        for number, (own, held) in enumerate(pairs):
            variable, values = process.variables[number], held.values
            if not variable.transform.is_identity:
                transform, held = self._transform_cells(own, held, number, nodes)
                variable = variable._replace(transform=transform)
            variables.append(variable := _with_mean(variable, values))
            modelled.append(with_space(held, nodes.space))
            state.append((held.values - variable.mean) * rule.scales[number])
        if options.zones:
            zones = fit_zones(modelled[0], options.zones, process.model, engine)
            rule = replace(rule, zones=zones)
        return replace(rule, process=process.with_variables(variables), data=np.concatenate(state))

    def _transform_cells(
        self, samples: Samples, data: Samples, number: int, nodes: Nodes
    ) -> tuple[Transform, Samples]:
        """A variable's fitted transform, and `data` with the mean transformed value of each cell.

        Averages have lighter tails than the points that are simulated, so it is fitted to those.
        """
        own = data if len(data) == len(samples) else sort_by_location(samples)
        transform = fit_variable_transform(self.process, own, number)
        scores = with_values(own, transform.of_samples(own.values))
        if own is data:
            return transform, scores
        with recording(silent=True):
            return transform, snap_to_cells(scores, nodes.targets, self.options.zones)


def _no_error(samples: Samples, _: int) -> Array:
    """The state of samples that the kriged map has taken up already."""
    return np.zeros(len(samples))


def _in_time(
    nodes: Nodes, process: Process, data: Samples | None, request: SearchRequest
) -> tuple[Nodes, Search]:
    """The nodes with their timing, which is that of the kriged cube, and the search among them."""
    targets, index = nodes.targets, unmasked_indices(nodes.targets)
    own, timing = np.empty((0, 1)), np.array(targets.columns[TIME])[:, None]
    if data:
        system = KrigingSystem.of(process, data, LayerRequest(for_simulation=True))
        own, timing = system.timing(data.columns), system.timing(targets.columns)
    if process.steps and process.steps.wet and process.transform.is_identity:
        warn(
            "The model is of amounts such as rain, and these realizations can be negative. Use "
            "--model auto, which draws normal scores."
        )
    nodes = replace(nodes, data=nodes.data._replace(timing=own), timing=timing)
    points = Locations(nodes.space.embed(targets.coords(index)), timing=timing[index])
    return nodes, search_in_time(request, TIMED_NEIGHBORS, nodes.space, points, process.model)


def _with_mean(variable: Variable, values: Array, weights: Array | None = None) -> Variable:
    """The variable with a known mean: the stated one, or else that of the transformed values."""
    if variable.mean is not None:
        return variable
    standardized = variable.transform.is_standardized
    mean = (
        0.0
        if standardized
        else float(np.average(variable.transform.forward(values), weights=weights))
    )
    return variable._replace(mean=mean)


def _check_counts(process: Process, samples: Samples) -> None:
    for variable, own in zip(process.variables, variables_of(samples), strict=True):
        if len(own) < 2 and variable.transform.is_standardized:
            raise InputError(
                f"There is only one conditioning sample of {own.name}, which has no "
                "distribution. Use --transform none."
            )


def _regularize_if_smooth(model: VariogramModel) -> VariogramModel:
    """Add a small nugget to a very smooth model.

    Without one, the errors of limited neighbourhoods would feed on each other.
    """
    if not is_too_smooth(model):
        return model
    warn(
        "The model is very smooth, so it was regularised with a nugget of "
        f"{_LEAST_NUGGET:g} of its sill."
    )
    return with_nugget(model, _LEAST_NUGGET)
