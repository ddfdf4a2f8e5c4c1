import threading

import pytest

from spark_geostat.apps.workbench.server import Workbench
from tests.workbench.user import User


@pytest.fixture
def workbench(cli, tmp_path, monkeypatch):
    """It serves the folder "open", which is the working one."""
    (tmp_path / "open").mkdir()
    monkeypatch.chdir(tmp_path / "open")
    served = Workbench(tmp_path / "open")
    threading.Thread(target=served.server.serve_forever, daemon=True).start()
    yield served
    served.server.shutdown()


@pytest.fixture
def opened(browser, workbench):
    """Opens a file in a new tab. No tab may meet an error or a dialog, or ask another server."""
    context, faults = browser.new_context(viewport={"width": 1280, "height": 800}), []
    context.set_default_timeout(60_000)
    own = workbench.url.partition("?")[0], "blob:", "data:"
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("dialog", faults.append)
    context.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
    context.on("response", lambda answer: answer.status < 400 or faults.append(answer.url))

    def open_tab(name, **choices):
        user = User(context.new_page())
        user.page.goto(workbench.url)
        user.pick(path=name, **choices)
        return user

    yield open_tab
    context.close()
    assert not faults
