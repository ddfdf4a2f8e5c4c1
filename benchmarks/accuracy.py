"""How good the defaults are, on real data."""

import subprocess
import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import spark_geostat as sg
from benchmarks.measure import data_file, header, row, timed
from spark_geostat.base import Array
from spark_geostat.options.categorical import MARKOV_METHODS

warnings.simplefilter("ignore", sg.GeostatWarning)
Split = tuple[sg.Samples, Array, Array]
"""Samples, and the coordinates and true values of the targets."""


def _split(samples: sg.Samples, held: Array) -> Split:
    return (
        sg.Samples(samples.coords[~held], samples.values[~held]),
        samples.coords[held],
        samples.values[held],
    )


def _clouds(seed: int) -> Split:
    """Discs of 5 to 30 cells' radius, cut from the scene until a fifth of it is gone."""
    scene, random = (
        sg.read_samples(data_file("modis_train.csv.gz"), crs="none"),
        np.random.default_rng(seed),
    )
    held = np.zeros(len(scene), bool)
    while held.mean() < 0.2:
        centre = random.uniform(scene.coords.min(axis=0), scene.coords.max(axis=0))
        held |= np.linalg.norm(scene.coords - centre, axis=1) < random.uniform(0.05, 0.3)
    return _split(scene, held)


def _blocks(file: str, value: str, width: float) -> Iterator[Split]:
    return _in_blocks(sg.read_samples(data_file(file), value), width)


def _in_blocks(samples: sg.Samples, width: float) -> Iterator[Split]:
    """Four folds of square blocks. The model is fitted anew for each."""
    fold = ((samples.coords - samples.coords.min(axis=0)) // width % 2) @ [1, 2]
    return (_split(samples, fold == each) for each in range(4))


def _scores(estimate: Array, variance: Array, truth: Array) -> tuple[float, float]:
    return float(np.sqrt(np.mean((estimate - truth) ** 2))), float(
        np.mean((estimate - truth) ** 2 <= 1.96**2 * variance)
    )


def defaults() -> None:
    walker = sg.read_samples(data_file("walker_exhaustive.csv.gz"), "V")
    sets = {
        "Walker Lake": [
            (sg.read_samples(data_file("walker.csv"), "V"), walker.coords, walker.values)
        ],
        "Meuse, 400 m blocks": list(_blocks("meuse.csv", "log_zinc", 400)),
        "Greenland, 10 km blocks": list(_blocks("greenland_bed.csv", "bed", 10_000)),
        "MODIS, clouds": [_clouds(seed) for seed in range(3)],
    }
    header("RMSE (coverage of 95% intervals)", "Fit", "Search", *sets)
    searches: dict[str, dict[str, Any]] = {
        "All samples": {},
        "32 in 8 sectors": {"neighbors": 32, "sectors": 8},
        "32 nearest": {"neighbors": 32},
    }
    for method in ("auto", "least-squares"):
        models = {
            name: [sg.fit(split[0], method=method) for split in splits]
            for name, splits in sets.items()
        }
        for label, search in list(searches.items())[: 3 if method == "auto" else 1]:
            scores = (_scores(*_kriged(sets[name], models[name], search)) for name in sets)
            row(method, label, *("{:.4g} ({:.0%})".format(*each) for each in scores))


def _kriged(splits: list[Split], models: list[Any], search: dict[str, Any]) -> Array:
    """The estimates, variances and true values of all targets."""
    results = (
        sg.krige(s, t, model, **search) for (s, t, _), model in zip(splits, models, strict=True)
    )
    return np.hstack(
        [(r["estimate"], r["variance"], s[2]) for r, s in zip(results, splits, strict=True)]
    )


def _uneven(seed: int) -> sg.Samples:
    """6,000 samples in a square of side 200, over which the standard deviation varies tenfold."""
    coords = np.random.default_rng(seed).uniform(0, 200, (6_000, 2))
    field = sg.simulate(None, coords, "nugget(0.02) + exponential(1, 25)", seed=seed).values[0]
    waves = np.sin(coords[:, 0] / 50) * np.cos(coords[:, 1] / 60)
    return sg.Samples(coords, field * 10 ** ((waves - waves.min()) / np.ptp(waves)))


def regions() -> None:
    header(
        "Coverage of 95% intervals, with blocks held out",
        "Data",
        "Regions",
        "Variance",
        "Least",
        "Most",
    )
    greenland = sg.read_samples(data_file("greenland_bed.csv"), "bed")
    for name, samples, width, side in (
        ("Greenland", greenland, 10_000, 2),
        ("Generated", _uneven(0), 10, 4),
    ):
        splits = list(_in_blocks(samples, width))
        models = [sg.fit(split[0]) for split in splits]
        places = np.vstack([split[1] for split in splits])
        steps = (places - places.min(axis=0)) / np.ptp(places, axis=0) * side
        region = np.minimum(steps.astype(int), side - 1) @ [1, side]
        for label, own in (("Local", models), ("The model's", list(map(str, models)))):
            estimate, variance, truth = _kriged(splits, own, {})
            covered = (estimate - truth) ** 2 <= 1.96**2 * variance
            shares = np.bincount(region, covered) / np.bincount(region)
            row(name, side**2, label, f"{shares.min():.1%}", f"{shares.max():.1%}")


def _jura(table: str) -> Array:
    """From R's gstat, which ships it."""
    script = f"data(jura, package='gstat'); write.csv(jura.{table}, row.names=FALSE)"
    lines = subprocess.check_output(["Rscript", "-e", script], text=True).splitlines()
    return np.genfromtxt(lines, delimiter=",", names=True)


def variables() -> None:
    header("Mean absolute error at the Jura's 100 test sites", "Metal", "With", "Alone", "Cokriged")
    known, held = _jura("pred"), _jura("val")
    every = np.concatenate([known, held])
    coords, targets = np.split(np.column_stack([every["Xloc"], every["Yloc"]]), [len(known)])
    for metal, others in {"Cd": ["Ni", "Zn"], "Cu": ["Pb", "Ni", "Zn"]}.items():
        secondary = {name: sg.Samples(np.vstack([coords, targets]), every[name]) for name in others}
        surveys = [sg.Samples(coords, known[metal], secondary=each) for each in ({}, secondary)]
        misses = [sg.krige(each, targets).estimate - held[metal] for each in surveys]
        row(metal, ", ".join(others), *np.abs(misses).mean(axis=1))


def _gpboost(samples: sg.Samples, targets: Array) -> tuple[Array, Array]:
    import gpboost

    def design(coords: Array) -> Array:
        return np.column_stack([np.ones(len(coords)), coords - samples.coords.mean(axis=0)])

    model = gpboost.GPModel(
        gp_coords=samples.coords.copy(),
        cov_function="exponential",
        gp_approx="vecchia",
        num_neighbors=30,
    )
    model.fit(y=samples.values.copy(), X=design(samples.coords))
    found = model.predict(gp_coords_pred=targets, X_pred=design(targets), predict_var=True)
    return found["mu"], found["var"]


def _product(samples: sg.Samples, targets: Array) -> tuple[Array, Array]:
    result = sg.krige(samples, targets)
    return result["estimate"], result["variance"]


def gaps() -> None:
    header(
        "Gaps in the MODIS scene: fit and prediction", "Gaps", "Tool", "RMSE", "Coverage", "Seconds"
    )
    for seed in range(3):
        samples, targets, truth = _clouds(seed)
        tools = {"spark-geostat": _product} | (
            {"GPBoost": _gpboost} if find_spec("gpboost") and seed == 0 else {}
        )
        for name, tool in tools.items():
            found = timed(partial(tool, samples, targets))
            row(
                f"seed {seed}", name, *_scores(found.value[0], found.value[1], truth), found.seconds
            )


_ACM = sg.Grid.from_bounds((2294015, 5051700, -401.5, 2294320, 5052190, -0.5), (10, 10, 1))


def lithology() -> None:
    samples = sg.read_samples(data_file("acm.csv"), "MAT3", z="Z", categorical=True)

    def listed(values: Array, digits: int) -> str:
        return ", ".join(f"{each:.{digits}f}" for each in values)

    columns = (
        "Method",
        "Proportions",
        "Beds, m",
        "Proportions, `--quench 0`",
        "Beds, `--quench 0`",
        "Accuracy",
        "Brier",
    )
    header("The ACM boreholes: clay, gravel, sand", *columns)
    logs = sg.strata(samples)
    row(
        "The boreholes", listed(logs.proportions, 2), listed(logs.mean_lengths(), 1), "", "", "", ""
    )
    for method in MARKOV_METHODS:
        cells = []
        for quench in (None, 0):
            drawn = sg.simulate_markov(
                samples, _ACM, method=method, quench=quench, realizations=2, seed=1
            ).values
            counts, beds = (
                np.bincount(drawn.ravel()),
                np.bincount(drawn[np.diff(drawn, axis=1, prepend=-1) != 0]),
            )
            cells += [listed(counts / drawn.size, 2), listed(counts / beds, 1)]
        scores = sg.validate(samples, method=method).scores
        row(f"`{method}`", *cells, scores["accuracy"], scores["brier"])


def windows() -> None:
    """Whether ensembles say what the prediction says, at every depth."""
    header(
        "8 realizations of the ACM site",
        "Categories",
        "Largest miss in a 30 m window",
        "Beds over observed",
        "Accuracy",
        "Brier",
        "Seconds",
    )
    for column in ("MAT3", "MAT5"):
        samples = sg.read_samples(data_file("acm.csv"), column, z="Z", categorical=True)
        found = timed(partial(sg.simulate_markov, samples, _ACM, realizations=8, seed=1))
        drawn, scores = found.value.values, sg.validate(samples).scores
        predicted = sg.predict_markov(samples, _ACM).probabilities.mean(axis=(2, 3))
        misses = [
            (drawn == code).mean(axis=(0, 2, 3)) - each for code, each in enumerate(predicted)
        ]
        worst = max(np.abs(np.convolve(each, np.ones(30) / 30, "valid")).max() for each in misses)
        beds = np.bincount(drawn.ravel()) / np.bincount(
            drawn[np.diff(drawn, axis=1, prepend=-1) != 0]
        )
        ratios = ", ".join(f"{each:.2f}" for each in beds / sg.strata(samples).mean_lengths())
        row(len(misses), float(worst), ratios, scores["accuracy"], scores["brier"], found.seconds)


CASES = {each.__name__: each for each in (defaults, regions, variables, gaps, lithology, windows)}
