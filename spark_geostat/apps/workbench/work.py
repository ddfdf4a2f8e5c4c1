"""Long-running callbacks, which show progress, can be cancelled, and yield to a newer call."""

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
"""The command-line options that have a field on the page."""
_PROGRESS_DELAY = 0.4
"""Seconds that a task runs before its progress is shown."""


class _StoppedError(Exception):
    pass


@dataclass
class _Task:
    """One running callback. `share` is the fraction done of its current `stage`."""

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

    def record(self, text: str, is_warning: bool) -> None:
        self.messages.append((reword_flags(text), is_warning))


_current: ContextVar[_Task] = ContextVar("task")


class Work:
    """The running tasks, at most one for each slot. A slot names a part of the page."""

    def __init__(self) -> None:
        self._tasks: dict[str, _Task] = {}

    def run_as_task(
        self, slot: str, title: str
    ) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
        """Decorate a callback so that it runs as the task of `slot`, and stops any earlier one.

        Errors are shown in the element "<slot>-error", and `title` beside the progress bar.
        """

        def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
            @functools.wraps(function)
            def callback(*arguments: Any) -> Any:
                task, found, error = _Task(title), dash.no_update, ""
                if earlier := self._tasks.get(slot):
                    earlier.stopped = True
                self._tasks[slot] = task
                _current.set(task)
                try:
                    with sg.watching(task.record, task.advance):
                        found = function(*arguments)
                except _StoppedError:
                    error = "Cancelled. Change a setting to start again."
                except (sg.InputError, OSError) as problem:
                    error = reword_flags(str(problem))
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
        """The label and fraction done of the oldest task; None if none has run long enough."""
        task = min(list(self._tasks.values()), key=lambda each: each.began, default=None)
        if task is None or time.monotonic() - task.began < _PROGRESS_DELAY:
            return None
        return task.title + f": {task.stage.lower()}" * bool(task.stage), task.share

    def cancel(self) -> None:
        for task in list(self._tasks.values()):
            task.stopped = True


def with_messages(function: Callable[[], Any]) -> tuple[Any, list[Message]]:
    """Call a function within the current task. Return its result, and its distinct messages."""
    messages = _current.get().messages
    start = len(messages)
    return function(), list(dict.fromkeys(messages[start:]))


def reword_flags(text: str) -> str:
    """Reword the --flags in a message as fields of the page, or as the command line's."""

    def named(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", " ")
        return f"“{name}”" if _FIELDS.fullmatch(name) else f"the command line's {flag[0]}"

    return re.sub(r"(?<![\w-])--([a-z][a-z-]*)", named, text)
