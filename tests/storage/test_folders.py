import itertools
import shutil
import threading

import pandas as pd
import pytest

import spark_geostat as sg
from spark_geostat.storage.places import Place
from spark_geostat.storage.staging import Staging
from spark_geostat.storage.systems import LocalSystem
from tests.obvious import write_samples


def write(path, value):
    with Staging() as staging:
        folder = staging.add_folder(path)
        for part in range(3):
            rows = pd.DataFrame({"x": [part], "y": 0, "v": value})
            (folder / f"part-{part}-{value}.parquet").write_bytes(rows.to_parquet())


def states(monkeypatch, home, action):
    """Copies of a folder after every change, as a kill would leave it. A move is two changes."""
    copies, lock = [], threading.RLock()

    def watched(change):
        def changed(system, *arguments):
            with lock:
                change(system, *arguments)
                copies.append(shutil.copytree(home, f"{home}-{len(list(home.parent.iterdir()))}"))

        return changed

    def move(system, path, to):
        watched(lambda _: shutil.copyfile(path, to))(system)
        system.delete(path)

    with monkeypatch.context() as patch:
        for name in ("upload", "delete"):
            patch.setattr(LocalSystem, name, watched(getattr(LocalSystem, name)))
        patch.setattr(LocalSystem, "move", move)
        action()
    return copies


@pytest.mark.parametrize("earlier", ["folder", "file"])
def test_a_kill_at_any_step_leaves_one_whole_result_and_no_half_one(tmp_path, monkeypatch, earlier):
    home = tmp_path / "home"
    home.mkdir()
    if earlier == "file":
        pd.DataFrame({"x": range(3), "y": 0, "v": 1}).to_parquet(home / "map.parquet")
    else:
        write(home / "map.parquet", 1)
    killed = states(monkeypatch, home, lambda: write(home / "map.parquet", 2))
    middle = tmp_path / killed[len(killed) * 2 // 3]
    again = states(monkeypatch, middle, lambda: write(middle / "map.parquet", 3))
    killed.remove(str(middle))
    seen = set()
    for state in itertools.chain(killed, again):
        values = sg.read_samples(f"{state}/map.parquet", "v").values.tolist()
        assert values == values[:1] * 3
        seen.add(values[0])
        try:
            plain = pd.read_parquet(f"{state}/map.parquet")
        except (ValueError, OSError):
            plain = pd.DataFrame({"v": []})
        assert plain.v.tolist() in ([], *([v] * 3 for v in (1, 2, 3)))
        write(f"{state}/map.parquet", 4)
        assert [each.name for each in Place(state).entries()] == ["map.parquet"]
        assert pd.read_parquet(f"{state}/map.parquet").v.tolist() == [4] * 3
    assert seen == {1, 2, 3}


def test_a_first_result_that_was_cut_short_is_never_read_in_part(tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    outcomes = set()
    for state in states(monkeypatch, home, lambda: write(home / "map.parquet", 1)):
        try:
            outcomes.add(len(sg.read_samples(f"{state}/map.parquet", "v")))
        except sg.InputError:
            outcomes.add(None)
    assert outcomes == {3, None}


def test_nothing_is_lost_inside_a_folder_that_is_replaced(cli, tmp_path):
    write_samples("s.csv", 30)
    job = "krige s.csv --model 'spherical(1, 50)' --cell 20 --out m.zarr"
    cli(job)
    for inside in ("--out m.zarr/a.zarr", "--record m.zarr/a.json", "--save-inverse m.zarr/a"):
        assert "replaced whole" in cli(f"{job} {inside}", 2)
    (tmp_path / "m.zarr/pam.aux.xml").touch()
    cli(job)
    (tmp_path / "m.zarr/mine.txt").write_text("notes")
    assert "holds mine.txt" in cli(job, 2)
    assert (tmp_path / "m.zarr/mine.txt").read_text() == "notes"
