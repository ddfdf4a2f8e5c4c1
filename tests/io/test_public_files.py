"""Public files, beside independent readers."""

import numpy as np
import pandas as pd
import pytest
import rasterio

import spark_geostat as sg


def table(columns, **options):
    return lambda path: pd.read_csv(path, **options)[columns]


def spaced(skip, columns):
    return table(columns, sep=r"\s+", skiprows=skip, header=None)


def by_gdal(path):
    with rasterio.open(path) as file:
        band = file.read(1, masked=True)
        rows, columns = np.nonzero(~np.ma.getmaskarray(band))
        return np.column_stack([*file.xy(rows, columns), band.compressed()])


def cells(values):
    rows, columns = np.indices(values.shape) + 0.5
    return np.column_stack([columns.ravel(), rows.ravel(), values.ravel()])


def with_commas(path):
    found = pd.read_csv(path, sep="\t")[["x", "y", "PFOS"]]
    return found.astype(str).apply(lambda column: column.str.replace(",", "."))


FILES = {
    "cluster.dat": ("--value Primary", spaced(7, [0, 1, 2])),
    "walker.dat": ("--value 'V variable'", spaced(8, [1, 2, 3])),
    "true.dat": (
        "--value Primary --geometry nx=50,ny=50",
        lambda p: cells(np.loadtxt(p, skiprows=4)[:, 0].reshape(50, 50)),
    ),
    "sic_obs.dat": ("", table([1, 2, 3], header=None)),
    "demstd.grd": ("", by_gdal),
    "ZMAP_Grid.dat": ("", by_gdal),
    "12_AI.csv": ("--geometry xsiz=1", lambda p: cells(np.loadtxt(p, delimiter=",")[::-1])),
    "res21_wells.csv": (
        "--value Porosity --depth Depth",
        lambda p: table(["X, m", "Y, m", "Depth, m", "Porosity, fraction"])(p) * [1, 1, -1, 1],
    ),
    "vmm.csv": ("--value PFOS", with_commas),
    "temp_obs.txt": ("", spaced(1, [2, 1, 3])),
    "nwis_sites.txt": (
        "--value alt_va",
        lambda p: table(
            ["dec_long_va", "dec_lat_va", "alt_va"], sep="\t", comment="#", skipinitialspace=True
        )(p)[1:],
    ),
    "icgem-sample.gdf": ("", spaced(34, [0, 1, 2])),
    "Scotland_Temperatures.csv": (
        "--value January_temp --nodata MISS",
        table(["Longitude", "Latitude", "January_temp"], na_values="MISS"),
    ),
    "Nitrates_LANU.csv": ("--value NO3", table(["X", "Y", "NO3"], sep=";")),
    "datasets.xls": (
        "--value mag",
        lambda p: pd.read_excel(p, "quakes", engine="xlrd")[["long", "lat", "mag"]],
    ),
    "A.gslib": ("", lambda p: cells(np.loadtxt(p, skiprows=3).reshape(100, 100))),
}


@pytest.mark.parametrize("name", FILES)
def test_a_public_file_is_read_as_another_reader_reads_it(shared, cli, name):
    path, (options, read) = shared / "public-files" / name, FILES[name]
    expected = pd.DataFrame(np.asarray(read(path), float)).dropna()
    axes = list(expected.columns[:-1])
    expected = expected.round(dict.fromkeys(axes, 5)).groupby(axes, as_index=False).mean()
    cli(f"samples {path} {options} --out o.csv")
    found = pd.read_csv("o.csv").iloc[:, : len(axes) + 1]
    found = found.round(dict.fromkeys(found.columns[:-1], 5)).sort_values(list(found.columns[:-1]))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("stations.kml", "no measured value"),
        ("12_AI.csv", "--geometry"),
        ("true.dat", "--geometry"),
    ],
)
def test_what_cannot_be_read_names_its_cause(shared, cli, name, cause):
    assert cause in " ".join(cli(f"idw {shared}/public-files/{name} --out o.csv", 2).split())


def test_intervals_and_collars_in_two_tables(shared, cli):
    stem = shared / "public-files" / "IO_exemple"
    cli(f"samples {stem}.fd --collar-table {stem}.lbh --step 1 --out o.csv")
    found = pd.read_csv("o.csv").merge(
        pd.read_csv(f"{stem}.lbh"), left_on=["x", "y"], right_on=["bh_x", "bh_y"]
    )
    pairs = found.merge(pd.read_csv(f"{stem}.fd"), on="bh_ID").query("bot <= z < top")
    assert len(pairs) == len(found) == 52
    assert (pairs.facies_ID_x == pairs.facies_ID_y).all()


def test_a_curvilinear_grid(shared):
    found = sg.read_samples(shared / "public-files/test_stageiv_xyt.nc", layer="time=2018-09-14T05")
    figures = len(found), found.values.mean(), found.coords[:, 0].min(), found.coords[:, 0].max()
    assert figures == pytest.approx((10_266, 5.0613, -80.611, -74.882), abs=5e-4)


def test_rising_holes_of_a_real_mine(shared, cli):
    stem, holes = shared / "public-files/tom", [f"TU{n:03}" for n in (9, 21, 27, 30, 66, 68, 71)]
    assays = pd.read_csv(f"{stem}_assay.csv")
    assays[assays.isin(holes).any(axis=1)].to_csv("a.csv", index=False)
    tables = f"--collar-table {stem}_collar.csv --survey-table {stem}_survey.csv"
    cli(f"samples a.csv --value Zn_pct {tables} --step 2 --out o.csv")
    found = pd.read_csv("o.csv")
    assert (len(found), round(found.z.mean(), 2)) == (49, 1452.81)


def test_tables_as_they_are_kept(shared):
    folder = shared / "public-files"
    assert sg.read_table(folder / "ComprehensiveExample_WellData.csv").shape == (1_844, 6)
    assert sg.read_table(folder / "aem_avg.xyz").ELEVATION.tolist() == [193.52, 193.52, 196.35]
    first = sg.read_samples(folder / "eca_stations.txt", "HGHT").coords[0]
    np.testing.assert_allclose(first, [13.40389, 52.46861], atol=1e-5)
