"""The workbench in a real browser: the user's work is kept, and so is other work in hand."""

import threading
from pathlib import Path

import pytest

from spark_geostat.apps.workbench import jobs
from spark_geostat.base import reporting
from tests.obvious import write_samples
from tests.workbench.user import write_meuse


@pytest.fixture
def gate(monkeypatch):
    """Realizations are long work that ends when `gate.open` is set. `stopped` is set by a stop."""

    class Gate:
        open, stopped = threading.Event(), threading.Event()

    def run(command, *arguments, real=jobs.run):
        try:
            while command == "simulate" and not Gate.open.wait(0.02):
                reporting.current().stop_if_asked()
        except Exception:
            Gate.stopped.set()
            raise
        return real(command, *arguments)

    monkeypatch.setattr(jobs, "run", run)
    yield Gate
    Gate.open.set()


def test_a_study_outlasts_switches_a_reload_back_and_saving(opened):
    write_meuse()
    user = opened("meuse.csv", value="zinc")
    user.drag("histogram", (1_600, 5), (1_835, 5))
    user.press("leave-out")
    user.view("Model")
    user.pick(transform="log")
    user.set(1, range=456.5)
    text = user.box("model-text")

    def is_kept():
        user.view("Data")
        user.shows("#reading-notes", "2 left out")
        user.view("Model")
        return user.box("model-text") == text

    user.pick(transform="none")
    assert user.box("model-text") != text
    user.pick(transform="log")
    user.view("Data")
    user.pick(value="other")
    assert "left out" not in user.text("reading-notes")
    user.pick(value="zinc")
    user.unfold("Reading")
    user.enter(nodata="-12345")
    assert is_kept()

    user.page.reload()
    assert is_kept()
    user.page.go_back()
    user.page.wait_for_selector("#view-Data")
    user.page.goto("about:blank")
    user.page.go_back()
    assert is_kept()
    user.press("reset")
    user.press("undo")
    assert is_kept()

    user.view("Export")
    job = user.text("job-text")
    user.press("save")
    (saved,) = Path().glob("meuse-study-*.toml")
    user = opened(saved.name)
    assert is_kept()
    user.view("Export")
    assert sorted(user.text("job-text").split()) == sorted(job.split())


def test_a_job_with_an_option_that_the_page_lacks_is_refused(opened):
    write_samples("s.csv", 40)
    Path("job.toml").write_text('command = "krige"\ninput = "s.csv"\nradius = 9\nout = "a.tif"')
    user = opened("job.toml")
    user.shows("#said", "The page has no control for")
    user.shows("#said", "--radius")


def test_two_tabs_work_side_by_side_and_cancel_keeps_the_settings(opened, gate):
    write_samples("s.csv", 60)
    first, second = opened("s.csv"), opened("s.csv")
    for user, cell in ((first, 4), (second, 5)):
        user.view("Result")
        user.enter(cell=cell)
        user.page.select_option("#command", "simulate")
        user.page.wait_for_selector("#busy")
        assert user.page.get_attribute("#result-map", "data-state") == "pending"
    second.press("cancel")
    second.shows("#said", "Cancelled")
    assert gate.stopped.wait(30)
    assert second.page.is_visible("#cell")
    assert second.box("cell") == "5"
    assert second.page.get_attribute("#result-map", "data-state") == "cancelled"
    gate.open.set()
    first.shows("#result-map .gtitle", "First realization")
    first.shows("#result-notes", "cells of 4.")
    second.press("again")
    second.shows("#result-map .gtitle", "First realization")


def test_a_second_download_leaves_the_first(opened, gate):
    write_samples("s.csv", 60)
    user = opened("s.csv")
    user.view("Result")
    user.page.select_option("#command", "simulate")
    user.view("Export")
    user.page.click("#get-result")
    assert "simulate" in user.download("job").read_text()
    with user.page.expect_download() as first:
        gate.open.set()
    assert first.value.suggested_filename == "result.tif"
    assert first.value.failure() is None


def test_a_stopped_server_is_announced(opened, workbench):
    write_samples("s.csv", 60)
    user = opened("s.csv")
    workbench.server.shutdown()
    workbench.server.server_close()
    user.shows("#said", "server has stopped")
    assert user.page.get_attribute("#sample-map", "data-state") == "pending"


def test_a_model_outlasts_a_change_of_the_automatic_transform(opened):
    table = write_samples("s.csv", 80)
    table.loc[:2, "v"] = 500, 700, 900
    table.to_csv("s.csv", index=False)
    user = opened("s.csv")
    user.view("Model")
    user.set(1, sill=0.77)
    text, transform = user.box("model-text"), user.text("structures").split("Transform: ")[1][:4]
    assert transform != "none"
    user.view("Data")
    user.drag("histogram", (400, 20), (895, 20))
    user.press("leave-out")
    user.shows("#reading-notes", "3 left out")
    user.view("Model")
    assert user.box("model-text") == text
    user.view("Result")
    user.pick(command="idw")
    user.press("save")
    user.shows("#said", "lacks a model that you made")
    user.view("Model")
    user.press("reset")
    user.shows("#structures", "Transform: none")


def test_a_model_can_be_typed_where_none_can_be_fitted_and_a_slip_stays_in_its_box(opened):
    write_samples("s.csv", 3)
    user = opened("s.csv")
    user.view("Model")
    user.enter(**{"model-text": "spherical(1, 50"})
    assert user.box("model-text") == "spherical(1, 50"
    user.enter(**{"model-text": "spherical(1, 50)"})
    assert user.box("structure-1-range") == "50"
    assert user.picture("preview").std() > 0


def test_the_check_uses_the_results_neighbours(opened):
    write_samples("s.csv", 60)
    user = opened("s.csv")
    user.view("Check")
    of_all = user.text("scores table")
    user.view("Result")
    user.enter(neighbors=2)
    user.view("Check")
    assert user.text("scores table") != of_all
