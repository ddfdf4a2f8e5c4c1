"""Keywords that are options: their help comes from the one declaration of each."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from spark_geostat.base.errors import checking_keywords
from spark_geostat.options.base import Options, Unstated

P = ParamSpec("P")
R = TypeVar("R")
LOCAL_SCOPE: Any = Unstated("local")
NO_TRANSFORM: Any = Unstated("none")
NORMAL_SCORES: Any = Unstated("normal-score")
OWN_PATHS: Any = Unstated("independent")
SIMPLE: Any = Unstated("simple")
"""Defaults that give way to an automatic choice, as the same words do not if they are stated."""

_FLAG = re.compile(r"--([a-z][a-z-]*)")


def with_options(kind: type[Options]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Complete a function's `Args:` with each option that its docstring does not explain itself."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        head, mark, rest = (inspect.getdoc(function) or "").partition("\nArgs:\n")
        own, gap, tail = rest.partition("\n\n")
        lines = [own]
        for name in inspect.signature(function).parameters:
            if name in kind.model_fields and f"    {name}:" not in own:
                text = _FLAG.sub(_as_keyword, f"{name}: {kind.model_fields[name].description}")
                lines += textwrap.wrap(text, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
        function.__doc__ = head + mark + "\n".join(lines) + gap + tail
        return checking_keywords(function)

    return decorate


def _as_keyword(flag: re.Match[str]) -> str:
    return f"`{flag[1].replace('-', '_')}`"
