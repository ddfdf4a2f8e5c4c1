"""Full disks, rival runs, awkward stores and secrets."""

import json
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
import xarray as xr
from pyarrow import fs

import spark_geostat as sg
from spark_geostat.storage import places, systems
from tests.obvious import write_samples

FORMATS = [
    "csv",
    "csv.gz",
    "tsv",
    "parquet",
    "xlsx",
    "tif",
    "nc",
    "zarr",
    "asc",
    "grass",
    "gslib",
    "vti",
    "vtk",
    "png",
    "svg",
    "pdf",
    "html",
]
WITHOUT_ROOM = """
import resource, sys
from spark_geostat.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))
for name in sys.argv[1:]:
    print("status", main(["idw", "s.csv", "--cell", "1", "--out", name]), file=sys.stderr)
"""
RIVAL = """
import sys, spark_geostat as sg
value, grid = float(sys.argv[1]), sg.Grid.from_bounds((0, 0, 40, 40), 1)
result = sg.idw(sg.Samples([[0, 0], [9, 9]], [value, value]), grid, engine="local")
print(flush=True), input()
for _ in range(15):
    result.write("map.zarr", "map.csv")
"""


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_a_full_disk_leaves_the_earlier_result_of_every_format(cli):
    write_samples("s.csv", 60)
    names = [f"map.{each}" for each in FORMATS]
    cli("idw s.csv --cell 20 " + " ".join(f"--out {name}" for name in names))
    before = contents()
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_ROOM, *names], capture_output=True, text=True
    )
    assert "Traceback" not in done.stderr, done.stderr
    said = " ".join(done.stderr.split()).split("status ")
    for name, text, after in zip(names, said[:-1], said[1:], strict=True):
        assert f"Cannot write {name}" in text
        assert after[0] != "0"
    assert contents() == before


def test_two_runs_leave_one_whole_result(cli):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    runs = [subprocess.Popen([sys.executable, "-c", RIVAL, value], **pipes) for value in "12"]
    for run in runs:
        run.stdout.readline()
    for run in runs:
        run.stdin.write(b"\n")
        run.stdin.flush()
    for run in runs:
        run.communicate()
        assert run.returncode == 0
    values = np.r_[
        xr.open_zarr("map.zarr").estimate.values.ravel(), sg.read_table("map.csv").estimate
    ]
    assert len(values) == 3_200
    assert np.ptp(values) < 1e-9
    assert sorted(path.name for path in Path().iterdir()) == ["map.csv", "map.zarr"]


class Store:
    """A local folder that behaves as a store which refuses some operations."""

    def __init__(self, folder, **refusals):
        self.files, self.refusals = (
            fs.SubTreeFileSystem(str(folder), fs.LocalFileSystem()),
            refusals,
        )

    def __getattr__(self, name):
        if name in self.refusals:
            raise self.refusals[name]
        return getattr(self.files, name)


@pytest.mark.parametrize(
    ("root", "refusals"),
    [
        ("abfs://box", {"move": NotImplementedError}),
        ("s3://box", {"move": OSError, "copy_file": OSError, "create_dir": PermissionError}),
    ],
)
def test_stores_that_cannot_move_a_file(tmp_path, monkeypatch, root, refusals):
    monkeypatch.setattr(systems, "_LARGEST_S3_COPY", 3)
    system = object.__new__(systems.ArrowSystem)
    (folder := tmp_path / "box").mkdir()
    system._system, system._root, system._base = Store(tmp_path, **refusals), root, "box"
    (local := tmp_path / "local").write_text("a map")
    system.make_folder(root)
    system.upload(local, f"{root}/a")
    system.move(f"{root}/a", f"{root}/b")
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"b": "a map"}


def test_a_windows_path_has_a_name_and_a_parent(monkeypatch):
    monkeypatch.setattr(places, "Path", PureWindowsPath)
    place = places.Place.of(r"C:\maps\v1.2\depth.tif")
    assert (place.name, place.suffix, place.parent.text) == ("depth.tif", ".tif", r"C:\maps\v1.2")


def test_a_token_reaches_no_record_report_or_message(cli):
    write_samples("s.csv", 20)
    Path("j.toml").write_text(
        'command = "idw"\ninput = "nostore://me:hunter2@host/a.csv?sig=hunter2"'
    )
    said = cli("run j.toml --out o.csv", 2)
    said += cli("idw s.csv --master 'sc://127.0.0.1:1/;token=hunter2' --out o.html --record r.json")
    assert json.loads(record := Path("r.json").read_text())["options"]["master"].endswith("***")
    assert "hunter2" not in said + record + Path("o.html").read_text()
