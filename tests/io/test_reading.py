import gzip
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import spark_geostat as sg

ROWS = [[181072.5, 333611, 1.25], [181025, -333558, 1141.5], [7, 8, 2e-05]]
CLEAN = "x,y,zinc\n181072.5,333611,1.25\n181025,-333558,1141.5\n7,8,2e-05\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.split("\n", 1)[1]
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Böden, Süd\n" + CLEAN).encode("cp1252"),
    "decimal commas": GERMAN,
    "quoted decimal commas": "\n".join(
        ",".join(f'"{c}"' for c in line.split(";")) for line in GERMAN.split()
    ),
    "thousands": GERMAN.replace("181072,5", "181.072,5").replace("1141,5", "1 141,5"),
    "aligned": "".join(
        f"{a:>12}{b:>12}{c:>12}\n" for a, b, c in (line.split(",") for line in CLEAN.split())
    ),
    "title": "Survey 2019, 2020, part 3\nsep=,\n,,\n" + CLEAN,
    "comments": "# made on 1 2 2020\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN.replace(",", " "),
    "blank rows": CLEAN.replace("\n", "\r\n,,\r\n\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "padded names": ' X , "Y",ZINC \n' + BODY.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "missing": CLEAN
    + "".join(f"1,2,{word}\n" for word in ("", "NA", "n/a", "#N/A", "null", "-", "NaN", "inf")),
    "minus sign": CLEAN.replace(",-", ",−"),
    "notes": CLEAN.replace("zinc\n", "zinc,note\n").replace("5\n", '5,"a, b\nc"\n'),
    "gzip": gzip.compress(CLEAN.encode()),
    "gslib": "Soil samples\n3\nx\ny\nzinc      ppm\n" + BODY.replace(",", "  ") + "1 2 -1.0E21\n",
}


def read(content, value="zinc", name="data.txt", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    samples = sg.read_samples(name, value, **options)
    return np.column_stack([samples.coords, samples.values]).tolist()


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("form", SAVED)
def test_text_as_it_is_really_saved(form):
    assert read(SAVED[form]) == ROWS


def test_xyz_and_grass_sites():
    assert read(BODY.replace(",", " "), None) == ROWS
    sites = "name|soil\ndesc|x\n" + "".join(
        f'{x}|{y}|#{i} %{v} @"a b"\n' for i, (x, y, v) in enumerate(ROWS)
    )
    assert read(sites, "value") == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN + "1,2,n.d.\n",
            r"data.txt, line 5, column zinc: 'n.d.' is not a number. It looks like a detection",
        ),
        (CLEAN + "m,m,ppm\n" + BODY, "line 5, column zinc: 'ppm'"),
        (CLEAN + "1,2\n", "line 5, has 2 cells"),
        (CLEAN + "1,2,3,5\n", "line 5, has 4 cells"),
        ("x;y;zinc\n1;2;1,234\n3;4;5\n", "line 2, column zinc: '1,234' may have.*--decimal"),
        ("x;y;zinc\n1;2;1.234\n3;4;5\n", "--decimal"),
        (GERMAN + "1;2;3.5\n", "line 5"),
        ('x,y,zinc,note\n1,2,3,"open\n4,5,6,b\n7,8,9,c\n', "line 2, opens a quote"),
        ("x,y,zinc,Zinc\n1,2,3,4\n", None),
        ("x,y,zinc,zinc\n1,2,3,4\n", "2 columns named"),
        ("", "is empty"),
        ("x,y,zinc\n", "no rows"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "Cannot read"),
        (b"\x89PNG\0\0\x01" * 9, "not text"),
        (b"PAR1 and then junk", "not a whole Parquet"),
    ],
)
def test_doubt_is_a_message_with_place_and_remedy(content, message):
    if message is None:
        assert read(content) == [[1, 2, 3]]
    else:
        with pytest.raises(sg.InputError, match=message):
            read(content)


def test_decimal_and_encoding_settle_doubt():
    assert read("x;y;zinc\n1;2;1,234\n", decimal="comma") == [[1, 2, 1.234]]
    assert read("x;y;zinc\n1;2;1,234\n", decimal="point") == [[1, 2, 1234]]
    assert read("x,y,цинк\n1,2,3\n".encode("cp1251"), "цинк", encoding="cp1251") == [[1, 2, 3]]


def test_an_odd_cell_far_down_a_file_is_still_found():
    many = "x,y,zinc\n" + "".join(f"{i},1,0.5\n" for i in range(50_000))
    with pytest.raises(sg.InputError, match="line 50002"):
        read(many + "1,2,1.5.2\n")


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp", "parquet"])
def test_points_with_their_crs(suffix):
    x, y, zinc = np.transpose(ROWS)
    frame = geopandas.GeoDataFrame(
        {"zinc": zinc}, geometry=geopandas.points_from_xy(x, y), crs=28992
    )
    (frame.to_parquet if suffix == "parquet" else frame.to_file)(f"a.{suffix}")
    samples = sg.read_samples(f"a.{suffix}", "zinc")
    np.testing.assert_allclose(np.column_stack([samples.coords, samples.values]), ROWS)
    assert samples.crs == "EPSG:28992"


def test_workbook_with_a_title_and_several_sheets():
    frame = pd.DataFrame(ROWS, columns=["X", "Y", "Zinc"])
    with pd.ExcelWriter("a.xlsx") as book:
        pd.DataFrame({"about": ["text"]}).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="2019", startrow=2, startcol=1, index=False)
        frame.to_excel(book, sheet_name="2020", index=False)
        book.sheets["2019"]["A1"] = "Survey"
    with pytest.raises(sg.InputError, match=r"2019, 2020.*--layer"):
        sg.read_samples("a.xlsx", "zinc")
    assert sg.read_samples("a.xlsx", "zinc", layer=2019).values.tolist() == [1.25, 1141.5, 2e-05]


def test_folders_and_globs_join_files_whatever_their_column_order():
    Path("d").mkdir()
    Path("d/a.csv").write_text("x,y,zinc\n1,2,3\n")
    Path("d/b.csv").write_text("ZINC;y;x\n6;5;4\n")
    for source in ("d", "d/*.csv"):
        samples = sg.read_samples(source, "zinc")
        assert (samples.coords.tolist(), samples.values.tolist()) == ([[1, 2], [4, 5]], [3, 6])


FUZZ = settings(
    derandomize=True,
    max_examples=300,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
PIECES = [
    "x",
    "y",
    "zinc",
    "3",
    "1.5",
    "2,5",
    "-",
    ",",
    ";",
    "\t",
    " ",
    "|",
    "#",
    "%",
    '"',
    "\n",
    "\r",
    "\n3\n",
    "x\ny\nzinc\n",
    "x,y,zinc\n",
    "1 2 3\n",
    "é",
    "\0",
    "ncols 1",
    "PAR1",
]


@FUZZ
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_file_gives_samples_or_a_clear_error(content):
    try:
        assert np.isfinite(read(content)).all()
    except sg.InputError as error:
        assert "data.txt" in str(error) or "no samples" in str(error)


@FUZZ
@given(
    st.lists(st.floats(-1e15, 1e15), min_size=1, max_size=6),
    st.sampled_from([",", ";", "\t", " ", "   ", "|", "gslib"]),
    st.sampled_from(["", "A title\n", "Run 7\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_is_read_back_exactly(values, separator, title, encoding):
    rows = [[i + 0.5, -i, value] for i, value in enumerate(values)]
    header = (
        "Title\n3\nx\ny\nzinc\n"
        if separator == "gslib"
        else title + separator.join(["x", "y", "zinc"]) + "\n"
    )
    body = "".join(separator.replace("gslib", " ").join(map(repr, row)) + "\n" for row in rows)
    assert read((header + body).encode(encoding)) == rows
