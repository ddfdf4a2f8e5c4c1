"""The commands: each is a library function, plus the options for its input and its result."""

from dataclasses import dataclass
from functools import cached_property

from spark_geostat.options import categorical, continuous, files
from spark_geostat.options.base import Options


@dataclass(frozen=True)
class Command:
    """`function` is "module.name" within the api package, which is imported on use.

    It takes the samples, any targets, and the command's `own` options.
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


_READ, _OTHERS, _LOGS, _TARGETS, _PARTS = (
    files.ReadOptions,
    files.SecondaryOptions,
    files.LogOptions,
    files.TargetOptions,
    files.PartitionOptions,
)

COMMANDS = {
    command.name: command
    for command in (
        Command(
            "samples",
            "Write the samples as they were read.",
            "reading.run_samples",
            Options,
            (files.EitherOptions, _OTHERS),
        ),
        Command(
            "variogram",
            "The binned semivariogram.",
            "variography.run_variogram",
            continuous.VariogramOptions,
            (_READ, _OTHERS, _PARTS, files.GroupOptions),
        ),
        Command(
            "variogram-map",
            "Semivariance by lag vector, to see anisotropy.",
            "variography.run_variogram_map",
            continuous.VariogramMapOptions,
            (_READ, _PARTS),
        ),
        Command(
            "fit",
            "Fit a variogram model.",
            "variography.run_fit",
            continuous.FitOptions,
            (_READ, _OTHERS, _PARTS, files.GroupOptions),
        ),
        Command(
            "krige",
            "Kriging or cokriging, with its variance.",
            "estimation.run_estimator",
            continuous.KrigeOptions,
            (_READ, _OTHERS, _TARGETS, _PARTS, files.GroupModelOptions),
        ),
        Command(
            "idw",
            "Inverse distance weighting.",
            "estimation.run_estimator",
            continuous.IdwOptions,
            (_READ, _TARGETS, _PARTS, files.GroupOptions),
        ),
        Command(
            "spline",
            "The thin-plate spline.",
            "estimation.run_estimator",
            continuous.SplineOptions,
            (_READ, _TARGETS, _PARTS, files.GroupOptions),
        ),
        Command(
            "validate",
            "Cross-validate kriging, IDW, the spline or a Markov model.",
            "estimation.run_validate",
            continuous.ValidateOptions,
            (files.EitherOptions, _OTHERS, files.GateOptions, files.GroupModelOptions),
        ),
        Command(
            "simulate",
            "Sequential Gaussian simulation; unconditional without INPUT.",
            "simulation.run_simulate",
            continuous.SimulateOptions,
            (_READ, _OTHERS, _TARGETS, _PARTS, files.StatisticsOptions, files.GroupOptions),
        ),
        Command(
            "strata",
            "The strata along lines of samples, with their lengths.",
            "lithology.run_strata",
            categorical.StrataOptions,
            (_LOGS,),
        ),
        Command(
            "transiogram",
            "Empirical transition probabilities.",
            "lithology.run_transiogram",
            categorical.TransiogramOptions,
            (_LOGS,),
        ),
        Command(
            "fit-markov",
            "Fit a Markov-chain model of categories.",
            "lithology.run_fit_markov",
            categorical.FitMarkovOptions,
            (_LOGS,),
        ),
        Command(
            "predict-markov",
            "Each category's probability, from the samples alone.",
            "lithology.run_predict_markov",
            categorical.PredictMarkovOptions,
            (_LOGS, _TARGETS),
        ),
        Command(
            "simulate-markov",
            "Sequential simulation of categories.",
            "lithology.run_simulate_markov",
            categorical.SimulateMarkovOptions,
            (_LOGS, _TARGETS, _PARTS, files.SummaryOptions, files.FlowOptions),
        ),
    )
}
