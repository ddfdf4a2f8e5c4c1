"""The lifetime of a Spark session that this package starts."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Scope(NamedTuple):
    """A block of code at whose end the sessions started in it are stopped.

    stack: the callbacks that stop those sessions.
    whole_program: whether the block is the entire application, rather than one library call.
    """

    stack: ExitStack
    whole_program: bool


_scope: ContextVar[Scope | None] = ContextVar("session scope", default=None)


def current_scope() -> Scope | None:
    return _scope.get()


@contextmanager
def session_scope(*, whole_program: bool = False) -> Iterator[None]:
    """Keep a session that is started in the block until the outermost such block ends."""
    if _scope.get() is not None:
        yield
        return
    with ExitStack() as stack:
        stack.callback(_scope.reset, _scope.set(Scope(stack, whole_program)))
        yield
