import geopandas
import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from spark_geostat.data import Space


def test_grid_runs_x_fastest_from_the_lowest_corner():
    grid = sg.Grid.from_bounds((0, 0, 25, 20), 10)
    assert grid.bounds == (0, 0, 30, 20)
    assert grid.coords().tolist() == [[5, 5], [15, 5], [25, 5], [5, 15], [15, 15], [25, 15]]
    assert sg.Grid.from_bounds((0, 0, 0.3, 0.7), 0.1).counts == (3, 7)


def test_samples_keep_their_order_and_leave_the_input_alone():
    coords, values = np.array([[5.0, 1], [0, 0], [2, 2]]), np.array([3.0, 1, 2])
    samples = sg.Samples(coords, values)
    values[0] = 9
    assert samples.values.tolist() == [3, 1, 2]
    assert samples.coords.tolist() == coords.tolist()


def test_masked_and_nullable_values_are_missing():
    coords = [[0, 0], [1, 0], [2, 0]]
    for values in (
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.array([1, None, 3], "Int64"),
        [1, None, 3],
    ):
        with pytest.warns(sg.GeostatWarning, match="1 row dropped"):
            assert sg.Samples(coords, values).values.tolist() == [1, 3]


def test_duplicates_can_be_refused_and_categories_go_by_majority():
    with pytest.raises(sg.InputError, match=r"\(0, 0\)"):
        sg.Samples([[0, 0], [0, 0], [1, 1]], [1, 2, 3], duplicates="error")
    samples = sg.Samples([[0, 0]] * 3 + [[1, 1]], ["a", "b", "b", "a"])
    assert [samples.categories[int(code)] for code in samples.values] == ["b", "a"]


def test_the_date_line_and_the_poles_have_one_location_each():
    coords = [[180, 10], [-180, 10], [0, 90], [77, 90]]
    assert sorted(sg.Samples(coords, [1, 3, 5, 7], crs=4326).values) == [2, 6]


def test_a_degree_at_sixty_north_is_55_6_km():
    first, second = Space.of(("lon", "lat"), 4326).embed(np.array([[0, 60.0], [1, 60]]))
    assert np.linalg.norm(first - second) == pytest.approx(55_597, abs=1)


def test_geopandas_frame_gives_coordinates_and_crs():
    frame = geopandas.GeoDataFrame(
        {"V": [1, 2]}, geometry=geopandas.points_from_xy([3, 4], [5, 6]), crs=28992
    )
    samples = sg.Samples.from_frame(frame, value="v")
    assert (samples.coords.tolist(), samples.crs) == ([[3, 5], [4, 6]], "EPSG:28992")


def test_missing_column_lists_those_present():
    with pytest.raises(sg.InputError, match=r"Did you mean 'zinc'\? Columns: x, y, zinc"):
        sg.Samples.from_frame(pd.DataFrame({"x": [1], "y": [1], "zinc": [1]}), value="Zink")
