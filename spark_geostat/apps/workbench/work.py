"""Work in the background: tasks that can be stopped, and a cache that they share."""

import itertools
import logging
import re
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from spark_geostat.base import InputError, recording
from spark_geostat.base.reporting import Listener, listening

T = TypeVar("T")
_FIELDS = re.compile(
    "value|[xyz]|depth|top|bottom|hole|collar|step|(collar|survey) table|nodata|crs|layer|decimal|"
    "geometry|transform|trend|max lag|seed|cell|bounds|mask|neighbors|time|time format|"
    "drift|secondary|domain|realizations|totals|leave out|model"
)
"""The command-line options that have a control on the page."""
_GRACE = 0.5
"""Seconds that a superseded task goes on, in case its successor needs what it is computing."""
_current: ContextVar["Task | None"] = ContextVar("task", default=None)


class _StoppedError(Exception):
    pass


class Task(Listener):
    """A function that runs in a thread of its own, until it ends or is no longer wanted.

    When it is `done`, it has either an `outcome` or an `error`. `share` is the fraction done of its
    current `stage`. `is_watched` says whether its page is still open.
    """

    def __init__(
        self, title: str, function: Callable[[], Any], is_watched: Callable[[], bool]
    ) -> None:
        self.title, self.stage, self.share = title, "", 0.0
        self.began, self.done = time.monotonic(), threading.Event()
        self.outcome: Any = None
        self.error: str | None = None
        self.was_stopped = False
        self.waiters: list[Task] = []
        self._deadline, self._is_watched = float("inf"), is_watched
        threading.Thread(target=self._run, args=[function], daemon=True).start()

    def supersede(self) -> None:
        self._deadline = min(self._deadline, time.monotonic() + _GRACE)

    def cancel(self) -> None:
        self._deadline = 0.0

    @property
    def is_cancelled(self) -> bool:
        return not self._deadline

    @property
    def is_wanted(self) -> bool:
        """Whether its own page wants it, or a task that waits for what it is computing."""
        if time.monotonic() < self._deadline and self._is_watched():
            return True
        return any(each.is_wanted for each in list(self.waiters))

    def stop_if_asked(self) -> None:
        if not self.is_wanted:
            raise _StoppedError

    def notice(self, text: str) -> None:
        """Messages are kept with the values in the `Cache`."""

    warn = notice

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        steps = itertools.count()

        def advance() -> None:
            self.stop_if_asked()
            self.stage, self.share = label, next(steps) / max(total, 1)

        advance()
        yield advance

    def _run(self, function: Callable[[], Any]) -> None:
        _current.set(self)
        try:
            with listening(self):
                self.outcome = function()
        except _StoppedError:
            self.error, self.was_stopped = "Stopped.", True
        except Exception as fault:
            self.error = explained(fault)
        finally:
            self.done.set()


@dataclass(frozen=True)
class Computed(Generic[T]):
    """A value, and the notices and warnings of its computation."""

    value: T
    messages: list[str]


class Cache:
    """The last few values of each kind. One that several tasks ask for is computed once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[str, OrderedDict[Hashable, Computed[Any]]] = {}
        self._running: dict[Hashable, tuple[Task | None, threading.Event]] = {}

    def get(self, kind: str, key: Hashable, compute: Callable[[], T], most: int) -> Computed[T]:
        task = _current.get()
        while True:
            with self._lock:
                kept = self._kept.setdefault(kind, OrderedDict())
                if key in kept:
                    kept.move_to_end(key)
                    return kept[key]
                own = task, threading.Event()
                running = self._running.setdefault((kind, key), own)
            if running is own:
                break
            _wait(task, *running)
        try:
            with recording() as messages:
                found = Computed(compute(), messages)
            with self._lock:
                kept[key] = found
                if len(kept) > most:
                    kept.popitem(last=False)
            return found
        finally:
            del self._running[kind, key]
            own[1].set()


def _wait(task: Task | None, owner: Task | None, ended: threading.Event) -> None:
    """Wait for the `owner`'s computation, which goes on for as long as `task` is wanted."""
    if task is None or owner is None:
        ended.wait()
        return
    owner.waiters.append(task)
    try:
        while not ended.wait(0.1):
            task.stage, task.share = owner.stage, owner.share
            task.stop_if_asked()
    finally:
        owner.waiters.remove(task)


def explained(fault: Exception) -> str:
    """What the page says of an exception."""
    if isinstance(fault, InputError | OSError):
        return reword_flags(str(fault))
    if isinstance(fault, MemoryError):
        return "There is not enough memory for that. Use larger cells."
    logging.getLogger(__name__).error("A fault in the workbench", exc_info=fault)
    return f"That failed, with {fault!r}. Please report it."


def reword_flags(text: str) -> str:
    """Reword the --flags in a message as controls of the page, or as the command line's."""

    def named(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", " ")
        return f"“{name}”" if _FIELDS.fullmatch(name) else f"the command line's {flag[0]}"

    return re.sub(r"(?<![\w-])--([a-z][a-z-]*)", named, text)
