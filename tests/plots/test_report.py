import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import boreholes, scattered

HOSTILE = "<script>alert(1)</script>$a_$"


@pytest.fixture
def opened(browser):
    """Open a page; afterwards, require that it made no request, error or dialog."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 900}), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "request", lambda request: request.is_navigation_request() or faults.append(request.url)
    )

    def open_page(path):
        page.goto(Path(path).absolute().as_uri())
        return page

    yield open_page
    page.close()
    assert not faults


def hover(page, x=470, y=300):
    page.locator("canvas").hover(position={"x": x, "y": y})
    return page.locator(".readout").inner_text()


def picture(page):
    return page.locator("canvas").evaluate("canvas => canvas.toDataURL()")


def write_data(dims):
    coords, values = scattered(120, dims)
    pd.DataFrame(coords, columns=[*"xyz"[:dims]]).assign(**{HOSTILE: values}).to_csv(
        "s.csv", index=False
    )


@pytest.mark.parametrize("dims", [2, 3])
def test_hover_shows_the_cell_under_the_pointer_and_the_job_reproduces_the_run(cli, opened, dims):
    write_data(dims)
    cli(f"krige s.csv --value '{HOSTILE}' {'--z z' * (dims - 2)} --cell 5 --out r.html --out r.csv")
    page, table = opened("r.html"), pd.read_csv("r.csv")
    assert page.locator("h1").inner_text() == f"krige: {HOSTILE}"
    assert page.locator("h2").all_inner_texts() == [
        "Data",
        "Variogram and model",
        "Leave-one-out cross-validation",
        "Swaths",
        "Maps",
        "Job file",
    ]
    seen = set()
    for _ in range(2):
        *place, estimate, _ = (float(part.split()[-1]) for part in hover(page, 520, 250).split("·"))
        row = table.iloc[np.abs(table.values[:, :dims] - place).sum(axis=1).argmin()]
        np.testing.assert_allclose([*place, estimate], row[: dims + 1], atol=2e-3)
        seen.add(tuple(place))
        before = picture(page)
        hover(page, 400, 350)
        page.mouse.wheel(0, -400)
        page.wait_for_function(
            "old => document.querySelector('canvas').toDataURL() !== old", arg=before
        )
    assert len(seen) == 2
    Path("job.toml").write_text(page.locator("pre").text_content())
    Path("r.csv").unlink()
    cli("run job.toml")
    pd.testing.assert_frame_equal(pd.read_csv("r.csv"), table)


def test_a_categorical_volume_rotates_and_its_slice_moves(cli, opened):
    boreholes().replace({"sand": HOSTILE}).to_csv("b.csv", index=False)
    cli("simulate-markov b.csv --value rock --z z --cell 40,20,1 --realizations 2 --out r.html")
    page = opened("r.html")
    assert HOSTILE in page.locator(".legend").inner_text()
    assert re.search(r"seed = \d+", page.locator("pre").inner_text())
    first = hover(page)
    page.locator("input[type=range]").fill("800")
    assert re.search(r"y (\S+)", hover(page))[1] != re.search(r"y (\S+)", first)[1]
    before = picture(page)
    page.mouse.down()
    page.mouse.move(700, 500)
    assert picture(page) != before


def test_report_of_a_huge_grid_stays_small(tmp_path, opened):
    sg.idw(
        sg.Samples(*scattered(50)), sg.Grid.from_bounds((0, 0, 100, 100), 0.04), neighbors=1
    ).write(tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 1.5e6
    assert (
        "of 6,250,000 targets are shown"
        in opened(tmp_path / "r.html").locator(".hint").inner_text()
    )


CONTINUOUS = [
    "variogram",
    "variogram-map",
    "fit",
    "validate",
    "spline --targets s.csv",
    "simulate --cell 5 --realizations 2 --diagnostics d.png",
]
CATEGORICAL = [
    "strata",
    "transiogram --direction z --direction x",
    "transiogram --plane xz",
    "fit-markov",
    "predict-markov --cell 99,50,2",
]


def count_drawn_numbers(axes):
    """The distinct finite numbers in a panel's lines, markers, bars and images."""
    parts = [np.ravel(line.get_xydata()) for line in axes.lines]
    parts += [np.ravel(each.get_offsets()) for each in axes.collections]
    parts += [
        np.ma.compressed(each.get_array())
        for each in (*axes.images, *axes.collections)
        if each.get_array() is not None
    ]
    parts += [np.ravel(each.get_extents()) for each in axes.patches]
    numbers = np.concatenate([[], *parts]).astype(float)
    return len(np.unique(numbers[np.isfinite(numbers)]))


@pytest.mark.parametrize("command", CONTINUOUS + CATEGORICAL)
def test_every_result_has_a_picture_and_a_report(cli, opened, command, monkeypatch):
    from matplotlib.figure import Figure

    saved, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: saved.append(f) or save(f, *a, **k))

    write_data(2)
    boreholes().replace({"sand": HOSTILE}).to_csv("b.csv", index=False)
    cli(
        f"{command} {'s.csv' if command in CONTINUOUS else 'b.csv --value rock --z z'} --out "
        "r.png --out r.html"
    )
    for figure in saved:
        panels = [axes for axes in figure.axes if axes.axison and axes.get_label() != "<colorbar>"]
        assert panels and all(count_drawn_numbers(axes) > 1 for axes in panels)
    assert opened("r.html").locator("img, canvas").count() > 0
