"""The operator's client: what-if questions, and control of markets, accounts and links."""

from typing import Any, TypeVar
from urllib.parse import quote

from clients.client import DEFAULT_URL
from clients.prices import Price, as_decimal, optional_decimal
from clients.rest import RestClient
from protocol.api import risk
from protocol.api.marketdata import MarketSummary, Value
from protocol.api.operating import BotState, Cleared, FaultState, Halted, LinkReading, NewAccount
from protocol.api.room import Entry, Round, Scoreboard
from protocol.api.trading import Account
from protocol.terms import Side

T = TypeVar("T")


class Operator(RestClient):
    """Use it as `async with Operator(url, admin_token) as operator`. A refusal raises `Refused`."""

    def __init__(self, url: str = DEFAULT_URL, admin_token: str = "") -> None:
        super().__init__(url, admin_token)

    async def closure(
        self,
        symbol: str,
        side: Side,
        qty: int,
        price: Price | None = None,
        *,
        account: str | None = None,
        venue: str | None = None,
    ) -> risk.Cascade:
        """All that would follow from this order. Nothing changes."""
        query = {"side": side, "qty": qty, "price": optional_decimal(price), "account": account}
        return await self._risk("closure", symbol, risk.Cascade, venue=venue, **query)

    async def min_drop(
        self,
        symbol: str,
        price: Price | None = None,
        *,
        percent: Price | None = None,
        venue: str | None = None,
    ) -> risk.Threshold:
        """The smallest market sale that takes the last price down to `price`, or by `percent`."""
        query = {"price": optional_decimal(price), "percent": percent, "venue": venue}
        return await self._risk("min-drop", symbol, risk.Threshold, **query)

    async def min_rise(
        self,
        symbol: str,
        price: Price | None = None,
        *,
        percent: Price | None = None,
        venue: str | None = None,
    ) -> risk.Threshold:
        query = {"price": optional_decimal(price), "percent": percent, "venue": venue}
        return await self._risk("min-rise", symbol, risk.Threshold, **query)

    async def curve(self, symbol: str, venue: str | None = None) -> risk.Curve:
        return await self._risk("curve", symbol, risk.Curve, venue=venue)

    async def change_market(
        self, symbol: str, venue: str | None = None, **settings: object
    ) -> dict[str, Any]:
        """Returns the rules now in force."""
        path = _path("markets", symbol)
        return await self._call("PATCH", path, dict[str, Any], settings, {"venue": venue})

    async def halt(
        self, symbol: str, duration: str | None = None, *, venue: str | None = None
    ) -> Halted:
        path = _path("markets", symbol, "halt")
        return await self._call("POST", path, Halted, {"duration": duration}, {"venue": venue})

    async def resume(self, symbol: str, venue: str | None = None) -> Cleared:
        path = _path("markets", symbol, "resume")
        return await self._call("POST", path, Cleared, None, {"venue": venue})

    async def clear(self, symbol: str, venue: str | None = None) -> Cleared:
        path = _path("markets", symbol, "clear")
        return await self._call("POST", path, Cleared, None, {"venue": venue})

    async def set_value(self, symbol: str, value: Price, *, fake: bool = False) -> Value:
        """With `fake` the value stays, and only the headlines say otherwise."""
        body = {"value": as_decimal(value), "fake": fake}
        return await self._call("PUT", _path("values", symbol), Value, body)

    async def markets(self) -> list[MarketSummary]:
        return await self._call("GET", "/v1/markets", list[MarketSummary])

    async def accounts(self) -> list[Account]:
        return await self._call("GET", _path("accounts"), list[Account])

    async def add_account(self, name: str, **settings: object) -> str:
        """Takes the keys of an [[account]] table, and returns the API key."""
        body = {"name": name, **settings}
        return (await self._call("POST", _path("accounts"), NewAccount, body)).api_key

    async def deposit(self, name: str, amount: Price) -> Account:
        body = {"amount": as_decimal(amount)}
        return await self._call("POST", _path("accounts", name, "cash"), Account, body)

    async def kill(self, name: str) -> Account:
        return await self._call("POST", _path("accounts", name, "kill"), Account)

    async def revive(self, name: str) -> Account:
        return await self._call("POST", _path("accounts", name, "revive"), Account)

    async def set_latency(self, name: str, **links: object) -> None:
        await self._call("PUT", _path("accounts", name, "latency"), dict[str, Any], links)

    async def links(self) -> list[LinkReading]:
        return await self._call("GET", _path("links"), list[LinkReading])

    async def inject(self, name: str, kind: str, **options: object) -> FaultState:
        """Adds a fault for an account. Unless told when, it strikes now, or else the next order."""
        body = {"kind": kind, **options}
        return await self._call("POST", _path("accounts", name, "faults"), FaultState, body)

    async def faults(self, name: str) -> FaultState:
        return await self._call("GET", _path("accounts", name, "faults"), FaultState)

    async def clear_faults(self, name: str) -> FaultState:
        return await self._call("DELETE", _path("accounts", name, "faults"), FaultState)

    async def bots(self) -> list[BotState]:
        return await self._call("GET", _path("bots"), list[BotState])

    async def start_bots(self, name: str) -> list[BotState]:
        """`name` is that of a [[bot]] table, or of one bot's account."""
        return await self._call("POST", _path("bots", name, "start"), list[BotState])

    async def stop_bots(self, name: str) -> list[BotState]:
        return await self._call("POST", _path("bots", name, "stop"), list[BotState])

    async def set_joining(
        self, join: bool | None = None, *, code: str | None = None, seats: int | None = None
    ) -> Entry:
        """Switching it on makes a new join code, unless one is given. `seats` alone keeps it."""
        body = {"join": join, "code": code, "seats": seats}
        return await self._call("PUT", _path("room"), Entry, body)

    async def start_round(
        self, *, name: str | None = None, duration: str | None = None, mode: str | None = None
    ) -> Round:
        """What is left out is as the scenario's next [[round]] has it."""
        body = {"name": name, "duration": duration, "mode": mode}
        return await self._call("POST", _path("rounds", "start"), Round, body)

    async def end_round(self) -> Round:
        return await self._call("POST", _path("rounds", "end"), Round)

    async def scoreboard(self) -> Scoreboard:
        return await self._call("GET", "/v1/scoreboard", Scoreboard)

    async def _risk(self, question: str, symbol: str, model: type[T], **query: object) -> T:
        path = f"/v1/risk/{question}/{quote(symbol, safe='')}"
        return await self._call("GET", path, model, None, query)


def _path(*parts: str) -> str:
    return "/v1/admin/" + "/".join(quote(part, safe="") for part in parts)
