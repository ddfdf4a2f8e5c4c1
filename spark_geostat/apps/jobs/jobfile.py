"""Job files: one step, or a chain of [[steps]] that share the options at the top."""

import re
import sys
from collections.abc import Mapping
from typing import Any

from spark_geostat.apps.jobs.step import Step, anchored, command_named
from spark_geostat.base import InputError, suggestion
from spark_geostat.base.documents import Format
from spark_geostat.io.text.dialect import marked_encoding
from spark_geostat.results.provenance import JOB_VERSION
from spark_geostat.storage.places import Place

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


def read_job(path: Place, variables: Mapping[str, str], overrides: Mapping[str, Any]) -> list[Step]:
    """Check every step before any runs. Paths are relative to the job file.

    `variables` replace {name} in text, over the file's own [vars]. `overrides` are options from the
    command line, for the steps that take them.
    """
    top = _parsed(path)
    Format("job", JOB_VERSION).check_version(top.pop("version", 1), path)
    defaults, entries = top.pop("vars", {}), top.pop("steps", [{}])
    if not (
        isinstance(defaults, dict)
        and isinstance(entries, list)
        and entries
        and all(isinstance(e, dict) for e in entries)
    ):
        raise InputError(f"In {path}, write variables under [vars], and each step under [[steps]].")
    for name in variables:
        if name not in defaults and f"{{{name}}}" not in repr([top, entries]):
            raise InputError(f"{path} has no variable {{{name}}} to set.")
    values = {name: str(value) for name, value in (defaults | dict(variables)).items()}
    top = _normalized(top)
    steps, unused = [], set(top) - {"command"}
    for number, entry in enumerate(entries, 1):
        try:
            own = _normalized(entry)
            name = own.pop("command", top.get("command"))
            if name is None:
                raise InputError('Say what to do, as in command = "krige".')
            takes = command_named(name).options.model_fields
            unused -= set(takes)
            given = {key: value for key, value in top.items() if key in takes} | own
            if overrides.get("engine") == "local":
                given.pop("master", None)
            given = anchored(
                {key: _filled(value, values) for key, value in given.items()}, path.parent
            )
            if number == len(entries) and unused:
                raise InputError(
                    f"No step has an option {min(unused)!r}.{suggestion(min(unused), takes)}"
                )
            steps.append(
                Step.of(
                    name, given | {key: value for key, value in overrides.items() if key in takes}
                )
            )
        except InputError as error:
            raise InputError(
                f"{path}{f', step {number}' if len(entries) > 1 else ''}: {error}"
            ) from None
    return steps


def _parsed(path: Place) -> dict[str, Any]:
    data = path.read_bytes()
    try:
        return tomllib.loads(data.decode(marked_encoding(data) or "utf-8"))
    except UnicodeError:
        raise InputError(f"{path} is not Unicode. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def _normalized(options: Mapping[str, Any]) -> dict[str, Any]:
    """max-lag and max_lag are one option."""
    renamed = {key.replace("-", "_"): value for key, value in options.items()}
    if len(renamed) < len(options):
        raise InputError("An option is given twice, with - and with _.")
    return renamed


def _filled(value: Any, variables: Mapping[str, str]) -> Any:
    def replacement(found: re.Match[str]) -> str:
        if found[1] not in variables and found[1] != "group":
            raise InputError(
                f"{found[0]} has no value. Give --set {found[1]}=VALUE, or define it under [vars]."
            )
        return variables.get(found[1], found[0])

    if isinstance(value, list):
        return [_filled(each, variables) for each in value]
    return re.sub(r"\{([A-Za-z_]\w*)\}", replacement, value) if isinstance(value, str) else value
