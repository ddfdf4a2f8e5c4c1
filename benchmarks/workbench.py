"""The workbench in a real browser, from a user's action to the picture."""

import shutil
import statistics
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import data_file, header, row, timed
from benchmarks.scale import write_survey
from spark_geostat.apps.workbench.server import Workbench


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    workbench = Workbench(path.parent, path)
    threading.Thread(target=workbench.server.serve_forever, daemon=True).start()
    with sync_playwright() as playwright:
        offline = [
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--enable-unsafe-swiftshader",
        ]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(300_000)
        yield page, workbench.url
    workbench.server.shutdown()


def _until(page: Any, action: Callable[[], Any], selector: str) -> float:
    def wait() -> None:
        action()
        page.wait_for_selector(selector, state="attached")

    return timed(wait).seconds


def _change_range(page: Any) -> None:
    page.evaluate("window.before = document.querySelector('#preview image').getAttribute('href')")
    page.keyboard.press("ArrowRight")
    page.wait_for_function(
        "() => document.querySelector('#preview image').getAttribute('href') != window.before"
    )


def _walk(label: str, path: Path) -> None:
    with _opened(path) as (page, url):
        opening = _until(page, partial(page.goto, url), "#reading-notes h3")
        tab = page.locator("#view").get_by_text
        model = _until(page, tab("Model").click, "#preview image")
        page.wait_for_selector("#variogram-map image")
        page.locator("#structure-1-range-slider").focus()
        changes = [timed(partial(_change_range, page)).seconds for _ in range(7)]
        page.click("#reset")
        result = _until(page, tab("Result").click, "#result-map image")
    row(label, opening, model, statistics.median(changes), max(changes), result)


def page() -> None:
    title = "Seconds, in Chromium without a GPU"
    header(title, "Data", "Open", "Fit", "Change of range: median", "Most", "Krige")
    with tempfile.TemporaryDirectory() as folder:
        _walk("Greenland", Path(shutil.copy(data_file("greenland_bed.csv"), folder)))
        write_survey(path := Path(folder, "many.csv"), 1_000_000)
        _walk("1,000,000 samples", path)


CASES = {"page": page}
