"""The workbench in a real browser: whole jobs, and what it shows beside what it computes."""

import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spark_geostat as sg
from tests.obvious import boreholes, write_samples
from tests.workbench.user import bands, write_meuse

HOSTILE = "<img src=x onerror=alert(1)><b>zinc</b>"
DEFAULTS = {"azimuth": 0, "ratio": 1}


def test_from_the_meuse_to_a_geotiff_that_the_job_and_the_command_repeat(opened, cli):
    table = write_meuse(HOSTILE)
    table.loc[3, HOSTILE] = np.nan
    table.to_csv("meuse.csv", index=False)
    user = opened("meuse.csv", value=HOSTILE)
    user.shows("#reading-notes", "154 used, 1 dropped")
    user.shows("#reading-notes td:first-child", "4")
    user.shows("#sample-map .gtitle", HOSTILE)
    user.repeats_on_the_command_line(cli)

    user.view("Data")
    user.drag("histogram", (1_600, 5), (1_835, 5))
    user.shows("#leave-out", f"Leave out {(table[HOSTILE] > 1_600).sum()}")
    user.press("leave-out")
    user.shows("#reading-notes", "2 left out")

    user.view("Model")
    user.shows("#variograms .gtitle", "the automatic model")
    before = user.picture("preview")
    user.set(1, range=456.5)
    user.shows("#variograms .gtitle", "your model")
    assert not np.array_equal(before, user.picture("preview"))

    user.view("Check")
    user.shows("#scores thead", "YoursAutomatic")
    user.view("Result")
    for text, error in (("wide", "takes a number"), ("0,5", "the decimal mark is a point")):
        user.enter(cell=text)
        user.shows("#said", error)
        assert user.page.get_attribute("#result-map", "data-state") == "failed"
    user.enter(cell=50)
    user.shows("#result-notes", "cells of 50.")
    for layer, label in (("sd", "Standard deviation"), ("hillshade", "Kriging")):
        user.pick(**{"layer-shown": layer})
        user.shows("#result-map", label)
    user.pick(**{"layer-shown": "chance"})
    user.enter(thresholds=200)
    user.shows("#result-map", "Chance of over 200")

    user.view("Export")
    user.pick(format=".tif")
    user.shows("#command-text", "--thresholds=200")
    user.download("result")
    assert 456.5 in [each.range for each in sg.Model.load(user.download("model")).structures]
    assert "152 used" in cli(user.command())
    np.testing.assert_array_equal(bands("got/result.tif"), bands("result.tif"))
    cli(re.sub("'--model=[^']*'", "--model=got/model.json", user.command()))
    np.testing.assert_allclose(bands("got/result.tif"), bands("result.tif"), rtol=1e-6, atol=1e-9)


def test_from_boreholes_to_a_realization(opened, cli):
    boreholes().to_csv("logs.csv", index=False)
    logs = sg.read_samples("logs.csv", "rock", z="z", categorical=True)
    user = opened("logs.csv", z="z", value="rock")
    user.shows("#reading-notes", f"{len(logs)} used")
    assert not user.page.is_visible("#leave-out")
    user.view("Model")
    user.shows("#transiograms", f"From {logs.categories[0]}")
    user.shows("#transiograms .gtitle", "toward greater z")
    user.view("Check")
    user.shows("#residuals", "The chance given")
    user.view("Result")
    user.enter(cell="20,20,2")
    user.pick(command="simulate-markov")
    user.press("next")
    user.shows("#result-map .gtitle", "seed 2")
    user.shows("#result-notes", "cells of 20,20,2.")
    level = float(re.search(r"Section at z = (\S+)", user.text("position-controls"))[1])
    names = user.page.evaluate("document.getElementById('result-map').data[2].text")
    found = user.repeats_on_the_command_line(cli)
    assert "ESRI" not in user.text("format")
    section = found[np.isclose(found.z, level)].sort_values(["y", "x"]).realization_0
    assert np.array(names)[::2, ::2].ravel().tolist() == section.tolist()


def shown_structures(user):
    """The parameters in the boxes, but for a nugget of 0."""
    found = {}
    script = "boxes => boxes.map(each => [each.id, each.value])"
    for key, value in user.page.eval_on_selector_all(".structure :is(select, [type=text])", script):
        _, number, name = key.split("-")
        own = found.setdefault(number, {"family": "nugget"})
        if name == "family" or float(value) != DEFAULTS.get(name):
            own[name] = value if name == "family" else float(value)
    return [each for each in found.values() if each != {"family": "nugget", "sill": 0}]


def described(text):
    return [{"family": s.family, **s.parameters} for s in sg.Model.parse(text).structures]


def test_the_model_follows_the_boxes_after_a_removal_and_a_reset(opened):
    write_meuse()
    user = opened("meuse.csv", value="zinc")
    user.view("Model")
    automatic, last = user.box("model-text"), user.page.locator(".structure").count()
    user.press("add")
    assert 400 < float(user.box(f"structure-{last}-range")) < 2_000
    user.set(last, range=350, azimuth=40, ratio=0.5)
    user.press("structure-1-remove")
    assert "350, azimuth=40, ratio=0.5)" in user.box("model-text")
    user.set(last - 1, ratio=1, azimuth=0)
    assert user.box("model-text").endswith(", 350)")
    for text in ("", "0,5", "-1"):
        user.set(last - 1, range=text)
        assert "ange" in user.text("said")
        assert user.box(f"structure-{last - 1}-range") == "350"
    user.press("reset")
    assert user.box("model-text") == automatic
    user.set(1, ratio=1, azimuth=0, range=350)
    assert described(user.box("model-text"))[1].keys().isdisjoint(DEFAULTS)


def test_after_each_random_edit_the_boxes_the_text_and_the_job_agree(opened):
    write_meuse()
    user, luck = opened("meuse.csv", value="zinc"), random.Random(1)
    user.view("Model")
    numbers = {"sill": [0.1, 0.7], "range": [350, 900.5], "azimuth": [0, 40], "ratio": [1, 0.5]}
    for _ in range(25):
        count = user.page.locator(".structure").count()
        number, name = luck.randrange(1, count), luck.choice(list(numbers))
        action = luck.choice(["type"] * 4 + ["slide", "family", "add", "remove", "reset", "undo"])
        if action == "family":
            user.pick(**{f"structure-{number}-family": luck.choice(["matern", "exponential"])})
        elif action == "slide":
            user.page.press(f"#structure-{number}-range-slider", "PageUp")
            user.settle()
        elif action == "remove" and count > 2:
            user.press(f"structure-{number}-remove")
        elif action == "add" or (action in ("reset", "undo") and user.page.is_enabled("#reset")):
            user.press(action)
        else:
            user.set(number, **{name: luck.choice(numbers[name])})
            assert float(user.box(f"structure-{number}-{name}")) in numbers[name]
        text, by_hand = user.box("model-text"), user.page.is_enabled("#reset")
        assert shown_structures(user) == described(text)
        user.view("Export")
        assert re.findall('model = "(.*)"', user.text("job-text")) == [text] * by_hand
        user.view("Model")


def test_a_cleared_box_is_automatic_and_a_picture_is_of_the_download(opened):
    write_meuse()
    user = opened("meuse.csv", value="zinc")
    user.view("Result")
    automatic = user.picture("result-map")
    user.enter(neighbors=4)
    assert not np.array_equal(user.picture("result-map"), automatic)
    user.enter(neighbors="")
    np.testing.assert_array_equal(user.picture("result-map"), automatic)
    user.pick(command="simulate")
    user.enter(cell=5)
    user.shows("#result-notes", "The picture shows")
    shown = user.picture("result-map")
    user.view("Export")
    assert "neighbors" not in user.command()
    np.testing.assert_allclose(shown, bands(user.download("result"))[0, ::-1][::2], rtol=1e-6)


@pytest.mark.parametrize("transform", ["auto", "log"])
def test_a_small_change_of_range_changes_little(opened, transform):
    write_meuse()
    user = opened("meuse.csv", value="zinc")
    user.view("Model")
    user.pick(transform=transform)
    user.shows("#preview .gtitle", "from all samples")
    before = user.picture("preview")
    user.set(1, range=float(user.box("structure-1-range")) + 1)
    assert user.picture("preview").max() == pytest.approx(before.max(), rel=0.1)
    user.view("Result")
    user.pick(command="simulate")
    assert user.picture("result-map").min() > 0


def test_a_box_leaves_out_the_samples_that_are_not_drawn_too(opened, cli):
    table = write_samples("s.csv", 30_000)
    user = opened("s.csv")
    user.shows("#reading-notes", "The map shows 20,")
    user.drag("sample-map", (20, 20), (60, 70))
    user.press("leave-out")
    user.view("Result")
    user.pick(command="idw")
    user.view("Export")
    (listed,) = Path().glob("s-left-out-*.csv")
    cli(f"samples s.csv --leave-out {listed} --out kept.csv")
    kept = pd.read_csv("kept.csv")
    assert not (kept.x.between(21, 59) & kept.y.between(21, 69)).any()
    inside = (table.x.between(20, 60) & table.y.between(20, 70)).sum()
    assert len(table) - len(kept) == pytest.approx(inside, rel=0.03)


def test_files_are_read_as_they_are_now_and_each_with_its_own_settings(opened, cli):
    table = write_samples("s.csv", 60)
    write_samples("t.csv", 40)
    user = opened("s.csv")
    user.unfold("Reading")
    user.enter(crs="EPSG:28992", layer="")
    user.view("Result")
    user.enter(cell=7)
    table.assign(v=table.v + 1_000).to_csv("s.csv", index=False)
    user.shows("#result-notes", re.compile("run from (99|100)"))
    assert user.repeats_on_the_command_line(cli).estimate.min() > 900

    user.view("Data")
    user.pick(path="t.csv")
    assert user.box("crs") == ""
    user.view("Result")
    assert user.box("cell") == ""
    user.view("Data")
    user.pick(path="s.csv")
    assert user.box("crs") == "EPSG:28992"


def test_a_column_with_codes_or_limits_holds_numbers(opened):
    table = write_samples("s.csv", 60)
    cells = (table.v.abs() + 1).astype(object)
    table.assign(
        a=cells.where(table.index > 3, "MISS"), b=cells.where(table.index > 3, "<0.2")
    ).to_csv("s.csv", index=False)
    user = opened("s.csv", value="b")
    user.shows("#kind", "auto: numbers")
    user.shows("#reading-notes", "60 used")
    user.pick(value="a")
    user.shows("#kind", "auto: numbers")
    user.shows("#said", "MISS")
    user.unfold("Reading")
    user.enter(nodata="MISS")
    user.shows("#reading-notes", "56 used, 4 dropped")


def write_raster(name, function):
    grid = sg.Grid.from_bounds((-10, -10, 110, 110), 2)
    values = function(*grid.coords().T).reshape(grid.shape)[::-1]
    head = "ncols 60\nnrows 60\nxllcorner -10\nyllcorner -10\ncellsize 2"
    np.savetxt(name, values, header=head, comments="")


@pytest.mark.parametrize(
    ("choices", "option"),
    [
        ({"drift_file": "height.asc"}, "drift"),
        ({"secondary": "w"}, "secondary"),
        ({"domain_file": "rock.asc"}, "domain"),
    ],
)
def test_further_variables_reach_the_job(opened, cli, choices, option):
    table = write_samples("s.csv", 120)
    table.assign(w=table.v + np.sin(table.index)).to_csv("s.csv", index=False)
    write_raster("height.asc", lambda x, y: np.sin(x / 20) + y / 50)
    write_raster("rock.asc", lambda x, y: 1.0 + (x > 50))
    user = opened("s.csv", value="v")
    user.view("Model")
    user.unfold("Drift")
    user.pick(transform="none", **choices)
    assert not user.text("said")
    user.view("Check")
    assert not user.text("said")
    user.view("Result")
    user.enter(cell=4)
    assert "Inverse distance" not in user.text("command")
    shown = user.picture("result-map")
    found = user.repeats_on_the_command_line(cli)
    assert f"--{option}=" in user.command()
    np.testing.assert_allclose(shown.ravel(), found.sort_values(["y", "x"]).estimate, atol=1e-5)


@pytest.mark.parametrize("command", ["krige", "simulate"])
def test_totals_of_a_drawn_region(opened, cli, command):
    write_samples("s.csv", 60)
    user = opened("s.csv")
    user.unfold("Reading")
    user.enter(crs="EPSG:28992")
    user.view("Model")
    user.pick(transform="none")
    user.view("Result")
    user.enter(cell=4)
    user.pick(command=command)
    user.press("totals")
    user.pick(drag="select")
    user.drag("result-map", (20, 30), (60, 80))
    user.shows("#totals-table", "Totals of the drawn region")
    shown = user.page.locator("#totals-table tr:last-child td").all_inner_texts()[1:]
    user.repeats_on_the_command_line(cli)
    (totals,) = pd.read_csv("got/totals.csv").to_dict("records")
    assert totals["size"] == pytest.approx(2_000, rel=0.03)
    expected = [totals[name] for name in ("total", "total_q0.05", "total_q0.95")]
    assert list(map(float, shown)) == pytest.approx(expected, rel=1e-3)


def test_a_slider_through_time_and_the_series_at_a_place(opened, cli):
    places, luck = write_samples("s.csv", 25), np.random.default_rng(0)
    days = pd.date_range("2024-03-01", periods=8).strftime("%Y-%m-%d")
    rows = [
        places.assign(date=day, v=places.v + np.sin(n) + 0.1 * luck.normal(size=25))
        for n, day in enumerate(days)
    ]
    pd.concat(rows).to_csv("s.csv", index=False)
    user = opened("s.csv", value="v", time="date")
    for view in ("Model", "Check", "Result"):
        user.view(view)
        assert not user.text("said")
    user.enter(cell=5, bounds="0,0,100,100")
    user.page.fill("#moment-slider", "3")
    user.shows("#result-map .gtitle", "2024-03-04")
    user.page.mouse.click(*user.pixel("result-map", 42.5, 62.5))
    user.shows("#series .gtitle", "At 42.5, 62.5")
    shown = user.picture("result-map")
    series = user.page.evaluate("Array.from(document.getElementById('series')._fullData[0].y)")
    user.repeats_on_the_command_line(cli)
    cli(f"{user.command()} --out a.nc")
    cube = xr.open_dataset("a.nc").estimate.sortby("y")
    np.testing.assert_allclose(shown, cube[3], atol=1e-5)
    np.testing.assert_allclose(series, cube.sel(x=42.5, y=62.5), atol=1e-5)


def test_every_control_has_a_name_and_fits_half_a_screen(opened):
    write_meuse()
    user = opened("meuse.csv", value="zinc")
    user.page.set_viewport_size({"width": 640, "height": 800})
    unnamed = """controls => controls.filter(each => !each.labels.length && !each.ariaLabel)
        .map(each => each.id)"""
    for view in ("Data", "Model", "Result", "Check", "Export"):
        user.view(view)
        assert not user.page.eval_on_selector_all("input, select, textarea", unnamed)
        assert user.page.evaluate("document.documentElement.scrollWidth") == 640
        assert user.page.locator(f"#view-{view} .card:visible").first.bounding_box()["width"] > 300
