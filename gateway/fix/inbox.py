"""Takes a session's steps to the engine: past the account's rate and faults, and over its link."""

import asyncio
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import pairwise

from engine.port import Delivery, Errand
from gateway.fix.in_order import InOrder
from gateway.fix.orders import KINDS, errand_of
from gateway.fix.progress import Progress
from gateway.requests import stamp
from gateway.service import Gateway
from gateway.socket_faults import by_socket
from gateway.trader import MAX_IN_FLIGHT, Trader
from protocol.errors import Refused
from protocol.fix.checks import business_reject
from protocol.fix.codec import Message
from protocol.fix.steps import Deliver, Resend, Say, Step
from protocol.journal.letters import Left, Said
from protocol.live.streams import Stream
from protocol.live.trace import Call

_KEPT = ("3", "j", "B", "Y")  # The rest are stale by the time of a resend.
_NOT_AVAILABLE = 4
_USUAL_BYTES = 256  # A larger message counts as several.
_MOST_UNDER_WAY = 10 * MAX_IN_FLIGHT
Work = Errand | Step


def _weight(steps: list[Step]) -> int:
    return sum([1 + step.size // _USUAL_BYTES for step in steps])


class Inbox:
    def __init__(
        self,
        gateway: Gateway,
        trader: Trader,
        holder: str,
        stream: Stream,
        progress: Progress,
        after: Callable[[Step], None],
    ) -> None:
        """`after` gets each step that is neither said nor an errand, once it has been stored."""
        self.unnumbered: deque[Say] = deque()
        self._gateway = gateway
        self._trader = trader
        self._holder = holder
        self._stream = stream
        self._progress = progress
        self._after = after
        self._queue = InOrder()
        self._under_way = 0
        self._has_room = asyncio.Event()
        self._is_closed = False

    @property
    def is_full(self) -> bool:
        return self._under_way >= MAX_IN_FLIGHT and not self._is_closed

    async def wait_for_room(self) -> None:
        while self.is_full:
            self._has_room.clear()
            await self._has_room.wait()

    def send(self, steps: list[Step]) -> None:
        if steps and not self._is_closed:
            self._under_way += _weight(steps)
            self._trader.throttle.send(self, steps, self._pass_on)

    def send_at_once(self, steps: list[Step]) -> None:
        """For what begins in the exchange, or has crossed the link already."""
        if self._under_way > _MOST_UNDER_WAY:
            self._stream.peer.cut()
        elif not self._is_closed:
            self._under_way += _weight(steps)
            self._deliver(list(steps), steps)

    def close(self) -> None:
        """What waits for the rate is dropped, and will be asked for at the next logon."""
        if not self._is_closed:
            self._is_closed = True
            self._has_room.set()
            self._trader.throttle.forget(self)
            self._trader.carry_in(self._queue.reserve(self._leave), 0, "")

    def _leave(self) -> None:
        written = self._progress.written()
        last = Delivery(self._trader.name, self._holder, 0, written, [Left(written > 0)])
        self._gateway.port.ask(last, lambda _: None)

    def _pass_on(self, steps: list[Step]) -> None:
        trader, markets, fault = self._trader, self._gateway.reporter.directory, ""
        work: list[Work] = [
            errand_of(trader.name, step.message, markets)
            if type(step) is Deliver and step.message.type in KINDS
            else step
            for step in steps
        ]
        if self._gateway.faults.concern(trader.name):
            work, fault = self._past_faults(work, steps)
        # A resend must come before the answers to what follows it.
        is_steady = trader.steady
        ends = [at for at, item in enumerate(work, 1) if type(item) is Resend or not is_steady]
        for first, end in pairwise([0, *ends, len(work)]):
            if first < end:
                self._carry(work[first:end], steps[first:end])
        if fault:
            self._stream.cut(fault)

    def _past_faults(self, work: list[Work], steps: list[Step]) -> tuple[list[Work], str]:
        """What is passed on, and the fault that then ends the connection, or ""."""
        faults, account = self._gateway.faults, self._trader.name
        for at, (item, step) in enumerate(zip(work, steps, strict=True)):
            if isinstance(item, Errand) and item.command is not None:
                passed, fault = by_socket(faults, account, [item.command])
                if fault:
                    return work[: at + len(passed)], fault
                item.command = passed[0]
            elif isinstance(item, Errand) and isinstance(step, Deliver):
                work[at] = self._question(item, step.message)
        return work, ""

    def _question(self, errand: Errand, message: Message) -> Work:
        id = errand.request.client_id
        try:
            self._gateway.faults.meet(self._trader.name, Call("history", id))
        except Refused as refusal:
            why = f"{refusal.code}: {refusal.message}"
            return Say("j", business_reject(message, _NOT_AVAILABLE, why, id))
        return errand

    def _carry(self, work: list[Work], steps: list[Step]) -> None:
        trader, now_us = self._trader, self._gateway.clock.now_us()
        venue = getattr(work[0], "venue", "")
        commands = [each.command for each in work if type(each) is Errand and each.command]
        stamp(commands, now_us, *trader.news_ages_us(venue, now_us))
        size = 0 if trader.steady else sum(step.size for step in steps)
        arrived = self._queue.reserve(partial(self._deliver, work, steps))
        trader.carry_in(arrived, size, venue)

    def _deliver(self, work: list[Work], steps: list[Step]) -> None:
        items: list[Errand | Said | Left] = []
        later, written = list[Step](), self._progress.written()
        for item in work:
            if isinstance(item, Errand):
                items.append(item)
            elif isinstance(item, Say):
                kept = (item.type, item.body) if item.type in _KEPT else ("", "")
                items.append(Said(*kept, item.resets))
                self.unnumbered.append(item)
                if item.resets:
                    self._progress.begin()
            else:
                later.append(item)
        weight, next_in = _weight(steps), steps[-1].next_in

        def stored(refusal: Refused | None) -> None:
            self._under_way -= weight
            self._has_room.set()
            if refusal is not None:  # The session goes on from what was stored, at its next logon.
                self._stream.peer.cut()
            for step in later:
                self._after(step)

        delivery = Delivery(self._trader.name, self._holder, next_in, written, items)
        self._gateway.port.ask(delivery, stored)
