"""What a release promises: its public interface, and that stored files keep opening."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from spark_geostat.apps.cli.main import _application
from spark_geostat.engines.planner import Profile
from spark_geostat.options.commands import COMMANDS
from spark_geostat.sklearn import KrigingRegressor
from tests import stated_jobs
from tests.obvious import log_of, scattered

STORED = Path(__file__).with_name("stored")


def parameters(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = position if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.name.lower()
        shown = (
            each.default is not each.empty
            and type(each.default).__name__ != "_HAS_DEFAULT_FACTORY_CLASS"
        )
        if each.name != "self" and not each.name.startswith("_"):
            yield f"{name}({each.name}{f'={each.default!r}' if shown else ''}) {place}"


def members(name, owner):
    for member in dir(owner):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isroutine(found := getattr(owner, member)):
                yield from parameters(f"{name}.{member}", found)


def interface():
    import typer

    samples, log, grid = (
        sg.Samples(*scattered(9)),
        log_of("AABBAB" * 4),
        sg.Grid((0, 0), (9, 9), (2, 2)),
    )
    model, chain = sg.Model.parse("nugget(1)"), sg.fit_markov(log, ratio=1)
    examples = {
        "Samples": samples,
        "Grid": grid,
        "Model": model,
        "MarkovModel": chain,
        "BlockMatrix": sg.BlockMatrix,
        "variogram()": sg.variogram(samples),
        "variogram_map()": sg.variogram_map(samples),
        "krige()": sg.krige(samples, grid, model),
        "validate()": sg.validate(samples, model),
        "simulate()": sg.simulate(samples, grid, model),
        "strata()": sg.strata(log),
        "transiogram()": sg.transiogram(log),
        "validate(categories)": sg.validate(
            sg.Samples([[0, 0, 0], [1, 0, 0]], chain.categories), chain
        ),
        "predict_markov()": sg.predict_markov(log, [[1, 1, 1]], chain),
        "simulate_markov()": sg.simulate_markov(log, [[1, 1, 1]], chain),
    }
    for name in sg.__all__:
        yield name
        if not name.endswith(("Error", "Warning", "BlockMatrix")):
            yield from parameters(name, getattr(sg, name))
    yield from parameters("sklearn.KrigingRegressor", KrigingRegressor)
    for name, example in examples.items():
        yield from members(name, example)
    for name, command in typer.main.get_command(_application(print)).commands.items():
        for parameter in command.params:
            field = (
                COMMANDS[name].options.model_fields[parameter.name] if name in COMMANDS else None
            )
            needed = field is None or field.is_required() or parameter.name == "out"
            default = "" if needed else f" = {field.default!r}"
            yield (
                f"spark-geostat {name} "
                f"{' '.join(parameter.opts + parameter.secondary_opts)}{default}"
            )


def test_the_public_interface_is_the_listed_one():
    assert set(interface()) == set((STORED / "interface.txt").read_text().splitlines())


@pytest.mark.parametrize("name", stated_jobs.JOBS)
def test_a_stated_job_keeps_the_numbers_that_it_was_released_with(name):
    expected = json.loads((STORED / "numbers.json").read_text())[name]
    assert stated_jobs.numbers(name) == pytest.approx(expected, rel=1e-7, abs=1e-9, nan_ok=True)


@pytest.fixture
def stored(cli):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)


def test_version_1_of_the_models(stored):
    assert (
        str(sg.Model.load("variogram-1.json"))
        == "nugget(0.06) + spherical(0.6, 900, azimuth=40, ratio=0.4) + matern(0.3, 450, nu=1.3)"
    )
    assert sg.MarkovModel.load("markov-1.json").transition([0, 0, 1])[0, 0] == pytest.approx(
        0.648244, abs=1e-6
    )


def test_version_1_of_the_job_the_inverse_and_the_record(stored, cli):
    cli("run job-1.toml")
    np.testing.assert_allclose(pd.read_csv("map.csv").values, [[5, 0, 2, 0.470878]], atol=1e-6)
    earlier, record = (
        json.loads(Path(name).read_text()) for name in ("record-1.json", "record.json")
    )
    assert earlier.keys() <= record.keys()
    assert (record["model"], record["counts"]) == (earlier["model"], earlier["counts"])


def test_version_1_of_the_ensemble_checkpoint(stored, cli):
    job = "simulate samples.csv --model 'exponential(1, 30)' --cell 2 --realizations 2"
    assert "Resuming: 1 realization" in cli(f"{job} --checkpoint ensemble-1 --out resumed.csv")
    cli(f"{job} --seed 1 --out whole.csv")
    pd.testing.assert_frame_equal(pd.read_csv("resumed.csv"), pd.read_csv("whole.csv"))


def test_version_1_of_a_checkpoint_whose_model_was_automatic(stored, cli):
    job = "simulate survey.csv --cell 25 --realizations 2 --checkpoint automatic-ensemble-1"
    assert "other data" in cli(f"{job} --cell 20 --out o.csv", 2)
    assert "does not record the model" in cli(f"{job} --out o.csv")
    kept = np.load(STORED / "automatic-ensemble-1/realization-0.npy")
    np.testing.assert_allclose(pd.read_csv("o.csv")["realization_0"], kept)
    assert "does not record" not in cli(f"{job} --out o.csv")


def test_version_2_of_the_checkpoint_keeps_its_automatic_model(stored, cli):
    model = json.loads(Path("ensemble-2/ensemble.json").read_text())["model"]
    job = "simulate survey.csv --cell 25 --realizations 2"
    assert "Resuming: 1 realization" in cli(f"{job} --checkpoint ensemble-2 --out resumed.csv")
    sg.Model(sg.Model.parse(model).structures, "normal-score").save("m.json")
    cli(f"{job} --model m.json --seed 1 --out whole.csv")
    pd.testing.assert_frame_equal(pd.read_csv("resumed.csv"), pd.read_csv("whole.csv"))


def test_version_2_of_the_checkpoint_of_a_tiled_path(stored, cli):
    job = "simulate samples.csv --model 'exponential(1, 30)' --cell 2 --realizations 2 --path tiled"
    assert "Resuming: 1 realization" in cli(
        f"{job} --checkpoint tiled-ensemble-2 --out resumed.csv"
    )
    cli(f"{job} --seed 1 --out whole.csv")
    pd.testing.assert_frame_equal(pd.read_csv("resumed.csv"), pd.read_csv("whole.csv"))


def test_version_2_of_the_model_and_the_inverse(stored, cli):
    samples, text = sg.read_samples("survey.csv"), "exponential(1, 30)"
    found = sg.krige(samples, [[10, 20], [40, 20]], "variogram-2.json")
    plain = sg.krige(samples, [[10, 20], [40, 20]], text, trend="linear", error=0.1)
    np.testing.assert_allclose(found.estimate, plain.estimate)
    np.testing.assert_allclose(found.variance / plain.variance, 1.5 * np.exp([3 / 4, 3 / 19]))
    job = "krige samples.csv --targets targets.csv --transform log"
    cli(f"{job} --inverse inverse-2 --out saved.csv")
    cli(f"{job} --model '{text}' --out solved.csv")
    pd.testing.assert_frame_equal(pd.read_csv("saved.csv"), pd.read_csv("solved.csv"))


def test_version_2_of_the_markov_model(stored):
    far = sg.Samples([[100, 0, 0]], ["A"])
    found = sg.predict_markov(far, [[0, 0, -5], [0, 0, 5], [0, 0, 99]], "markov-2.json")
    np.testing.assert_allclose(found.probabilities[0], [0.9, 0.6, 0.3])


def test_version_1_of_a_checkpoint_of_categories(stored, cli):
    job = "simulate-markov logs.csv --z z --cell 200,200,2 --realizations 2 --out o.csv"
    assert "against the boreholes" in cli(f"{job} --checkpoint markov-ensemble-1")
    kept = np.load(STORED / "markov-ensemble-1/realization-0.npy")
    assert (
        pd.read_csv("o.csv")["realization_0"] == np.array(["clay", "gravel", "sand"])[kept]
    ).all()
    assert "Resuming: 2" in cli(f"{job} --checkpoint markov-ensemble-1")


def test_version_1_of_the_calibration(monkeypatch):
    monkeypatch.setenv("SPARK_GEOSTAT_CALIBRATION", str(STORED / "calibration-1.json"))
    profile = Profile.load()
    assert (profile.rates["pair"], profile.spark_start, profile.cluster_cores) == (2e-9, 9, 64)


def test_version_3_of_the_model_knows_its_crs(stored):
    feet, foot = sg.read_samples("survey.csv"), 1200 / 3937
    corner, targets = np.array([6e6, 2.1e6]), np.array([[10.0, 20], [40, 20]])
    metres = sg.Samples((corner + feet.coords) * foot, feet.values, crs=26943)
    found = sg.krige(metres, (corner + targets) * foot, "variogram-3.json")
    plain = sg.krige(feet, targets, "exponential(1, 30)", trend="linear")
    np.testing.assert_allclose(found.variance, plain.variance, rtol=1e-6)


def test_version_3_of_the_checkpoint_keeps_its_automatic_process(stored, cli):
    kept = json.loads(Path("ensemble-3/ensemble.json").read_text())
    job = "simulate survey.csv --cell 25 --realizations 2"
    assert "Resuming: 1 realization" in cli(f"{job} --checkpoint ensemble-3 --out resumed.csv")
    sg.Model.parse(kept["model"]).save("m.json")
    model = json.loads(Path("m.json").read_text()) | {"variables": kept["variables"], "reasons": []}
    Path("m.json").write_text(json.dumps(model))
    cli(f"{job} --model m.json --conditioning kriging --seed 1 --out whole.csv")
    pd.testing.assert_frame_equal(pd.read_csv("resumed.csv"), pd.read_csv("whole.csv"))


def test_version_3_of_a_model_in_space_and_time(stored):
    model = sg.Model.load("variogram-3-time.json")
    samples = sg.read_samples("rain.csv", "v", time="date", columns="elev")
    found = sg.krige(
        samples, pd.read_csv("rain.csv")[:3].assign(x=50.0, date="2021-03-05"), model, drift="elev"
    )
    expected = json.loads(Path("variogram-3-time.expected.json").read_text())
    np.testing.assert_allclose([found.estimate, found.variance], expected, rtol=1e-6)
    assert "over=space) * exponential(1, time_range=" in str(model)
