"""Cokriging as the textbook writes it, and fields to try it on."""

import numpy as np

import spark_geostat as sg

MODEL = (
    "nugget([[0.1, 3], [3, 200]]) + spherical([[0.6, 14], [14, 500]], 30) "
    "+ exponential([[0.3, -3], [-3, 300]], 70, azimuth=30, ratio=0.5)"
)
ROUND = "nugget([[0.1, 0.5], [0.5, 10]]) + exponential([[0.9, 8], [8, 90]], 40)"


def covariances(model, first, u, second, v):
    """Up to a constant, for a model without a sill."""
    model = sg.Model.parse(model)
    sill = sum(each.matrix[u, v] for each in model.structures if each.kind.bounded)
    lags = np.moveaxis(first[:, None] - second[None], -1, 0)
    return sill - model.gamma(*lags, between=(u, v))


def joint_covariances(model, places):
    rows = list(enumerate(places))
    return np.block([[covariances(model, a, u, b, v) for v, b in rows] for u, a in rows])


def field(model, places, seed=0, means=(5, 100, 0)):
    """Each variable's values at its own places."""
    matrix = joint_covariances(model, places)
    sd = np.sqrt(matrix.diagonal())
    factor = np.linalg.cholesky(matrix / np.outer(sd, sd) + 1e-10 * np.eye(len(sd)))
    values = sd * (factor @ np.random.default_rng(seed).normal(size=len(sd)))
    parts = np.split(values, np.cumsum([len(each) for each in places])[:-1])
    return [part + mean for part, mean in zip(parts, means, strict=False)]


def survey(model=MODEL, first=40, second=120, shared=25, seed=0, dims=2):
    """Two variables that have some of their places in common."""
    coords = np.random.default_rng(seed).uniform(0, 100, (first + second - shared, dims))
    places = [coords[:first], coords[first - shared :]]
    return places, field(model, places, seed)


def samples_of(places, values, **more):
    others = {
        name: sg.Samples(coords, own)
        for name, coords, own in zip("bc", places[1:], values[1:], strict=False)
    }
    return sg.Samples(places[0], values[0], name="a", secondary=others, **more)


def cokriging(places, values, target, model, k=None, means=None, linear=False, error=0.0):
    """The estimate, its variance, and that of the estimator. A target may be many points."""
    target = np.atleast_2d(target)
    near = [np.argsort(np.linalg.norm(p - target.mean(axis=0), axis=1))[:k] for p in places]
    places, values = (
        [a[rows] for a, rows in zip(each, near, strict=True)] for each in (places, values)
    )
    variable = np.repeat(range(len(places)), [len(each) for each in places])
    matrix = joint_covariances(model, places) + np.diag(error * (variable == 0))
    right = np.concatenate(
        [covariances(model, p, u, target, 0).mean(axis=1) for u, p in enumerate(places)]
    )
    own = covariances(model, target, 0, target, 0).mean()
    own -= sg.Model.parse(model).nugget / len(target) * (len(target) > 1)
    z = np.concatenate(values) - (np.array(means)[variable] if means else 0)
    basis, wanted = np.ones((len(z), 1)), np.ones(1)
    if linear:
        basis, wanted = np.column_stack([basis, np.vstack(places)]), np.r_[1, target.mean(axis=0)]
    count = 0 if means else len(places)
    terms = np.hstack([basis[:, :0], *(basis * (variable == u)[:, None] for u in range(count))])
    wanted = np.pad(wanted, (0, len(places) * len(wanted)))[: terms.shape[1]]
    bordered = np.block([[matrix, terms], [terms.T, np.zeros((len(wanted),) * 2)]])
    solution = np.linalg.solve(bordered, np.r_[right, wanted])
    weights = solution[: len(z)]
    estimate = weights @ z + (means[0] if means else 0)
    return estimate, own - solution @ np.r_[right, wanted], weights @ matrix @ weights


def cokriged(places, values, targets, model, **options):
    return np.array([cokriging(places, values, each, model, **options) for each in targets]).T
