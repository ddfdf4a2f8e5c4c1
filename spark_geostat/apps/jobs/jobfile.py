"""Job files: one step, or a chain of [[steps]] that share the options at the top."""

import re
import sys
from collections.abc import Mapping
from typing import Any

from spark_geostat.apps.jobs.step import Step, command_named, with_absolute_paths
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
    """Read a job file, and check all its steps. Its paths are relative to the file.

    `variables` replace {name} in text, over the file's own [vars]. `overrides` are options from the
    command line, for the steps that take them.
    """
    top = _read_toml(path)
    Format("job", JOB_VERSION).check_version(top.pop("version", 1), path)
    defaults, entries = top.pop("vars", {}), top.pop("steps", [{}])
    are_tables = isinstance(entries, list) and all(isinstance(each, dict) for each in entries)
    if not (isinstance(defaults, dict) and entries and are_tables):
        raise InputError(f"In {path}, write variables under [vars], and each step under [[steps]].")
    for name in variables:
        if name not in defaults and f"{{{name}}}" not in repr([top, entries]):
            raise InputError(f"{path} has no variable {{{name}}} to set.")
    values = {name: str(value) for name, value in (defaults | dict(variables)).items()}
    top = _underscore_keys(top)
    steps, unused = [], set(top) - {"command"}
    for number, entry in enumerate(entries, 1):
        try:
            own = _underscore_keys(entry)
            name = own.pop("command", top.get("command"))
            if name is None:
                raise InputError('Say what to do, as in command = "krige".')
            accepted = command_named(name).options.model_fields
            unused -= set(accepted)
            given = {key: value for key, value in top.items() if key in accepted} | own
            if overrides.get("engine") == "local":
                given.pop("master", None)
            given = {key: _substitute(value, values) for key, value in given.items()}
            given = with_absolute_paths(given, path.parent)
            if number == len(entries) and unused:
                first = min(unused)
                raise InputError(f"No step has an option {first!r}.{suggestion(first, accepted)}")
            given |= {key: value for key, value in overrides.items() if key in accepted}
            steps.append(Step.of(name, given))
        except InputError as error:
            where = f"{path}, step {number}" if len(entries) > 1 else f"{path}"
            raise InputError(f"{where}: {error}") from None
    return steps


def _read_toml(path: Place) -> dict[str, Any]:
    data = path.read_bytes()
    try:
        return tomllib.loads(data.decode(marked_encoding(data) or "utf-8"))
    except UnicodeError:
        raise InputError(f"{path} is not Unicode. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def _underscore_keys(options: Mapping[str, Any]) -> dict[str, Any]:
    """Replace - by _ in the names of options, so that max-lag and max_lag are the same."""
    renamed = {key.replace("-", "_"): value for key, value in options.items()}
    if len(renamed) < len(options):
        raise InputError("An option is given twice, with - and with _.")
    return renamed


def _substitute(value: Any, variables: Mapping[str, str]) -> Any:
    """Replace each {name} in a text, or a list of texts. An undefined {group} stays."""

    def replacement(found: re.Match[str]) -> str:
        if found[1] not in variables and found[1] != "group":
            raise InputError(
                f"{found[0]} has no value. Give --set {found[1]}=VALUE, or define it under [vars]."
            )
        return variables.get(found[1], found[0])

    if isinstance(value, list):
        return [_substitute(each, variables) for each in value]
    return re.sub(r"\{([A-Za-z_]\w*)\}", replacement, value) if isinstance(value, str) else value
