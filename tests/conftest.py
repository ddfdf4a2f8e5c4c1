import os
import shlex
import shutil
import sys
import uuid
from pathlib import Path

import pytest

from spark_geostat.apps.cli.main import main
from spark_geostat.engines.scope import session_scope
from spark_geostat.engines.session import spark_session

ROOT = Path(__file__).parent.parent


def need(present, what):
    """Skip without something optional, except in CI, which must have everything."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return present


def tool(name):
    """The path of an optional program. A Connect test may not ask, since none of those may skip."""
    assert "--connect" not in sys.argv, f"a test that is marked connect must not need {name}"
    return need(shutil.which(name), name)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    need(folder.is_dir(), "the reference data in ../shared")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "SPARK_GEOSTAT_CALIBRATION", str(tmp_path_factory.mktemp("home") / "none.json")
        )
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        # Short-lived JVMs would spend most of their time in the optimising compiler.
        patch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
        yield


def pytest_addoption(parser):
    parser.addoption("--connect", action="store_true", help="The session is a Spark Connect one.")


@pytest.fixture(scope="session")
def spark(request):
    if not request.config.getoption("connect", False):
        with session_scope():
            yield spark_session("local[2]")
        return
    from pyspark.sql import SparkSession

    os.environ["PYSPARK_PYTHON"] = sys.executable
    builder = SparkSession.builder.remote("local[2]").config("spark.ui.enabled", "false")
    session = builder.config("spark.connect.grpc.binding.address", "127.0.0.1").getOrCreate()
    yield session
    session.stop()


@pytest.fixture
def store(spark, tmp_path):
    """A URI that only Hadoop can open, and the folder behind it."""
    folder, name = tmp_path / "store", uuid.uuid4().hex
    folder.mkdir()
    settings = spark.sparkContext._jsc.hadoopConfiguration()
    settings.set(f"fs.viewfs.mounttable.{name}.linkFallback", folder.as_uri())
    return f"viewfs://{name}", folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.spark)
        code = getattr(getattr(item, "function", None), "__code__", None)
        if "browser" in getattr(item, "fixturenames", ()) or (code and "tool" in code.co_names):
            item.add_marker(pytest.mark.program)


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def engine(request):
    if request.param == "spark":
        request.getfixturevalue("spark")
    return request.param


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, check its exit status, and return what it said."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        capsys.readouterr()
        found = main(shlex.split(line))
        said = capsys.readouterr()
        assert found == status, said.err
        assert "Traceback" not in said.err
        return said.out + said.err

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = [
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--disable-quic",
            "--enable-unsafe-swiftshader",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        yield playwright.chromium.launch(executable_path=tool("chromium"), args=quiet)
