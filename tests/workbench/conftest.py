import threading

import pytest

from spark_geostat.apps.workbench.server import Workbench


@pytest.fixture
def workbench(cli, tmp_path, monkeypatch):
    """It serves the folder "open", which is the working one."""
    (tmp_path / "open").mkdir()
    monkeypatch.chdir(tmp_path / "open")
    served = Workbench(tmp_path / "open")
    threading.Thread(target=served.server.serve_forever, daemon=True).start()
    yield served
    served.server.shutdown()
