"""The price at which a position falls due, and an index that finds those which have.

`isolated` is the rule of Tsang, Olsen and Masry (2012): the last trade is strictly beyond the
average price times (1 - margin) for a long, or (1 + margin) for a short.

`cross` is due when equity is below the maintenance share of the exposure. That depends on several
prices at once, so the spare equity is split among the positions, and each is watched at the price
that would use up its part. While no price passes its watch, the account cannot be due.
"""

from heapq import heapify, heappop, heappush
from typing import Final

from engine.core.accounts import Account, Position
from engine.core.arithmetic import times
from protocol.money import NANOS

_HIGHEST: Final = 1 << 61
_SPARE_ENTRIES: Final = 64


def spare_equity(account: Account) -> int:
    """In nanos of nanos, so that it is exact."""
    return account.equity() * NANOS - account.maintenance * account.exposure()


def trigger(account: Account, position: Position) -> int:
    """In nanos, rounded so that "strictly beyond" stays exact. Other prices are held still."""
    if account.cross:
        return _after_losing(account, position, spare_equity(account))
    # Lowest terms keep the products within machine integers.
    above, below = account.margin_above, account.margin_below
    if position.qty > 0:
        return -(times(-position.cost, below - above) // times(position.qty, below))
    return times(position.cost, below + above) // times(position.qty, below)


def is_due(account: Account, position: Position) -> bool:
    if account.cross:
        return spare_equity(account) < 0
    mark, price = position.instrument.mark, trigger(account, position)
    return mark > 0 and (mark < price if position.qty > 0 else mark > price)


def _after_losing(account: Account, position: Position, spare: int) -> int:
    price = position.value() // position.qty
    if position.qty > 0:
        price -= spare // (position.qty * (NANOS - account.maintenance))
    else:
        price += spare // (-position.qty * (NANOS + account.maintenance))
    return max(0, min(price, _HIGHEST))


class _Heap:
    """Positions, the lowest key first. An entry counts while its ID is still the position's."""

    def __init__(self) -> None:
        self._entries: list[tuple[int, int, Position]] = []
        self._kept = _SPARE_ENTRIES

    def push(self, position: Position) -> None:
        heappush(self._entries, (position.watch_key, position.watch_id, position))
        if len(self._entries) > self._kept:
            self._entries = [entry for entry in self._entries if entry[1] == entry[2].watch_id]
            heapify(self._entries)
            self._kept = 2 * len(self._entries) + _SPARE_ENTRIES

    def pop_below(self, key: int, found: list[Position]) -> None:
        while self._entries and self._entries[0][0] < key:
            _, watch_id, position = heappop(self._entries)
            if watch_id == position.watch_id:
                position.watch_id = 0
                found.append(position)


class Watchlist:
    """It is derived from the accounts, so it is neither stored nor able to change a result."""

    def __init__(self) -> None:
        self._longs: dict[str, _Heap] = {}
        self._shorts: dict[str, _Heap] = {}
        self._last_id = 0

    def watch(self, account: Account, positions: list[Position]) -> None:
        """Watches open positions of an account that is not due."""
        part = spare_equity(account) // len(positions) if account.cross and positions else 0
        for position in positions:
            long = position.qty > 0
            if not account.cross:
                price = trigger(account, position)
            else:
                price = _after_losing(account, position, part)
                if not position.instrument.mark:
                    # It counts at cost, whose average was rounded, so it is watched a nano early.
                    price += 1 if long else -1
            key = -price if long else price
            if long and price <= 0:
                position.watch_id = 0
            # A watch that comes too early costs one review, which is less than moving it each time.
            elif not position.watch_id or long != position.watch_long or key < position.watch_key:
                self._last_id += 1
                position.watch_id, position.watch_key = self._last_id, key
                position.watch_long = long
                heaps, symbol = self._longs if long else self._shorts, position.instrument.symbol
                if symbol not in heaps:
                    heaps[symbol] = _Heap()
                heaps[symbol].push(position)

    def passed(self, symbol: str, mark: int) -> list[Position]:
        """Removes and returns the positions whose watch the mark is beyond."""
        found: list[Position] = []
        if symbol in self._longs:
            self._longs[symbol].pop_below(-mark, found)
        if symbol in self._shorts:
            self._shorts[symbol].pop_below(mark, found)
        return found
