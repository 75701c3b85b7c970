"""What bots that run together share outside the exchange, where a paper lets them talk."""

from collections.abc import Callable
from random import Random
from typing import Protocol, TypeVar, cast


class Gathering(Protocol):
    def leave(self, name: str) -> None: ...


G = TypeVar("G", bound=Gathering)


class Company:
    def __init__(self, seed: str) -> None:
        self._seed = seed
        self._gatherings: dict[tuple[object, str, str], Gathering] = {}

    def gathering(self, make: Callable[[Random], G], symbol: str, venue: str) -> G:
        """The one of its kind in a market. It has a random stream of its own."""
        key = (make, symbol, venue)
        if key not in self._gatherings:
            self._gatherings[key] = make(Random(f"{self._seed}/company"))
        return cast(G, self._gatherings[key])

    def dismiss(self, name: str) -> None:
        for gathering in self._gatherings.values():
            gathering.leave(name)
