"""A ccxt bot that works on a good day, and has six common mistakes. careful.py mends them.

It keeps a bid under the market, and trades its position from 0 up to 5 and back.

    tickyard chaos --run "python naive.py" --position-limit 10
"""

import asyncio
import signal
from contextlib import suppress
from typing import Any

import ccxt
from local import local_binance

SYMBOL, MOST = "ACME/USD", 5


class Bot:
    def __init__(self) -> None:
        self.exchange = local_binance()
        # Mistake 1: this gets rid of an annoying error, and of the check for gaps with it.
        self.exchange.options["watchOrderBook"]["checksum"] = False
        self.bid = self.position = 0.0
        self.side = "buy"
        self.quote: str | None = None

    async def watch_book(self) -> None:
        while True:  # Mistake 2: the first error ends this loop for good, and so it does the next.
            book = await self.exchange.watch_order_book(SYMBOL)
            self.bid = book["bids"][0][0] if book["bids"] else self.bid

    async def watch_fills(self) -> None:
        while True:  # Mistake 3: a fill that this misses never gets into the position.
            for fill in await self.exchange.watch_my_trades(SYMBOL):
                self.position += fill["amount"] if fill["side"] == "buy" else -fill["amount"]

    async def place(self, kind: str, side: str, price: float | None = None) -> Any:
        for _ in range(3):
            # Mistake 4: after a timeout the order may stand. Mistake 5: a 429 comes here too.
            with suppress(ccxt.OperationFailed):
                return (await self.exchange.create_order(SYMBOL, kind, side, 1, price))["id"]
        return None

    async def withdraw(self) -> None:
        quote, self.quote = self.quote, None  # Mistake 6: it is forgotten even if the cancel fails.
        if quote is not None:
            with suppress(ccxt.BaseError):
                await self.exchange.cancel_order(quote, SYMBOL)

    async def step(self) -> None:
        await self.withdraw()
        self.quote = await self.place("limit", "buy", round(0.8 * self.bid, 2))
        self.side = "buy" if self.position <= 0 else "sell" if self.position >= MOST else self.side
        await self.place("market", self.side)


async def main() -> None:
    bot, stop = Bot(), asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    await bot.exchange.load_markets()
    watchers = asyncio.gather(bot.watch_book(), bot.watch_fills(), return_exceptions=True)
    while not stop.is_set():
        await asyncio.sleep(0.15)
        if bot.bid:
            with suppress(ccxt.ExchangeError):
                await bot.step()
    await bot.withdraw()
    watchers.cancel()
    await bot.exchange.close()


if __name__ == "__main__":
    asyncio.run(main())
