"""Small station networks, and kriging in space and time as a textbook writes it."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import spark_geostat as sg

START = pd.Timestamp("2021-03-01")


def exponential(u):
    return np.exp(-3 * u)


def spherical(u):
    return np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0)


MODELS = {
    "nugget(0.2) + exponential(1, 60, time_range=6)": lambda h, t: (
        0.2 * (h + t == 0) + exponential(np.hypot(h / 60, t / 6))
    ),
    "(nugget(0.3, over=space) + exponential(1, 60)) * spherical(1, time_range=5)": lambda h, t: (
        (0.3 * (h == 0) + exponential(h / 60)) * spherical(t / 5)
    ),
    "nugget(0.1) + nugget(0.2, over=space) + nugget(0.4, over=time) + spherical(0.3, 40) "
    "+ exponential(0.5, time_range=9) + exponential(2, 70) * exponential(0.5, time_range=3)": (
        lambda h, t: (
            0.1 * (h + t == 0)
            + 0.2 * (h == 0)
            + 0.4 * (t == 0)
            + 0.3 * spherical(h / 40)
            + 0.5 * exponential(t / 9)
            + exponential(h / 70) * exponential(t / 3)
        )
    ),
    "nugget(0.1) + exponential(0.3, 30) + spherical(1, 80, time_range=4.5)": lambda h, t: (
        0.1 * (h + t == 0) + 0.3 * exponential(h / 30) + spherical(np.hypot(h / 80, t / 4.5))
    ),
}
"""Model text, and its covariance by distance and time lag."""
METRIC, SEPARABLE, PRODUCT_SUM, SUM_METRIC = MODELS


def fading(random, covariance, steps, memory):
    """(steps, places) values with this covariance, of which each keeps `memory` of the last."""
    factor = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance)))
    values = random.normal(size=(steps, len(covariance))) @ factor.T
    for step in range(1, steps):
        values[step] = memory * values[step - 1] + np.sqrt(1 - memory**2) * values[step]
    return values


def readings(places, values, **by_station):
    """A long table of (steps, stations) values."""
    steps, count = values.shape
    own = {"station": [f"S{n}" for n in range(count)], "x": places[:, 0], "y": places[:, 1]}
    frame = pd.DataFrame({k: np.tile(c, steps) for k, c in (own | by_station).items()})
    days = np.repeat(np.arange(steps), count)
    return frame.assign(date=START + pd.to_timedelta(days, "D"), v=values.ravel())


def network(stations=12, steps=10, kept=0.85, seed=0):
    """Stations in a square of side 100 with a level, an anomaly, offsets and noise, and gaps."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100, (stations, 2)).round(2)
    values = 10 + 2 * fading(random, np.eye(1), steps, 0.8) + 0.5 * random.normal(size=stations)
    values = values + fading(random, exponential(cdist(places, places) / 70), steps, 0.5)
    values += 0.3 * random.normal(size=values.shape)
    frame = readings(places, values.round(3), elev=(5 + 4 * np.sin(places[:, 0] / 20)).round(2))
    return frame[random.random(len(frame)) < kept].reset_index(drop=True)


def samples_of(frame, **options):
    return sg.Samples.from_frame(frame, "v", time="date", **options)


def cube_table(grid, dates):
    """A row for each time and cell, in the order of a cube."""
    x, y = np.tile(grid.coords(), (len(dates), 1)).T
    return pd.DataFrame({"x": x, "y": y, "date": np.repeat(dates, grid.size)})


def covariances(model, first, second, place=lambda frame: frame[["x", "y"]]):
    days = [((each.date - START) / pd.Timedelta(days=1)).to_numpy() for each in (first, second)]
    return MODELS[model](cdist(place(first), place(second)), np.abs(days[0][:, None] - days[1]))


def krige(frame, targets, model, drift=(), error=0.0, **place):
    """The estimates, and the covariance matrix of their errors, by the bordered system."""
    terms, wanted = (np.column_stack([np.ones(len(e)), e[list(drift)]]) for e in (frame, targets))
    matrix = covariances(model, frame, frame, **place) + error * np.eye(len(frame))
    matrix = np.block([[matrix, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
    sides = np.vstack([covariances(model, frame, targets, **place), wanted.T])
    weights = np.linalg.solve(matrix, sides)
    errors = covariances(model, targets, targets, **place) - weights.T @ sides
    return frame.v.to_numpy() @ weights[: len(frame)], errors
