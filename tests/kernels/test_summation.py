import numpy as np
import pytest

import spark_geostat as sg
from spark_geostat.data import Space
from spark_geostat.engines import LocalEngine
from spark_geostat.numerics.summation.cloud import Cloud
from spark_geostat.numerics.summation.radial import radials_of
from spark_geostat.numerics.summation.sums import Potential, Product
from tests.obvious import gamma

NOISE = 1e6
"""Under this much noise, kriging weights are independent, as those of these tests are."""


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("text", ["exponential(1, 900, ratio=0.5)", "matern(1, 300, nu=1.4)"])
def test_fast_sums_approach_plain_ones_in_far_less_time(dims, text):
    random, model, space = (
        np.random.default_rng(0),
        sg.Model.parse(text),
        Space(tuple("xyz"[:dims])),
    )
    crowds = random.uniform(0, 1000, (4, dims)).repeat(5_000, 0) + random.normal(
        size=(20_000, dims)
    )
    coords = np.vstack([random.uniform(0, 1000, (20_000, dims)), crowds])
    weights, rows = random.normal(size=40_000), np.arange(0, 40_000, 400)
    targets = np.vstack([coords[rows] + 0.3, random.uniform(-5_000, 6_000, (50, dims))])
    at_rows, at_targets = (
        (1 - gamma(model, each, coords)) @ weights for each in (coords[rows], targets)
    )
    cloud = Cloud(*radials_of(model), space.embed(coords), space)
    for error in (1e-3, 1e-5):
        product = Product(cloud, NOISE, error / NOISE**0.5, LocalEngine(2))
        np.testing.assert_allclose(product(weights)[rows], at_rows, rtol=0, atol=30 * error)
        assert product.time < 40_000**2 / 5
    (found,) = Potential(cloud, weights[None], NOISE, 1e-5 / NOISE**0.5, LocalEngine(2))(
        space.embed(targets)
    )
    np.testing.assert_allclose(found, at_targets, rtol=0, atol=3e-4)
