"""Recorded order flow as one of a scenario's bots."""

from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from clients.bots.terms import Rate
from clients.strategy import Strategy
from lab.replay.follower import Follower, Step
from lab.replay.recording import Recording, find_recording
from protocol.api.trading import Accepted, Cancelled, Fill, Rejected
from protocol.errors import Refused, TickyardError
from protocol.journal import commands, events
from protocol.money import plain
from protocol.reading.durations import duration_us

CAVEAT = (
    "Recorded traders do not react. They send what they sent on the day, whatever the mode and "
    "whatever other bots do. Real traders would have changed their orders."
)
_ROWS_AT_ONCE, _MOST_UNANSWERED = 500, 5_000


class RecordedFlow(Strategy):
    """Sends a record's orders at their recorded times. Other traders may get to them first.

    An execution is an incoming `ioc` order. If that trades with someone else, the recorded order
    that it used up on the day is withdrawn afterwards, since the record never mentions it again.
    """

    file: str = ""
    book_file: str | None = None
    instrument: str | None = None
    speed: Rate = 1.0
    skip: str = "0"  # How much of the record to pass over, from its first order.

    wants_book = False

    def __init__(self) -> None:
        if not self.file:
            raise TickyardError("recorded_flow needs the setting `file`")
        try:
            self._skip_us = duration_us(self.skip)
        except ValueError as error:
            raise TickyardError(f"recorded_flow: skip: {error}") from None
        book = Path(self.book_file) if self.book_file else None
        self._recording: Recording = find_recording(Path(self.file), book, None, self.instrument)
        self._ours: dict[str, str] = {}  # Our open orders' IDs, by the shadow's.
        self._theirs: dict[str, str] = {}
        self._used_up: dict[str, list[str]] = {}  # The shadow's IDs, by our incoming order's.
        self._shortfalls: dict[str, int] = {}  # What an order had filled before we sent its rest.
        self._unanswered: set[str] = set()

    def on_start(self) -> None:
        self._follower = Follower(self._recording)
        self._steps: Iterator[Step] = (step for step in self._follower.run() if step[0])
        self._coming = next(self._steps, None)
        self._from_us = self._follower.shadow.now_us + self._skip_us
        self._pass_over()

    def on_reconnect(self) -> None:
        """A disconnect has cancelled our orders, or some of them."""
        self.cancel_all()
        for known in (self._ours, self._theirs, self._used_up, self._shortfalls, self._unanswered):
            known.clear()
        self._lay_book()

    def on_accepted(self, report: Accepted) -> None:
        self._unanswered.discard(report.id)

    def on_fill(self, fill: Fill) -> None:
        if not fill.left:
            self._ended(fill.id)

    def on_cancelled(self, report: Cancelled) -> None:
        self._ended(report.id)

    def on_rejected(self, report: Rejected) -> None:
        if report.request == "new":
            self._unanswered.discard(report.id)
            self._ended(report.id)
            if report.code in ("buying_power", "too_many_orders", "position_limit", "order_limit"):
                raise Refused(
                    report.code,
                    f"{report.message}; give the record an account with unlimited = true",
                )

    def _pass_over(self) -> None:
        for _ in range(_ROWS_AT_ONCE):
            if self._coming is None:
                raise TickyardError(f"{self.file} has no orders after a skip of {self.skip}")
            if self._follower.shadow.now_us >= self._from_us:
                self._began_us = self.now_us
                if self._skip_us:
                    self._lay_book()
                self._play()
                return
            self._coming = next(self._steps, None)
        self.after(0, self._pass_over)

    def _lay_book(self) -> None:
        """The shadow is one step ahead, so that step is in this book and is not sent again."""
        shadow, nanos = self._follower.shadow, self._recording.nanos_per_tick
        for order in sorted(shadow.orders.values(), key=lambda order: order.place):
            self._send(order.id, order.buy, order.price * nanos, order.left, False)
            self._shortfalls[order.id] = order.qty - order.left
        self._coming = self._coming and ([], [])

    def _play(self) -> None:
        for _ in range(_ROWS_AT_ONCE):
            if self._coming is None:
                return
            into_us = round((self._follower.shadow.now_us - self._from_us) / self.speed)
            wait_us = self._began_us + into_us - self.now_us
            if wait_us > 0 or len(self._unanswered) > _MOST_UNANSWERED:
                self._host.after(wait_us if wait_us > 0 else 1000, self._play)
                return
            self._repeat(*self._coming)
            self._coming = next(self._steps, None)
        self.after(0, self._play)

    def _repeat(self, sent: list[commands.Command], happened: list[events.Event]) -> None:
        for command in sent:
            if isinstance(command, commands.Place):
                self._send(
                    command.id, command.buy, command.price_nanos, command.qty, command.tif == "ioc"
                )
            elif isinstance(command, commands.Cancel):
                self._withdraw(command.id)
            elif isinstance(command, commands.Amend) and command.id in self._ours:
                price = self._price(command.price_nanos) if command.price_nanos else None
                qty = max(0, (command.qty or 0) - self._shortfalls.get(command.id, 0))
                self.amend(self._ours[command.id], price=price, qty=qty)
        for trade in happened:
            if isinstance(trade, events.Traded) and trade.taker:
                sides = [(trade.buy_id, trade.buy_left), (trade.sell_id, trade.sell_left)]
                (incoming, _), (resting, left) = sides if trade.taker == "buy" else sides[::-1]
                if not left:
                    self._used_up.setdefault(self._ours[incoming], []).append(resting)

    def _send(self, name: str, buy: bool, nanos: int, qty: int, ioc: bool) -> None:
        send = self.buy if buy else self.sell
        id = send(qty, self._price(nanos), tif="ioc" if ioc else "gtc", self_trade="allow")
        self._ours[name], self._theirs[id] = id, name
        self._unanswered.add(id)

    def _price(self, nanos: int) -> Decimal:
        return self.to_tick(plain(nanos))

    def _withdraw(self, name: str) -> None:
        if name in self._ours:
            self.cancel(self._ours[name])

    def _ended(self, id: str) -> None:
        if (name := self._theirs.pop(id, None)) is not None:
            del self._ours[name]
            self._shortfalls.pop(name, None)
        if used_up := self._used_up.pop(id, None):
            # Their own last fills may be in the reports that follow this one.
            self.after(0, lambda: self._withdraw_all(used_up))

    def _withdraw_all(self, names: list[str]) -> None:
        for name in names:
            self._withdraw(name)
