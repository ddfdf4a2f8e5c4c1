"""The size that each target has in each region, beside Shapely and a geodesic library."""

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import spark_geostat as sg
from spark_geostat.data import Space
from spark_geostat.io.grids.regions import regions_of
from tests.obvious import scattered, write_samples

GRID = sg.Grid.from_bounds((1_000, 2_000, 1_090, 2_060), (10, 5))


def ones(targets, crs=None):
    """A result that is 1 everywhere."""
    corner = np.array(targets.coords()[0] if isinstance(targets, sg.Grid) else targets[0])
    samples = sg.Samples([corner, corner + 0.1], [1, 1], crs=crs)
    return sg.krige(samples, targets, "nugget(0)")


@pytest.mark.parametrize("seed", range(12))
def test_cells_are_cut_exactly_by_outlines_with_holes(seed):
    random = np.random.default_rng(seed)
    corners = random.uniform((980, 1_990), (1_110, 2_070), (9, 2))
    corners = corners.round(-1) if seed % 3 == 0 else corners  # along the cells' edges
    hole = shapely.Point(random.uniform((1_000, 2_000), (1_090, 2_060))).buffer(9)
    area = shapely.make_valid(shapely.Polygon(corners)).buffer(0).difference(hole)
    shapes = {"a": area, "b": hole}
    regions = regions_of(shapes, GRID, Space(("x", "y")), None)
    cells = shapely.box(*(GRID.coords() - (5, 2.5)).T, *np.add(GRID.coords(), (5, 2.5)).T)
    expected = np.array(
        [shapely.area(shapely.intersection(cells, each)) for each in shapes.values()]
    )
    np.testing.assert_allclose(regions.sizes.toarray(), expected, atol=1e-7)
    some = random.choice(GRID.size, 9, replace=False)
    np.testing.assert_allclose(regions.sizes_at(some).toarray(), expected[:, some], atol=1e-7)


def test_on_the_globe_cells_have_their_true_area_across_the_date_line():
    grid = sg.Grid.from_bounds((170, 50, 190, 80), 1, crs=4326)
    west = shapely.box(-178, 55, -172, 75)
    found = ones(grid, 4326).totals({"west": west})["size"]
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.segmentize(west, 0.01))[0]
    assert found == pytest.approx([area], rel=1e-6)


def test_a_file_of_polygons_is_reprojected_named_and_merged(tmp_path):
    grid = sg.Grid.from_bounds(
        (
            500_000,
            5e6,
            501_000,
            5_001_000,
        ),
        50,
        crs=32632,
    )
    boxes = [shapely.box(500_000 + x, 5_000_010, 500_130 + x, 5_000_110) for x in (20, 100, 800)]
    frame = geopandas.GeoDataFrame({"id": [1, 2, 3], "name": [*"aab"]}, geometry=boxes, crs=32632)
    frame.to_crs(4326).to_file(tmp_path / "r.gpkg")
    for given in (tmp_path / "r.gpkg", frame):
        found = ones(grid, 32632).totals(given, density=2)
        assert found["region"].tolist() == ["a", "b"]
        np.testing.assert_allclose(
            [found["size"], found["total"]], [[42_000, 26_000]] * 2, rtol=1e-6
        )


def test_polygons_reach_through_a_volume_and_masks_count():
    grid = sg.Grid.from_bounds((0, 0, 0, 40, 40, 6), (10, 10, 2))
    grid = grid.where((grid.coords()[:, 2] < 4).reshape(grid.shape))
    assert ones(grid).totals({"a": shapely.box(0, 0, 15, 10)})["size"] == pytest.approx([600])


def test_labels_shares_and_points():
    labels = np.where(GRID.coords()[:, 0] < 1_020, 7.0, np.nan).reshape(GRID.shape)
    assert ones(GRID).totals(labels).to_pandas().iloc[0, :2].tolist() == ["7", 1_200]
    assert ones(GRID).totals({"half": np.full(GRID.shape, 0.5)})["size"] == [2_700]
    coords = scattered(50)[0]
    found = ones(coords).totals({"west": shapely.box(0, 0, 50, 100)})
    assert found["size"] == [(coords[:, 0] < 50).sum()]


def test_a_raster_of_labels(cli):
    write_samples("s.csv", 30)
    head = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 50\nNODATA_value -9\n"
    Path("r.asc").write_text(f"{head}1 2\n2 -9\n")
    cli("krige s.csv --bounds 0,0,100,100 --cell 10 --regions r.asc --totals t.csv")
    assert pd.read_csv("t.csv")[["region", "size"]].values.tolist() == [[1, 2_500], [2, 5_000]]


def test_a_region_beyond_the_grid_is_not_counted_in_silence():
    with pytest.warns(sg.GeostatWarning, match="leaves out a part of 1 region, such as wide"):
        ones(GRID).totals({"wide": shapely.box(900, 2_000, 1_050, 2_060)})
    with pytest.raises(sg.InputError, match="CRS"):
        ones(GRID).totals({"far": shapely.box(0, 0, 1, 1)})
