"""The workbench in a real browser."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import skgstat
from playwright.sync_api import expect

import spark_geostat as sg
from tests.obvious import boreholes, write_samples

HOSTILE = "<img src=x onerror=alert(1)><b>zinc</b>"


class Page:
    def __init__(self, page):
        self.page = page

    def pick(self, key, text):
        self.page.click(f"#{key}")
        self.page.get_by_role("option", name=text, exact=True).click()

    def view(self, name):
        self.page.locator("#view").get_by_text(name).click()

    def enter(self, selector, value):
        self.page.locator(selector).first.fill(str(value))
        self.page.keyboard.press("Enter")

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text, timeout=60_000)

    def download(self, what):
        with self.page.expect_download() as started:
            self.page.click(f"#get-{what}")
        started.value.save_as(f"got-{started.value.suggested_filename}")


@pytest.fixture
def opened(browser, workbench):
    """Afterwards, require that the page met no error or dialog, and asked no other server."""
    page, faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.set_default_timeout(60_000)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    own = workbench.url.partition("?")[0], "blob:", "data:"
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))

    def open_page(name):
        page.goto(workbench.url)
        Page(page).pick("path", name)
        return Page(page)

    yield open_page
    page.close()
    assert not faults


def bands(path):
    with rasterio.open(path) as file:
        return file.read()


def test_from_the_meuse_to_a_geotiff_that_the_job_and_the_command_repeat(opened, cli):
    table = skgstat.data.meuse()["sample"]
    table = pd.DataFrame(table[0], columns=["x", "y"]).assign(
        **{HOSTILE: table[1].ravel(), "other": 1}
    )
    table.loc[3, HOSTILE] = np.nan
    table.to_csv("meuse.csv", index=False)
    user = opened("meuse.csv")
    user.pick("value", HOSTILE)
    user.shows("#reading-notes", "154 used, 1 dropped")
    user.shows("#reading-notes td:first-child", "4")
    user.shows("#sample-map .gtitle", HOSTILE)

    user.view("Export")
    user.shows("#command-text", "krige")
    user.download("result")
    user.download("job")
    cli("run got-job.toml")
    np.testing.assert_array_equal(bands("got-result.tif"), bands("result.tif"))

    user.view("Data")
    user.page.locator("#histogram .nsewdrag").hover()  # which waits until it has its size again
    user.page.wait_for_timeout(500)
    box = user.page.locator("#histogram .nsewdrag").bounding_box()
    user.page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 50)
    user.page.mouse.down()
    user.page.mouse.move(box["x"] + box["width"] - 1, box["y"] + 50, steps=5)
    user.page.mouse.up()
    user.shows("#leave-out", "Leave out 2")
    user.page.click("#leave-out")
    user.shows("#reading-notes", "2 left out")

    user.view("Model")
    user.shows("#variograms .gtitle", "the automatic model")
    user.page.wait_for_selector("#preview image")
    user.view("Export")
    user.shows("#export-notes", "were kept")
    user.view("Model")
    before = user.page.get_attribute("#preview image", "href")
    user.enter(".structure .field:has-text('Range') input", 456.5)
    user.shows("#variograms .gtitle", "your model")
    expect(user.page.locator("#preview image")).not_to_have_attribute(
        "href", before, timeout=60_000
    )
    count = user.page.locator(".structure").count()
    user.page.click("#add")
    expect(user.page.locator(".structure")).to_have_count(count + 1)

    user.view("Check")
    user.shows("#scores thead", "YoursAutomatic")
    user.view("Result")
    user.enter("#cell", "wide")
    user.shows("#result-error", "The cell is a size")
    user.enter("#cell", 50)
    user.shows("#result-notes", "cells of 50")
    for layer, label in (("Standard deviation", "Standard deviation"), ("Hillshade", "Kriging")):
        user.pick("layer-shown", layer)
        user.shows("#result-map", label)
    user.pick("layer-shown", "Chance of exceeding")
    user.enter("#threshold", 200)
    user.shows("#result-map", "Chance of over 200")

    user.view("Export")
    user.shows("#command-text", "--thresholds=200")
    user.download("result")
    user.download("model")
    cli(shlex.join(shlex.split(user.page.inner_text("#command-text"))[1:]))
    np.testing.assert_array_equal(bands("got-result.tif"), bands("result.tif"))
    assert 456.5 in [each.range for each in sg.Model.load("got-model.json").structures]
    assert pd.read_parquet(next(Path().glob("meuse-kept-*")))[HOSTILE].max() < table[HOSTILE].max()


def test_from_boreholes_to_a_realization(opened, cli):
    boreholes().to_csv("logs.csv", index=False)
    logs = sg.read_samples("logs.csv", "rock", z="z", categorical=True)
    user = opened("logs.csv")
    user.pick("z", "z")
    user.pick("value", "rock")
    user.shows("#reading-notes", f"{len(logs)} used")
    user.view("Model")
    user.shows("#transiograms", f"From {logs.categories[0]}")
    user.view("Result")
    user.enter("#cell", "10,10,2")
    user.pick("command", "Realizations")
    user.shows("#result-map .gtitle", "Realization 1")
    user.page.click("#next")
    user.shows("#result-map .gtitle", "Realization 2")
    user.view("Export")
    user.pick("format", "CSV")
    user.shows("#command-text", "result.csv")
    user.download("result")
    user.download("job")
    cli("run got-job.toml")
    assert Path("got-result.csv").read_text() == Path("result.csv").read_text()
    assert set(pd.read_csv("result.csv").realization_0) == set(logs.categories)


def test_no_view_is_out_of_date_and_the_model_file_repeats_the_result(opened, cli):
    table = write_samples("s.csv", 60)
    table.assign(k=np.exp(table.v / 3)).to_csv("s.csv", index=False)
    user = opened("s.csv")
    user.pick("value", "v")
    user.view("Model")
    user.shows("#variograms .gtitle", "the automatic model")
    user.pick("transform", "log")
    user.view("Export")
    user.shows("#blocked", "In Model: ")  # some values are negative
    expect(user.page.locator("#get-result")).to_be_hidden()

    user.view("Data")
    user.pick("value", "k")
    user.shows("#sample-map .gtitle", "k")
    user.view("Export")
    user.shows("#command-text", "--value=k")
    user.view("Model")
    user.enter(".structure .field:has-text('Range') input", 20_001)
    user.shows("#variograms .gtitle", "your model")
    user.pick("trend", "quadratic")

    user.view("Data")
    user.page.get_by_text("Reading", exact=True).first.click()
    user.enter("#crs", "EPSG:999999")
    user.view("Result")
    user.shows("#blocked", "In Data: ")
    user.view("Data")
    user.enter("#crs", "EPSG:28992")
    user.view("Export")
    for text in ("--crs=EPSG:28992", "20001", "--trend=quadratic"):
        user.shows("#command-text", text)
    user.download("result")
    user.download("model")
    words = shlex.split(user.page.inner_text("#command-text"))[1:]
    others = [each for each in words if not each.startswith(("--model", "--trend", "--transform"))]
    line = shlex.join([*others, "--model=got-model.json"])
    assert "fitted with --transform log" in cli(line, 2)
    cli(f"{line} --transform log")
    np.testing.assert_array_equal(bands("got-result.tif"), bands("result.tif"))
