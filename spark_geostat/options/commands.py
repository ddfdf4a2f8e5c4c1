"""The commands: each is a library function, plus the options for its input and its result."""

from dataclasses import dataclass
from functools import cached_property

from spark_geostat.options import categorical, continuous, files
from spark_geostat.options.base import Options


@dataclass(frozen=True)
class Command:
    """A command of the program, which is also a function of the library.

    function: "module.name" within the package `run`, which is imported on use.
    own: the options of the library's function.
    around: the groups of options that say what to read and what to write.
    """

    name: str
    summary: str
    function: str
    own: type[Options]
    around: tuple[type[Options], ...]

    @property
    def groups(self) -> tuple[type[Options], ...]:
        return (files.FileOptions, *self.around, self.own)

    @cached_property
    def options(self) -> type[files.FileOptions]:
        """Everything that a step of this command takes."""
        return type(
            f"{self.own.__name__}Step",
            (*self.groups[-2::-1], self.own) if self.own is Options else self.groups[::-1],
            {"__module__": __name__},
        )


_READ = files.ReadOptions
_OTHERS = files.SecondaryOptions
_LOGS = files.LogOptions
_TARGETS = files.TargetOptions
_PARTS = files.PartitionOptions

COMMANDS = {
    command.name: command
    for command in (
        Command(
            "samples",
            "Write the samples as they were read.",
            "runner.list_samples",
            Options,
            (files.EitherOptions, _OTHERS),
        ),
        Command(
            "variogram",
            "The binned semivariogram.",
            "variography.variogram",
            continuous.VariogramOptions,
            (_READ, _OTHERS, _PARTS),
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
            "variography.fit",
            continuous.FitOptions,
            (_READ, _OTHERS, _PARTS),
        ),
        Command(
            "krige",
            "Kriging or cokriging, with its variance.",
            "estimation.estimate",
            continuous.KrigeOptions,
            (_READ, _OTHERS, _TARGETS, _PARTS, files.CutoffOptions, files.AppendOptions),
        ),
        Command(
            "idw",
            "Inverse distance weighting.",
            "estimation.estimate",
            continuous.IdwMapOptions,
            (_READ, _TARGETS, _PARTS, files.AppendOptions),
        ),
        Command(
            "spline",
            "The thin-plate spline.",
            "estimation.estimate",
            continuous.SplineOptions,
            (_READ, _TARGETS, _PARTS),
        ),
        Command(
            "validate",
            "Cross-validate kriging, IDW, the spline or a Markov model.",
            "validation.validate",
            continuous.ValidateOptions,
            (files.EitherOptions, _OTHERS, _PARTS, files.GateOptions, files.StationOptions),
        ),
        Command(
            "simulate",
            "Sequential Gaussian simulation; unconditional without INPUT.",
            "simulation.simulate",
            continuous.SimulateOptions,
            (_READ, _OTHERS, _TARGETS, _PARTS, files.StatisticsOptions, files.AppendOptions),
        ),
        Command(
            "strata",
            "The strata along lines of samples, with their lengths.",
            "lithology.strata",
            categorical.StrataOptions,
            (_LOGS,),
        ),
        Command(
            "transiogram",
            "Empirical transition probabilities.",
            "lithology.transiogram",
            categorical.TransiogramOptions,
            (_LOGS,),
        ),
        Command(
            "fit-markov",
            "Fit a Markov-chain model of categories.",
            "lithology.fit_markov",
            categorical.FitMarkovOptions,
            (_LOGS,),
        ),
        Command(
            "predict-markov",
            "Each category's probability, from the samples alone.",
            "lithology.predict_markov",
            categorical.PredictMarkovOptions,
            (_LOGS, _TARGETS),
        ),
        Command(
            "simulate-markov",
            "Sequential simulation of categories.",
            "lithology.simulate_markov",
            categorical.SimulateMarkovOptions,
            (_LOGS, _TARGETS, _PARTS, files.SummaryOptions, files.FlowOptions),
        ),
    )
}
