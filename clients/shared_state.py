"""What bots that run together share outside the exchange, where a paper lets them talk."""

from collections.abc import Callable
from random import Random
from typing import Protocol, TypeVar, cast


class Shared(Protocol):
    def leave(self, name: str) -> None: ...


S = TypeVar("S", bound=Shared)


class SharedState:
    def __init__(self, seed: str) -> None:
        self._seed = seed
        self._objects: dict[tuple[object, str, str], Shared] = {}

    def find(self, make: Callable[[Random], S], symbol: str, venue: str) -> S:
        """The one of its kind in a market. It has a random stream of its own."""
        key = (make, symbol, venue)
        if key not in self._objects:
            # The label is part of what a seed fixes, so it stays as it was released.
            self._objects[key] = make(Random(f"{self._seed}/company"))
        return cast(S, self._objects[key])

    def dismiss(self, name: str) -> None:
        for each in self._objects.values():
            each.leave(name)
