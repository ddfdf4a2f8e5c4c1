"""The error and the warning that the package raises, and helpers for their wording."""

import inspect
import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


_SECRETS = (
    re.compile(r"(://[^/\s:@]+:)(?!\d+[/;])[^\s@]+(?=@)"),
    re.compile(
        r"(?i)([;?&](?:amp;)?[\w.-]*(?:token|secret|passw|sig|credential|key|auth)[\w.-]*=)[^;&\s\"']+"
    ),
)
"""Match a password before a host, and a secret among the parameters of a URL."""


def without_secrets(text: str) -> str:
    """Text for a message, a record or a report, with *** for any token or password in a URL."""
    for pattern in _SECRETS if "://" in text else ():
        text = pattern.sub(r"\1***", text)
    return text


class InputError(ValueError):
    """Wrong input or usage. The message names the cause and the remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))


class RouteError(InputError):
    """The job asks for something that its route lacks, and that another route has."""

    @property
    def cause(self) -> str:
        """The message without its advice."""
        return str(self).partition(". ")[0]


class GeostatWarning(UserWarning):
    """The result stands, but something was dropped, merged, adjusted or is poorly supported."""


class _UnknownKeywordError(InputError, TypeError):
    """Python would raise the second of these, and callers may expect either."""


def unknown_option(name: str, known: Iterable[str]) -> str:
    return f"There is no option {name!r} here.{suggestion(name, known)}"


def checking_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Answer a misspelt keyword as a misspelt option is answered."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        if unknown := [name for name in kwargs if name not in known]:
            raise _UnknownKeywordError(unknown_option(unknown[0], known))
        return function(*args, **kwargs)

    return checked


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the choice closest to a misspelt word, or nothing."""
    folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size_text(size: float) -> str:
    """Return a number of bytes as "2.6 TiB"."""
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.1f} {unit}"
        size /= 1024
    return f"{size:,.1f} PiB"
