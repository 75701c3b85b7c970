"""Finds what belongs to a market by its symbol and venue."""

from typing import Generic, TypeVar

from protocol.errors import Refused, unknown
from protocol.terms import choose_venue

T = TypeVar("T")


class Directory(Generic[T]):
    def __init__(self) -> None:
        self._symbols: dict[str, dict[str, T]] = {}
        self.changes = 0

    def add(self, symbol: str, venue: str, entry: T) -> None:
        self.changes += 1
        self._symbols.setdefault(symbol, {})[venue] = entry

    def venues(self, symbol: str) -> dict[str, T]:
        venues = self._symbols.get(symbol)
        if venues is None:
            raise Refused("unknown_symbol", unknown("symbol", symbol, self._symbols))
        return venues

    def find(self, symbol: str, venue: str | None) -> T:
        venues = self.venues(symbol)
        if venue is not None and venue in venues:
            return venues[venue]
        return venues[choose_venue(symbol, venue, venues)]

    def matching(self, symbol: str, venue: str) -> list[T]:
        """The entries of a symbol, a venue or both. An empty name matches all."""
        if symbol and venue in (venues := self.venues(symbol)):
            return [venues[venue]]
        chosen = [self.venues(symbol)] if symbol else list(self._symbols.values())
        entries = [e for venues in chosen for name, e in venues.items() if venue in ("", name)]
        if venue and not entries:
            known = [name for venues in chosen for name in venues]
            raise Refused("unknown_venue", unknown("venue", venue, known))
        return entries
