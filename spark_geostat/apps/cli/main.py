"""The spark-geostat command. Nothing heavy is imported until a step runs."""

import atexit
import gc
import inspect
import re
import signal
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spark_geostat import __version__
from spark_geostat.apps.cli.console import Console, say, say_table
from spark_geostat.apps.cli.parameters import REPEATED, parameters_of
from spark_geostat.apps.cli.summary import summary_rows
from spark_geostat.base import InputError, warn
from spark_geostat.base.reporting import listening
from spark_geostat.options.base import flag
from spark_geostat.options.commands import COMMANDS, Command
from spark_geostat.options.common import ExecutionOptions

if TYPE_CHECKING:
    from spark_geostat.apps.jobs.step import Step

Action = Callable[[list["Step"]], None]
_Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Fill {NAME} in the job file."),
]
_Engine = Annotated[
    str | None, typer.Option(metavar="auto|local|spark", help="Overrides the job's.")
]
_Master = Annotated[str | None, typer.Option(metavar="URL", help="Overrides the job's.")]
_Workers = Annotated[int | None, typer.Option(metavar="N", help="Overrides the job's.")]


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status: 0 done, 2 wrong input or usage, 1 anything else."""
    from spark_geostat.engines.scope import session_scope

    if arguments is None:  # a scheduler's SIGTERM should clean up as Ctrl-C does
        # Walking the objects that imports make, as at exit, would take a fifth of a small job.
        gc.set_threshold(200_000, 20)
        atexit.register(gc.freeze)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
        warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    try:
        with listening(Console()), session_scope(whole_program=arguments is None):
            _warn_of_repeats(sys.argv[1:] if arguments is None else arguments)
            _application(_run_steps)(arguments, prog_name="spark-geostat")
    except SystemExit as stop:
        return stop.code if stop.code in (0, 2) else 1
    except InputError as error:
        say(f"Error: {error}")
        return 2
    except (MemoryError, OSError) as error:
        say(f"Error: {'Out of memory. ' * isinstance(error, MemoryError)}{error}")
        return 1
    return 0


def _warn_of_repeats(arguments: Sequence[str]) -> None:
    repeatable = {flag(name) for name in (*REPEATED, "direction", "set", "engine")}
    for name, count in Counter(each.partition("=")[0] for each in arguments).items():
        if count > 1 and name.startswith("--") and name not in repeatable:
            warn(f"{name} is given {count} times, and only the last counts.")


def submit(command: str) -> int:
    """The entry point of jobs/: a command on the Spark that spark-submit set up."""
    sys.argv[1:1] = [command, "--engine", "spark"]
    return main()


def _application(action: Action) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @application.callback(invoke_without_command=True)
    def _(
        version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
    ) -> None:
        """Variograms, kriging and geostatistical simulation, on a laptop or on Spark."""
        if version:
            print(f"spark-geostat {__version__}")
            raise typer.Exit

    for command in COMMANDS.values():
        application.command(command.name, help=command.summary)(_callback(command, action))

    @application.command()
    def run(
        job: str,
        variables: _Set = None,
        engine: _Engine = None,
        master: _Master = None,
        workers: _Workers = None,
    ) -> None:
        """Run the steps of a TOML job file."""
        from spark_geostat.apps.jobs.jobfile import read_job
        from spark_geostat.storage.places import Place

        if any("=" not in each for each in variables or []):
            raise InputError("--set takes NAME=VALUE.")
        overrides = {"engine": engine, "master": master, "workers": workers}
        given = dict(each.split("=", 1) for each in variables or [])
        action(
            read_job(
                Place.of(job),
                given,
                {key: value for key, value in overrides.items() if value is not None},
            )
        )

    application.command()(explore)
    application.command("compile")(compile_kernels)
    application.command(
        context_settings={"allow_extra_args": True, "ignore_unknown_options": True}
    )(plan)
    return application


def _callback(command: Command, action: Action) -> Callable[..., None]:
    def callback(**given: Any) -> None:
        from spark_geostat.apps.jobs.step import Step

        if action is not _run_steps:  # a plan writes nothing, so it needs no --out
            given["out"] = given["out"] or ["plan.png"]
        action(
            [Step.of(command.name, {name: value for name, value in given.items() if value != []})]
        )

    parameters = parameters_of(command)
    callback.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    callback.__annotations__ = {each.name: each.annotation for each in parameters}
    return callback


def _run_steps(steps: list["Step"]) -> None:
    from spark_geostat.apps.jobs.runner import run_step

    for number, step in enumerate(steps, 1):
        if len(steps) > 1:
            say(f"Step {number} of {len(steps)}: {step.command.name}")
        summary = run_step(step)
        say_table(summary_rows(summary))
        if summary.shortfalls:
            say(f"Error: {'. '.join(summary.shortfalls)}.")
            raise typer.Exit(1)


def compile_kernels() -> None:
    """Compile all kernels now, as an image or a host should, so that no job waits for that."""
    from spark_geostat.apps.jobs.warming import compile_all

    say(f"The kernels are in {compile_all()}.")


def explore(
    input: Annotated[str | None, typer.Argument(metavar="[INPUT]", help="A file to open.")] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page.")] = True,
) -> None:
    """Open the workbench in a browser: see the data, and shape the model by eye."""
    if not (find_spec("flask") and find_spec("plotly")):
        raise InputError("The workbench needs its extra: pip install '.[explore]'.")
    from spark_geostat.apps.workbench.server import serve

    serve(input, port, browser, say)


def plan(
    context: typer.Context,
    deadline: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Show the cores needed to finish in, say, 90, 90s, 15m or 2h."
        ),
    ] = None,
    calibrate: Annotated[
        bool,
        typer.Option(
            "--calibrate", help="Time this machine, and Spark too with --master or --engine spark."
        ),
    ] = False,
    engine: _Engine = None,
    master: _Master = None,
    workers: _Workers = None,
) -> None:
    """Predict the time, memory and engine of a job file, or of a command with its options."""
    from spark_geostat.apps.jobs import calibration, planning
    from spark_geostat.engines.planner import profile_path

    seconds, job = _seconds(deadline), list(context.args)
    execution = ExecutionOptions.of({"engine": engine, "master": master, "workers": workers})
    if calibrate:
        calibration.calibrate(master, workers, bool(master) or engine == "spark").save()
        say(f"The calibration is saved in {profile_path()}.")
    if not job:
        if calibrate:
            return
        raise InputError("Give a job file, a command with its options, or --calibrate.")

    def show(steps: list["Step"]) -> None:
        for step in steps:
            say_table(planning.describe_plan(step, seconds), sys.stdout)

    job += [
        text for name, value in execution.stated().items() for text in (f"--{name}", str(value))
    ]
    _application(show)(
        job if job[0] in (*COMMANDS, "run") else ["run", *job], prog_name="spark-geostat plan"
    )


def _seconds(text: str | None) -> float | None:
    if text is None:
        return None
    parts = re.fullmatch(r"(\d+\.?\d*)\s*(s|m|min|h)?", text.strip())
    if not parts or not float(parts[1]):
        raise InputError(f"--deadline is a time such as 90, 90s, 15m or 2h; not {text!r}.")
    return float(parts[1]) * {"m": 60, "min": 60, "h": 3600}.get(parts[2], 1)
