"""Categories: their strata, transitions, Markov model, prediction and simulation."""

from collections.abc import Sequence
from typing import Literal

from spark_geostat.api.keywords import with_options
from spark_geostat.data.given import (
    EngineLike,
    Neighbors,
    Numbers,
    PathLike,
    SamplesLike,
    TargetsLike,
)
from spark_geostat.options.categorical import (
    FitMarkovOptions,
    MarkovMethod,
    PredictMarkovOptions,
    SimulateMarkovOptions,
    StrataOptions,
    TransiogramOptions,
)
from spark_geostat.process import MarkovModel
from spark_geostat.process.given import ChainLike
from spark_geostat.results.categories import CategoryEnsemble, CategoryMap
from spark_geostat.results.strata import Strata
from spark_geostat.results.transiograms import Transiogram
from spark_geostat.run.runner import run

Direction = str | Sequence[float]


@with_options(StrataOptions)
def strata(samples: SamplesLike, *, direction: Direction | None = None) -> Strata:
    """Group samples into lines along `direction`, and measure the strata. It always runs locally.

    Args:
        samples: The categories.

    >>> import spark_geostat as sg
    >>> log = sg.Samples([[0, 0, z] for z in range(24)], list("AAABBB" * 4))
    >>> sg.strata(log).mean_lengths().tolist()
    [3.0, 3.0]
    """
    return run("strata", samples, None, StrataOptions.among(locals()))


@with_options(TransiogramOptions)
def transiogram(
    samples: SamplesLike,
    *,
    direction: Direction | Sequence[Direction] = (),
    plane: Literal["xy", "xz", "yz"] | None = None,
    max_lag: float | None = None,
    bins: int = 20,
    tolerance: float | None = None,
    confidence: float = 0.95,
    model: ChainLike | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Transiogram:
    """Empirical transition probabilities.

    Args:
        samples: The categories.
        model: A MarkovModel, or its file, to draw beside the data.

    >>> import spark_geostat as sg
    >>> log = sg.Samples([[0, 0, z] for z in range(24)], list("AAABBB" * 4))
    >>> sg.transiogram(log, max_lag=1, bins=1).probability[0, 0].round(3).tolist()
    [0.667, 0.333]
    """
    return run("transiogram", samples, None, TransiogramOptions.among(locals()))


@with_options(FitMarkovOptions)
def fit_markov(
    samples: SamplesLike,
    *,
    method: Literal["maximum-entropy", "mean-length", "least-squares"] = "maximum-entropy",
    lengths: Literal["average", "trimmed", "median", "likelihood"] = "average",
    ratio: Numbers | None = None,
    horizontal_lengths: Sequence[float] | None = None,
    proportions: Literal["auto", "constant"] = "auto",
    azimuth: float = 0.0,
    dip: float = 0.0,
    roll: float = 0.0,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> MarkovModel:
    """Fit the transition rates of a Markov chain.

    Args:
        samples: The categories.

    >>> import spark_geostat as sg
    >>> log = sg.Samples([[0, 0, z] for z in range(24)], list("AAABBB" * 4))
    >>> sg.fit_markov(log, ratio=10).mean_lengths["x"].round(3).tolist()
    [30.0, 30.0]
    """
    return run("fit-markov", samples, None, FitMarkovOptions.among(locals())).model


@with_options(PredictMarkovOptions)
def predict_markov(
    samples: SamplesLike,
    targets: TargetsLike,
    model: ChainLike = "auto",
    *,
    method: MarkovMethod = "cokriging",
    ratio: Numbers | None = None,
    horizontal_lengths: Sequence[float] | None = None,
    proportions: Literal["auto", "constant"] = "auto",
    neighbors: Neighbors = None,
    radius: float | None = None,
    sectors: int | None = None,
    ellipsoid: str | None = None,
    min_neighbors: int = 1,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> CategoryMap:
    """Each category's probability, from the samples alone.

    Args:
        samples: The categories.
        targets: A Grid, an (n, d) array, or a pandas frame.
        model: "auto", a MarkovModel or its file.

    >>> import spark_geostat as sg
    >>> log = sg.Samples([[0, 0, z] for z in range(24)], list("AAABBB" * 4))
    >>> found = sg.predict_markov(log, [[1, 0, 4]], ratio=10)
    >>> found.categories[found.category[0]]
    'B'
    """
    return run("predict-markov", samples, targets, PredictMarkovOptions.among(locals()))


@with_options(SimulateMarkovOptions)
def simulate_markov(
    samples: SamplesLike,
    targets: TargetsLike,
    model: ChainLike = "auto",
    *,
    realizations: int = 1,
    seed: int | None = None,
    path: Literal["independent", "shared", "tiled"] = "independent",
    multigrid: bool = True,
    checkpoint: PathLike | None = None,
    method: MarkovMethod = "cokriging",
    quench: int | None = None,
    ratio: Numbers | None = None,
    horizontal_lengths: Sequence[float] | None = None,
    proportions: Literal["auto", "constant"] = "auto",
    neighbors: Neighbors = None,
    radius: float | None = None,
    sectors: int | None = None,
    ellipsoid: str | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> CategoryEnsemble:
    """Sequential simulation of categories. On a grid, samples first move to their cells' centres.

    Args:
        samples: The categories.
        targets: A Grid, an (n, d) array, or a pandas frame.
        model: "auto", a MarkovModel or its file.

    >>> import spark_geostat as sg
    >>> log = sg.Samples([[0, 0, z] for z in range(24)], list("AAABBB" * 4))
    >>> found = sg.simulate_markov(log, [[0, 0, 4], [50, 0, 4]], ratio=10, realizations=3, seed=1)
    >>> found.values[:, 0].tolist()
    [1, 1, 1]
    """
    return run("simulate-markov", samples, targets, SimulateMarkovOptions.among(locals()))
