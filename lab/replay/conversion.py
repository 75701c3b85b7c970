"""Converts a recording into a stream.

A row is the microseconds since the row before, what happens, and three numbers. Orders are numbered
as they come, and named by how many have come since, which compresses well. Prices are in nanos.
"""

from collections.abc import Callable
from typing import IO, Final

from lab.replay.follower import Follower
from lab.replay.recording import Recording
from lab.replay.stream import Facts, StreamWriter
from lab.replay.tick import TickFinder
from protocol.errors import TickyardError
from protocol.journal import commands, events

ROW: Final = 5
REST: Final = 0  # Buy, price and quantity.
TAKE: Final = 1  # The same, of an `ioc` order.
CANCEL: Final = 2  # Order.
AMEND: Final = 3  # Order, its new price or 0, and its new total.
FILLED: Final = 4  # Order, and how much the latest TAKE took of it on the day.
VOLUME: Final = 5  # The volume that the record reports, and the part that is not replayed.
_BLOCK: Final = 8_192 * ROW


def convert(recording: Recording, file: IO[bytes], show: Callable[[float], None]) -> None:
    follower, writer, rows = Follower(recording), StreamWriter(file), _Rows()
    summary, shadow = follower.summary, follower.shadow
    if recording.is_lobster and recording.book is None:
        recording.notice(
            f"no book file fits {recording.flow.name}, so its levels cannot be repaired. Unless "
            "the file is very deep, the book will drift from the real one"
        )
    for sent, happened in follower.run():
        rows.add(shadow.now_us, sent, happened)
        rows.add_volume(shadow.now_us, summary.recorded_volume, summary.hidden_volume)
        if len(rows.block) >= _BLOCK:
            writer.block(rows.block)
            rows.block = []
            show(recording.flow.progress)
    if rows.first_us < 0:
        raise TickyardError(f"{recording.flow} holds no orders")
    if rows.block:
        writer.block(rows.block)
    tick, span_us = rows.ticks.tick_nanos(), rows.last_us - rows.first_us
    first_trade_us = None if rows.first_trade_us < 0 else rows.first_trade_us - rows.first_us
    writer.finish(Facts(tick, span_us, first_trade_us, recording.nameless_notices()))


class _Rows:
    def __init__(self) -> None:
        self.block: list[int] = []
        self.ticks = TickFinder()
        self.first_us = -1
        self.last_us = 0
        self.first_trade_us = -1
        self._orders = 0
        self._recorded = 0
        self._hidden = 0

    def add(self, now_us: int, sent: list[commands.Command], happened: list[events.Event]) -> None:
        if sent and self.first_us < 0:
            self.first_us = self.last_us = now_us
        for command in sent:
            if type(command) is commands.Place:
                self._orders += 1
                is_taker, buy, nanos = command.tif == "ioc", command.buy, command.price_nanos
                self.ticks.see(buy and not is_taker, nanos)
                self._row(now_us, TAKE if is_taker else REST, int(buy), nanos, command.qty)
                if is_taker:
                    self._add_fills(now_us, command.id, happened)
            elif type(command) is commands.Cancel:
                self._row(now_us, CANCEL, self._age(command.id), 0, 0)
            elif type(command) is commands.Amend:
                if nanos := command.price_nanos:
                    self.ticks.see(True, nanos)
                self._row(now_us, AMEND, self._age(command.id), nanos, command.qty or 0)

    def add_volume(self, now_us: int, recorded: int, hidden: int) -> None:
        """The figures are totals so far."""
        if recorded != self._recorded:
            self._row(now_us, VOLUME, recorded - self._recorded, hidden - self._hidden, 0)
            self._recorded, self._hidden = recorded, hidden

    def _add_fills(self, now_us: int, taker: str, happened: list[events.Event]) -> None:
        if self.first_trade_us < 0:
            self.first_trade_us = now_us
        for trade in happened:
            if type(trade) is events.Traded and taker in (trade.buy_id, trade.sell_id):
                resting = trade.sell_id if trade.buy_id == taker else trade.buy_id
                self._row(now_us, FILLED, self._age(resting), trade.qty, 0)

    def _age(self, id: str) -> int:
        return self._orders - int(id)

    def _row(self, now_us: int, what: int, first: int, second: int, third: int) -> None:
        after_us = 0 if self.first_us < 0 else now_us - self.last_us
        self.block += (after_us, what, first, second, third)
        self.last_us = now_us
