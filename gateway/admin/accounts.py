"""The operator's routes for accounts and links. No operator's call crosses an injected link."""

from fastapi import APIRouter, Request, Response

from engine.port import AskAccount, AskAccounts
from gateway.admin.access import operator_router
from gateway.admin.faults import check_fault
from gateway.service import Gateway
from protocol.api import trading
from protocol.api.marketdata import Value
from protocol.api.operating import Cash, Closure, Lag, LinkReading, NewAccount, NewValue
from protocol.errors import Refused
from protocol.journal import commands
from protocol.journal.notices import FaultSet, LatencySet, SharedLatencySet, ValueSet
from protocol.live.http import answer, body_bytes, described, parse
from protocol.money import amount, price_nanos
from protocol.network.keyring import digest, mask, new_key, new_secret
from protocol.scenario import opening_of
from protocol.settings.accounts import AccountSettings
from protocol.settings.delays import Latency, SharedLatency


def admin_routes(gateway: Gateway) -> APIRouter:
    router = operator_router(gateway, "/v1/admin", "operator")
    network, directory = gateway.network, gateway.reporter.directory

    def check_venues(latency: Latency) -> None:
        for venue in latency.venues:
            directory.matching("", venue or "?")

    async def account_after(command: commands.Deposit | commands.Kill) -> Response:
        await gateway.operate(command)
        return answer((await gateway.ask(AskAccount(command.account, []), after_change=True))[0])

    @router.get("/accounts", **described(list[trading.Account]))
    async def accounts() -> Response:
        """Every account's cash, margin and positions."""
        return answer(await gateway.ask(AskAccounts()))

    @router.post("/accounts", **described(NewAccount, AccountSettings))
    async def add_account(request: Request) -> Response:
        """Opens an account. Its key and secret are shown only now, since the key is not kept."""
        settings = parse(await body_bytes(request), AccountSettings)
        if settings.count is not None:
            raise Refused("bad_request", "count: this route opens one account at a time")
        if settings.fix is not None:
            why = "only a scenario sets it; an account opened here logs on with its name and key"
            raise Refused("bad_request", f"fix: {why}")
        check_venues(settings.latency)
        for fault in settings.faults:
            check_fault(gateway, fault)
        lots = {held.symbol: gateway.reporter.lot_nanos(held.symbol) for held in settings.positions}
        key = settings.api_key or new_key()
        if gateway.keys.is_taken(key):
            raise Refused("bad_request", "api_key: another account has this key")
        try:
            opening = opening_of(settings, lots, digest(key))
        except ValueError as error:
            raise Refused("bad_request", str(error)) from None
        secret = settings.api_secret or new_secret()
        opening.masked_secret = mask(secret.encode(), key)
        await gateway.operate(opening)
        links = LatencySet(gateway.clock.now_us(), settings.name, settings.latency)
        await gateway.announce(links, *(FaultSet(settings.name, each) for each in settings.faults))
        return answer(NewAccount(settings.name, key, secret))

    @router.post("/accounts/{name}/cash", **described(trading.Account, Cash))
    async def deposit(name: str, request: Request) -> Response:
        """Adds cash, or with a negative amount takes free cash out."""
        trader, cash = gateway.trader(name), parse(await body_bytes(request), Cash)
        return await account_after(commands.Deposit(trader.name, cash.amount))

    @router.post("/accounts/{name}/kill", **described(trading.Account))
    async def kill(name: str) -> Response:
        """Cancels the account's orders and refuses new ones."""
        return await account_after(commands.Kill(gateway.trader(name).name, True))

    @router.post("/accounts/{name}/revive", **described(trading.Account))
    async def revive(name: str) -> Response:
        """Lifts the kill switch."""
        return await account_after(commands.Kill(gateway.trader(name).name, False))

    @router.get("/accounts/{name}/latency", **described(Latency))
    async def latency(name: str) -> Response:
        """An account's links."""
        return answer(network.accounts[gateway.trader(name).name])

    @router.put("/accounts/{name}/latency", **described(Latency, Latency))
    async def set_latency(name: str, request: Request) -> Response:
        """Replaces the settings of an account's links."""
        trader, latency = gateway.trader(name), parse(await body_bytes(request), Latency)
        check_venues(latency)
        await gateway.announce(LatencySet(gateway.clock.now_us(), trader.name, latency))
        return answer(latency)

    @router.get("/latency", **described(SharedLatency))
    async def shared_latency() -> Response:
        """The links of the SIP and of the anonymous feed."""
        return answer(network.shared)

    @router.put("/latency", **described(SharedLatency, SharedLatency))
    async def set_shared_latency(request: Request) -> Response:
        """Replaces the settings of both links."""
        shared = parse(await body_bytes(request), SharedLatency)
        await gateway.announce(SharedLatencySet(gateway.clock.now_us(), shared))
        return answer(shared)

    @router.get("/links", **described(list[LinkReading]))
    async def links() -> Response:
        """The order and report links that have been used here, as set and as measured."""
        return answer(network.readings("order", "report"))

    @router.get("/lag", **described(Lag))
    async def lag() -> Response:
        """How much delay this machine has added of late, beyond the latency that is set."""
        return answer(gateway.lag.reading())

    @router.get("/closures", **described(list[Closure]))
    async def closures() -> Response:
        """The latest margin calls, the oldest first."""
        return answer(list(gateway.liquidations.latest))

    @router.put("/values/{symbol}", **described(Value, NewValue))
    async def set_value(symbol: str, request: Request) -> Response:
        """Moves the symbol's public value, and that of the symbols which share it.

        With `fake` it only spreads a rumour on the `headlines` channel.
        """
        directory.venues(symbol)
        news = parse(await body_bytes(request), NewValue)
        value, symbols = amount(price_nanos(news.value)), gateway.scenario.sharing_value(symbol)
        notice = ValueSet(gateway.clock.now_us(), symbols, value, news.fake)
        await gateway.announce(notice)
        return answer(Value(symbol, notice.ts_us, value))

    return router
