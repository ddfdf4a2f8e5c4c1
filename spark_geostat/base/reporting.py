"""Notices, warnings and progress, routed to whoever listens in the current context.

Without a listener, notices go to the ``spark_geostat`` logger and warnings to ``warnings``.
"""

import itertools
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from spark_geostat.base.errors import GeostatWarning, without_secrets


class Listener:
    """Receives what a computation has to say."""

    def notice(self, text: str) -> None:
        logging.getLogger("spark_geostat").info("%s", text)

    def warn(self, text: str) -> None:
        warnings.warn(text, GeostatWarning, stacklevel=4)

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        """Yield a function to call after each of `total` steps."""
        yield lambda: None

    def stop_if_asked(self) -> None:
        """Give the listener a chance to raise, where long work has no step to report."""


class Warned(str):
    """A recorded message that was a warning."""


class Recorder(Listener):
    """Keeps each distinct message, and passes it on if there is an outer listener."""

    def __init__(self, outer: Listener | None = None) -> None:
        self.outer = outer
        self.messages: list[str] = []

    def notice(self, text: str) -> None:
        if self._is_new(text) and self.outer:
            self.outer.notice(text)

    def warn(self, text: str) -> None:
        if self._is_new(Warned(text)) and self.outer:
            self.outer.warn(text)

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        with (self.outer or Listener()).progress(label, total) as advance:
            yield advance

    def stop_if_asked(self) -> None:
        if self.outer:
            self.outer.stop_if_asked()

    def _is_new(self, text: str) -> bool:
        if text in self.messages:
            return False
        self.messages.append(text)
        return True


class _Rewording(Listener):
    def __init__(self, outer: Listener, reworded: Callable[[str], str]) -> None:
        self._outer, self._reworded = outer, reworded

    def notice(self, text: str) -> None:
        self._outer.notice(self._reworded(text))

    def warn(self, text: str) -> None:
        self._outer.warn(self._reworded(text))

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        with self._outer.progress(label, total) as advance:
            yield advance

    def stop_if_asked(self) -> None:
        self._outer.stop_if_asked()


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def current() -> Listener:
    return _listener.get() or Listener()


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def recording(*, silent: bool = False) -> Iterator[list[str]]:
    """Collect the messages of a block; `silent` keeps them from the outer listener."""
    recorder = Recorder(None if silent else current())
    with listening(recorder):
        yield recorder.messages


def rewording(reworded: Callable[[str], str]) -> AbstractContextManager[None]:
    """Pass the messages of a block through a function."""
    return listening(_Rewording(current(), reworded))


class _Watcher(Listener):
    def __init__(
        self, message: Callable[[str, bool], None], progress: Callable[[str, float], None]
    ) -> None:
        self._message, self._progress = message, progress

    def notice(self, text: str) -> None:
        self._message(text, False)

    def warn(self, text: str) -> None:
        self._message(text, True)

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        done = itertools.count(1)
        self._progress(label, 0.0)
        yield lambda: self._progress(label, next(done) / total)


def watching(
    message: Callable[[str, bool], None], progress: Callable[[str, float], None] | None = None
) -> AbstractContextManager[None]:
    """Within the block, pass what this thread's calls have to say to functions of your own.

    Args:
        message: Takes each text, and whether it is a warning.
        progress: Takes the name of a stage, and the share of it that is done. An exception that it
            raises stops the call.

    >>> import spark_geostat as sg
    >>> with sg.watching(lambda text, is_warning: print(text)):
    ...     samples = sg.Samples([[0, 0], [10, 0]], [1, None])
    1 row dropped: a coordinate or a value is missing.
    """
    return listening(_Watcher(message, progress or (lambda *_: None)))


def notice(text: str) -> None:
    """Say what was chosen on the user's behalf."""
    current().notice(without_secrets(text))


def warn(text: str) -> None:
    """Say what changed the data or weakens the result."""
    current().warn(without_secrets(text))
