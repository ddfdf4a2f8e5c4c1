"""How long a Spark session that this package starts is kept."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Scope(NamedTuple):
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
