"""Plays a stream into a market in which others trade too.

Nothing is read from the stream before its time, except how long it is until then.
"""

from math import ceil
from typing import Final, final

from mypy_extensions import mypyc_attr

from lab.replay.conversion import AMEND, CANCEL, FILLED, REST, ROW, TAKE
from lab.replay.stream import Stream

ENDED: Final = -1
_LIMITS: Final = ("buying_power", "too_many_orders", "position_limit", "order_limit")


@mypyc_attr(allow_interpreted_subclasses=True)
class Sender:
    """The way to the market. Prices are in nanos, and on its tick."""

    def place(self, buy: bool, nanos: int, qty: int, ioc: bool) -> str:
        raise NotImplementedError

    def amend(self, id: str, nanos: int, qty: int) -> None:
        raise NotImplementedError

    def cancel(self, id: str) -> None:
        raise NotImplementedError

    def is_open(self, id: str) -> bool:
        """As far as is known. An order that is on its way counts."""
        raise NotImplementedError


def advice(code: str, message: str) -> str | None:
    """Why a replay cannot go on after this rejection, if it cannot."""
    return (
        f"{message}; give the record an account with unlimited = true" if code in _LIMITS else None
    )


@final
@mypyc_attr(acyclic=True)
class _Recorded:
    """An order as it stood on the day."""

    def __init__(self, buy: bool, nanos: int, qty: int) -> None:
        self.buy = buy
        self.nanos = nanos
        self.qty = qty
        self.filled = 0
        self.id = ""
        self.unsent = 0  # What it had filled before its rest was sent.


@final
class Player:
    def __init__(
        self, stream: Stream, skip_us: int, speed: float, tick_nanos: int, sender: Sender
    ) -> None:
        self.recorded_volume = 0
        self.hidden_volume = 0
        self.next_us = 0  # The time of the next row, in the record, or ENDED.
        self.used_up: dict[str, list[str]] = {}  # Orders that a taker finished on the day.
        self._blocks = stream.blocks()
        self._rows: list[int] = []
        self._at = 0
        self._skip_us = skip_us
        self._speed = speed
        self._tick_nanos = tick_nanos
        self._sender = sender
        self._is_sending = False
        self._book: dict[int, _Recorded] = {}  # In the order in which they joined their queues.
        self._orders = 0
        self._taker = ""
        self._move_on(0)

    def due_us(self) -> int:
        """How long after the start the next row is played."""
        into_us = self.next_us - self._skip_us
        return into_us if self._speed == 1 else ceil(into_us / self._speed)

    def pass_over(self, rows: int) -> bool:
        """Follows so many of the rows that are skipped. Returns whether they are all done."""
        while rows and ENDED != self.next_us < self._skip_us:
            self._follow()
            rows -= 1
        return rows > 0

    def lay_book(self) -> None:
        """Sends every order that rests at this time. The account must have none open."""
        self._is_sending = True
        self.used_up.clear()
        for order in self._book.values():
            order.unsent = order.filled
            left = order.qty - order.filled
            order.id = self._sender.place(
                order.buy, self._on_tick(order.nanos, order.buy), left, False
            )

    def play_instant(self) -> int:
        """Sends all that happened at the time of the next row. Returns how many rows that was."""
        now_us, rows = self.next_us, 0
        while self.next_us == now_us:
            self._follow()
            rows += 1
        return rows

    def tidy(self) -> None:
        """A taker may have traded with someone else. What it used up on the day is withdrawn, since
        the record never mentions that again. In an auction market this waits for the auction."""
        sender = self._sender
        for taker in [id for id in self.used_up if not sender.is_open(id)]:
            for id in self.used_up.pop(taker):
                if sender.is_open(id):
                    sender.cancel(id)

    def _follow(self) -> None:
        rows, at, sender = self._rows, self._at, self._sender
        what, first, second = rows[at + 1], rows[at + 2], rows[at + 3]
        if what == REST:
            self._orders += 1
            order = self._book[self._orders] = _Recorded(first == 1, second, rows[at + 4])
            if self._is_sending:
                order.id = sender.place(
                    order.buy, self._on_tick(second, order.buy), order.qty, False
                )
        elif what == CANCEL:
            order = self._book.pop(self._orders - first)
            if sender.is_open(order.id):
                sender.cancel(order.id)
        elif what == TAKE:
            self._orders += 1
            if self._is_sending:
                nanos = self._on_tick(second, first != 1)
                self._taker = sender.place(first == 1, nanos, rows[at + 4], True)
        elif what == FILLED:
            self._fill(self._orders - first, second)
        elif what == AMEND:
            self._amend(self._orders - first, second, rows[at + 4])
        elif self._is_sending:
            self.recorded_volume += first
            self.hidden_volume += second
        self._move_on(at + ROW)

    def _fill(self, number: int, qty: int) -> None:
        order = self._book[number]
        order.filled += qty
        if order.filled == order.qty:
            del self._book[number]
            if self._sender.is_open(order.id):
                self.used_up.setdefault(self._taker, []).append(order.id)

    def _amend(self, number: int, nanos: int, qty: int) -> None:
        order = self._book[number]
        order.qty = qty
        if nanos:
            order.nanos = nanos
            self._book[number] = self._book.pop(number)
        if self._sender.is_open(order.id):
            nanos = nanos and self._on_tick(nanos, order.buy)
            self._sender.amend(order.id, nanos, qty - order.unsent)

    def _move_on(self, at: int) -> None:
        if at == len(self._rows):
            self._rows, at = next(self._blocks, []), 0
        self._at = at
        self.next_us = self.next_us + self._rows[at] if self._rows else ENDED

    def _on_tick(self, nanos: int, is_bid: bool) -> int:
        """Bids go down and asks up, so that rounding makes nothing cross."""
        tick = self._tick_nanos
        over = nanos % tick
        if not over:
            return nanos
        return max(tick, nanos - over) if is_bid else nanos - over + tick
