"""Injected faults as one process's clients meet them. Every protocol asks here.

A fault that waits for orders is set off here, at the gateway, which tells the other processes. One
on a schedule is set off beside the engine, and so is whatever a fault does to a market.
"""

import secrets
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from protocol.errors import Refused, Unavailable
from protocol.journal.notices import FaultSet, FaultStruck, Notice
from protocol.live.callers import KEYLESS
from protocol.live.streams import Cuttable, Stream
from protocol.live.trace import Asked, Call, Trace
from protocol.live.triggers import Triggers
from protocol.network.links import Network
from protocol.network.scheduling import Scheduler
from protocol.scenario import Scenario
from protocol.settings.faults import OF_AN_ORDER, FaultSettings

NO_ENGINE = "the engine or its store is not answering"
_DOWN = ("restart", "outage")
_REFUSING = (*_DOWN, "rate_limit")


def status_unknown(id: str | None = None) -> Unavailable:
    """The same for a lost answer and a lost request, and as for an engine that is really away."""
    return Unavailable(f"{NO_ENGINE}; this request may still be carried out", True, id)


class _Spell(NamedTuple):
    account: str
    until_us: int


class Faults:
    """A listener to the engine. An owner is an account, or `KEYLESS` for all who show no key."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        clock: Scheduler,
        broadcast: Callable[[Notice], None],
        trace: Trace | None = None,
    ) -> None:
        self.networks: list[Network] = []
        self.trace = trace
        self.met: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._scenario = scenario
        self._seed = seed
        self._clock = clock
        self._broadcast = broadcast
        self._name = secrets.token_hex(8)
        self._triggers: dict[str, Triggers] = {}
        self._spells: dict[str, dict[str, _Spell]] = {}  # By owner and kind.
        self._streams: dict[Stream, None] = {}

    def start(self, state: object, history: object) -> None:
        for account in self._scenario.every_account():
            for fault in account.faults:
                self._add(account.name, fault)

    def on_batch(self, batch: object) -> None:
        """Trades set off no fault."""

    def on_notice(self, notice: Notice) -> None:
        if type(notice) is FaultSet and notice.fault is not None:
            self._add(notice.account, notice.fault)
        elif type(notice) is FaultSet:
            self._clear(notice.account)
        elif type(notice) is FaultStruck and notice.origin != self._name:
            if notice.fault.is_scheduled():
                self._triggers_of(notice.account).on_time(notice.fault)
            self._strike(notice.account, notice.fault)

    def waiting(self, account: str) -> list[FaultSettings]:
        """Those that will strike again."""
        return self._triggers_of(account).listed()

    def concern(self, owner: str) -> bool:
        """If not, `meet` would do nothing, so a busy caller need not describe its requests."""
        if self.trace is not None and owner in (KEYLESS, self.trace.account):
            return True
        return bool(self._triggers.get(owner)) or owner in self._spells

    def meet(self, owner: str, call: Call, in_sequence: bool = False) -> FaultSettings | None:
        """Raises `Refused`, or gives the fault that befalls this order, if there is one."""
        if not self.concern(owner):
            return None
        triggers = self._triggers.get(owner) if call.does == "order" else None
        if triggers and not self._under(owner, *_REFUSING):
            for struck in triggers.on_order():
                self._strike(owner, struck)
                self._broadcast(FaultStruck(owner, struck, self._name))
        if kind := self._under(owner, *_REFUSING):
            raise self._refusal(owner, call, kind)
        if fault := triggers.disarm(in_sequence) if triggers else None:
            self.met[owner][kind := fault.kind] += 1
        elif kind := self._under(owner, "latency"):
            self.met[self._spells[owner][kind].account][kind] += 1
        self.note(owner, call, kind)
        return fault

    def is_restarting(self, owner: str) -> bool:
        """If so, a request gets no answer at all."""
        if not self._under(owner, "restart"):
            return False
        self.met[self._spells[owner]["restart"].account]["restart"] += 1
        return True

    def note(self, owner: str, call: Call, fault: str = "", retry_s: int = 0) -> None:
        if self.trace is not None and owner in (KEYLESS, self.trace.account):
            self.trace.add(Asked(self._clock.now_us(), call, fault, retry_s))

    def stream(self, peer: Cuttable) -> Stream:
        return Stream(peer, self._clock, self.trace)

    @contextmanager
    def holding(self, stream: Stream) -> Iterator[None]:
        """For as long as it is open."""
        self._streams[stream] = None
        try:
            yield
        finally:
            del self._streams[stream]
            stream.note("closed")

    def admits(self, stream: Stream) -> bool:
        """Before a login or a subscription. While the exchange is down, it ends the connection."""
        if kind := self._under(stream.owner, *_DOWN):
            self._cut(self._spells[stream.owner][kind].account, stream, kind)
        return not kind

    def _triggers_of(self, account: str) -> Triggers:
        return self._triggers.setdefault(account, Triggers(f"{self._seed}/{account}"))

    def _add(self, account: str, fault: FaultSettings) -> None:
        if fault.waits_for_orders() or fault.is_scheduled() or fault.kind in OF_AN_ORDER:
            self._triggers_of(account).add(fault)
        else:
            self._strike(account, fault)

    def _clear(self, account: str) -> None:
        self._triggers.pop(account, None)
        for owner in (account, KEYLESS):
            for kind, spell in list(self._spells.get(owner, {}).items()):
                if spell.account == account:
                    self._end(owner, kind, spell)
            for stream in self._streams_of(owner):
                stream.gaps = {topic: lost_us for topic, lost_us in stream.gaps.items() if lost_us}

    def _strike(self, account: str, fault: FaultSettings) -> None:
        if fault.kind in ("halt", "price_gap"):
            self.met[account][fault.kind] += 1
        elif fault.kind not in OF_AN_ORDER:
            for owner in (account, KEYLESS) if fault.hits_keyless() else (account,):
                self._befall(account, owner, fault)

    def _befall(self, account: str, owner: str, fault: FaultSettings) -> None:
        kind = fault.kind
        if lasts_us := fault.us("lasts"):
            spells, until_us = self._spells.setdefault(owner, {}), self._clock.now_us() + lasts_us
            if kind not in spells or spells[kind].until_us < until_us:
                spells[kind] = _Spell(account, until_us)
                self._clock.call_at(until_us, partial(self._end, owner, kind, spells[kind]))
        for network in self.networks if kind == "latency" else ():
            network.slow_down(owner, fault.us("delay"))
        for stream in self._streams_of(owner):
            if kind in ("disconnect", "restart"):
                self._cut(account, stream, kind)
            elif kind == "silence" and not stream.peer.caller.is_silent:
                self.met[account][kind] += 1
                stream.mute()
            elif kind == "feed_gap" and (books := [t for t, book in stream.topics.items() if book]):
                self.met[account][kind] += 1
                stream.gaps |= dict.fromkeys(books, 0)

    def _end(self, owner: str, kind: str, spell: _Spell) -> None:
        if self._spells.get(owner, {}).get(kind) is not spell:
            return
        del self._spells[owner][kind]
        if not self._spells[owner]:
            del self._spells[owner]
        for network in self.networks if kind == "latency" else ():
            network.slow_down(owner, 0)
        for stream in self._streams if kind == "silence" else ():
            if stream.owner == owner and stream.peer.caller.is_silent:
                stream.cut(kind)

    def _cut(self, account: str, stream: Stream, kind: str) -> None:
        self.met[account][kind] += 1
        stream.cut(kind)

    def _streams_of(self, owner: str) -> list[Stream]:
        """One without a key that follows nothing yet may be about to log in as anybody."""
        return [
            stream
            for stream in self._streams
            if stream.owner == owner and (owner or stream.topics) and not stream.peer.closed
        ]

    def _under(self, owner: str, *kinds: str) -> str:
        """The first of these kinds whose spell the owner is under, or ""."""
        spells, now_us = self._spells.get(owner, {}), self._clock.now_us()
        return next((k for k in kinds if k in spells and spells[k].until_us > now_us), "")

    def _refusal(self, owner: str, call: Call, kind: str) -> Refused:
        spell = self._spells[owner][kind]
        self.met[spell.account][kind] += 1
        if kind != "rate_limit":
            self.note(owner, call, kind)
            why = "the exchange is out of service, so this request was not passed on"
            return Unavailable(why, False, call.id or None)
        retry_s = max(1, -((self._clock.now_us() - spell.until_us) // 10**6))
        self.note(owner, call, kind, retry_s)
        why = f"too many requests, so this one was not passed on; try again in {retry_s} s"
        return Refused("rate_limited", why, retry_s)
