"""A careful client of Binance's WebSocket API, with signed requests and the user stream.

It never resends an order whose answer was lost, since Binance would take the ID again once the
first had filled. It looks the ID up. After a break it subscribes first, and then asks for the
trades since the last that it knew, so that the two overlap and leave no gap.
"""

import asyncio
import hmac
import json
from collections import Counter
from decimal import Decimal
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from lab.chaos.trader import PACE_S, Broken, Cancel, Fill, Order, Trader
from protocol.journal import ids
from protocol.live.clock import wall_us

_PAGE = 1_000
_WINDOW_MS = 60_000  # A request may wait long in a paused gateway.
_OPEN = ("NEW", "PARTIALLY_FILLED")
_NOT_OPEN, _NO_SUCH_ORDER = -2011, -2013


class _Refusal(Broken):
    def __init__(self, method: str, code: int, message: str) -> None:
        super().__init__(f"{method} got {code}: {message}")
        self.code = code


class BinanceTrader(Trader):
    """Its account's secret is the same as its key."""

    protocol = "binance"

    def __init__(self, account: str, symbol: str, key: str, seed: int) -> None:
        super().__init__(account, symbol, key, seed)
        self._socket: ClientConnection
        self._uid = 0
        self._streamed: Counter[Fill] = Counter()
        self._fetched: Counter[Fill] = Counter()
        self._next_trade_id = 0  # It knows all of its trades before this one.
        self._has_caught_up = False

    async def _converse(self, host: str, port: int) -> None:
        url = f"ws://{host}:{port}/ws-api/v3?returnRateLimits=false"
        try:
            async with connect(url, proxy=None, close_timeout=0) as self._socket:
                await self._catch_up()
                while True:
                    await self._act()
                    await asyncio.sleep(PACE_S)
        except WebSocketException as error:
            raise ConnectionError from error

    async def _catch_up(self) -> None:
        self._has_caught_up = False
        await self._read_account()
        await self._call("userDataStream.subscribe.signature")
        self.logins += 1
        while not self._has_caught_up:
            first = self._next_trade_id
            trades = await self._call("myTrades", symbol=self.symbol, fromId=first, limit=_PAGE)
            for trade in trades:
                told = (trade[name] for name in ("id", "orderId", "isBuyer", "qty", "price"))
                self._learn(self._fetched, *told)
                self._next_trade_id = trade["id"] + 1
            self._has_caught_up = len(trades) < _PAGE
        for id in list(self.unanswered):
            await self._look_up(id)

    async def _act(self) -> None:
        if (ping := self._pings) > self._pongs:
            await self._read_account()
            self._pong(ping)
        if self.is_trading:
            request = self._decide()
            await (self._cancel(request) if isinstance(request, Cancel) else self._place(request))

    async def _place(self, order: Order) -> None:
        try:
            placed = await self._call(
                "order.place",
                symbol=self.symbol,
                newClientOrderId=order.id,
                side="BUY" if order.buy else "SELL",
                type="LIMIT",
                timeInForce="IOC" if order.is_ioc else "GTC",
                quantity=order.qty,
                price=order.price,
                newOrderRespType="RESULT",
            )
        except _Refusal as refusal:
            self._hear_refusal(order.id, str(refusal))
        else:
            self._hear_status(order.id, placed["orderId"], placed["status"])

    async def _cancel(self, cancel: Cancel) -> None:
        try:
            await self._call("order.cancel", symbol=self.symbol, origClientOrderId=cancel.order.id)
        except _Refusal as refusal:
            if refusal.code != _NOT_OPEN:
                raise
        self._resting.pop(cancel.order.id, None)

    async def _look_up(self, id: str) -> None:
        try:
            found = await self._call("order.status", symbol=self.symbol, origClientOrderId=id)
        except _Refusal as refusal:
            if refusal.code != _NO_SUCH_ORDER:
                raise
            self.unanswered.discard(id)  # If it is only late, the stream will tell of it.
        else:
            self._hear_status(id, found["orderId"], found["status"])

    async def _read_account(self) -> None:
        account = await self._call("account.status")
        held = next(each for each in account["balances"] if each["asset"] == self.symbol)
        self._uid = account["uid"]
        self.position = int(Decimal(held["free"]) + Decimal(held["locked"]))

    async def _call(self, method: str, **given: object) -> Any:
        """Reads the stream until the answer comes. After a 5xx or a 429 it connects afresh."""
        given |= {"apiKey": self.key, "timestamp": wall_us() // 1000, "recvWindow": _WINDOW_MS}
        payload = "&".join(f"{name}={value}" for name, value in sorted(given.items()))
        given["signature"] = hmac.digest(self.key.encode(), payload.encode(), "sha256").hex()
        await self._socket.send(json.dumps({"id": method, "method": method, "params": given}))
        while "event" in (message := json.loads(await self._socket.recv())):
            self._hear_event(message["event"])
        if message["id"] != method:
            raise Broken(f"it asked for {method}, and got an answer to {message['id']}")
        if message["status"] >= 500 or message["status"] == 429:
            raise ConnectionError
        if "error" in message:
            raise _Refusal(method, message["error"]["code"], message["error"]["msg"])
        return message["result"]

    def _hear_event(self, event: dict[str, Any]) -> None:
        if event["e"] != "executionReport":
            return
        self._hear_status(event["C"] or event["c"], event["i"], event["X"])
        if event["x"] == "TRADE":
            buy = event["S"] == "BUY"
            self._learn(self._streamed, event["t"], event["i"], buy, event["l"], event["L"])
            if self._has_caught_up:
                self._next_trade_id = max(self._next_trade_id, event["t"] + 1)

    def _hear_status(self, id: str, order_id: int, status: str) -> None:
        self._hear_of(id, ids.serial(self._uid, order_id), status in _OPEN)

    def _learn(
        self, source: Counter[Fill], trade_id: int, order_id: int, buy: bool, qty: str, price: str
    ) -> None:
        """A fill that both sources tell is one fill. One that either tells twice is doubled."""
        serial = ids.serial(self._uid, order_id)
        fill = Fill(trade_id, serial, buy, int(Decimal(qty)), Decimal(price))
        source[fill] += 1
        self.fills[fill] = max(self._streamed[fill], self._fetched[fill])
