"""The commands: each is a library function, plus the options for its input and its result."""

from dataclasses import dataclass
from functools import cached_property

from spark_geostat.options import categorical, continuous, files
from spark_geostat.options.base import Options


@dataclass(frozen=True)
class Command:
    """`function` is "module.name" within the api package, which is imported on use."""

    name: str
    summary: str
    function: str
    own: type[Options]
    around: tuple[type[Options], ...]

    @property
    def groups(self) -> tuple[type[Options], ...]:
        return (files.FileOptions, *self.around, self.own)

    @cached_property
    def options(self) -> type[Options]:
        """Everything that a step of this command takes."""
        return type(f"{self.own.__name__}Step", self.groups[::-1], {"__module__": __name__})


_READ, _LOGS, _TARGETS, _PARTS = (
    files.ReadOptions,
    files.LogOptions,
    files.TargetOptions,
    files.PartitionOptions,
)

COMMANDS = {
    command.name: command
    for command in (
        Command(
            "variogram",
            "The binned semivariogram.",
            "variography.variogram",
            continuous.VariogramOptions,
            (_READ, _PARTS, files.GroupOptions),
        ),
        Command(
            "variogram-map",
            "Semivariance by lag vector, to see anisotropy.",
            "variography.variogram_map",
            continuous.VariogramMapOptions,
            (_READ, _PARTS),
        ),
        Command(
            "fit",
            "Fit a variogram model.",
            "fitting.fit_result",
            continuous.FitOptions,
            (_READ, _PARTS, files.GroupOptions),
        ),
        Command(
            "krige",
            "Kriging, with its variance.",
            "estimation.krige",
            continuous.KrigeOptions,
            (_READ, _TARGETS, _PARTS, files.GroupModelOptions),
        ),
        Command(
            "idw",
            "Inverse distance weighting.",
            "estimation.idw",
            continuous.IdwOptions,
            (_READ, _TARGETS, _PARTS, files.GroupOptions),
        ),
        Command(
            "spline",
            "The thin-plate spline.",
            "estimation.spline",
            continuous.SplineOptions,
            (_READ, _TARGETS, _PARTS, files.GroupOptions),
        ),
        Command(
            "validate",
            "Cross-validate kriging, IDW or the spline.",
            "validation.validate",
            continuous.ValidateOptions,
            (_READ, files.GateOptions, files.GroupModelOptions),
        ),
        Command(
            "simulate",
            "Sequential Gaussian simulation; unconditional without INPUT.",
            "simulation.simulate",
            continuous.SimulateOptions,
            (_READ, _TARGETS, files.StatisticsOptions, files.GroupOptions),
        ),
        Command(
            "strata",
            "The strata along lines of samples, with their lengths.",
            "strata.strata",
            categorical.StrataOptions,
            (_LOGS,),
        ),
        Command(
            "transiogram",
            "Empirical transition probabilities.",
            "transiograms.transiogram",
            categorical.TransiogramOptions,
            (_LOGS,),
        ),
        Command(
            "fit-markov",
            "Fit a Markov-chain model of categories.",
            "markov_fitting.fit_markov_result",
            categorical.FitMarkovOptions,
            (_LOGS,),
        ),
        Command(
            "predict-markov",
            "Each category's probability, from the samples alone.",
            "categorical.predict_markov",
            categorical.PredictMarkovOptions,
            (_LOGS, _TARGETS),
        ),
        Command(
            "simulate-markov",
            "Sequential simulation of categories.",
            "categorical.simulate_markov",
            categorical.SimulateMarkovOptions,
            (_LOGS, _TARGETS, files.SummaryOptions),
        ),
    )
}
