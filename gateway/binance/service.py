"""Takes a request over its links to its method, whether it came by REST or by WebSocket."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from engine.port import Instruction
from gateway.binance.account import Account, Private, Step
from gateway.binance.signing import check_signature, check_time
from gateway.calls import call_of
from gateway.requests import stamp
from gateway.service import Gateway
from protocol.api.codec import JSON
from protocol.binance.errors import BinanceError, busy, translated
from protocol.binance.limits import RateLimits, Used, too_many_orders
from protocol.binance.methods import Method, Public
from protocol.binance.params import Params
from protocol.binance.symbols import Symbols
from protocol.errors import Refused
from protocol.live.callers import KEYLESS
from protocol.live.faults import status_unknown
from protocol.live.futures import cross
from protocol.live.trace import Call
from protocol.network.links import EVERY_VENUE
from protocol.network.scheduling import Line
from protocol.settings.faults import FaultSettings

_log = logging.getLogger("tickyard")


@dataclass
class Request:
    params: Params
    address: str
    size: int
    key: str = ""
    signed_as: Sequence[bytes] | None = None  # None where the connection has logged on.
    used: list[Used] = field(default_factory=list)


class Reply(NamedTuple):
    body: bytes
    error: BinanceError | None = None


class Service:
    def __init__(self, gateway: Gateway, symbols: Symbols, limits: RateLimits) -> None:
        self.gateway = gateway
        self.limits = limits
        self._symbols = symbols
        self._accounts: dict[str, Account] = {}
        self._public = Line(gateway.clock, gateway.network.open("public_feed"))

    def methods(self) -> list[Private]:
        def order_counts(account: Account, params: Params) -> Step:
            return Step(None, lambda _: [used.shown() for used in self.limits.orders(account.name)])

        return [
            Method("GET /api/v3/rateLimit/order", "account.rateLimits.orders", 40, order_counts)
        ]

    def account(self, name: str) -> Account:
        if name not in self._accounts:
            self._accounts[name] = Account(self.gateway, self.gateway.trader(name), self._symbols)
        return self._accounts[name]

    def account_of(self, key: str) -> Account:
        if not key:
            raise BinanceError(-2014, "API-key format invalid.", 401)
        try:
            return self.account(self.gateway.keys.account(key))
        except Refused as refusal:
            raise translated(refusal) from None

    async def call_public(self, method: Public, request: Request) -> Reply:
        """It is anonymous even with a key, which only decides whose limits and faults it meets."""

        def look() -> object:
            owner, symbol = self._owner(request), request.params.given.get("symbol", "")[:64]
            call = Call("book", symbol=symbol) if method.name == "depth" else Call("other")
            self.gateway.faults.meet(owner, call)
            payer = owner or f" {request.address}"  # No account's name has a space.
            self.limits.weigh(payer, method.weigh(request.params), request.used)
            found = method.handle(request.params)
            request.params.finish()
            return found

        reply = reply_of(look)
        await cross(self._public, len(reply.body), EVERY_VENUE)
        return reply

    async def call(
        self,
        account: Account,
        method: Private,
        request: Request,
        deliver: Callable[[Reply], None] = lambda _: None,
    ) -> Reply:
        """`deliver` gets the reply sooner, in its turn among the account's reports."""
        trader, delivered = account.trader, asyncio.Future[Reply]()
        symbol = self._symbols.named(request.params.given.get("symbol", ""))
        venue = EVERY_VENUE if symbol is None else symbol.listing.venue

        def finish(reply: Reply) -> None:
            if not delivered.done():
                delivered.set_result(reply)
                deliver(reply)

        def send_back(reply: Reply) -> None:
            trader.carry_out(partial(finish, reply), len(reply.body), venue)

        sent_us = self.gateway.clock.now_us()
        ages_us = trader.news_ages_us(venue, sent_us)

        def arrive() -> None:
            try:
                step = self._admit(account, method, request)
                if type(order := step.query) is Instruction:
                    order.sent_us, order.age_us = sent_us, ages_us[1]
                    stamp([order.place] if order.place else [], sent_us, *ages_us)
                asked = call_of(step.query if step.reads else None)
                fault = self.gateway.faults.meet(account.name, asked)
            except Exception as error:
                send_back(failure(error))
                return
            if fault is None:
                self.take(step, send_back)
            else:
                self._take_badly(fault, step, send_back)

        if trader.congested or trader.backed_up:
            finish(failure(busy()))
            return delivered.result()
        try:
            async with self.gateway.outage.guard(changes=method.changes):
                trader.carry_in(arrive, request.size, venue)
                await asyncio.shield(delivered)
        except Refused as refusal:
            finish(failure(refusal))
        return delivered.result()

    def take(self, step: Step, done: Callable[[Reply], None]) -> None:
        def answered(found: Any) -> None:
            done(
                failure(found)
                if isinstance(found, Refused)
                else reply_of(partial(step.show, found))
            )

        step.begin()
        if step.query is None:
            answered(None)
        else:
            self.gateway.port.ask(step.query, answered)

    def _take_badly(self, fault: FaultSettings, step: Step, done: Callable[[Reply], None]) -> None:
        clock, unknown = self.gateway.clock, failure(status_unknown())

        def later(reply: Reply) -> None:
            told = reply if fault.kind == "late_answer" else unknown
            clock.call_at(clock.now_us() + fault.us("delay"), partial(done, told))

        if fault.kind == "lost_request":
            later(unknown)
        else:
            self.take(step, later)

    def _admit(self, account: Account, method: Private, request: Request) -> Step:
        """At the far end of the order link, so that its delay counts against `recvWindow`."""
        params, throttle = request.params, account.trader.throttle
        self.limits.weigh(account.name, method.weigh(params), request.used)
        if request.signed_as is not None and (method.signed or "signature" in params.given):
            check_signature(params, self.gateway.keys.secret(request.key), request.signed_as)
        if method.signed or "timestamp" in params.given:
            check_time(params)
        step = method.handle(account, params)
        params.finish()
        is_order = isinstance(step.query, Instruction) and step.query.place is not None
        if not throttle.admits_ahead():
            if is_order:
                raise BinanceError(
                    -1015, too_many_orders(throttle.per_second, "1 SECOND"), 429, retry_s=1
                )
            raise BinanceError(-1003, "Too many requests queued.", 429, retry_s=1)
        if is_order:
            request.used[:0] = self.limits.orders(account.name, 1)
        return step

    def _owner(self, request: Request) -> str:
        try:
            return self.gateway.keys.account(request.key)
        except Refused:
            return KEYLESS


def reply_of(work: Callable[[], object]) -> Reply:
    try:
        return Reply(JSON.encode(work()))
    except Exception as error:
        return failure(error)


def failure(error: Exception) -> Reply:
    """It runs within the engine's turn, which a fault in a translation must not end."""
    if isinstance(error, Refused):
        error = translated(error)
    if not isinstance(error, BinanceError):
        _log.error("a request to the Binance API failed", exc_info=error)
        error = BinanceError(-1000, "An unknown error occurred while processing the request.", 500)
    return Reply(JSON.encode(error.body()), error)
