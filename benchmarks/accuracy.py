"""How good the defaults are, on real data."""

import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import spark_geostat as sg
from benchmarks.measure import data_file, header, row, timed
from spark_geostat.arrays import Array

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
    """Four folds of square blocks. The model is fitted anew for each."""
    samples = sg.read_samples(data_file(file), value)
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
    searches: dict[str, dict[str, Any]] = {f"{k} nearest": {"neighbors": k} for k in (16, 32, 64)}
    searches |= {f"{k} in 8 sectors": {"neighbors": k, "sectors": 8} for k in (32, 48, 64)}
    for method in ("least-squares", "auto"):
        models = {
            name: [sg.fit(split[0], method=method) for split in splits]
            for name, splits in sets.items()
        }
        for label, search in searches.items():
            cells = []
            for name, splits in sets.items():
                results = (
                    sg.krige(s, targets, model, **search)
                    for (s, targets, _), model in zip(splits, models[name], strict=True)
                )
                columns = np.hstack(
                    [
                        (r["estimate"], r["variance"], split[2])
                        for r, split in zip(results, splits, strict=True)
                    ]
                )
                cells.append("{:.4g} ({:.0%})".format(*_scores(*columns)))
            row(method, label, *cells)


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


def lithology() -> None:
    samples = sg.read_samples(data_file("acm.csv"), "MAT3", z="Z", categorical=True)
    grid = sg.Grid.from_bounds((2294015, 5051700, -401.5, 2294320, 5052190, -0.5), (10, 10, 1))
    names, truth = (
        np.array(samples.categories)[samples.values.astype(int)],
        np.eye(3)[samples.values.astype(int)],
    )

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
    for method in ("cokriging", "indicator-kriging", "random-path", "fixed-path", "multinomial"):
        cells = []
        for quench in (None, 0):
            drawn = sg.simulate_markov(
                samples, grid, method=method, quench=quench, realizations=2, seed=1
            ).values
            counts, beds = (
                np.bincount(drawn.ravel()),
                np.bincount(drawn[np.diff(drawn, axis=1, prepend=-1) != 0]),
            )
            cells += [listed(counts / drawn.size, 2), listed(counts / beds, 1)]
        chances = np.empty_like(truth)
        for x in np.unique(samples.coords[:, 0]):
            held = samples.coords[:, 0] == x
            rest = sg.Samples(samples.coords[~held], names[~held])
            chances[held] = sg.predict_markov(
                rest, samples.coords[held], method=method
            ).probabilities.T
        row(
            f"`{method}`",
            *cells,
            float(np.mean(chances.argmax(axis=1) == samples.values)),
            float(((chances - truth) ** 2).sum(axis=1).mean()),
        )


CASES = {each.__name__: each for each in (defaults, gaps, lithology)}
