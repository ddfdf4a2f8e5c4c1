"""Whether ensembles and totals are as uncertain as they should be, and what totals cost."""

from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import spark_geostat as sg
from benchmarks.measure import data_file, header, row, timed
from spark_geostat.base import Array, recording

_LAG, _CELL, _TRIALS = 1_200.0, 300.0, 200


def coverage() -> None:
    from scipy.special import ndtri

    samples = sg.read_samples(data_file("greenland_bed.csv"), "bed")
    found = sg.validate(samples, method="simulation", fold_size=10_000, realizations=199)
    held = np.abs(found.zscore) <= ndtri(0.95)
    quarter = _regions(samples.coords, samples.coords, 2)
    header("Default 90% intervals, with 10 km blocks held out", "SW", "SE", "NW", "NE")
    row(*(f"{each:.1%}" for each in np.bincount(quarter, held) / np.bincount(quarter)))


def roughness() -> None:
    samples = sg.read_samples(data_file("greenland_bed.csv"), "bed")
    coords, values = samples.coords, samples.values
    first, second = KDTree(coords).query_pairs(1.15 * _LAG, output_type="ndarray").T
    apart = np.linalg.norm(coords[first] - coords[second], axis=1) > 0.85 * _LAG
    first, second = first[apart], second[apart]
    region = _regions(coords[first], coords, 3)
    observed = np.bincount(region, np.abs(values[first] - values[second])) / np.bincount(region)
    grid, step = (
        sg.Grid.from_bounds((*coords.min(axis=0), *coords.max(axis=0)), _CELL),
        round(_LAG / _CELL),
    )
    drawn = sg.simulate(samples, grid, realizations=8, seed=1).values
    corner = drawn[:, :-step, :-step]
    steps = (
        np.abs(drawn[:, step:, :-step] - corner) + np.abs(drawn[:, :-step, step:] - corner)
    ) / 2
    region = _regions(grid.coords(), coords, 3).reshape(grid.shape)[:-step, :-step].ravel()
    ratios = np.bincount(region, steps.mean(axis=0).ravel()) / np.bincount(region) / observed
    header(
        "Mean absolute difference over 1.2 km, as a multiple of the data's",
        "",
        "West",
        "Middle",
        "East",
    )
    for name, own in zip(("North", "Middle", "South"), ratios.reshape(3, 3)[::-1], strict=True):
        row(name, *own.tolist())


def intervals() -> None:
    header(
        f"Share of {_TRIALS} trials whose 90% interval holds the true total",
        "Field",
        "Command",
        "True model",
        "Automatic",
    )
    grid, model = sg.Grid.from_bounds((0, 0, 100, 100), 2.5), "nugget(0.05) + exponential(0.95, 35)"
    cells, quantiles = grid.coords(), (0.05, 0.95)
    factor = np.linalg.cholesky(
        0.95 * np.exp(-3 * cdist(cells, cells) / 35) + 0.05 * np.eye(len(cells))
    )
    region = {"part": (cells.sum(axis=1) < 110).reshape(grid.shape)}
    for field, command in (
        ("Gaussian", "krige"),
        ("Gaussian", "simulate"),
        ("Lognormal", "simulate"),
    ):
        held = np.zeros(2)
        for trial in range(_TRIALS):
            random = np.random.default_rng(trial)
            truth = factor @ random.normal(size=len(cells))
            truth, transform = (
                (truth + 10, "none") if field == "Gaussian" else (np.exp(truth), "log")
            )
            rows = random.choice(len(cells), 100, replace=False)
            samples, total = (
                sg.Samples(cells[rows], truth[rows]),
                6.25 * truth[region["part"].ravel()].sum(),
            )
            stated: dict[str, object] = {"model": model, "transform": transform}
            for number, options in enumerate((stated, {})):
                if command == "simulate":
                    options = options | {
                        "realizations": 99,
                        "seed": trial,
                        "conditioning": "kriging",
                    }
                with recording(silent=True):
                    found = getattr(sg, command)(samples, grid, **options).totals(
                        region, quantiles=quantiles
                    )
                held[number] += found["total_q0.05"][0] < total < found["total_q0.95"][0]
        row(field, command, *(f"{each:.1%}" for each in held / _TRIALS))


def speed() -> None:
    header("Seconds", "Job", "Points alone", "With it", "Ratio")
    random, model = np.random.default_rng(0), "nugget(0.1) + spherical(0.9, 150)"
    samples = _drawn(random.uniform(0, 1_000, (10_000, 2)), model)
    grid = sg.Grid.from_bounds((0, 0, 1_000, 1_000), 1)
    seeds = shapely.multipoints(random.uniform(0, 1_000, (1_000, 2)))
    cells = shapely.intersection(
        shapely.get_parts(shapely.voronoi_polygons(seeds)), shapely.box(*grid.bounds)
    )

    def totals(regions: object) -> None:
        sg.krige(samples, grid, model).totals(regions)

    alone = timed(lambda: sg.krige(samples, grid, model), 2).seconds
    for label, regions in (("1,000 regions", dict(enumerate(cells))), ("one region", None)):
        both = timed(partial(totals, regions)).seconds
        row(f"10,000 samples, 1,000,000 cells: totals of {label}", alone, both, both / alone)
    collars, depths = random.uniform(0, 1_000, (120, 2)), np.arange(-200.0, 0, 4)
    holes = np.column_stack([np.repeat(collars, len(depths), axis=0), np.tile(depths, 120)])
    model = "nugget(0.1) + spherical(0.4, 25, vertical_ratio=0.4)"
    model += " + spherical(0.5, 300, vertical_ratio=0.3)"
    samples, sides = _drawn(holes, model), (15, 15, 10)
    grid = sg.Grid.from_bounds((0, 0, -200, 1_000, 1_000, 0), sides)
    alone, both = (
        timed(partial(sg.krige, samples, grid, model, block=each)).seconds for each in (None, sides)
    )
    row("6,000 composites, 90,000 cells: blocks", alone, both, both / alone)


def _drawn(coords: Array, model: str) -> sg.Samples:
    return sg.Samples(coords, sg.simulate(None, coords, model, seed=1).values[0])


def _regions(places: Array, survey: Array, side: int) -> Array:
    """The number of each place's region, of `side` by `side` over the survey, row by row."""
    steps = (places - survey.min(axis=0)) / np.ptp(survey, axis=0) * side
    return np.clip(steps.astype(int), 0, side - 1) @ np.array([1, side])


CASES = {"coverage": coverage, "roughness": roughness, "intervals": intervals, "speed": speed}
