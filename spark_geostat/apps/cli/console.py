"""What the command says on standard error: notices, progress bars and the closing summary."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

from spark_geostat.base.errors import without_secrets
from spark_geostat.base.reporting import Listener

_BAR_AFTER, _LINE_EVERY = 1.0, 10.0


def say(text: str, file: TextIO | None = None) -> None:
    """Control characters from users' files must not reach the terminal."""
    print(
        re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", without_secrets(text)),
        file=file or sys.stderr,
        flush=True,
    )


def say_table(rows: Mapping[str, str], file: TextIO | None = None) -> None:
    for name, text in rows.items():
        say(f"{name:<11} {text}", file)


class Console(Listener):
    """Long work gets a bar on a terminal, and an occasional line in a log."""

    def __init__(self) -> None:
        self._busy = threading.Lock()

    def notice(self, text: str) -> None:
        say(text)

    def warn(self, text: str) -> None:
        say(f"Warning: {text}")

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        if not self._busy.acquire(blocking=False):  # work within work has no bar of its own
            yield lambda: None
            return
        bar = _Progress(label, total)
        try:
            yield bar.advance
        finally:
            bar.close()
            self._busy.release()


class _Progress:
    def __init__(self, label: str, total: int) -> None:
        self._label, self._total, self._done = label, total, 0
        self._since, self._on_terminal = time.monotonic(), sys.stderr.isatty()
        self._bar: Any = None

    def advance(self) -> None:
        self._done += 1
        waited = time.monotonic() - self._since
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=self._done)
        elif self._on_terminal and waited > _BAR_AFTER:
            from rich import console, progress

            self._bar = progress.Progress(console=console.Console(stderr=True), transient=True)
            self._bar.add_task(self._label, total=self._total, completed=self._done)
            self._bar.start()
        elif waited > _LINE_EVERY:
            say(f"{self._label}: {self._done / self._total:.0%}")
            self._since = time.monotonic()

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
