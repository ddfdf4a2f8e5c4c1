"""The interface through which methods run their tasks, locally or on Spark."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Engine(Protocol):
    """Runs one task per item in parallel, with data that all tasks share."""

    @property
    def name(self) -> str: ...

    @property
    def workers(self) -> int:
        """Number of tasks that can run at a time."""

    @property
    def largest_share(self) -> float:
        """Size limit, in bytes, of the `shared` argument of `map` and `sum`."""
        ...

    def map(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str,
    ) -> Iterator[Outcome]:
        """Yield task(shared, item) for each item in order, holding few outcomes at a time.

        `task` is a plain module-level function, and `shared` is read-only. `label` names the work
        in the progress display.
        """
        ...

    def sum(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str,
    ) -> Outcome:
        """Return the sum of task(shared, item) over one or more items."""
        ...
