"""The bot of naive.py, made to survive a bad day.

tickyard chaos --run "python careful.py" --position-limit 10
"""

import asyncio
import signal
import time
import uuid
from contextlib import suppress

import ccxt
from local import local_binance

SYMBOL, MOST = "ACME/USD", 5
QUIET_S = 2  # This book changes many times a second, so a longer silence means a dead stream.


class Bot:
    def __init__(self) -> None:
        self.exchange = local_binance()
        self.bid = 0.0  # It is 0 while the book cannot be trusted.
        self.side = "buy"
        self.unsure: str | None = None  # The ID of an order that has had no answer.
        self.wait_until = 0.0

    async def watch_book(self) -> None:
        """A gap, a closed socket and a silence all end in a new socket and a new snapshot."""
        while True:
            await asyncio.sleep(max(0.2, self.wait_until - time.monotonic()))
            stream = local_binance()
            stream.set_markets_from_exchange(self.exchange)
            try:
                while True:
                    book = await asyncio.wait_for(stream.watch_order_book(SYMBOL), QUIET_S)
                    self.bid = book["bids"][0][0] if book["bids"] else 0
            except (ccxt.BaseError, TimeoutError):
                self.bid = 0
            finally:
                await stream.close()

    async def place(self, kind: str, side: str, price: float | None = None) -> None:
        self.unsure = uuid.uuid4().hex
        named = {"clientOrderId": self.unsure}
        await self.exchange.create_order(SYMBOL, kind, side, 1, price, named)
        self.unsure = None

    async def withdraw(self) -> None:
        """First it learns what became of its last order. Then the exchange says what is open."""
        if self.unsure is not None:
            with suppress(ccxt.OrderNotFound):
                await self.exchange.fetch_order("", SYMBOL, {"origClientOrderId": self.unsure})
            self.unsure = None
        for order in await self.exchange.fetch_open_orders(SYMBOL):
            with suppress(ccxt.OrderNotFound):
                await self.exchange.cancel_order(order["id"], SYMBOL)

    async def step(self) -> None:
        await self.withdraw()
        position = (await self.exchange.fetch_total_balance())["ACME"]
        self.side = "buy" if position <= 0 else "sell" if position >= MOST else self.side
        if self.bid:
            await self.place("limit", "buy", round(0.8 * self.bid, 2))
            await self.place("market", self.side)

    async def attempt(self, is_last: bool = False) -> bool:
        await asyncio.sleep(max(0.15, self.wait_until - time.monotonic()))
        try:
            await (self.withdraw() if is_last else self.step())
        except ccxt.BaseError as error:
            print(f"{type(error).__name__}: {str(error)[:100]}")
            wait_s = (self.exchange.last_response_headers or {}).get("Retry-After", 0)
            self.wait_until = time.monotonic() + float(wait_s)
            return False
        return True


async def main() -> None:
    bot, stop = Bot(), asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    await bot.exchange.load_markets()
    watcher = asyncio.create_task(bot.watch_book())
    while not stop.is_set():
        await bot.attempt()
    for _ in range(10):
        if await bot.attempt(is_last=True):
            break
    watcher.cancel()
    await asyncio.wait([watcher])
    await bot.exchange.close()


if __name__ == "__main__":
    asyncio.run(main())
