"""One connection to the FIX port."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol

from engine.port import Opening, OpenSession
from gateway.fix.inbox import Inbox
from gateway.fix.outbox import Envelope, Outbox
from gateway.fix.reports import Numbering, news
from gateway.fix.service import Service
from protocol.errors import Refused
from protocol.fix import checks
from protocol.fix.checks import Flaw, session_reject
from protocol.fix.codec import Framer, Garbled, Message, fields_of
from protocol.fix.logon import no_logon, too_low
from protocol.fix.session import Session
from protocol.fix.steps import Close, Deliver, Drop, Resend, Say, Step
from protocol.journal.letters import KEPT_LETTERS
from protocol.journal.mailbox import Mail, has_lost
from protocol.live.callers import KEYLESS, Caller
from protocol.live.chores import Chores
from protocol.live.clock import wall_us
from protocol.live.futures import settle
from protocol.live.streams import Stream
from protocol.live.tasks import Crew
from protocol.live.trace import REPORTS
from protocol.network.links import EVERY_VENUE
from protocol.network.scheduling import Alarm
from protocol.reading.durations import duration_us

_READ_BYTES = 1 << 15
_OF_MARKETS = ("V", "x", "e")


class MarketData(Protocol):
    def answer(self, request: Message) -> None: ...
    def close(self) -> None: ...


# From the stream, the chores, and what sends a MsgType and a body.
OpenMarketData = Callable[[Stream, Chores, Callable[[str, str], None]], MarketData]


class Connection:
    def __init__(
        self,
        service: Service,
        caller: Caller,
        reader: asyncio.StreamReader,
        open_market_data: OpenMarketData,
    ) -> None:
        self.caller = caller
        self.closed = False
        self.holder = secrets.token_hex(8)
        self._service = service
        self._gateway = service.gateway
        self._reader = reader
        self._open_market_data = open_market_data
        self._framer = Framer()
        self._stream = service.gateway.faults.stream(self)
        self._alarm = Alarm(service.gateway.clock, self._tick)
        self._ended = asyncio.Event()
        self._from_feed: list[Step] = []
        self._on_close: list[Callable[[], None]] = []

    async def run(self) -> None:
        faults, caller = self._gateway.faults, self.caller
        with suppress(OSError), caller.callers.call(caller, KEYLESS), faults.holding(self._stream):
            try:
                await self._serve()
            except Refused as refusal:
                self._service.note_refusal(caller, refusal.message)
            finally:
                self._close()

    @property
    def is_gone(self) -> bool:
        return self._reader.at_eof() or self.caller.transport.is_closing()

    def cut(self) -> None:
        """As a fault would: what was not yet sent is lost."""
        self.caller.transport.abort()
        self._close()

    def log_out(self, why: str) -> None:
        self._session.log_out(why, waits=False)
        self._go_on()

    def post(self, mail: Mail) -> None:
        self._session.sent_us = self._gateway.clock.now_us()
        self._outbox.post(mail, self._inbox.unnumbered.popleft)

    def record(self, first_seq: int, events: object) -> None:
        """It follows its trader only to be cut with its links. Its reports come as letters."""

    def tell_deposit(self, deposit: object) -> None:
        """FIX has no word for one."""

    async def _serve(self) -> None:
        if not (arrived := await self._first_messages()):
            return
        logon = arrived[0]
        if why := no_logon(logon, wall_us()):
            raise Refused("no_logon", why)
        assert isinstance(logon, Message)
        if not await self._log_on(logon):
            return
        async with Crew() as crew:
            crew.start(self._chores.run())
            crew.start(self._listen(arrived[1:]))
            crew.start(self._wait_for_end())
            await crew.wait()
            self._close()

    async def _first_messages(self) -> list[Message | Garbled]:
        within = self._gateway.scenario.limits.login_within
        try:
            async with asyncio.timeout(duration_us(within) / 1e6):
                while data := await self._reader.read(_READ_BYTES):
                    if arrived := self._framer.feed(data):
                        return arrived
                    await self.caller.turns.take()
        except TimeoutError:
            raise Refused("no_logon", f"it sent no Logon within {within}") from None
        return []

    async def _log_on(self, logon: Message) -> bool:
        gateway, service, envelope = self._gateway, self._service, Envelope(logon)

        def turn_away(why: str, number: int = 1) -> None:
            data = envelope.around("5", fields_of({58: why}), number, wall_us())
            if not self.caller.transport.is_closing():
                self.caller.transport.write(data)

        trader, resets = service.admit(logon, self, turn_away)
        self._on_close.append(partial(service.leave, trader, self))
        if not gateway.faults.admits(self._stream):
            return False
        self._chores = Chores(self.caller.turns)
        self._outbox = Outbox(
            envelope, trader, gateway.reporter, self.caller, self._chores, self.cut
        )
        self._inbox = Inbox(
            gateway, trader, self.holder, self._stream, self._outbox.progress, self._after
        )
        self._on_close.append(self._inbox.close)
        opened: asyncio.Future[Opening | Refused | None] = asyncio.Future()
        self._on_close.append(partial(settle, opened, None))
        query = OpenSession(trader.name, self.holder, None if resets else logon.count("34"))
        ask = partial(gateway.port.ask, query, partial(settle, opened))
        trader.soon(self._inbox, partial(trader.carry_in, ask, logon.size, EVERY_VENUE))
        if isinstance(opening := await opened, Refused):
            raise opening
        if opening is None or self.closed:
            return False
        if not opening.is_held:
            turn_away(why := too_low(opening.next_in, logon.count("34")), opening.next_out)
            raise Refused("too_low", f"{why}; ResetSeqNumFlag (141) starts again from 1")
        now_us = gateway.clock.now_us()
        self._session = Session(logon, opening.next_in, opening.next_out, resets, now_us)
        self._outbox.numbering = Numbering(gateway.numbers[trader.name], opening.bare_until)
        self._outbox.progress.has_gap = opening.next_out > opening.written + 1
        service.attach(trader.name, self)
        self._markets = self._open_market_data(self._stream, self._chores, self._tell_of_market)
        self._on_close.append(self._markets.close)
        self._stream.join(REPORTS)
        self._inbox.send_at_once(self._session.take_steps())
        if resets and opening.has_lost:
            self._own_up_to_losses()
        return True

    async def _listen(self, arrived: list[Message | Garbled]) -> None:
        while not self.closed:
            self._session.receive(arrived, self._gateway.clock.now_us(), wall_us())
            types = {each.type for each in arrived if isinstance(each, Message)}
            self._outbox.progress.hear(types)
            self.caller.pinged |= self.caller.is_silent and "1" in types
            self._go_on()
            await self._inbox.wait_for_room()
            await asyncio.sleep(0)  # A read does not wait while the reader holds more.
            if not (data := await self._reader.read(_READ_BYTES)):
                return
            arrived = self._framer.feed(data)

    async def _wait_for_end(self) -> None:
        """A read would go on waiting for a client that does not take our last words."""
        await self._ended.wait()

    def _tick(self) -> None:
        now_us = self._gateway.clock.now_us()
        if self._inbox.is_full:  # It is we who are not listening.
            self._session.heard_us = now_us
        self._session.tick(now_us)
        self._go_on()

    def _go_on(self) -> None:
        steps = self._session.take_steps()
        if steps and type(steps[-1]) is Drop:
            self.cut()
        elif not self.closed:
            self._alarm.set(self._session.due_us())
            self._inbox.send(steps)

    def _after(self, step: Step) -> None:
        if self.closed:
            return
        if type(step) is Close:
            self._outbox.then(self._close)
        elif type(step) is Resend:
            self._resend(step)
        elif type(step) is Deliver and step.message.type in _OF_MARKETS:
            self._markets.answer(step.message)

    def _resend(self, asked: Resend) -> None:
        latest = self._outbox.latest
        if asked.first > latest:
            flaw = Flaw(checks.BAD_VALUE, "7", f"the last MsgSeqNum that was sent is {latest}")
            self._inbox.send_at_once([Say("3", session_reject(asked.message, flaw))])
        else:
            self._outbox.resend(asked.first, min(asked.last or latest, latest))
            if has_lost(self._outbox.log, asked.first):
                self._own_up_to_losses()

    def _own_up_to_losses(self) -> None:
        text = f"only the last {KEPT_LETTERS:,} reports are kept; ask for your orders' status"
        self._inbox.send_at_once([Say("B", news("reports_lost", text))])

    def _tell_of_market(self, type: str, body: str) -> None:
        """What is told in one pass of the loop is numbered together."""
        if not self._from_feed:
            asyncio.get_running_loop().call_soon(self._number_market_data)
        self._from_feed.append(Say(type, body, has_crossed=True))

    def _number_market_data(self) -> None:
        steps, self._from_feed = self._from_feed, []
        if not self._session.is_ending:
            self._inbox.send_at_once(steps)

    def _close(self) -> None:
        self.closed = True
        self._ended.set()
        self._alarm.set(None)
        self.caller.transport.close()
        while self._on_close:
            self._on_close.pop()()
