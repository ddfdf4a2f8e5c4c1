"""A user of the workbench, in a real browser."""

import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import skgstat
from playwright.sync_api import expect

_VALUES = """id => { const z = document.getElementById(id)._fullData[0].z;
    return Array.from(z, row => Array.from(row)); }"""


def write_meuse(name="zinc"):
    coords, values = skgstat.data.meuse(variable="zinc")["sample"]
    table = pd.DataFrame(coords, columns=["x", "y"]).assign(**{name: values.ravel()})
    table = table.assign(other=np.sqrt(values.ravel()) + np.arange(len(table)) % 7)
    table.to_csv("meuse.csv", index=False)
    return table


def bands(path):
    with rasterio.open(path) as file:
        return file.read()


class User:
    """Each action waits until the page has caught up with it."""

    def __init__(self, page):
        self.page = page

    def settle(self):
        self.page.wait_for_selector("body[aria-busy=false]")

    def pick(self, **choices):
        for key, value in choices.items():
            self.page.select_option(f"#{key}", value)
            self.settle()

    def view(self, name):
        self.page.locator("#view").get_by_text(name).click()
        self.page.wait_for_selector(f"#view-{name}")
        self.settle()

    def type(self, key, value):
        self.page.fill(f"#{key}", str(value))
        self.page.keyboard.press("Enter")

    def enter(self, **values):
        for key, value in values.items():
            self.type(key, value)
            self.settle()

    def set(self, number, **values):
        self.enter(**{f"structure-{number}-{name}": each for name, each in values.items()})

    def press(self, key):
        self.page.click(f"#{key}")
        self.settle()

    def unfold(self, title):
        self.page.locator("summary", has_text=title).click()

    def box(self, key):
        return self.page.input_value(f"#{key}")

    def text(self, key):
        return self.page.inner_text(f"#{key}")

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text, timeout=30_000)

    def picture(self, key):
        return np.array(self.page.evaluate(_VALUES, key), float)

    def pixel(self, key, x, y):
        """Where a point of a figure is on the screen."""
        script = """([id, x, y]) => { const plot = document.getElementById(id);
            const {xaxis, yaxis} = plot._fullLayout, box = plot.getBoundingClientRect();
            return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
        }"""
        return self.page.evaluate(script, [key, float(x), float(y)])

    def drag(self, key, start, end):
        self.page.mouse.move(*self.pixel(key, *start))
        self.page.mouse.down()
        self.page.mouse.move(*self.pixel(key, *end), steps=5)
        self.page.mouse.up()
        self.page.wait_for_timeout(200)
        self.settle()

    def download(self, what):
        """Save a download in the folder "got", unpacked; return its path."""
        with self.page.expect_download() as started:
            self.page.click(f"#get-{what}")
        started.value.save_as(path := Path("got", started.value.suggested_filename))
        if path.suffix == ".zip":
            zipfile.ZipFile(path).extractall("got")
        return path

    def command(self):
        return shlex.join(shlex.split(self.text("command-text"))[1:])

    def repeats_on_the_command_line(self, cli):
        """Require that the exported job gives the download's numbers; return these."""
        self.view("Export")
        self.pick(format=".csv")
        assert not self.text("said")
        self.download("result")
        self.download("job").rename("job.toml")
        cli("run job.toml")
        for path in Path("got").glob("*.csv"):
            pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(path.name), rtol=1e-9)
        return pd.read_csv("result.csv")
