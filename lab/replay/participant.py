"""Recorded order flow as one of a scenario's bots."""

import logging
from math import ceil
from pathlib import Path

from clients.bots.terms import Rate
from clients.strategy import Strategy
from lab.replay.cache import open_stream
from lab.replay.player import ENDED, Player, Sender, advice
from lab.replay.recording import find_recording
from protocol.api.trading import Accepted, Cancelled, Fill, Rejected
from protocol.errors import Refused, TickyardError
from protocol.money import PriceGrid, price_nanos
from protocol.reading.durations import duration_us, spoken

STRATEGY = "recorded_flow"
CAVEAT = (
    "Recorded traders do not react. They send what they sent on the day, whatever the mode and "
    "whatever other bots do. Real traders would have changed their orders."
)
_ROWS_AT_ONCE, _SKIPPED_AT_ONCE, _MOST_UNANSWERED = 500, 20_000, 5_000
_SILENCE_US = 300 * 10**6
_log = logging.getLogger("tickyard")


class RecordedFlow(Strategy):
    """Sends a record's orders at their recorded times. Other traders may get to them first."""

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
        self._recording = find_recording(Path(self.file), book, None, self.instrument, checks=False)
        self._stream = open_stream(self._recording)
        if self._skip_us > self._stream.facts.span_us:
            raise TickyardError(
                f"{self.file} has no orders after a skip of {self.skip}; "
                f"it lasts {spoken(self._stream.facts.span_us)}"
            )
        self._player: Player | None = None
        self._began_us: int | None = None
        self._is_tidying = False

    def on_start(self) -> None:
        self._sender = _Requests(self)
        self._pass_over(self._new_player(price_nanos(self.market.tick), self._sender))

    def on_reconnect(self) -> None:
        """A disconnect has cancelled our orders, or some of them."""
        if self._player is not None and self._began_us is not None:
            self.cancel_own()
            self._sender.open.clear()
            self._sender.unanswered.clear()
            self._player.lay_book()

    def on_accepted(self, report: Accepted) -> None:
        self._sender.unanswered.discard(report.id)

    def on_fill(self, fill: Fill) -> None:
        if not fill.left:
            self._ended(fill.id)

    def on_cancelled(self, report: Cancelled) -> None:
        self._ended(report.id)

    def on_rejected(self, report: Rejected) -> None:
        if report.request == "new":
            self._sender.unanswered.discard(report.id)
            self._ended(report.id)
            if why := advice(report.code, report.message):
                raise Refused(report.code, why)

    def _new_player(self, tick_nanos: int, sender: Sender) -> Player:
        self._player = Player(self._stream, self._skip_us, float(self.speed), tick_nanos, sender)
        return self._player

    def _length_us(self) -> int:
        """How long it plays for."""
        return ceil((self._stream.facts.span_us - self._skip_us) / self.speed)

    def _pass_over(self, player: Player) -> None:
        if player.pass_over(_SKIPPED_AT_ONCE):
            self._began_us = self.now_us
            player.lay_book()
            self._play()
        else:
            self.after(0, lambda: self._pass_over(player))

    def _play(self) -> None:
        player, rows = self._player, 0
        assert player is not None
        assert self._began_us is not None
        while player.next_us != ENDED:
            wait_us = self._began_us + player.due_us() - self.now_us
            if wait_us > _SILENCE_US:
                self._tell_of_silence(wait_us, player.next_us)
            if wait_us > 0 or rows >= _ROWS_AT_ONCE:
                return self._host.after(max(0, wait_us), self._play)
            if len(self._sender.unanswered) > _MOST_UNANSWERED:
                return self._host.after(1000, self._play)
            rows += player.play_instant()

    def _tell_of_silence(self, wait_us: int, until_us: int) -> None:
        _log.warning(
            "notice: %s is silent for the next %s; the setting skip=%ds passes over that",
            *(Path(self.file).name, spoken(wait_us), until_us // 10**6),
        )

    def _ended(self, id: str) -> None:
        self._sender.open.discard(id)
        if self._player is not None and id in self._player.used_up and not self._is_tidying:
            # The last fills of the orders that it met may be in the reports that follow this one.
            self._is_tidying = True
            self.after(0, self._tidy)

    def _tidy(self) -> None:
        self._is_tidying = False
        if self._player is not None:
            self._player.tidy()


class _Requests(Sender):
    def __init__(self, bot: RecordedFlow) -> None:
        self.open: set[str] = set()
        self.unanswered: set[str] = set()
        self._bot = bot
        self._grid = PriceGrid(bot.market.tick)

    def place(self, buy: bool, nanos: int, qty: int, ioc: bool) -> str:
        send = self._bot.buy if buy else self._bot.sell
        price = self._grid.price(nanos // self._grid.tick_nanos)
        id = send(qty, price, tif="ioc" if ioc else "gtc", self_trade="allow")
        self.open.add(id)
        self.unanswered.add(id)
        return id

    def amend(self, id: str, nanos: int, qty: int) -> None:
        self._bot.amend(id, price=self._grid.optional(nanos // self._grid.tick_nanos), qty=qty)

    def cancel(self, id: str) -> None:
        self._bot.cancel(id)

    def is_open(self, id: str) -> bool:
        return id in self.open
