"""What a method may ask of an engine."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Engine(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def workers(self) -> int: ...

    @property
    def largest_share(self) -> float:
        """The most bytes that `shared` may take."""
        ...

    def map(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str,
    ) -> Iterator[Outcome]:
        """Yield task(shared, item) for each item in order, holding few outcomes at a time.

        `task` is a plain module-level function, and `shared` is read-only.
        """
        ...

    def sum(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str,
    ) -> Outcome:
        """Add up the outcomes of one or more items."""
        ...
