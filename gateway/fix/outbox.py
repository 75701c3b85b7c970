"""Writes a session's messages in the order of their numbers, each once it has crossed its link."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby

from gateway.fix.in_order import InOrder
from gateway.fix.progress import Progress
from gateway.fix.reports import Numbering, worded
from gateway.reports import Reporter
from gateway.trader import Trader
from protocol.fix.codec import Message, fields_of, frame, time_text
from protocol.fix.steps import Say
from protocol.journal.history import Span
from protocol.journal.letters import KEPT_LETTERS, Letter
from protocol.journal.log import Log
from protocol.journal.mailbox import Mail
from protocol.live.callers import Caller
from protocol.live.chores import Chores
from protocol.live.clock import wall_us
from protocol.network.links import EVERY_VENUE

_MAX_BACKLOG_BYTES = 64 << 20
_A_PLACE_BYTES = 1_000  # What a page of a resend counts for until it has been made.
_PAGE = 250
_DRIFT_US = 10_000_000
_TURNED = {"57": 50, "143": 142, "50": 57, "142": 143}


class Envelope:
    """The header of what we send to one client."""

    def __init__(self, logon: Message) -> None:
        self._sender = f"49={logon.get('56')}\x01"
        more = fields_of({to: logon.get(tag) for tag, to in _TURNED.items()})
        self._target = f"56={logon.get('49')}\x01{more}"

    def around(
        self, type: str, body: str, number: int, time_us: int, flags: str = "", first_us: int = 0
    ) -> bytes:
        """A repeat has `first_us`. Some test suites expect PossDupFlag right after the number."""
        again = ""
        if first_us:
            again, flags = "43=Y\x01", f"{flags}122={time_text(first_us)}\x01"
        head = f"35={type}\x0134={number}\x01{again}{self._sender}52={time_text(time_us)}\x01"
        return frame(f"{head}{self._target}{flags}{body}")


class Outbox:
    def __init__(
        self,
        envelope: Envelope,
        trader: Trader,
        reporter: Reporter,
        caller: Caller,
        chores: Chores,
        cut: Callable[[], None],
    ) -> None:
        self.progress = Progress()
        self.latest = 0  # The number of the last letter that was posted.
        self.log = Log(Letter, 0)
        self.numbering = Numbering(0, 0)  # Until the session has been opened.
        self._envelope = envelope
        self._trader = trader
        self._reporter = reporter
        self._caller = caller
        self._chores = chores
        self._cut = cut
        self._queue = InOrder()
        self._queued_bytes = 0
        self._drift_us: int | None = None
        self._is_over = False

    def post(self, mail: Mail, next_said: Callable[[], Say]) -> None:
        """Nothing goes before our Logon or after our Logout. A resend brings the rest."""
        framed: list[tuple[str | None, int, bytes]] = []
        self.log, resets = mail.log, False
        for letter in mail.letters:
            self.latest = letter.key
            said = None if letter.said is None else next_said()
            if self._drift_us is None and said is not None:
                # Clients check the time by their own clock, which the exchange's can drift from.
                self._drift_us = round((wall_us() - letter.ts_us) / _DRIFT_US) * _DRIFT_US
            if self._drift_us is None or self._is_over:
                continue
            venue: str | None
            if said is None:
                (type, body), ticket = self._worded(letter), letter.ticket
                venue = "" if ticket is None else self._reporter.listings[ticket.order.market].venue
                flags = "97=Y\x01" if letter.may_be_known else ""
            else:
                type, body, flags, self._is_over = said.type, said.body, "", said.type == "5"
                venue, resets = None if said.has_crossed else "", resets or said.resets
            if type:
                time_us = letter.ts_us + self._drift_us
                data = self._envelope.around(type, body, letter.key, time_us, flags)
                framed.append((venue, letter.key, data))
        for path, same in groupby(framed, lambda each: each[0]):
            _, numbers, frames = zip(*same, strict=True)
            self._send(b"".join(frames), numbers[-1], path)
        if resets:
            self.then(self._settle)

    def resend(self, first: int, last: int) -> None:
        """Its pages keep their places in the queue, and are made one at a time."""
        pages = self._again(self.log, first, last)

        def fill(page: bytearray, arrived: Callable[[], None]) -> None:
            page += next(pages, b"")
            self._count(len(page) - _A_PLACE_BYTES)
            self._trader.carry_out(arrived, len(page), EVERY_VENUE)

        self.progress.begin()
        for _ in range(min(last - first, KEPT_LETTERS + _PAGE) // _PAGE + 2):
            arrived = self._queue.reserve(partial(self._write, page := bytearray(), 0))
            self._count(_A_PLACE_BYTES)
            self._chores.add(partial(fill, page, arrived))
        self.then(self._settle)

    def then(self, action: Callable[[], None]) -> None:
        """Once all that has been posted is written."""
        self._queue.reserve(action)()

    def _worded(self, letter: Letter) -> tuple[str, str]:
        return worded(letter, self._trader.name, self.numbering, self._reporter)

    def _again(self, log: Log, first: int, last: int) -> Iterator[bytes]:
        """A gap fill stands for each run of messages that were not kept."""
        while first <= last:
            letters, frames = log.page(Span(_PAGE, first - 1, last + 1)), []
            for letter in letters:
                if letter.key > first:
                    frames.append(self._gap_fill(first, letter.key))
                frames.append(self._repeat(letter))
                first = letter.key + 1
            if not letters:
                frames.append(self._gap_fill(first, last + 1))
                first = last + 1
            yield b"".join(frames)

    def _repeat(self, letter: Letter) -> bytes:
        now_us = wall_us()
        first_us = min(now_us, letter.ts_us + (self._drift_us or 0))
        flags = "97=Y\x01" * letter.may_be_known
        return self._envelope.around(*self._worded(letter), letter.key, now_us, flags, first_us)

    def _gap_fill(self, number: int, next_number: int) -> bytes:
        body, now_us = f"36={next_number}\x01123=Y\x01", wall_us()
        return self._envelope.around("4", body, number, now_us, first_us=now_us)

    def _send(self, data: bytes, last: int, venue: str | None) -> None:
        arrived = self._queue.reserve(partial(self._write, data, last))
        self._count(len(data))
        if venue is None:
            arrived()
        else:
            self._trader.carry_out(arrived, len(data), venue)

    def _count(self, size: int) -> None:
        self._queued_bytes += size
        backlog = self._queued_bytes + self._caller.transport.get_write_buffer_size()
        if backlog > _MAX_BACKLOG_BYTES or self._trader.backed_up:
            self._cut()

    def _settle(self) -> None:
        if not (self._caller.is_silent or self._caller.transport.is_closing()):
            self.progress.end()

    def _write(self, data: bytes | bytearray, last: int) -> None:
        self._queued_bytes -= len(data)
        if self._caller.is_silent:
            self._caller.withheld += 1
        elif not self._caller.transport.is_closing():
            self._caller.transport.write(data)
            self.progress.last = last or self.progress.last
