"""Signatures, flags and job files have the same options, with the same defaults."""

import inspect
import typing

import pytest
import typer

import spark_geostat as sg
from spark_geostat.apps.cli.main import _application
from spark_geostat.options.commands import COMMANDS
from spark_geostat.options.files import LogOptions

KINDS = {
    name.replace("-", "_"): command.own for name, command in COMMANDS.items() if name != "samples"
}
FUNCTIONS = [
    *(getattr(sg, name) for name in sg.__all__ if inspect.isfunction(getattr(sg, name))),
    sg.Samples.from_frame,
]
UNSAID = {"sectors": None}
"""Saying the default of these is not the same as saying nothing."""


@pytest.mark.parametrize(("name", "kind"), [*KINDS.items(), ("read_samples", LogOptions)])
def test_keywords_are_the_declared_options(name, kind):
    parameters = dict(inspect.signature(getattr(sg, name)).parameters)
    for own in ("samples", "targets", "columns", "labels", "secondary", "categorical", "measured"):
        parameters.pop(own, None)
    if name == "read_samples":
        del parameters["path"]
    declared = {key: UNSAID.get(key, field.default) for key, field in kind.model_fields.items()}
    assert {key: each.default for key, each in parameters.items()} == declared


@pytest.mark.parametrize(("name", "kind"), KINDS.items())
def test_choices_in_signatures_are_the_declared_ones(name, kind):
    def choices(annotation):
        if typing.get_origin(annotation) is typing.Literal:
            return set(typing.get_args(annotation))
        return set().union(*map(choices, typing.get_args(annotation)))

    hints = typing.get_type_hints(getattr(sg, name))
    for key, field in kind.model_fields.items():
        assert key == "engine" or choices(hints[key]) == choices(field.annotation), key


@pytest.mark.parametrize("name", COMMANDS)
def test_flags_and_job_files_have_every_keyword(name):
    flags = {
        each.name for each in typer.main.get_command(_application(print)).commands[name].params
    }
    assert flags == set(COMMANDS[name].options.model_fields) >= set(COMMANDS[name].own.model_fields)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_help_explains_every_argument_and_shows_an_example(function):
    text = inspect.getdoc(function)
    assert ">>> " in text
    for name, each in inspect.signature(function).parameters.items():
        assert each.kind != each.VAR_KEYWORD
        assert each.annotation is not each.empty
        assert f"\n    {name}: " in text


@pytest.mark.parametrize("expected", [sg.InputError, TypeError])
def test_a_misspelt_keyword_gets_a_suggestion(expected):
    with pytest.raises(expected, match=r"no option 'neighbours' here. Did you mean 'neighbors'"):
        sg.idw(sg.Samples([[0, 0], [1, 1]], [1, 2]), [[0, 1]], neighbours=3)
