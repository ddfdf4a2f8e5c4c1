"""Whom the server answers, and which files it opens."""

import http.client
import json
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import dash
import pytest

import spark_geostat as sg
from spark_geostat.apps.workbench.folders import Folders
from spark_geostat.apps.workbench.server import Workbench
from spark_geostat.apps.workbench.work import Work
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


@pytest.mark.parametrize("path", ["/", "/_dash-layout", "/assets/workbench.css"])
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
    callbacks = json.load(ask(workbench, "/_dash-dependencies", Cookie=cookie))
    (opening,) = (each for each in callbacks if "table.data" in each["output"])
    outputs = [
        dict(zip(("id", "property"), each.split("."), strict=True))
        for each in opening["output"].strip(".").split("...")
    ]

    def opened(path):
        inputs = [
            each | {"value": path if each["id"] == "path" else None} for each in opening["inputs"]
        ]
        body = opening | {"outputs": outputs, "inputs": inputs, "changedPropIds": ["path.value"]}
        return ask(workbench, "/_dash-update-component", body, Cookie=cookie).read().decode()

    assert '"table"' in opened("own.csv")
    for path in (
        "../secret.csv",
        str(Path("../secret.csv").resolve()),
        "link.csv",
        "*.csv",
        "table:a",
    ):
        assert "is no file under" in opened(path)
        assert '"table"' not in opened(path)
    assert "link.csv" not in ask(workbench, "/_dash-layout", Cookie=cookie).read().decode()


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


def test_work_gives_way_to_later_work_and_can_be_cancelled(monkeypatch):
    shown, work, samples = [], Work(), sg.Samples(*scattered(30))
    monkeypatch.setattr(dash, "set_props", lambda _, props: shown.append(props["children"]))

    @work.run_as_task("map", "Kriging")
    def draw(meanwhile):
        meanwhile()
        return sg.idw(samples, [[1, 1]]).estimate

    def later():
        thread = threading.Thread(target=draw, args=[lambda: None])
        thread.start()
        thread.join()

    assert draw(later) is dash.no_update
    assert shown == [""]
    assert draw(work.cancel) is dash.no_update
    assert shown[-1].startswith("Cancelled")
    assert draw(lambda: None).shape == (1,)


def test_the_command_loads_nothing_of_the_workbench():
    code = "import sys; from spark_geostat.apps.cli.main import main; main(['--help'])"
    code += "; sys.exit(bool({'dash', 'flask', 'plotly'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
