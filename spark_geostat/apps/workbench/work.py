"""Long work: it shows progress, can be cancelled, and gives way to a later change."""

import functools
import logging
import re
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import dash

import spark_geostat as sg

Message = tuple[str, bool]
"""A text, and whether it is a warning."""
_FIELDS = re.compile(
    "value|[xyz]|depth|top|bottom|hole|collar|step|(collar|survey) table|nodata|crs|layer|decimal|"
    "geometry|transform|trend|max lag|seed|cell|neighbors"
)
_QUICK = 0.4
"""The seconds for which work shows no progress."""


class _StoppedError(Exception):
    pass


@dataclass
class _Task:
    title: str
    began: float = field(default_factory=time.monotonic)
    stage: str = ""
    share: float = 0.0
    stopped: bool = False
    messages: list[Message] = field(default_factory=list)

    def advance(self, stage: str, share: float) -> None:
        if self.stopped:
            raise _StoppedError
        self.stage, self.share = stage, share

    def hear(self, text: str, is_warning: bool) -> None:
        self.messages.append((in_words(text), is_warning))


_current: ContextVar[_Task] = ContextVar("task")


class Work:
    def __init__(self) -> None:
        self._tasks: dict[str, _Task] = {}

    def doing(self, slot: str, title: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
        """Make a callback the one task of a slot. What goes wrong shows in the slot's "-error"."""

        def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
            @functools.wraps(function)
            def callback(*arguments: Any) -> Any:
                task, found, error = _Task(title), dash.no_update, ""
                if earlier := self._tasks.get(slot):
                    earlier.stopped = True
                self._tasks[slot] = task
                _current.set(task)
                try:
                    with sg.watching(task.hear, task.advance):
                        found = function(*arguments)
                except _StoppedError:
                    error = "Cancelled. Change a setting to start again."
                except (sg.InputError, OSError) as problem:
                    error = in_words(str(problem))
                except MemoryError:
                    error = "There is not enough memory for that. Use larger cells."
                except Exception as fault:  # the page must not go on showing an earlier result
                    logging.getLogger(__name__).exception(title)
                    error = f"That failed, with {fault!r}. Please report it."
                finally:
                    if is_latest := self._tasks.get(slot) is task:
                        self._tasks.pop(slot, None)
                if not is_latest:
                    return dash.no_update
                dash.set_props(f"{slot}-error", {"children": error})
                return found

            return callback

        return decorate

    def progress(self) -> tuple[str, float] | None:
        """Of the task that has run longest, unless that has just begun."""
        task = min(list(self._tasks.values()), key=lambda each: each.began, default=None)
        if task is None or time.monotonic() - task.began < _QUICK:
            return None
        return task.title + f": {task.stage.lower()}" * bool(task.stage), task.share

    def cancel(self) -> None:
        for task in list(self._tasks.values()):
            task.stopped = True


def with_messages(function: Callable[[], Any]) -> tuple[Any, list[Message]]:
    """Call a function within a task. Return what it returns, and what it said."""
    messages = _current.get().messages
    start = len(messages)
    return function(), list(dict.fromkeys(messages[start:]))


def in_words(text: str) -> str:
    """Without the dashes of those flags that are fields here."""

    def named(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", " ")
        return f"“{name}”" if _FIELDS.fullmatch(name) else f"the command line's {flag[0]}"

    return re.sub(r"(?<![\w-])--([a-z][a-z-]*)", named, text)
