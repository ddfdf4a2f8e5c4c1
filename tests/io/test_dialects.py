"""One table in generated dialects; and damaged files, which end in samples or an InputError."""

import contextlib
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import spark_geostat as sg
from tests.io.test_field_files import PLACES, ROWS, TABLES, write_grid


@st.composite
def dialects(draw):
    def one(*choices):
        return draw(st.sampled_from(choices))

    separator = one(",", ";", "\t", "|", " ", "aligned")
    names = [*one(("x", "y"), ("X (m)", "Y (m)"), ("Easting", "Northing"), ("pos_x", "pos_y")), "v"]
    marks = [one(".", ",") if separator in ";\t|" else "." for _ in names]
    rows = [[str(n).replace(".", m) for n, m in zip(row, marks, strict=True)] for row in ROWS]
    rows.append([*rows[0][:2], one("NA", "MISS", "-999")])
    if draw(st.booleans()):
        at = one(0, 3)
        for row, text in zip([names, *rows], ["site", *PLACES, "Ulm"], strict=True):
            row.insert(at, f'"{text}"' if separator == " " else text)
    under = one([], [["-----"] * len(names)], [["unit"] * len(names)])

    def line(row):
        return (
            "".join(cell.ljust(20) for cell in row)
            if separator == "aligned"
            else separator.join(row)
        )

    body = list(map(line, rows))
    if draw(st.booleans()):
        body.insert(one(0, 5, 13), "# " + line(rows[1]))
    before = one(
        [], ["Survey of 2024"], ["# note"] * 100, [f"setting {i}: {i}.5" for i in range(90)]
    )
    text = one("\n", "\r\n", "\r").join([*before, line(names), *map(line, under), *body, ""])
    return text.encode(one("utf-8", "utf-8-sig", "utf-16"))


@settings(
    max_examples=200, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(dialects())
def test_every_dialect_gives_the_same_samples(tmp_path, data):
    (tmp_path / "in.txt").write_bytes(data)
    found = sg.read_samples(tmp_path / "in.txt", "v", nodata=["MISS", -999])
    np.testing.assert_array_equal(np.column_stack([found.coords, found.values]), ROWS)


PIECES = [
    b"\n",
    b" ",
    b",",
    b'"',
    b"#",
    b"-",
    b"\0",
    b"\xff",
    b"1e999",
    b"nan",
    b"9" * 30,
    b"---",
    b"\t",
    b"|",
    b"0",
]


@pytest.mark.parametrize("kind", [*TABLES, "deesse", "bare gslib", "matrix", "sites"])
def test_a_damaged_file_ends_in_samples_or_an_input_error(cli, kind):
    if kind in TABLES or kind == "sites":
        whole = TABLES.get(kind, "name|wells\n10|20|#1 %3.5 @a\n11|25|#2 %4.5 @b\n").encode()
    else:
        whole = Path(write_grid(kind)[0]).read_bytes()
    random, options = (
        np.random.default_rng(len(whole)),
        [{}, {"value": "v"}, {"geometry": "nx=4, ny=3, xsiz=1"}],
    )
    tracemalloc.start()
    for attempt in range(30):
        data = whole
        for _ in range(random.integers(1, 5)):
            start = random.integers(len(data) + 1) // random.choice([1, 4])
            piece = PIECES[random.integers(len(PIECES))] * random.choice([0, 1, 1, 50])
            data = data[:start] + piece + data[start + random.choice([0, 1, 5, 60]) :]
        Path("in.txt").write_bytes(data)
        with contextlib.suppress(sg.InputError):
            assert np.isfinite(sg.read_samples("in.txt", **options[attempt % 3]).values).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
