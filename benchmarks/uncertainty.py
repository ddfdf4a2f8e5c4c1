"""Whether ensembles are as uncertain and as rough as they should be."""

import numpy as np
from scipy.spatial import KDTree

import spark_geostat as sg
from benchmarks.measure import data_file, header, row
from spark_geostat.base import Array

_LAG, _CELL = 1_200.0, 300.0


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


def _regions(places: Array, survey: Array, side: int) -> Array:
    """The number of each place's region, of `side` by `side` over the survey, row by row."""
    steps = (places - survey.min(axis=0)) / np.ptp(survey, axis=0) * side
    return np.clip(steps.astype(int), 0, side - 1) @ np.array([1, side])


CASES = {"coverage": coverage, "roughness": roughness}
