"""Jobs whose model, search and seed are all stated, so that their numbers are a promise.

`python -m tests.stated_jobs` prints them, as they are kept in stored/numbers.json.
"""

import json

import numpy as np

import spark_geostat as sg
from tests.obvious import boreholes, scattered

TEXT = "nugget(0.1) + spherical(0.9, 40, azimuth=30, ratio=0.6)"
COORDS, VALUES = scattered(1_200)
MANY = sg.Samples(COORDS, VALUES + 3, columns={"d": COORDS[:, 0] ** 2, "e": COORDS[:, 1] / 900})
FEW = sg.Samples(COORDS[:40], VALUES[:40] + 3)
GRID = sg.Grid.from_bounds((-30, -30, 130, 130), 32)
GRID = GRID.with_columns({"d": GRID.coords()[:, 0].reshape(GRID.shape) ** 2})
FINE = sg.Grid.from_bounds((0, 0, 100, 100), 0.8)
GLOBE = sg.Samples(COORDS[:300] * [3, 1.5] - [150, 75], VALUES[:300], crs=4326)
RATES = np.array([[-0.15, 0.1, 0.05], [0.15, -0.2, 0.05], [0.2, 0.1, -0.3]])
CHAIN = sg.MarkovModel(["clay", "gravel", "sand"], {"x": RATES / 30, "y": RATES / 30, "z": RATES})
ROCKS = sg.Samples.from_frame(boreholes(), "rock", z="z")
POINTS = scattered(25, 3, 1)[0] * [9, 2, 0.6]
BLOCK = sg.Grid.from_bounds((0, 0, 0, 900, 200, 60), (50, 50, 2))
BOTH = "nugget([[0.1, 0.02], [0.02, 0.2]]) + spherical([[0.9, 0.6], [0.6, 0.8]], 40)"
PAIRED = sg.Samples(COORDS[:40], VALUES[:40], secondary={"b": sg.Samples(COORDS, VALUES**3)})

JOBS = {
    "nearest": lambda: sg.krige(MANY, GRID, TEXT, neighbors=16),
    "sectors alone": lambda: sg.krige(MANY, GRID, TEXT, sectors=4),
    "one sector": lambda: sg.krige(MANY, GRID, TEXT, sectors=1),
    "radius alone": lambda: sg.krige(MANY, GRID, TEXT, radius=25),
    "all": lambda: sg.krige(MANY, GRID, TEXT, neighbors="all", trend="linear", error="e"),
    "few": lambda: sg.krige(FEW, GRID, "power(0.1, exponent=1.3)"),
    "wild trend": lambda: sg.krige(MANY, GRID, TEXT, neighbors=8, trend="quadratic"),
    "drift": lambda: sg.krige(MANY, GRID, TEXT, neighbors=12, drift="d"),
    "one trend": lambda: sg.krige(
        MANY, GRID, TEXT, neighbors=9, trend="linear", trend_scope="global"
    ),
    "lognormal": lambda: sg.krige(MANY, GRID, TEXT, neighbors=9, transform="log", mean=1),
    "blocks": lambda: sg.krige(MANY, GRID, TEXT, neighbors=9, block=(20, 10)),
    "too smooth": lambda: sg.krige(MANY, GRID, "gaussian(1, 60)", neighbors=24),
    "globe": lambda: sg.krige(
        GLOBE, COORDS[:25] - 50, "exponential(1, 5e6)", neighbors=20, trend="linear"
    ),
    "spline": lambda: sg.spline(MANY, GRID, neighbors=20, smoothing=3),
    "idw": lambda: sg.idw(MANY, GRID, neighbors=7, power=1.5),
    "left out": lambda: sg.validate(FEW, TEXT, neighbors=9, trend="linear"),
    "folds": lambda: sg.validate(FEW, TEXT, fold_size=30, folds=3, seed=2, error=0.1),
    "scores": lambda: sg.simulate(FEW, FINE, TEXT, neighbors=12, seed=1, decluster=20),
    "values": lambda: sg.simulate(MANY, GRID, TEXT, neighbors=9, seed=1, transform="none"),
    "unconditional": lambda: sg.simulate(None, GRID, TEXT, neighbors=9, seed=1, mean=2),
    "chances": lambda: sg.predict_markov(ROCKS, POINTS, CHAIN, neighbors=8),
    "rocks": lambda: sg.simulate_markov(ROCKS, POINTS, CHAIN, neighbors=8, seed=1),
    "quantiles": lambda: sg.krige(
        MANY, GRID, TEXT, neighbors=9, transform="normal-score", quantiles=[0.2], thresholds=[3]
    ),
    "cokriging": lambda: sg.krige(PAIRED, GRID, BOTH, neighbors=9),
    "cosimulation": lambda: sg.simulate(PAIRED, GRID, BOTH, neighbors=9, seed=1, realizations=2),
    "tiled": lambda: sg.simulate(FEW, FINE, TEXT, neighbors=12, seed=1, path="tiled"),
    "tiled rocks": lambda: sg.simulate_markov(
        ROCKS, BLOCK, CHAIN, neighbors=8, seed=1, path="tiled"
    ),
    "quenched": lambda: sg.simulate_markov(ROCKS, BLOCK, CHAIN, neighbors=8, seed=1),
}


def numbers(name):
    """The last two columns of at most 25 rows."""
    table = JOBS[name]().to_pandas().drop(columns=["zscore"], errors="ignore")
    rows = table.iloc[:: -(-len(table) // 25), -2:].values.ravel()
    return [
        CHAIN.categories.index(each) if isinstance(each, str) else float(f"{each:.12g}")
        for each in rows
    ]


if __name__ == "__main__":
    print("{" + ",\n".join(f'"{name}": {json.dumps(numbers(name))}' for name in JOBS) + "}")
