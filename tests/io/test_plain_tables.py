"""Regular tables, which are read whole and as pandas reads them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from spark_geostat.io.tables.spark_read import SparkTable
from spark_geostat.io.tables.table import Hints
from tests.io.test_misleading_files import read


def random_table(seed):
    """Columns of numbers, names and times in any order, with empty cells in patterns."""
    random = np.random.default_rng(seed)
    count = int(random.choice([5, 30, 90, 250, 450, 700]))
    days = pd.Timestamp("2019-01-01") + pd.to_timedelta(random.integers(0, 10**4, count), "h")
    kinds = {
        "grade": lambda: random.lognormal(size=count).round(3),
        "count": lambda: random.integers(0, 900, count),
        "site": lambda: random.choice(["North Pit 2", "A 7", "Lower Creek", "DH-12"], count),
        "stamp": lambda: days.strftime("%Y-%m-%d %H:%M:%S"),
        "day": lambda: days.strftime("%d/%m/%Y %H:%M"),
    }
    columns = {name: random.uniform(1e3, 9e5, count).round(2) for name in ("east", "north")}
    for number, kind in enumerate(["grade", *random.choice(list(kinds), random.integers(5))]):
        column, rows = pd.Series(kinds[kind](), dtype=object), np.arange(count)
        gaps = [rows < 0, random.random(count) < 0.3, (rows % 4 == 3) & (rows < 0.7 * count)]
        gaps.append(rows < count // 3)
        columns[f"{kind}_{number}"] = column.mask(gaps[random.integers(4)])
    table = pd.DataFrame(columns)
    return table[random.permutation(table.columns)], random.choice([",", ";", "\t", "|"])


@pytest.mark.parametrize("header", [True, False])
def test_every_row_of_a_random_table_comes_back(engine, request, tmp_path, header):
    for seed in range(150 if engine == "local" else 8):
        (table, separator), path = random_table(seed), tmp_path / f"{seed}.csv"
        table.to_csv(path, sep=separator, header=header, index=False)
        expected = pd.read_csv(path, sep=separator, header=0 if header else None)
        numeric = [i for i, kind in enumerate(expected.dtypes) if kind.kind in "if"]
        found = sg.read_table(path)
        assert found.shape == expected.shape, seed
        assert not header or list(found) == list(expected), seed
        found = found.iloc[:, numeric]
        if engine == "spark":
            source = SparkTable(request.getfixturevalue("spark"), str(path), Hints())
            found = source.frame(list(found)).toPandas()
        np.testing.assert_array_equal(found.astype(float), expected.iloc[:, numeric], str(seed))


def test_the_summary_accounts_for_every_line(cli):
    text = "Survey of May\n\nx,y,v\n0,0,1\n# moved\n5,1,\n2,7,3\n9,9,4\n"
    found, said = read(cli, "a.csv", text)
    assert found.v.tolist() == [1, 3, 4]
    assert "8 in all: 1 of header, 4 rows, 3 skipped" in said
    assert "3 used, 1 dropped" in said


def test_the_separator_and_the_header_can_be_stated(cli):
    rows = "".join(f"{i}:{i * i}:{i + 0.5}\n" for i in range(6))
    found, _ = read(cli, "a.txt", f"7 8 9\nx:y:v\n{rows}", "--separator : --header 2")
    assert found.v.tolist() == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]
    assert sg.read_table("a.txt", separator=":", header=2).shape == (6, 3)


def test_skipped_lines_that_look_like_rows_draw_a_warning(cli):
    _, said = read(cli, "a.csv", "1,2,3\n4,6,5\nx,y,v\n7,1,2\n8,5,3\n2,9,4\n", "--header 3")
    assert "2 lines of a.csv, from line 1, skipped" in said


@pytest.mark.parametrize(
    "row",
    ["-33:30:00,-070:45:36", "33°30'S,70°45.6'W", "S33.5,W70.76", "33 30 00 S,70 45 36 W"],
)
def test_angles_with_minutes_and_hemispheres(cli, row):
    found, _ = read(cli, "a.csv", f"lat,lon,v\n{row},1\n-33.1,-70.2,2\n-33.9,-70.4,3\n")
    np.testing.assert_allclose(found.values[0], [-70.76, -33.5, 1])


def test_hemispheres_in_their_own_columns(cli):
    text = "lat,NS,lon,EW,v\n1.5,S,2.5,W,1\n0.5,N,1.5,E,2\n2.5,S,0.5,E,3\n"
    found, _ = read(cli, "a.csv", text, "--value v")
    assert found[["lon", "lat"]].values.tolist() == [[-2.5, -1.5], [1.5, 0.5], [0.5, -2.5]]


@pytest.mark.parametrize("head", ["x,y,aspect", "lon,lat,treatment", "lon,lat,wind_dir"])
def test_other_columns_of_compass_letters_change_no_sign(cli, head):
    found, _ = read(cli, "a.csv", f"{head},v\n10,20,S,1\n11,22,N,2\n", "--value v")
    assert found.iloc[:, 1].tolist() == [20, 22]


@pytest.mark.parametrize(
    "text",
    [
        "Lat Deg,Lat Min,Lon Deg,Lon Min,v\n-33,30,-70,45.6,1\n-34,1,-71,2,2",
        "lat,min,sec,a,lon,min2,sec2,b,v\n33,30,0,S,70,45,36,W,1\n34,1,2,S,71,2,3,W,2",
    ],
)
def test_minutes_and_seconds_in_their_own_columns(cli, text):
    np.testing.assert_allclose(
        read(cli, "a.csv", text, "--value v")[0].iloc[0, :2].astype(float), [-70.76, -33.5]
    )


@pytest.mark.parametrize(
    "text",
    [
        "well,x,y,well,v\nA,1,2,B,1\nB,4,5,A,2",
        "x,y,zn,,east,north,v\n1,2,3,,10,20,1\n4,5,6,,40,55,2",
    ],
)
def test_a_second_table_is_known_by_its_names_or_its_places(cli, text):
    Path("a.csv").write_text(text)
    assert "side by side" in " ".join(
        cli("samples a.csv --x x --y y --value v --out o.csv", 2).split()
    )


def test_a_join_warns_of_names_that_differ(cli):
    Path("stations.csv").write_text("id,name,x,y\n1,A,0,0\n2,B,10,5\n")
    _, said = read(
        cli, "a.csv", "id,name,v\n1,B,3\n2,A,1\n", "--value v --collar-table stations.csv"
    )
    assert "2 rows joined to a place with another name" in said


@pytest.mark.parametrize(
    ("cell", "advice"), [("12 mg", "unit"), ("broken", "--nodata"), ("BDL", "detection limit")]
)
def test_advice_fits_the_bad_cell(cli, cell, advice):
    Path("a.csv").write_text(
        "x,y,v\n" + "".join(f"{i},{i % 3},1\n" for i in range(9)) + f"1,9,{cell}"
    )
    said = " ".join(cli("idw a.csv --value v --out o.csv", 2).split())
    assert advice in said
    assert ("detection" in said) == (cell == "BDL")


def test_tables_side_by_side_are_not_paired(cli):
    rows = ["P2,5,,P1,0,0", "P1,6,,P2,10,5", "P3,7,,P3,20,0", "P1,8,,,,"]
    Path("a.csv").write_text("\n".join(["Well,Head,,Well,X,Y", *rows]))
    assert "side by side" in " ".join(cli("samples a.csv --value Head --out o.csv", 2).split())


def test_measurements_join_their_stations_by_name(cli):
    Path("stations.csv").write_text("station,x,y\nB,10,5\nA,0,0\nC,20,0\n")
    text = "station,head\nc,7\nA,6\nD,9\nB,5\n"
    found, said = read(cli, "a.csv", text, "--value head --collar-table stations.csv")
    assert found[["x", "head"]].values.tolist() == [[20, 7], [0, 6], [10, 5]]
    assert "1 row cannot be placed" in said


@pytest.mark.parametrize(("name", "warned"), [("wind_dir", True), ("rain", False)])
def test_compass_directions_draw_a_warning(cli, name, warned):
    rows = "".join(f"{i},{i * i % 7},{10 + 35 * i}\n" for i in range(10))
    assert ("compass" in read(cli, "a.csv", f"x,y,{name}\n{rows}")[1]) == warned


def test_an_ags_group_takes_its_places_from_the_boreholes(cli):
    pytest.importorskip("python_ags4")
    text = (
        "GROUP,LOCA HEADING,LOCA_ID,LOCA_NATE,LOCA_NATN,LOCA_GL UNIT,,m,m,m TYPE,ID,2DP,2DP,2DP "
        "DATA,A,100,200,30 DATA,B,150,260,40  GROUP,GEOL "
        "HEADING,LOCA_ID,GEOL_TOP,GEOL_BASE,GEOL_LEG "
        "UNIT,,m,m, TYPE,ID,2DP,2DP,PA DATA,B,0,2,clay DATA,B,2,4,sand DATA,A,0,2,sand"
    )
    quoted = ('"' + line.replace(",", '","') + '"' if line else "" for line in text.split(" "))
    found, _ = read(cli, "a.ags", "\n".join(quoted), "--value GEOL_LEG --step 2")
    assert sorted(found.iloc[:, :4].values.tolist()) == [
        [100, 200, 29, "sand"],
        [150, 260, 37, "sand"],
        [150, 260, 39, "clay"],
    ]
