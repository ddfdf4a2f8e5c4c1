"""The manual's examples run: sh, python and toml blocks, and the job files of conf/."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def examples(tmp_path, monkeypatch, cli):
    runpy.run_path(ROOT / "scripts/example_data.py")["main"](tmp_path / "output")
    monkeypatch.chdir(tmp_path / "output")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def succeeds(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]


@pages_with("sh")
def test_shell_examples(examples, page):
    succeeds("bash", "-ec", "\n".join(blocks(page, "sh")))


@pages_with("python")
def test_python_examples(examples, page):
    succeeds(sys.executable, "-c", "\n".join(blocks(page, "python")))


@pages_with("toml")
def test_job_examples(examples, cli, page):
    for text in blocks(page, "toml"):
        Path("job.toml").write_text(text)
        assert "Written" in cli("run job.toml")


@pytest.mark.parametrize("job", sorted(path.name for path in (ROOT / "conf").glob("*.toml")))
def test_jobs_of_conf(examples, cli, job):
    shutil.copytree(ROOT / "conf", "../conf")
    assert "Written" in cli(f"run ../conf/{job}")


def test_the_generated_tables_are_current():
    script = runpy.run_path(ROOT / "scripts/reference.py")
    for page, tables in script["PAGES"].items():
        assert page.read_text().partition(script["MARK"])[2] == tables()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower()


def test_conf_has_the_settings_that_sessions_get():
    from spark_geostat.engines.settings import SETTINGS

    listed = dict(
        line.split()
        for line in (ROOT / "conf/spark.conf").read_text().splitlines()
        if line.startswith("spark")
    )
    assert SETTINGS.items() <= listed.items()
