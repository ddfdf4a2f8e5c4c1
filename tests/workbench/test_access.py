"""Whom the server answers, and which files it opens."""

import http.client
import json
import subprocess
import sys
import threading
import time
import zipfile
from pathlib import Path

import pytest

import spark_geostat as sg
from spark_geostat.apps.workbench.folders import Folders
from spark_geostat.apps.workbench.server import Workbench
from spark_geostat.apps.workbench.work import Cache, Task
from spark_geostat.base import reporting
from tests.obvious import scattered, write_samples


def ask(workbench, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", workbench.server.server_port)
    headers["Content-Type"] = "application/json"
    connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
    return connection.getresponse()


def cookie_of(workbench):
    return (
        ask(workbench, "/?" + workbench.url.partition("?")[2]).headers["Set-Cookie"].split(";")[0]
    )


def test_it_listens_on_loopback_with_a_new_token(workbench, tmp_path):
    other = Workbench(tmp_path)
    other.server.server_close()
    assert workbench.server.server_address[0] == "127.0.0.1"
    assert workbench.url.partition("?")[2] != other.url.partition("?")[2]


@pytest.mark.parametrize("path", ["/", "/plotly.js", "/assets/workbench.css"])
def test_a_request_needs_the_token_and_its_own_host_and_origin(workbench, path):
    cookie = cookie_of(workbench)
    assert ask(workbench, path, Cookie=cookie).status == 200
    assert ask(workbench, path).status == ask(workbench, f"{path}?token=wrong").status == 403
    assert ask(workbench, path, Cookie=cookie + "x").status == 403
    for header in (
        {"Host": f"example.test:{workbench.server.server_port}"},
        {"Origin": "http://example.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert ask(workbench, path, Cookie=cookie, **header).status == 403


def test_a_file_elsewhere_is_refused_whatever_the_page_asks(workbench):
    write_samples("../secret.csv")
    write_samples("own.csv")
    Path("link.csv").symlink_to("../secret.csv")
    cookie = cookie_of(workbench)
    tab = json.load(ask(workbench, "/open", {"earlier": None}, Cookie=cookie))["tab"]

    def after(name, value):
        body = {"view": "Data", "edits": [{"name": name, "value": value}], "held": {}}
        answers = [json.load(ask(workbench, f"/tabs/{tab}", body, Cookie=cookie))]
        while answers[-1]["working"]:
            answers += [
                json.load(ask(workbench, f"/tabs/{tab}", body | {"edits": []}, Cookie=cookie))
            ]
        return json.dumps(answers)

    Path("job.toml").write_text('command = "krige"\ninput = "../secret.csv"\nout = "a.nc"')
    outside = "../secret.csv", str(Path("../secret.csv").resolve()), "link.csv", "*.csv", "table:a"
    for path in (*outside, "job.toml"):
        assert "is no file under" in (said := after("path", path))
        assert " used" not in said
    assert " used" in (said := after("path", "own.csv"))
    assert "link.csv" not in said
    assert "is no file under" in after("secondary", "v=../secret.csv")


def test_the_inputs_folder_is_open_too_but_no_file_that_points_elsewhere(tmp_path):
    for name in ("start", "data"):
        (tmp_path / name).mkdir()
    write_samples(given := tmp_path / "data" / "a.csv")
    folders = Folders(tmp_path / "start", given)
    assert folders.file(given) == given
    (tmp_path / "start" / "a.tif").write_text("<VRTDataset></VRTDataset>")
    with zipfile.ZipFile(tmp_path / "start" / "b.zip", "w") as archive:
        archive.write(tmp_path / "start" / "a.tif", "a.tif")
    for name in ("a.tif", "b.zip"):
        with pytest.raises(sg.InputError, match="refers to other files"):
            folders.file(name)


def test_work_goes_on_for_as_long_as_a_task_waits_for_it():
    cache, began, end, calls = Cache(), threading.Event(), threading.Event(), []

    def compute():
        calls.append(began.set())
        while not end.wait(0.01):
            reporting.current().stop_if_asked()
        return 7

    def start(key):
        return Task("Kriging", lambda: cache.get("map", key, compute, 2).value, lambda: True)

    first = start("a")
    began.wait()
    second = start("a")
    while not first.waiters:
        time.sleep(0.01)
    first.cancel()
    alone = start("b")
    alone.cancel()
    assert alone.done.wait(30)
    assert alone.was_stopped
    end.set()
    assert second.done.wait(30)
    assert (second.outcome, len(calls)) == (7, 2)


def test_the_iterative_solver_can_be_stopped_in_any_iteration():
    class Counter(reporting.Listener):
        chances = 0

        def stop_if_asked(self):
            self.chances += 1

    samples, counts = sg.Samples(*scattered(3_000)), []
    for model in ("nugget(1) + exponential(0.001, 1)", "nugget(0.001) + matern(1, 60, nu=1.5)"):
        with reporting.listening(counter := Counter()):
            sg.krige(samples, [[1, 1]], model, solver="iterative", variance=False, engine="local")
        counts.append(counter.chances)
    assert counts[1] > counts[0] + 5  # the smooth model takes more iterations


def test_the_command_loads_nothing_of_the_workbench():
    code = "import sys; from spark_geostat.apps.cli.main import main; main(['--help'])"
    code += "; sys.exit(bool({'flask', 'plotly'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
