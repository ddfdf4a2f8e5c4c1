import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import spark_geostat as sg
from spark_geostat.sklearn import KrigingRegressor
from tests.obvious import gaussian_field, kriging, scattered

MODEL = sg.Model.parse("nugget(0.1) + spherical(0.9, 40)")
COORDS, VALUES = scattered(60)
TARGETS = scattered(20, seed=1)[0]


@parametrize_with_checks([KrigingRegressor(), KrigingRegressor("nugget(0.1) + exponential(1, 3)")])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("k", [9, None])
def test_it_is_the_textbook_kriging_also_after_pickling(k):
    regressor = pickle.loads(pickle.dumps(KrigingRegressor(MODEL, neighbors=k).fit(COORDS, VALUES)))
    estimate, sd = regressor.predict(TARGETS, return_std=True)
    np.testing.assert_allclose([estimate, sd**2], kriging(COORDS, VALUES, TARGETS, MODEL, k))


def test_further_columns_are_drifts_unless_they_are_a_third_coordinate():
    def table(coords):
        return pd.DataFrame(np.c_[coords, coords * [3, -1]], columns=["x", "y", "a", "b"])

    found = KrigingRegressor(MODEL).fit(table(COORDS), VALUES).predict(table(TARGETS))
    np.testing.assert_allclose(found, kriging(COORDS, VALUES, TARGETS, MODEL, degree=1)[0])
    (coords, values), targets = scattered(40, 3), scattered(9, 3, 1)[0]
    found = KrigingRegressor(MODEL, dimensions=3).fit(coords, values).predict(targets)
    np.testing.assert_allclose(found, kriging(coords, values, targets, MODEL)[0])


def test_pipelines_and_searches():
    in_metres = make_pipeline(FunctionTransformer(lambda km: km * 1000), KrigingRegressor(MODEL))
    np.testing.assert_allclose(
        cross_val_predict(in_metres, COORDS / 1000, VALUES, cv=LeaveOneOut()),
        sg.validate(sg.Samples(COORDS, VALUES), MODEL).estimate,
    )
    coords = scattered(300)[0]
    values = gaussian_field(MODEL, coords, 0)
    search = GridSearchCV(
        KrigingRegressor(), {"model": ["nugget(1)", str(MODEL), "spherical(1, 4)"]}
    )
    assert search.fit(coords, values).best_params_ == {"model": str(MODEL)}
    assert cross_val_score(KrigingRegressor(), coords, values).mean() > search.best_score_ - 0.05
